"""One verdict for each pair of agents over a suite of envs. `stats/improvement.py` has the statistic."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rlcompare.controllers import suite_wording
from rlcompare.controllers.base import WORST, Names, finite, sole_winner
from rlcompare.controllers.groups import BUDGET_SPENT, FUTILE, RECORDED_SPENT, Standing
from rlcompare.controllers.pairwise import Cell, PairTests, StepDown
from rlcompare.controllers.result import DecisionPath, FreeForm, Pair, Result, Trial, Verdict
from rlcompare.controllers.statement import Statement
from rlcompare.controllers.suite_layout import Counts, Layout, default_interims, env_names, group_sizes
from rlcompare.errors import InputError, flag, number, one_of, whole
from rlcompare.stats import improvement
from rlcompare.stats.futility import chance_from_z
from rlcompare.stats.multiplicity import Ladder
from rlcompare.stats.spending import normal_boundaries
from rlcompare.stats.suite import Shape, SuiteTest, first_possible, least_boundary, row_count

GROUP_SIZE = 2
FIRST_FUTILE_LOOK = 2
MOST_LABELS = 500_000_000  # Each label takes one byte.
CROSSED = "Z crossed its boundary"


@dataclass
class Question:
    """The test of a pair over all envs that both agents have, or over one env. `shapes` has each stratum's shape."""

    names: Names
    envs: list[str]
    shapes: list[Shape]
    interims: int
    test: SuiteTest
    standing: Standing = field(default_factory=Standing)
    level: float | None = None  # The level at which it was rejected.

    @property
    def looks(self) -> int:
        return len(self.test.z)

    @property
    def cells(self) -> list[Cell]:
        return [(env, agent) for env in self.envs for agent in self.names]

    @property
    def is_open(self) -> bool:
        return self.standing.verdict is Verdict.OPEN

    def reject(self, sign: int, level: float, reason: str) -> None:
        self.level = level
        self.standing.settle(Verdict.BETTER if sign > 0 else Verdict.WORSE, reason)


class Suite(PairTests):
    """Tests whether a run of one agent is more likely to beat a run of another than to lose, on a random one of `envs`.

    Each trial names its `env`. In the result, a pair's `improvement` is that probability, from `agent_a`'s side, with
    `low` and `high` as its interval, and `by_env` holds each env's scores, shares and verdicts.

    Args:
        agents: Their names.
        envs: Their names. One is enough.
        alpha: The family-wise error rate.
        group_size: The runs of each agent that an interim adds on each env. As `{env: {agent: runs}}` it may leave an
            agent out of an env and, with `interims=1`, may be unequal.
        interims: By default 40 divided by the number of envs, within 3 to 10. With 1, it is a test of fixed size.
        baseline: Compare every other agent with this one, instead of all pairs.
        futility: A pair stops asking for runs once its chance of ever being decided is below this; 0 never stops.
        each_env: Once a pair is told apart, go on until each env has a verdict too. The default `interims` is then 10.
        shared_seeds: Lists of envs on which an agent's runs of the same number are not independent.
        permutations: How many to use; by default enough for the strictest level, and at least 10,000.
        maximize: False where lower scores are better.
        seed: Fixes the sampled permutations.
    """

    name = "suite"
    over_envs = True
    uses_ranks = True

    def __init__(
        self,
        agents: Iterable[str],
        envs: Iterable[str],
        *,
        alpha: float = 0.05,
        group_size: int | Counts = GROUP_SIZE,
        interims: int | None = None,
        baseline: str | None = None,
        futility: float = 0.1,
        each_env: bool = False,
        shared_seeds: Sequence[Sequence[str]] | None = None,
        permutations: int | None = None,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__(agents, maximize, seed)
        self.envs = env_names(envs)
        self._alpha, self._baseline = number("alpha", alpha, 0, 1), baseline
        self._futility, self._each_env = number("futility", futility, 0, 1, zero=True), flag("each_env", each_env)
        usual = default_interims(len(self.envs), each_env)
        self._interims = whole("interims", usual if interims is None else interims, 1, 100)
        self._permutations = None if permutations is None else whole("permutations", permutations)
        self._names = self._scope.pairs(self.agents, baseline)
        sizes = group_sizes(self.agents, self.envs, group_size)
        self._layout = layout = Layout(self._names, sizes, self._interims, shared_seeds)
        testable = [names for names in self._names if layout.envs(names)]
        self.step_down = StepDown(self._new_ladder(len(testable)))
        self._env_level = self._alpha / (self._scope.scores * sum(len(layout.envs(names)) for names in testable))
        self._pairs = {names: self._question(names, layout.strata(names), self.step_down.level) for names in testable}
        self._fresh: list[Question] = []
        self._on_envs: dict[tuple[Names, str], Question] = {}
        self._first_stop = self._check_design()
        self._looks_at = {(env, agent): 0 for env, own in layout.sizes.items() for agent in own}
        self._turned = {cell: np.empty(0) for cell in self._looks_at}  # The scores used, with higher as better.
        self._batch = self.trials(self.wanted(), 0)

    @classmethod
    def adapts(cls, options: FreeForm) -> bool:
        return options.get("interims") != 1

    @classmethod
    def options_for_envs(cls, options: FreeForm, seeded_alike: Sequence[Sequence[str]]) -> FreeForm:
        usual = default_interims(sum(map(len, seeded_alike)), bool(options.get("each_env")))
        shared = [list(envs) for envs in seeded_alike if len(envs) > 1] or None
        derived = {"interims": usual, "shared_seeds": shared}
        return {key: value for key, value in derived.items() if options.get(key) is None}

    def _new_ladder(self, pairs: int) -> Ladder:
        """Make the step-down with Holm's divisors.

        Shaffer's would be invalid here: a may be even with b, and b with c, while a beats c.
        """
        return Ladder(self._alpha, 1 + pairs, all_pairs=False, coarse=True, scores=self._scope.scores)

    def _interval_level(self) -> float:
        return self._alpha / (len(self._pairs) * self._scope.scores)

    def _rows(self, level: float) -> int:
        """Return how many permutations to use.

        By default there are enough for each interim to spend two of them at `level`, and for one look to spend twenty.
        """
        return self._permutations or max(10_000, math.ceil(max(2 * self._interims, 20) / level))

    def _question(self, names: Names, strata: list[list[str]], level: float) -> Question:
        envs = [env for stratum in strata for env in stratum]
        places = [list(map(envs.index, stratum)) for stratum in strata]
        shapes = [self._layout.shape(names, stratum[0]) for stratum in strata]
        interims = 1 if self._interims == 1 else self._scope.interims(names, shapes[0][0], self._interims)
        if not interims:
            raise self._scope.too_few_recorded(names, "controller.interims=1")
        return Question(names, envs, shapes, interims, SuiteTest(places, interims, self._rows(level), self._seed))

    def _first_possible(self, question: Question, level: float) -> int | None:
        return first_possible(question.shapes, question.interims, self._rows(level), level)

    def _labels_needed(self, question: Question, level: float) -> int:
        runs = sum(map(sum, question.shapes)) * question.interims
        return runs * row_count(question.shapes, question.interims, self._rows(level))

    def _check_design(self) -> int:
        """Refuse a design that could never reject, and return the first interim at which the study can end."""
        level, rows = self.step_down.level, self._rows(self.step_down.level)
        if max(self._labels_needed(question, level) for question in self._pairs.values()) > MOST_LABELS:
            raise InputError(
                f"{rows:,} permutations of these runs, for {len(self._pairs)} pairs, need too much memory. Compare "
                "fewer agents, or name a baseline."
            )
        for question in self._pairs.values():
            if question.interims < self._interims and not self._first_possible(question, level):
                raise self._scope.too_few_recorded(question.names, "controller.interims=1")
        more = "Add runs or envs" if self._interims == 1 else "Raise group_size or interims"
        remedy = f"{more}{', or raise permutations' if self._permutations else ''}."
        firsts = [first for each in self._pairs.values() if (first := self._first_possible(each, level))]
        if not firsts:
            sizes = self._layout.sizes
            fewest, env, agent = min((runs, env, agent) for env, own in sizes.items() for agent, runs in own.items())
            few = f" ({fewest} of {agent} on {env})" if self._interims == 1 else ""
            raise InputError(f"With so few runs{few}, no scores could ever give a p-value below {level:.3g}. {remedy}")
        names = next(iter(self._pairs))
        alone = self._question(names, [self._layout.envs(names)[:1]], self._env_level)
        if self._each_env and self._first_possible(alone, self._env_level) is None:
            raise InputError(f"each_env needs a p-value below {self._env_level:.3g} on one env alone. {remedy}")
        return min(*firsts, FIRST_FUTILE_LOOK if self._futility else self._interims)

    def _record(self, trial: Trial, score: float) -> None:
        one_of("The trial's env", trial.env, self._layout.sizes)
        super()._record(trial, score)

    def wanted(self) -> set[Cell]:
        questions = list(self._pairs.values())
        if self._each_env:
            questions += self._on_envs.values()
        # A pair that has paused may be rejected later. Its envs do not start again, having fallen behind.
        running = [each for each in questions if each.standing.wants_runs and each.looks == self.looks]
        return {cell for question in running if question.looks < question.interims for cell in question.cells}

    def trials(self, cells: Collection[Cell], interim: int) -> list[Trial]:
        sizes = {(env, a): self._layout.sizes[env][a] for env, a in self._looks_at if (env, a) in cells}
        turns = range(max(sizes.values(), default=0))
        return [Trial(a, interim * n + i, env) for i in turns for (env, a), n in sizes.items() if i < n]

    def _most_interims(self) -> dict[Cell, int]:
        """Count the interims in which each agent can take part on each env."""
        questions = sorted(self._pairs.values(), key=lambda question: question.interims)
        return {cell: question.interims for question in questions for cell in question.cells}

    def later_batches(self, cells: Collection[Cell]) -> list[list[Trial]]:
        most = self._most_interims()
        later = range(self.looks + 1, max(most.values()))
        return [self.trials({cell for cell in cells if interim < most[cell]}, interim) for interim in later]

    def _scores_on(self, env: str, agent: str, looks: int) -> np.ndarray:
        return self._turned[env, agent][: looks * self._layout.sizes[env][agent]]

    def _advance(self, questions: Iterable[Question]) -> list[Question]:
        """Give the open questions the interims that all their cells have, and return those that got a new one."""
        fresh = []
        for question in (each for each in questions if each.is_open):
            looks = min(self._looks_at[cell] for cell in question.cells)
            if looks > question.looks:
                a, b = ([self._scores_on(env, agent, looks) for env in question.envs] for agent in question.names)
                question.test.advance(a, b, looks)
                fresh.append(question)
        return fresh

    def take_interim(self) -> None:
        added: dict[Cell, list[float]] = {}
        for trial in self._batch:
            added.setdefault(trial.series, []).append(self._sign * self._told[trial])
        for cell, scores in added.items():
            self._looks_at[cell], self._turned[cell] = self.looks, np.concatenate([self._turned[cell], scores])
        self._fresh = self._advance(self._pairs.values())

    def hypotheses(self) -> list[Names]:
        return [names for names, question in self._pairs.items() if question.is_open]

    def crossing(self, names: Names, levels: list[float]) -> int:
        """Return the sign of the pair's Z if its test rejects at all of these levels, and otherwise 0.

        Holm's proof needs tests that are nested across levels. Sequential tests are not, so every level is checked.
        """
        return self._pairs[names].test.crossing_at_all(levels)

    def reject(self, names: Names, sign: int, level: float) -> None:
        self._pairs[names].reject(sign, level, CROSSED)
        if len(self.envs) > 1:
            for env in self._pairs[names].envs:
                self._on_envs[names, env] = self._question(names, [[env]], self._env_level)

    def after_step_down(self) -> None:
        self._consider_stopping(self._fresh, self.step_down.level)
        self._test_envs()

    def close(self) -> None:
        for question in self._pairs.values():
            if question.is_open:
                spent = BUDGET_SPENT if question.interims == self._interims else RECORDED_SPENT
                question.standing.settle(Verdict.UNDECIDED, spent if question.standing.wants_runs else FUTILE)

    def _test_envs(self) -> None:
        """Test each env of the pairs that the suite has told apart.

        Each env has its own sequential test, from its first interim on. A one-look test would be invalid, since the
        scores decided when the suite stopped.
        """
        level = self._env_level
        for question in self._on_envs.values():
            if self._first_possible(question, level) is None or self._labels_needed(question, level) > MOST_LABELS:
                question.standing.settle(Verdict.UNDECIDED, "this design cannot decide one env alone")
        fresh = self._advance(self._on_envs.values())
        for question in fresh:
            if sign := question.test.crossing(level):
                question.reject(sign, level, "its own test crossed")
        self._consider_stopping(fresh, level)

    def _consider_stopping(self, fresh: list[Question], level: float) -> None:
        for question in fresh:
            if question.standing.wants_runs and FIRST_FUTILE_LOOK <= question.looks < question.interims:
                chance = chance_from_z(question.test.z[-1], question.looks / question.interims, level)
                question.standing.wants_runs = chance >= self._futility

    def _runs(self, question: Question, looks: int) -> tuple[int, int]:
        """Count each agent's runs on all of the question's envs, after this many looks."""
        a, b = (looks * sum(self._layout.sizes[env][agent] for env in question.envs) for agent in question.names)
        return a, b

    def _reach(self, question: Question, look: int) -> float:
        """Return half the width of the interval at a look, which is counted from 1."""
        if look * min(self._layout.all_sizes) < 2:  # One run says nothing of the variance.
            return math.inf
        level = self._interval_level()
        normal = normal_boundaries(level, question.interims)[look - 1]
        return max(normal, least_boundary(tuple(question.shapes), level)) * question.test.estimates[look - 1][1]

    def _interval(self, question: Question, look: int) -> tuple[float, float]:
        estimate, reach = question.test.estimates[look - 1][0], self._reach(question, look)
        return max(0.0, estimate - reach), min(1.0, estimate + reach)

    def _row(self, names: Names) -> Pair:
        if names not in self._pairs:
            return Pair(*names, Verdict.UNDECIDED, "they have no env in common", 0, 0, None, None)
        question = self._pairs[names]
        standing, looks = question.standing, question.looks
        reason = standing.why(has_every_run=looks == question.interims)
        if not looks:
            return Pair(*names, standing.verdict, reason, 0, 0, None, None)
        runs, (low, high) = self._runs(question, looks), self._interval(question, looks)
        return Pair(*names, standing.verdict, reason, *runs, None, None, low, high, question.test.estimates[-1][0])

    def _verdict_on(self, names: Names, env: str) -> tuple[Verdict, str]:
        whole_suite, own = self._pairs[names], self._on_envs.get((names, env))
        if len(self.envs) == 1:
            return whole_suite.standing.verdict, self._row(names).reason
        if own is None:
            return whole_suite.standing.verdict, "it is tested only once the suite has told the pair apart"
        if own.is_open:
            return Verdict.UNDECIDED if self.finished else Verdict.OPEN, "its own test has not crossed"
        return own.standing.verdict, own.standing.reason

    def _mean(self, turned: np.ndarray) -> float | None:
        """Return the mean score. There is none if a failed run has only a rank."""
        return self._sign * math.fsum(turned) / len(turned) if len(turned) and -WORST not in turned else None

    def _on_env(self, env: str, guarantee: str) -> Result:
        """Return the result on one env.

        Its rows use the same runs as the suite's verdict, so that the envs' probabilities of improvement average to the
        pair's.
        """
        pairs = []
        for names, question in self._pairs.items():
            if env in question.envs:
                a, b = (self._scores_on(env, agent, question.looks) for agent in names)
                means = [self._mean(scores) for scores in (a, b)]
                share = improvement.share(a, b) if question.looks else None
                verdict = self._verdict_on(names, env)
                pairs.append(Pair(*names, *verdict, len(a), len(b), means[0], means[1], improvement=share))
        scores = {agent: (self._sign * self._turned[env, agent]).tolist() for agent in self._layout.sizes[env]}
        needed: dict[str, int] = {}
        for trial in self.ask():
            if trial.env == env:
                needed[trial.agent] = needed.get(trial.agent, 0) + 1
        best = sole_winner(list(scores), pairs) if pairs else None
        return Result(self.finished, best, tuple(pairs), scores, guarantee, needed=needed)

    def result(self, *, intervals: bool = True) -> Result:
        """Return the conclusions so far. The intervals cost nothing here, so `intervals=False` skips only the paths."""
        guarantee = self.statement().guarantee
        by_env = {env: self._on_env(env, guarantee) for env in self.envs}
        notes = suite_wording.about_gaps(self._layout)
        pairs = list(map(self._row, self._names))
        best = sole_winner(self.agents, pairs)
        if best is not None and any(by_env[env].pairs for env in self._layout.lacking[best]):
            best = None  # It lacks an env on which other agents were compared.
        return self._conclude(pairs, guarantee, intervals, best=best, by_env=by_env, notes=notes)

    def _runs_at_each_look(self, question: Question) -> list[int]:
        return [max(map(max, question.shapes)) * look for look in range(1, question.looks + 1)]

    def paths(self) -> Iterator[DecisionPath]:
        for names, question in self._pairs.items():
            limits = question.test.boundaries(question.level or self.step_down.level).tolist()
            lows, highs = [finite(-x) for x in limits], list(map(finite, limits))
            yield DecisionPath(names, self._runs_at_each_look(question), list(question.test.z), lows, highs)

    def statement(self) -> Statement:
        most, sizes = self._most_interims(), self._layout.sizes
        stops = self._first_stop, self._interims
        runs = [sum(sizes[env][a] * min(own, stop) for (env, a), own in most.items()) for stop in stops]
        return suite_wording.statement(
            self._alpha, self._layout, self._interims, self._baseline, len(self._pairs), self._scope, *runs
        )
