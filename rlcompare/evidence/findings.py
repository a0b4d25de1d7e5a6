"""Evidence is the runs with all that is known of them; a finding is evidence with its verdicts."""

import functools
from collections import Counter
from dataclasses import dataclass

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.controllers.registry import CONTROLLERS
from rlcompare.controllers.result import FreeForm, Result
from rlcompare.controllers.statement import Statement
from rlcompare.evidence.caveats import Caveat
from rlcompare.evidence.design import Design, Method, StudyDesign, SuiteDesign, planned_trials
from rlcompare.evidence.encoding import plain
from rlcompare.evidence.ranking import Rank, ranking
from rlcompare.evidence.runs import AttemptRow, ScoredRun, Source


class Evaluated(Struct, frozen=True, omit_defaults=True, tag="evaluated"):
    """The mean of a metric over a trained policy's episodes. The `own` agents may report a score instead."""

    checkpoint: str
    deterministic: bool
    episodes: int
    budget: int
    own: tuple[str, ...] = ()
    uncounted: tuple[str, ...] = ()  # Agents of which only the budget is known, and not the steps that they took.
    metric: str = "return"
    rules: tuple[tuple[str, str], ...] = ()  # Commands, each with its score_rule.


class Returned(Struct, frozen=True, omit_defaults=True, tag="returned"):
    """What another Hydra app returns."""

    app: str
    key: str | None = None


class Logged(Struct, frozen=True, tag="logged"):
    """A value in users' files. `reduction` is how a curve became a score, and is empty where there were no curves."""

    metrics: tuple[str, ...]
    reduction: str = ""
    amount: float = 0.0
    window: int = 1


class Worded(Struct, frozen=True, tag="worded"):
    """Format 1 stored a sentence."""

    text: str


ScoreDefinition = Evaluated | Returned | Logged | Worded


class Collector(Struct, frozen=True):
    """The controller that chose the runs. `planned` counts each agent's, if that was set beforehand."""

    name: str
    adaptive: bool
    planned: dict[str, int] = {}


def collector_of(design: StudyDesign, env: str = "") -> Collector:
    if design.controller.is_adaptive:
        return Collector(design.controller.name, True)
    planned = Counter(trial.agent for trial in planned_trials(design) if trial.env == env)
    return Collector(design.controller.name, False, dict(planned))


def collector_named(name: str) -> Collector | None:
    """For format 1, which stored only the name, and knew only the built-in controllers."""
    return Collector(name, name not in CONTROLLERS or CONTROLLERS[name].adaptive) if name else None


class Provenance(Struct, frozen=True):
    """How to reproduce the evidence: a study has a design, and an analysis has the keys that read its files."""

    command: str = ""
    design: Design | None = None
    keys: dict[str, str | float | list[str]] = {}
    sources: dict[str, Source] = {}
    versions: dict[str, list[str]] = {}
    extra_cpu_seconds: float = 0.0


class Evidence(Struct, frozen=True, kw_only=True):
    """The runs on one env or one suite, agent by agent and in their order.

    Attributes:
        env: The name that tables show, which is empty where nothing names it.
        task: The same for all evidence about one env, whatever it is called in the tables.
        maximize: Whether higher scores are better, or None where nothing says.
        collector: The controller that chose the runs, if one did.
        in_planned_order: Whether every run is a study's, so that order and independence need no checking.
        tested: The method by which these runs were collected or last judged, if any.
        parts: Of a suite: what is known of each env but for its runs, which are in `runs` and name their env.
    """

    env: str
    task: str = ""
    agents: tuple[str, ...]
    runs: list[ScoredRun] = []
    score: ScoreDefinition
    maximize: bool | None = None
    collector: Collector | None = None
    in_planned_order: bool = False
    tested: Method | None = None
    caveats: list[Caveat] = []
    provenance: Provenance = Provenance()
    attempts: list[AttemptRow] | None = None
    parts: "list[Evidence]" = []

    @property
    def design(self) -> StudyDesign | None:
        """That of the study, if these are a study's own runs."""
        designs = {part.env: part.provenance.design for part in self.parts if part.provenance.design}
        return SuiteDesign(designs) if designs else self.provenance.design

    def split(self) -> list["Evidence"]:
        """The evidence on each env."""
        if not self.parts:
            return [self]
        parts = {part.env: replace(part, runs=[], attempts=self.attempts and []) for part in self.parts}
        for run in self.runs:
            parts[run.env].runs.append(run)
        for env, part in parts.items():
            if part.attempts is not None:
                part.attempts.extend(row for row in self.attempts or () if row.env == env)
        return list(parts.values())

    def by_agent(self) -> dict[str, list[ScoredRun]]:
        runs: dict[str, list[ScoredRun]] = {agent: [] for agent in self.agents}
        for run in self.runs:
            runs[run.agent].append(run)
        return runs

    def scores(self) -> dict[str, list[float]]:
        """Each agent's scores, up to the first run that has none yet."""
        by_agent = self.by_agent().items()
        return {agent: [run.score for i, run in enumerate(runs) if run.index == i] for agent, runs in by_agent}


@dataclass(frozen=True)
class Finding:
    """`caveats` are those of the evidence, and those that come of judging it by this method."""

    evidence: Evidence
    method: Method
    statement: Statement
    result: Result
    caveats: list[Caveat]

    @property
    def env(self) -> str:
        return self.evidence.env

    @property
    def maximize(self) -> bool:
        return self.method.controller.maximize

    @functools.cached_property
    def ranking(self) -> list[Rank]:
        return ranking(self.result, self.maximize, self.statement.tests_pairs)

    @property
    def is_suite(self) -> bool:
        return bool(self.evidence.parts)

    @functools.cached_property
    def parts(self) -> list["Finding"]:
        """What it says of each env."""
        if not self.is_suite:
            return [self]
        found = []
        for part in self.evidence.split():
            own = [replace(each, envs=()) for each in self.caveats if not each.envs or part.env in each.envs]
            found.append(Finding(part, self.method, self.statement, self.result.by_env[part.env], own))
        return found

    def uses(self, run: ScoredRun) -> bool:
        return run.index < len(self.result.by_env.get(run.env, self.result).scores[run.agent])

    def config(self) -> FreeForm:
        """The settings, for people to read."""
        provenance = self.evidence.provenance
        if self.is_suite and self.evidence.design is not None:
            return {"envs": {part.env: part.config() for part in self.parts}}
        if provenance.design is None:
            return plain({"controller": self.method.controller, "seed": self.method.seed} | provenance.keys)
        return plain(provenance.design) | ({"sources": plain(provenance.sources)} if provenance.sources else {})
