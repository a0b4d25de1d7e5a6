"""What a test's samples and subjects are called: the runs of agents, or the episodes of policies."""

import re
from collections.abc import Callable

# Such a function rewords one of rlcompare's fixed texts, which speak of runs and agents. It must never be given a
# user's text.
Words = Callable[[str], str]

FOR_EPISODES = {
    "a run": "an episode",
    "an agent": "a policy",
    "run": "episode",
    "runs": "episodes",
    "seeds": "episodes",
    "agent": "policy",
    "agents": "policies",
}
_WORD = re.compile(rf"(?<![\w{{])(?:{'|'.join(FOR_EPISODES)})\b", re.IGNORECASE)  # A {field} keeps its name.


def of_runs(text: str) -> str:
    return text


def of_episodes(text: str) -> str:
    def replacement(match: re.Match[str]) -> str:
        word = FOR_EPISODES[match[0].lower()]
        return word.capitalize() if match[0][0].isupper() else word

    return _WORD.sub(replacement, text)
