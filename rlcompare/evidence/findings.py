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
from rlcompare.evidence.ranking import Rank, ranking
from rlcompare.evidence.runs import AttemptRow, ScoredRun
from rlcompare.spec.design import Design, Method, planned_trials
from rlcompare.spec.encoding import plain
from rlcompare.spec.records import Source
from rlcompare.spec.score import FINAL, Rule, parse_rule


class Evaluated(Struct, frozen=True, omit_defaults=True, tag="evaluated"):
    """A study's score: a metric of a policy's episodes, under the rule in `checkpoint`.

    The `own` agents may report a score instead, and report their own learning curves.
    """

    checkpoint: str
    deterministic: bool
    episodes: int
    budget: int
    own: tuple[str, ...] = ()
    uncounted: tuple[str, ...] = ()  # Agents of which only the budget is known, and not the steps that they took.
    metric: str = "return"
    rules: tuple[tuple[str, str], ...] = ()  # Commands, each with its score_rule.
    curve_episodes: int = 0  # For each point, where the score is computed from the learning curve.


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
    """A definition that was stored only in words."""

    text: str


ScoreDefinition = Evaluated | Returned | Logged | Worded


def stored_rule(score: ScoreDefinition) -> Rule:
    """Return the rule by which these scores were taken from learning curves. Where there were none, it is `final`."""
    if isinstance(score, Evaluated):
        return parse_rule("score", score.checkpoint)
    return Rule(score.reduction, score.amount) if isinstance(score, Logged) and score.reduction else FINAL


class Collector(Struct, frozen=True):
    """The controller that chose the runs. `planned` counts each agent's, if that was set beforehand."""

    name: str
    adaptive: bool
    planned: dict[str, int] = {}


def collector_of(design: Design, env: str = "") -> Collector:
    if design.controller.is_adaptive:
        return Collector(design.controller.name, True)
    planned = Counter(trial.agent for trial in planned_trials(design) if trial.env == env)
    return Collector(design.controller.name, False, dict(planned))


def collector_named(name: str) -> Collector | None:
    """Describe a collector of which a table gives only the name."""
    return Collector(name, name not in CONTROLLERS or CONTROLLERS[name].adaptive) if name else None


class Provenance(Struct, frozen=True):
    """How to reproduce the evidence on one env. A study has a design, and an analysis the keys that read its files."""

    command: str = ""
    design: Design | None = None
    keys: dict[str, str | float | list[str]] = {}
    sources: dict[str, Source] = {}
    versions: dict[str, list[str]] = {}
    extra_cpu_seconds: float = 0.0  # Of the attempts that gave no score that was used.
    evaluation_cpu_seconds: float = 0.0  # Of evaluating stored runs for this study's question.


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
    def design(self) -> Design | None:
        """The study's design, if these are a study's own runs."""
        designs = [part.provenance.design for part in self.parts or [self] if part.provenance.design]
        return replace(designs[0], envs=[env for each in designs for env in each.envs]) if designs else None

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
        evidence, design = self.evidence, self.evidence.design
        if design is None:
            return plain({"controller": self.method.controller, "seed": self.method.seed} | evidence.provenance.keys)
        sources = [part.provenance.sources for part in evidence.parts or [evidence]]
        return design.as_config([{"sources": plain(each)} if each else {} for each in sources])
