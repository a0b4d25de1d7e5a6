"""The ask and tell protocol that every controller shares."""

import abc
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from rlcompare.controllers.result import DecisionPath, FreeForm, Pair, Result, Trial, Verdict
from rlcompare.controllers.statement import Statement
from rlcompare.errors import InputError, flag, one_of, whole

MOST_AGENTS = 200
LARGEST_SCORE = 1e150  # Squares and their sums must stay finite.
WORST = 1e149  # With the sign that makes it the worst, this is the score of a failed run under failed_score=worst.

Names = tuple[str, str]
T = TypeVar("T")


def agent_names(agents: Iterable[str]) -> tuple[str, ...]:
    names = () if isinstance(agents, str) else tuple(agents)
    if len(names) < 2 or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"A comparison needs the names of at least two agents, not {agents!r}.")
    if len(names) > MOST_AGENTS:
        raise InputError(f"{len(names)} agents are too many: the limit is {MOST_AGENTS}.")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The agent {name!r} is listed twice; each agent needs a name of its own.")
    return names


def pairs_of(agents: Sequence[str], baseline: str | None) -> list[Names]:
    """List all pairs of agents or, if there is a baseline, each other agent paired with it."""
    if baseline is None:
        return list(itertools.combinations(agents, 2))
    one_of("baseline", baseline, agents)
    return [(agent, baseline) for agent in agents if agent != baseline]


def sole_winner(agents: Sequence[str], pairs: Iterable[Pair]) -> str | None:
    """Return the agent that was found better than every other, if there is one."""
    wins = dict.fromkeys(agents, 0)
    for pair in pairs:
        if pair.verdict in (Verdict.BETTER, Verdict.WORSE):
            wins[pair.agent_a if pair.verdict is Verdict.BETTER else pair.agent_b] += 1
    return next((agent for agent in agents if wins[agent] == len(agents) - 1), None)


def per_agent(name: str, value: Any, agents: Sequence[str], check: Callable[[str, Any], T]) -> dict[str, T]:
    """Check a setting and return each agent's value. It may be one value for all agents, or a mapping by agent."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(agents, check(name, value))
    for agent in value:
        one_of(f"An agent in {name}", agent, agents)
    return {agent: check(f"{name} of {agent}", value.get(agent)) for agent in agents}


def checked_score(trial: Trial, score: Any) -> float:
    try:
        value = math.nan if isinstance(score, str | bytes) else float(score)
    except (TypeError, ValueError):
        value = math.nan
    if not abs(value) < LARGEST_SCORE:
        raise InputError(f"The score of {trial.label!r}, run {trial.index}, is {score!r}, not a finite number.")
    return value


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Procedure:
    """The base of every kind of controller. It has what rlcompare needs to know of one before building it."""

    name: ClassVar[str]
    adaptive: ClassVar[bool] = True  # Whether the scores decide how many runs there are.
    candidates: ClassVar[Sequence[tuple[int, int]]] = ()  # The (group_size, interims) that `plan` tries.
    uses_ranks: ClassVar[bool] = False  # Whether only the order of the scores matters to it.
    takes_episodes: ClassVar[bool] = False  # Whether its samples are the episodes of trained policies, and not runs.
    over_envs: ClassVar[bool] = False  # Whether it takes a list of envs after the agents, and gives one verdict on all.

    @classmethod
    def adapts(cls, options: FreeForm) -> bool:
        """Tell whether the scores decide how many runs there are. Override this if that depends on the options."""
        return cls.adaptive

    @classmethod
    def options_for_envs(cls, options: FreeForm, seeded_alike: Sequence[Sequence[str]]) -> FreeForm:
        """Return the options that follow from a suite's envs, which are given in groups that have the same seeds."""
        return {}

    @classmethod
    def options_for_env(cls, options: FreeForm, score_range: list[float] | None, as_preset: bool) -> FreeForm:
        """Return the options that follow from an env's preset.

        `as_preset` is false if the preset's training budget or the env itself was changed.
        """
        return {}

    @classmethod
    def options_for_scores(cls, options: FreeForm, counts: Mapping[str, int]) -> FreeForm:
        """Return the options that follow from how many scores exist already."""
        return {}


class Family(Procedure, abc.ABC):
    """Judges every env of a finished benchmark at once, and asks for no runs."""

    adaptive = False

    @abc.abstractmethod
    def results(self, scores: Mapping[str, Mapping[str, list[float]]], intervals: bool) -> dict[str, Result]:
        """Return a result for each env, given `scores[env][agent]`."""

    @abc.abstractmethod
    def statement(self, result: Result) -> Statement: ...


class Controller(Procedure, abc.ABC):
    """Asks for batches of trials, and looks at the scores only in planned order.

    The state is a function of the constructor's arguments and the scores: the order of `tell` calls changes nothing,
    and neither does a score that was never asked for. Callers use `ask`, `upcoming`, `tell` and `result`.

    A subclass defines `look`, `verdict` and `statement`, and perhaps `paths`, with the help of `agents`, `scores` and
    `more`. The first batch is `group_size` runs of each agent.
    """

    plans_ahead: ClassVar[bool] = False  # Whether `upcoming` lists every run that may follow.
    # The number of scores that one look takes, if that is less than the whole batch.
    _stride: ClassVar[int | None] = None

    def __init__(self, agents: Iterable[str], maximize: bool = True, seed: int = 0, group_size: int = 1) -> None:
        self.agents = agent_names(agents)
        self._sign = 1 if flag("maximize", maximize) else -1
        self._seed = whole("seed", seed, 0)
        self._told: dict[Trial, float] = {}
        self._used: dict[str, list[float]] = {agent: [] for agent in self.agents}
        self._batch = self.more(whole("group_size", group_size))
        self._ready = 0
        self.looks = 0

    @property
    def finished(self) -> bool:
        return not self._batch

    def ask(self) -> list[Trial]:
        """List the trials that are needed now and have no score yet."""
        return [trial for trial in self._batch if trial not in self._told]

    def upcoming(self, interims: int | None = None) -> list[Trial]:
        """List the trials that may follow those of `ask`, soonest first, for up to `interims` more interims."""
        batches = () if self.finished else itertools.islice(self._later_batches(), interims)
        return [trial for batch in batches for trial in batch if trial not in self._told]

    def tell(self, trial: Trial, score: float) -> None:
        """Give the score of a trial. Telling the same score again is harmless."""
        self._record(trial, score)
        while self._batch:
            needed = self._stride or len(self._batch)
            while self._ready < needed and self._batch[self._ready] in self._told:
                self._ready += 1
            if self._ready < needed:
                break
            self._use(self._batch[:needed])
            self._ready = 0
            self._batch = self.look()

    def tell_all(self, trial: Trial, scores: Sequence[float]) -> None:
        """Give a trial's value of each of the study's scores."""
        (score,) = scores
        self.tell(trial, score)

    def _record(self, trial: Trial, score: float) -> None:
        one_of("The trial's agent", trial.agent, self._used)
        value = checked_score(trial, score)
        if abs(value) == WORST and not self.uses_ranks:
            raise InputError(
                f"Run {trial.index} of {trial.label!r} failed under failed_score=worst, so it has a rank but no score. "
                "Only controller=suite can judge that."
            )
        if self._told.setdefault(trial, value) != value:
            raise InputError(f"{trial.label!r}, run {trial.index}, already has the score {self._told[trial]}.")

    def _use(self, trials: Sequence[Trial]) -> None:
        """Begin a look, by adding the scores of these trials to those in use."""
        for trial in trials:
            self._used[trial.agent].append(self._told[trial])
        self.looks += 1

    def result(self, *, intervals: bool = True) -> Result:
        """Return the conclusions so far. `intervals=False` skips the intervals, which take most of the time."""
        rows = []
        for names in pairs_of(self.agents, None):
            verdict, reason = self.verdict(*names) if self.looks else (Verdict.OPEN, "more runs are needed")
            one_of(f"The verdict of {type(self).__name__}", verdict, list(Verdict))
            rows.append(self._pair(names, Verdict(verdict), reason, None, None))
        return self._conclude(rows, self.statement().guarantee, intervals)

    @abc.abstractmethod
    def look(self) -> list[Trial]:
        """Look at the batch that has just been completed, and return the next batch, which is empty at the end."""

    def verdict(self, agent_a: str, agent_b: str) -> tuple[Verdict | str, str]:
        """Return the verdict on a pair so far, and the reason for it."""
        if type(self).result is Controller.result:
            raise InputError(f"{type(self).__name__} must define verdict(agent_a, agent_b).")
        result = self.result(intervals=False)
        verdict = result.verdict(agent_a, agent_b)
        return verdict, next(p.reason for p in result.pairs if {p.agent_a, p.agent_b} == {agent_a, agent_b})

    @abc.abstractmethod
    def statement(self) -> Statement:
        """Describe the design, its guarantee and its limits."""

    def statement_on(self, score_name: str) -> Statement:
        """Return the statement for one of several scores."""
        return self.statement()

    def paths(self) -> Iterable[DecisionPath]:
        """Return the paths that the report draws to show how the decision was reached."""
        return ()

    def _later_batches(self) -> Iterable[list[Trial]]:
        return ()

    def describe(self) -> str:
        return self.statement().design

    def run_limits(self) -> tuple[int, int]:
        statement = self.statement()
        return statement.least_runs, statement.most_runs

    def more(self, count: int) -> list[Trial]:
        """Return a batch of `count` more runs of every agent."""
        return next_trials({agent: len(used) for agent, used in self._used.items()}, count)

    def scores(self, agent: str, count: int | None = None) -> np.ndarray:
        """Return the agent's first `count` scores, or all those used, with the sign that makes higher better."""
        return self._sign * np.array(self._used[agent][:count])

    def _pair(
        self, names: Names, verdict: Verdict, reason: str, runs: int | None, span: tuple[float, float] | None
    ) -> Pair:
        """Make a pair's row of the result. `span` bounds the difference of scores signed so that higher is better."""
        a, b = (self._used[agent][:runs] for agent in names)
        means = [math.fsum(scores) / len(scores) if scores else None for scores in (a, b)]
        return Pair(*names, verdict, reason, len(a), len(b), means[0], means[1], *self._unturned(span))

    def _unturned(self, span: tuple[float, float] | None) -> tuple[float | None, float | None]:
        """Convert an interval back to the user's sign of the scores. An infinite end becomes None."""
        if span is None:
            return None, None
        # Subtracting from zero keeps an end of 0.0 from becoming -0.0.
        low, high = span if self._sign > 0 else (0.0 - span[1], 0.0 - span[0])
        return finite(low), finite(high)

    def _conclude(self, pairs: Iterable[Pair], guarantee: str, with_paths: bool, **fields: Any) -> Result:
        rows = tuple(pairs)
        fields["_paths"] = tuple(self.paths()) if with_paths and self.looks else ()
        fields.setdefault("best", sole_winner(self.agents, rows))
        scores = {agent: list(scores) for agent, scores in self._used.items()}
        needed = dict(Counter(trial.agent for trial in self.ask()))
        return Result(finished=self.finished, pairs=rows, scores=scores, guarantee=guarantee, needed=needed, **fields)


def next_trials(starts: Mapping[str, int], count: int, cap: float = math.inf) -> list[Trial]:
    """List `count` more trials of each agent, with the agents taking turns."""
    return [Trial(agent, start + i) for i in range(count) for agent, start in starts.items() if start + i < cap]
