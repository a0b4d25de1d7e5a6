"""The default controller: one sequential permutation test per pair, joined by a step-down."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from rlcompare.controllers.base import Names
from rlcompare.controllers.groups import DIFFERENT, GroupSequential
from rlcompare.controllers.margin import MARGIN_RUNS, Margin
from rlcompare.controllers.paper import PaperAdaStop
from rlcompare.controllers.result import Pair, Verdict
from rlcompare.controllers.statement import Statement, about_the_step_down, family_guarantee
from rlcompare.errors import InputError, number
from rlcompare.stats.boundary import PairTest, least_rank
from rlcompare.stats.futility import chance_of_decision


class AdaStop(GroupSequential):
    """Finds which pairs of agents differ. It takes up to `interims` groups of `group_size` scores from each agent.

    Args:
        agents: Their names.
        alpha: The family-wise error rate.
        baseline: Compare every other agent with this one, instead of all pairs.
        futility: A pair stops asking for runs once its chance of ever being decided is below this; 0 never stops.
        margin: A pair whose interval lies within ±margin stops as equivalent. It turns futility off.
        margin_runs: The fewest runs per agent for that verdict.
        permutations: How many to use; by default enough for the strictest level, and at least 10,000.
        maximize: False where lower scores are better.
        seed: Fixes the sampled permutations.
    """

    name = "adastop"
    candidates = ((3, 3), (3, 5), (3, 7), (3, 10), (5, 6), (5, 10))
    _margin_type = Margin

    def __init__(
        self,
        agents: Iterable[str],
        *,
        alpha: float = 0.05,
        group_size: int = 3,
        interims: int = 10,
        baseline: str | None = None,
        futility: float = 0.1,
        margin: float | None = None,
        margin_runs: int = MARGIN_RUNS,
        permutations: int | None = None,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__(agents, alpha, group_size, interims, baseline, maximize, seed)
        self._futility = number("futility", futility, 0, 1, zero=True)
        fewest_runs = self._group_size * min(self._interims_of.values())
        self._margin = self._margin_type(margin, margin_runs, fewest_runs, self._scope)
        if margin is not None:
            self._futility, self._probes = 0.0, self._margin.probes
            if not self._fits(self._wanted_rows(self._interval_level())):
                raise InputError(f"Intervals for {len(self._standings)} pairs need too much memory: name a baseline.")
        lengths = sorted(set(self._interims_of.values()), reverse=True)
        tables = {own: self._relabellings(self.step_down.level, permutations, own) for own in lengths}
        self._labels = {names: tables[own] for names, own in self._interims_of.items()}
        self._least_ranks: dict[Names, list[int]] = {names: [] for names in self._standings}
        self._rejected_at: dict[Names, float] = {}
        self._drawn: dict[Names, tuple[tuple[int, float], np.ndarray]] = {}

    @staticmethod
    def paper(agents: Iterable[str], **settings: Any) -> PaperAdaStop:
        """Build the paper's Algorithm 3, by default with N = 5 and K = 6.

        It takes `beta`, for early acceptance, in place of `futility`.
        """
        return PaperAdaStop(agents, **settings)

    def _test(self, fresh: list[Names]) -> None:
        groups = {agent: self.scores(agent).reshape(-1, self._group_size) for agent in self.agents}
        for labels in {self._labels[names] for names in fresh}:
            own = [names for names in fresh if self._labels[names] is labels]
            stacked = np.stack([np.hstack([groups[a], groups[b]]) for a, b in own], axis=-1)
            for names, rank in zip(own, least_rank(labels, stacked), strict=True):
                self._least_ranks[names].append(rank)

    def hypotheses(self) -> list[Names]:
        return self._open()

    def crossing(self, names: Names, levels: list[float]) -> int:
        """Return the sign of the pair's difference if its test rejects at all of these levels, and otherwise 0.

        Holm's proof needs tests that are nested across levels. Sequential tests are not, so every level is checked.
        """
        ranks, labels = self._least_ranks[names], self._labels[names]
        if (ranks > labels.budgets(levels[0])[: len(ranks)]).all():
            return 0
        test = PairTest(labels, *self._samples(names), self._alpha)
        sign = test.crossing(levels[0])
        return sign if sign and all(test.crossing(level) for level in levels[1:]) else 0

    def reject(self, names: Names, sign: int, level: float) -> None:
        self._rejected_at[names] = level
        self._standings[names].settle(Verdict.BETTER if sign > 0 else Verdict.WORSE, DIFFERENT)

    def after_step_down(self) -> None:
        level = self.step_down.level
        for names in self._fresh:
            standing = self._standings[names]
            if not standing.wants_runs:
                continue
            if self._margin.applies(standing.runs) and self._margin.holds(self._span(names)):
                standing.settle(Verdict.EQUIVALENT, self._margin.reason)
            else:
                cap = self._group_size * self._interims_of[names]
                standing.wants_runs = chance_of_decision(*self._samples(names), cap, level) >= self._futility

    def _row(self, names: Names, intervals: bool) -> Pair:
        row = super()._row(names, intervals)
        if names in self._rejected_at and self._margin.width and self._margin.holds(self._span(names)):
            return dataclasses.replace(row, reason=f"{row.reason}, but {self._margin.reason}")
        return row

    def _boundaries(self, names: Names) -> np.ndarray:
        state = self._standings[names].runs, self._rejected_at.get(names, self.step_down.level)
        if names not in self._drawn or self._drawn[names][0] != state:
            test = PairTest(self._labels[names], *self._samples(names), state[1])
            self._drawn[names] = state, test.boundaries(state[1])
        return self._drawn[names][1]

    def _guarantee(self) -> str:
        return family_guarantee(self._alpha, self._scope.family) + self._margin.guarantee(self._alpha)

    def _first_stop(self) -> int:
        """Return the first interim at which the study can end."""
        strictest, cap = self.step_down.ladder.levels(0)[0], self._group_size * self._interims
        first = max(labels.first_possible(strictest) or self._interims for labels in set(self._labels.values()))
        for interim in range(1, first):
            tied = np.zeros(interim * self._group_size)
            if chance_of_decision(tied, tied, cap, strictest) < self._futility:
                return interim
        return first

    def statement(self) -> Statement:
        method = (
            "Each pair has its own group-sequential permutation test (Mathieu et al., 2024), and runs are added only "
            "while a pair can still be decided."
        )
        method = f"{method} {about_the_step_down(len(self._standings), self._scope.scores)}".strip()
        return self._statement(self._named_design(), self._guarantee(), method, self._first_stop(), self._margin.width)

    def _named_design(self) -> str:
        return f"AdaStop ({self._design()}{self._margin.phrase})"
