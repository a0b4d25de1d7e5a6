"""What a controller asks for, and what it concludes."""

from dataclasses import dataclass, field
from typing import Any

from rlcompare.compat import StrEnum
from rlcompare.errors import InputError, one_of

# Settings whose keys only their owner knows: those of a user's agent or env, or of a controller.
FreeForm = dict[str, Any]


def series_label(env: str, agent: str) -> str:
    """Name an agent in a message, with its env if it has one."""
    return f"{agent} on {env}" if env else agent


@dataclass(frozen=True, order=True)
class Trial:
    """One planned run: the agent's run number `index`, counted from 0. Only a suite's trials name their `env`."""

    agent: str
    index: int
    env: str = ""

    @property
    def series(self) -> tuple[str, str]:
        """The env and the agent, whose runs `index` counts."""
        return self.env, self.agent

    @property
    def label(self) -> str:
        return series_label(self.env, self.agent)


class Verdict(StrEnum):
    """The verdict on a pair, from the first agent's side. Each member equals its lower-case name."""

    BETTER = "better"
    WORSE = "worse"
    EQUIVALENT = "equivalent"
    UNDECIDED = "undecided"
    OPEN = "open"
    NO_WORSE = "no_worse"  # Under require=no_worse: it is not worse than the baseline by as much as the margin.
    NO_BETTER = "no_better"  # The same verdict, read from the baseline's side.

    def reversed(self) -> "Verdict":
        opposites = {Verdict.BETTER: Verdict.WORSE, Verdict.NO_WORSE: Verdict.NO_BETTER}
        return (opposites | {second: first for first, second in opposites.items()}).get(self, self)


@dataclass(frozen=True)
class Pair:
    """A verdict, with the runs that it took and their means. `low` and `high` bound mean_a - mean_b.

    Over a suite there are no means: `improvement` is the probability that a run of `agent_a` beats one of `agent_b`,
    and `low` and `high` bound that. `score_name` is empty unless the study has several scores.
    """

    agent_a: str
    agent_b: str
    verdict: Verdict
    reason: str
    runs_a: int
    runs_b: int
    mean_a: float | None
    mean_b: float | None
    low: float | None = None
    high: float | None = None
    improvement: float | None = None
    score_name: str = ""

    @property
    def was_never_compared(self) -> bool:
        """Whether the two agents were never compared, as happens in a suite if they have no env in common."""
        return self.verdict is Verdict.UNDECIDED and self.runs_a == self.runs_b == 0

    def flipped(self) -> "Pair":
        """Return the same pair from `agent_b`'s side."""
        whole = 0 if self.improvement is None else 1
        low, high, chance = (None if x is None else whole - x for x in (self.high, self.low, self.improvement))
        runs, means = (self.runs_b, self.runs_a), (self.mean_b, self.mean_a)
        names, verdict = (self.agent_b, self.agent_a), self.verdict.reversed()
        return Pair(*names, verdict, self.reason, *runs, *means, low, high, chance, self.score_name)


@dataclass(frozen=True)
class DecisionPath:
    """How the evidence grew: `value` between `low` and `high`, against `runs`. None stands for no bound.

    `label` says what it is about, and so how it is drawn: two agents for a pair, one for an agent, none for the study.
    """

    label: tuple[str, ...]
    runs: list[int]
    value: list[float]
    low: list[float | None]
    high: list[float | None]


@dataclass(frozen=True)
class Result:
    """A controller's conclusions so far. `needed` counts the runs that each agent must have next.

    The selecting controllers also give a `finding` in words and its figures in `details`; PAC gives each mean's
    interval, and the runs after which an agent left the race. A suite's `scores` are of all its envs, and `by_env`
    has a result for each. Fields that start with an underscore may change.

    With several scores, `by_score` has a result for each, and `pairs` has a row for each pair and score. `best` is
    then the agent that is best on every score, and `scores` and `by_env` are those of the first score.
    """

    finished: bool
    best: str | None
    pairs: tuple[Pair, ...]
    scores: dict[str, list[float]]
    guarantee: str
    notes: tuple[str, ...] = ()
    intervals: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    left_at: dict[str, int] = field(default_factory=dict)
    needed: dict[str, int] = field(default_factory=dict)
    finding: str = ""
    details: FreeForm = field(default_factory=dict)
    _paths: tuple[DecisionPath, ...] = field(default=(), repr=False)
    by_env: "dict[str, Result]" = field(default_factory=dict)
    by_score: "dict[str, Result]" = field(default_factory=dict)

    @property
    def runs(self) -> dict[str, int]:
        """How many scores of each agent were used."""
        return {agent: len(scores) for agent, scores in self.scores.items()}

    @property
    def has_gaps(self) -> bool:
        """Whether some of a suite's pairs lack an env that others have."""
        pairs = len(self.pairs) // max(1, len(self.by_score))
        return any(0 < len(own.pairs) < pairs for own in self.by_env.values())

    def verdict(self, agent_a: str, agent_b: str, score_name: str | None = None) -> Verdict:
        """Return the verdict from `agent_a`'s side. With several scores, `score_name` must say on which."""
        if self.by_score:
            return self.by_score[one_of("score_name", score_name, self.by_score)].verdict(agent_a, agent_b)
        for agent in (agent_a, agent_b):
            one_of("The agent", agent, self.scores)
        for pair in self.pairs:
            if (pair.agent_a, pair.agent_b) == (agent_a, agent_b):
                return pair.verdict
            if (pair.agent_a, pair.agent_b) == (agent_b, agent_a):
                return pair.verdict.reversed()
        raise InputError(f"{agent_a!r} and {agent_b!r} are not a pair that this design compares.")
