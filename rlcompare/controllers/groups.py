"""What the sequential tests on one env share: interims of N runs for every agent that still has an open pair."""

import abc
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from rlcompare.controllers.base import Names, finite, next_trials
from rlcompare.controllers.pairwise import Cell, PairTests, StepDown
from rlcompare.controllers.result import DecisionPath, Pair, Result, Trial, Verdict
from rlcompare.controllers.statement import Statement, simultaneous_intervals
from rlcompare.errors import InputError, number, whole
from rlcompare.stats.intervals import sequential_interval
from rlcompare.stats.multiplicity import Ladder
from rlcompare.stats.relabellings import Relabellings, relabellings

MOST_SIGNS = 150_000_000  # 1.2 GB
BUDGET_SPENT = "the budget ran out"
RECORDED_SPENT = "the recorded runs ran out"
FUTILE = "more seeds were unlikely to help"
DIFFERENT = "the difference crossed its boundary"


@dataclass
class Standing:
    """The state of one pair's test, after `runs` runs of each agent."""

    verdict: Verdict = Verdict.OPEN
    reason: str = ""
    runs: int = 0
    wants_runs: bool = True

    def settle(self, verdict: Verdict, reason: str) -> None:
        self.verdict, self.reason, self.wants_runs = verdict, reason, False

    def why(self, *, has_every_run: bool) -> str:
        """Give the reason for the pair's verdict.

        An open pair that gets no more runs is only paused, since the step-down may still raise its level.
        """
        if self.reason:
            return self.reason
        if has_every_run:
            return f"paused: {RECORDED_SPENT}"
        return "more runs are needed" if self.wants_runs else f"paused: {FUTILE}"


class GroupSequential(PairTests):
    _most_interims_allowed = 1000

    def __init__(
        self,
        agents: Iterable[str],
        alpha: float,
        group_size: int,
        interims: int,
        baseline: str | None,
        maximize: bool,
        seed: int,
    ) -> None:
        super().__init__(agents, maximize, seed)
        self._alpha = number("alpha", alpha, 0, 1)
        self._group_size = whole("group_size", group_size, 1, 1000)
        self._interims = whole("interims", interims, 1, self._most_interims_allowed)
        self._baseline, scope = baseline, self._scope
        self._standings = {names: Standing() for names in scope.pairs(self.agents, baseline)}
        # A pair with a recorded agent has fewer interims, and spends its whole level over those.
        self._interims_of = {
            names: scope.interims(names, self._group_size, self._interims) for names in self._standings
        }
        self._most_interims: dict[str, int] = {}
        for names, own in self._interims_of.items():
            if not own:
                raise scope.too_few_recorded(names, "controller=fixed")
            self._most_interims |= {agent: max(own, self._most_interims.get(agent, 0)) for agent in names}
        self.step_down = StepDown(self._new_ladder())
        self._probes: tuple[float, ...] = (0.0,)
        self._fresh: list[Names] = []
        self._spans: dict[Names, tuple[int, tuple[float, float]]] = {}
        self._batch = self.trials(self.wanted(), 0)

    def _new_ladder(self) -> Ladder:
        return self._scope.ladder(self._alpha, self.agents, self._baseline, coarse=True)

    def _interval_level(self) -> float:
        """Return the level at which the intervals hold for the whole family, by Bonferroni."""
        return self._alpha / (len(self._standings) * self._scope.scores)

    def _wanted_rows(self, level: float) -> int:
        """Return how many permutations to use: at least 10,000, and enough for each interim to spend two at `level`."""
        return max(10_000, math.ceil(2 * self._interims / level))

    def _fits(self, wanted: int) -> bool:
        return wanted * 2 * self._group_size * self._interims <= MOST_SIGNS

    def _relabellings(self, level: float, permutations: int | None, interims: int) -> Relabellings:
        """Return the permutations for a design whose strictest test is at `level`.

        A design that could never reject, or that needs too much memory, is refused.
        """
        wanted = self._wanted_rows(level) if permutations is None else whole("permutations", permutations)
        design = f"group_size={self._group_size}, interims={self._interims} and alpha={self._alpha:g}"
        if not self._fits(wanted):
            raise InputError(
                f"{wanted:,} permutations for {len(self._standings)} pairs with {design} need too much memory. "
                "Compare fewer agents, name a baseline, or use fewer interims."
            )
        labels = relabellings(self._group_size, interims, wanted, self._seed)
        if labels.first_possible(level) is not None:
            return labels
        if interims < self._interims:
            capped = min(self._standings, key=self._interims_of.__getitem__)
            raise self._scope.too_few_recorded(capped, "controller=fixed")
        raise InputError(
            f"With {design}, no scores could ever decide a pair: {labels.rows:,} permutations cannot give a "
            f"p-value below {level:.3g}. Raise group_size or interims{', or permutations' if permutations else ''}."
        )

    @abc.abstractmethod
    def _test(self, fresh: list[Names]) -> None:
        """Take in one more interim of the open pairs in `fresh`."""

    @abc.abstractmethod
    def _boundaries(self, names: Names) -> np.ndarray:
        """Return the pair's boundary on the difference of sums, for each of its interims."""

    @abc.abstractmethod
    def _guarantee(self) -> str: ...

    def take_interim(self) -> None:
        runs = self.looks * self._group_size
        self._fresh = [names for names in self._open() if all(len(self._used[agent]) == runs for agent in names)]
        for names in self._fresh:
            self._standings[names].runs = runs
        self._test(self._fresh)

    def wanted(self) -> set[Cell]:
        running = [names for names, standing in self._standings.items() if standing.wants_runs]
        return {("", agent) for names in running if self.looks < self._interims_of[names] for agent in names}

    def trials(self, cells: Collection[Cell], interim: int) -> list[Trial]:
        agents = [agent for agent in self.agents if ("", agent) in cells]
        return next_trials(dict.fromkeys(agents, interim * self._group_size), self._group_size)

    def later_batches(self, cells: Collection[Cell]) -> list[list[Trial]]:
        return [
            self.trials([cell for cell in cells if interim < self._most_interims[cell[1]]], interim)
            for interim in range(self.looks + 1, max(self._most_interims.values()))
        ]

    def close(self) -> None:
        for names in self._open():
            standing = self._standings[names]
            spent = BUDGET_SPENT if self._interims_of[names] == self._interims else RECORDED_SPENT
            standing.settle(Verdict.UNDECIDED, spent if standing.wants_runs else FUTILE)

    def _open(self) -> list[Names]:
        return [names for names, standing in self._standings.items() if standing.verdict is Verdict.OPEN]

    def _samples(self, names: Names) -> tuple[np.ndarray, np.ndarray]:
        runs = self._standings[names].runs
        return self.scores(names[0], runs), self.scores(names[1], runs)

    def _span(self, names: Names) -> tuple[float, float] | None:
        """Return the interval for the pair's difference."""
        runs, level = self._standings[names].runs, self._interval_level()
        if not runs or not self._fits(self._wanted_rows(level)):
            return None
        if names not in self._spans or self._spans[names][0] != runs:
            labels = relabellings(self._group_size, self._interims_of[names], self._wanted_rows(level), self._seed)
            self._spans[names] = runs, sequential_interval(labels, *self._samples(names), level, self._probes)
        return self._spans[names][1]

    def _path(self, names: Names) -> DecisionPath:
        a, b = self._samples(names)
        runs = np.arange(self._group_size, len(a) + 1, self._group_size)
        gaps = np.cumsum(self._sign * (a - b))[runs - 1] / runs
        limits, centre = self._boundaries(names) / runs, self._null_difference()
        lows, highs = ([finite(centre + side * limit) for limit in limits] for side in (-1, 1))
        return DecisionPath(names, runs.tolist(), gaps.tolist(), lows, highs)

    def _null_difference(self) -> float:
        return 0.0

    def _row(self, names: Names, intervals: bool) -> Pair:
        standing = self._standings[names]
        reason = standing.why(has_every_run=standing.runs == self._group_size * self._interims_of[names])
        return self._pair(names, standing.verdict, reason, standing.runs, self._span(names) if intervals else None)

    def paths(self) -> Iterable[DecisionPath]:
        return map(self._path, self._standings)

    def result(self, *, intervals: bool = True) -> Result:
        rows = [self._row(names, intervals) for names in self._standings]
        return self._conclude(rows, self._guarantee(), intervals)

    def _design(self) -> str:
        against = f", each agent against {self._baseline}" if self._baseline else ""
        return f"α = {self._alpha:g}, up to {self._interims} interims of {self._group_size} runs per agent{against}"

    def _runs_up_to(self, interims: int) -> int:
        """Count the runs that a study can take if it stops after this many interims."""
        return self._group_size * sum(min(own, interims) for own in self._most_interims.values())

    def _statement(
        self, design: str, guarantee: str, method: str, first_stop: int | None, margin: float | None = None
    ) -> Statement:
        return Statement(
            design=design,
            guarantee=guarantee,
            least_runs=self._runs_up_to(first_stop or self._interims),
            most_runs=self._runs_up_to(self._interims),
            most_each=self._group_size * self._interims,
            method=method,
            error_rate=self._alpha,
            assumes_like_spreads=True,
            about_intervals=simultaneous_intervals(self._alpha, self._scope.family),
            margin=margin,
            path_axis="Difference in mean score",
            path_caption="At each interim, the grey bar spans the differences that chance could explain. A pair is "
            "told apart where its difference leaves the bar, which a star marks.",
        )
