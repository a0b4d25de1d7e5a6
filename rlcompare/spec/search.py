"""What a search is: what the config asks for, its frozen design, and what a worker must know of it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.controllers.result import FreeForm
from rlcompare.spec.design import Agent, Design
from rlcompare.spec.encoding import digest, plain
from rlcompare.spec.measurements import Question
from rlcompare.spec.records import Source

FRESH_RUNS = 5  # `rlcompare tune` scores a winner on this many seeds that the search never used.
TUNED_MARK = "# Written by a search of rlcompare. With this line, it may take the place of a built-in agent."


class SearchRequest(Struct, frozen=True):
    """The `search` keys.

    Attributes:
        spaces: The space of each agent that is tuned. A nested setting has a dotted key.
        score: The name of the score that is tuned. It is empty unless the study has several.
        is_alone: Whether no comparison follows, as under `rlcompare tune`.
    """

    budget: float
    cut: float | None
    spaces: dict[str, FreeForm]
    score: str = ""
    shared: bool = False
    is_alone: bool = False


class SearchDesign(Struct, frozen=True):
    """The contents of search.json: everything that a search's winners depend on.

    Attributes:
        study: The study that follows the search, but with the agents' present settings.
        written: By env, the agents' settings as the user gave them, before those that follow from the env were added.
    """

    request: SearchRequest
    study: Design
    written: dict[str, dict[str, Agent]]

    def key(self) -> str:
        return digest([self.study.key(), plain(self.request)])

    def groups_of_envs(self) -> list[tuple[str, ...]]:
        """List the envs for which each agent gets one search."""
        envs = tuple(self.study.parts)
        return [envs] if self.request.shared else [(env,) for env in envs]

    def question(self, env: str) -> Question:
        """Ask for the tuned score alone, and for no learning curve unless that score needs one."""
        part = self.study.parts[env]
        score = part.named_scores[self.request.score]
        needs_no_curve = score.parsed_rule.kind in ("final", "at")
        evaluation = replace(part.evaluation, curve_points=0) if needs_no_curve else part.evaluation
        return Question(part.steps, part.episodes, evaluation, score)

    @property
    def maximize(self) -> bool:
        """Whether a higher score is better."""
        return self.study.controller.on_score(self.request.score).maximize

    @property
    def maximize_at_the_cut(self) -> bool:
        """Whether a higher metric is better. Under `reach`, the score counts steps, and the cut looks at the metric."""
        score = self.study.envs[0].named_scores[self.request.score]
        return not score.lowest_is_best if score.parsed_rule.kind == "reach" else self.maximize

    def tuned(self, winners: Mapping[tuple[str, str], FreeForm]) -> Design:
        """Return the study of the winners, which are given by env and agent."""
        envs = []
        for env, part in self.study.parts.items():
            agents = {name: with_settings(agent, winners.get((env, name), {})) for name, agent in part.agents.items()}
            envs.append(replace(part, agents=agents))
        return replace(self.study, envs=envs, search=self.key())


class SearchRun(Struct, frozen=True):
    """Which run of a search a job trains.

    Attributes:
        folder: The search's folder.
        number: The number of the run's settings.
        cut_step: The step at which the run notes its early score, or None if it cannot be dropped.
    """

    folder: Path
    number: int
    cut_step: int | None


class EarlyScore(Struct, frozen=True):
    """The contents of early.json: the value of a run's metric at the cut, or None if that was not finite."""

    step: int
    value: float | None
    source: Source | None = None


def _with_value(config: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    mapping = config if isinstance(config, dict) else {}
    return mapping | {path[0]: _with_value(mapping.get(path[0]), path[1:], value)}


def with_settings(agent: Agent, settings: FreeForm) -> Agent:
    """Return the agent with some of its settings changed. Their keys may be dotted."""
    config = agent.config
    for key, value in settings.items():
        config = _with_value(config, key.split("."), value)
    return Agent(config)


def present_values(agent: Agent, keys: Mapping[str, Any]) -> FreeForm:
    """Look dotted keys up in an agent's settings. Those that it leaves at their defaults are left out."""
    found = {}
    for key in keys:
        *parents, last = key.split(".")
        inner: Any = agent.config
        for parent in parents:
            inner = inner.get(parent) if isinstance(inner, dict) else None
        if isinstance(inner, dict) and last in inner:
            found[key] = inner[last]
    return found
