"""One look at a number of runs that was set beforehand."""

import functools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from rlcompare.controllers.base import Names, per_agent
from rlcompare.controllers.groups import BUDGET_SPENT, MOST_SIGNS
from rlcompare.controllers.margin import MARGIN_RUNS, Margin
from rlcompare.controllers.pairwise import PairTests, StepDown
from rlcompare.controllers.result import FreeForm, Pair, Result, Trial, Verdict
from rlcompare.controllers.statement import Statement, about_the_step_down, family_guarantee, simultaneous_intervals
from rlcompare.errors import InputError, number, whole
from rlcompare.stats import welch
from rlcompare.stats.intervals import welch_interval
from rlcompare.stats.multiplicity import Ladder

SET_BEFOREHAND = "This holds only if the number of runs was set beforehand."


@functools.lru_cache(maxsize=2)
def _members(first: int, second: int, wanted: int, seed: int) -> np.ndarray:
    return welch.memberships(first, second, wanted, np.random.default_rng([seed, first, second]))


class Fixed(PairTests):
    """A permutation test of Welch's t for each pair, joined by the same step-down as `AdaStop`.

    `group_size` is the number of runs of every agent, or a mapping with each agent's own.
    """

    name = "fixed"
    adaptive = False
    _margin_type = Margin

    def __init__(
        self,
        agents: Iterable[str],
        *,
        alpha: float = 0.05,
        group_size: int | Mapping[str, int] = 30,
        baseline: str | None = None,
        margin: float | None = None,
        margin_runs: int = MARGIN_RUNS,
        permutations: int | None = None,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__(agents, maximize, seed)
        self._alpha = number("alpha", alpha, 0, 1)
        self._baseline, self._names = baseline, self._scope.pairs(self.agents, baseline)
        sizes = per_agent("group_size", group_size, self.agents, lambda name, value: whole(name, value, 2))
        compared = {agent for names in self._names for agent in names}
        self._sizes = {agent: size for agent, size in sizes.items() if agent in compared}
        self._margin = self._margin_type(margin, margin_runs, min(self._sizes.values()), self._scope)
        self.step_down = StepDown(self._new_ladder())
        level = self.step_down.level
        enough = max(10_000, math.ceil(20 / level))
        self._wanted = enough if permutations is None else whole("permutations", permutations)
        if self._wanted * 2 * max(self._sizes.values()) > MOST_SIGNS:
            raise InputError(
                f"{self._wanted:,} permutations of {max(self._sizes.values()):,} runs need too much memory."
            )
        least = min(welch.smallest_p_value(self._sizes[a], self._sizes[b]) for a, b in self._names)
        if max(least, 1 / (self._wanted + 1)) > level:
            raise InputError(
                f"With {' and '.join(map(str, sorted(set(self._sizes.values()))))} runs per agent and alpha={alpha:g}, "
                f"no scores could ever decide a pair, which takes a p-value below {level:.3g}. Use more "
                f"{'runs (group_size)' if least > level else 'permutations'}."
            )
        self._signs: dict[Names, int] = {}
        self._p_values: dict[Names, float] = {}
        most = max(self._sizes.values())
        self._batch = [Trial(agent, i) for i in range(most) for agent, size in self._sizes.items() if i < size]

    def _new_ladder(self) -> Ladder:
        return self._scope.ladder(self._alpha, self.agents, self._baseline, coarse=False)

    @classmethod
    def options_for_scores(cls, options: FreeForm, counts: Mapping[str, int]) -> FreeForm:
        """Set `group_size` so that every score is used, unless the user gave one."""
        if options.get("group_size") is not None:
            return {}
        fewest = min(counts, key=counts.__getitem__)
        if counts[fewest] < 2:
            raise InputError(
                f"controller=fixed needs several runs of each agent, and {fewest} has fewer than 2. Set "
                "controller.group_size=N, or leave the controller out, to learn how many more to run."
            )
        return {"group_size": dict(counts) if len(set(counts.values())) > 1 else counts[fewest]}

    def _arrays(self, names: Names) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        a, b = map(self.scores, names)
        return a, b, _members(len(a), len(b), self._wanted, self._seed)

    def take_interim(self) -> None:
        self._p_values = {names: welch.p_value(*self._arrays(names)) for names in self._names}

    def hypotheses(self) -> list[Names]:
        return self._names

    def crossing(self, names: Names, levels: list[float]) -> int:
        a, b = map(self.scores, names)
        return int(np.sign(a.mean() - b.mean())) if self._p_values[names] <= levels[0] else 0

    def reject(self, names: Names, sign: int, level: float) -> None:
        self._signs[names] = sign

    def _row(self, names: Names, intervals: bool) -> Pair:
        if not self.finished:
            return self._pair(names, Verdict.OPEN, "more runs are needed", None, None)
        return self._finished_row(names, intervals)

    def _finished_row(self, names: Names, intervals: bool) -> Pair:
        span, p_value = None, f"p = {self._p_values[names]:.2g}"
        if intervals or self._margin.width:
            level = self._alpha / (len(self._names) * self._scope.scores)
            span = welch_interval(*self._arrays(names), level, self._margin.probes)
        if names in self._signs:
            reason = f"{p_value}, but {self._margin.reason}" if self._margin.holds(span) else p_value
            return self._pair(names, Verdict.BETTER if self._signs[names] > 0 else Verdict.WORSE, reason, None, span)
        if self._margin.holds(span):
            return self._pair(names, Verdict.EQUIVALENT, self._margin.reason, None, span)
        return self._pair(names, Verdict.UNDECIDED, f"{BUDGET_SPENT} ({p_value})", None, span)

    def result(self, *, intervals: bool = True) -> Result:
        rows = [self._row(names, intervals) for names in self._names]
        return self._conclude(rows, self.statement().guarantee, intervals)

    def statement(self) -> Statement:
        least, most = min(self._sizes.values()), max(self._sizes.values())
        runs = least if least == most else f"{least} to {most}"
        design = f"α = {self._alpha:g}, one look at {runs} runs per agent{self._margin.phrase}"
        guarantee = f"{family_guarantee(self._alpha, self._scope.family)} {SET_BEFOREHAND}"
        return Statement(
            design=f"a permutation test of Welch's t ({design})",
            guarantee=guarantee + self._margin.guarantee(self._alpha),
            least_runs=sum(self._sizes.values()),
            most_runs=sum(self._sizes.values()),
            method=about_the_step_down(len(self._names), self._scope.scores),
            error_rate=self._alpha,
            assumes_like_spreads=True,
            about_intervals=simultaneous_intervals(self._alpha, self._scope.family),
            margin=self._margin.width,
        )
