"""Evidence is the runs with all that is known of them; a finding is evidence with its verdicts."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from rlcompare.controllers.registry import CONTROLLERS
from rlcompare.controllers.result import FreeForm, Pair, Result
from rlcompare.controllers.several import joined
from rlcompare.controllers.statement import Statement
from rlcompare.controllers.words import Words, of_episodes, of_runs
from rlcompare.evidence.caveats import Caveat, over_scores
from rlcompare.evidence.ranking import Rank, ranking
from rlcompare.evidence.runs import AttemptRow, ScoredRun
from rlcompare.evidence.searches import Tuning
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
    lowest_is_best: bool = False  # Under `reach`: whether the metric must fall to the value.
    recorded: tuple[str, ...] = ()  # Agents whose runs are from a file.
    env: str = ""  # The env of the episodes, if it is not that of the training.


class Played(Struct, frozen=True, omit_defaults=True, tag="played"):
    """The metric of one episode of a trained policy. Evidence with such a score has episodes in place of runs.

    `deterministic` is None for episodes that were recorded elsewhere, and `env` is as in `Evaluated`.
    """

    metric: str
    deterministic: bool | None = None
    env: str = ""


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


class LoggedReach(Logged, frozen=True, tag="logged_reach"):
    """The steps until a curve in users' files reaches `amount`. A run that never does counts as `budget`."""

    budget: float = 0.0
    lowest_is_best: bool = False


class Worded(Struct, frozen=True, tag="worded"):
    """A definition that was stored only in words."""

    text: str


ScoreDefinition = Evaluated | Played | Returned | Logged | LoggedReach | Worded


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
    tuning: Tuning | UnsetType = UNSET  # The searches that chose the agents' settings.
    hardware: list[str] | UnsetType = UNSET
    defaults: dict[str, FreeForm] | UnsetType = UNSET  # By agent: the hyperparameters that its settings leave out.
    gave_a_policy: dict[str, bool] | UnsetType = UNSET  # By own agent, if its runs all gave one or all gave numbers.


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
        score_name: Which of several scores these are. It is not stored, since a finding keeps its scores by name.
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
    score_name: str = ""

    @property
    def design(self) -> Design | None:
        """The study's design, if these are a study's own runs."""
        designs = [part.provenance.design for part in self.parts or [self] if part.provenance.design]
        return replace(designs[0], envs=[env for each in designs for env in each.envs]) if designs else None

    @property
    def is_of_episodes(self) -> bool:
        """Whether its samples are the episodes of trained policies, and not runs."""
        return isinstance(self.score, Played)

    @property
    def tuning(self) -> Tuning | None:
        """The searches that chose the agents' settings, on all envs."""
        found = [part.provenance.tuning for part in self.parts or [self] if part.provenance.tuning is not UNSET]
        return replace(found[0], searches=[each for own in found for each in own.searches]) if found else None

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


def runs_that_reached(evidence: Evidence, result: Result, pair: Pair) -> tuple[int, int]:
    """Count, for each agent of a pair, the runs behind its verdict that reached the value of `reach`."""
    names, reached = (pair.agent_a, pair.agent_b), [0, 0]
    for env, own in (result.by_env or {"": result}).items():
        for row in (row for row in own.pairs if (row.agent_a, row.agent_b) == names):
            for side, (agent, count) in enumerate(zip(names, (row.runs_a, row.runs_b), strict=True)):
                runs = (run for run in evidence.runs if run.agent == agent and env in ("", run.env))
                reached[side] += sum(run.index < count and not run.unreached for run in runs)
    return reached[0], reached[1]


@dataclass(frozen=True)
class Finding:
    """Evidence with its verdicts.

    Attributes:
        caveats: Those of the evidence, and those that come of judging it by this method.
        by_score: With several scores, a finding for each. This one then has all their pairs and caveats, and the
            evidence of the first.
        score_name: The name of such a finding for one of several scores.
    """

    evidence: Evidence
    method: Method
    statement: Statement
    result: Result
    caveats: list[Caveat]
    by_score: "dict[str, Finding]" = field(default_factory=dict)
    score_name: str = ""

    @staticmethod
    def of_scores(findings: "Sequence[Finding]") -> "Finding":
        """Join the findings on each score of the same runs."""
        first, by_score = findings[0], {each.score_name: each for each in findings}
        if len(findings) == 1:
            return first
        result = joined({name: each.result for name, each in by_score.items()}, first.statement.guarantee)
        caveats = over_scores({name: each.caveats for name, each in by_score.items()})
        return Finding(first.evidence, first.method, first.statement, result, caveats, by_score)

    @property
    def each_score(self) -> "list[Finding]":
        return list(self.by_score.values()) or [self]

    def with_evidence(self, change: Callable[["Finding"], Evidence]) -> "Finding":
        """Return it with other evidence for each score."""
        return Finding.of_scores([dataclasses.replace(each, evidence=change(each)) for each in self.each_score])

    @property
    def counts_steps(self) -> bool:
        """Whether its score is the number of steps to reach a value."""
        return stored_rule(self.evidence.score).kind == "reach"

    @functools.cached_property
    def counts_successes(self) -> bool:
        """Whether its samples are episodes that each scored 0 or 1. Zeros alone may be returns."""
        return self.evidence.is_of_episodes and {run.score for run in self.evidence.runs} in ({0, 1}, {1})

    @property
    def words(self) -> Words:
        """Rewords a fixed text about runs and agents, if this finding is about episodes and policies."""
        return of_episodes if self.evidence.is_of_episodes else of_runs

    @property
    def env(self) -> str:
        return self.evidence.env

    @property
    def maximize(self) -> bool:
        return self.method.controller.on_score(self.score_name).maximize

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
            found.append(dataclasses.replace(self, evidence=part, result=self.result.by_env[part.env], caveats=own))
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
