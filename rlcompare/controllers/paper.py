"""AdaStop as published (Mathieu et al., Algorithm 3), with early acceptance (Algorithm 4)."""

import functools
from collections.abc import Iterable

import numpy as np

from rlcompare.controllers.base import Names
from rlcompare.controllers.groups import DIFFERENT, FUTILE, GroupSequential
from rlcompare.controllers.result import Verdict
from rlcompare.controllers.statement import Statement
from rlcompare.errors import InputError, number
from rlcompare.stats.maximum import joint_boundaries
from rlcompare.stats.relabellings import tie_tolerance

MOST_STATISTICS = 250_000_000  # 2 GB


class PaperAdaStop(GroupSequential):
    """The published AdaStop, with one boundary for the largest statistic among the open pairs.

    `AdaStop.paper` builds it.
    """

    name = "adastop_paper"
    candidates = ((4, 1), (5, 2), (5, 4), (5, 5), (5, 6), (6, 10))

    def __init__(
        self,
        agents: Iterable[str],
        *,
        alpha: float = 0.05,
        group_size: int = 5,
        interims: int = 6,
        baseline: str | None = None,
        beta: float = 0.0,
        permutations: int | None = None,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__(agents, alpha, group_size, interims, baseline, maximize, seed)
        self._beta = number("beta", beta, 0, 1 - self._alpha, zero=True)
        self._labels = self._relabellings(self._alpha, permutations, self._interims)
        if len(self._standings) * self._interims * self._labels.rows > MOST_STATISTICS:
            raise InputError(f"{len(self._standings):,} pairs need too much memory: name a baseline, or use adastop.")
        self._sums = {names: np.zeros(self._labels.rows) for names in self._standings}
        self._statistics: dict[Names, list[np.ndarray]] = {names: [] for names in self._standings}
        self._extremes: dict[np.ufunc, list[np.ndarray]] = {}
        self._uppers: dict[Names, list[float]] = {names: [] for names in self._standings}

    def _test(self, fresh: list[Names]) -> None:
        signs, n = self._labels.signs(self.looks - 1), self._group_size
        latest = {agent: self.scores(agent)[-n:] for agent in self.agents}
        steps = np.array([np.concatenate([latest[a], latest[b]]) for a, b in fresh]) @ signs.T
        for names, step in zip(fresh, steps, strict=True):
            self._sums[names] += step
            self._statistics[names].append(np.abs(self._sums[names], out=step))
            self._uppers[names].append(np.inf)
        while (pairs := self._open()) and self._settle_one(pairs):
            pass

    def _settle_one(self, pairs: list[Names]) -> bool:
        """Make one pass of the paper's inner loop, and return whether it settled a pair.

        The boundaries of all interims are computed from the pairs that are still open.
        """
        largest = self._extreme(np.maximum, pairs)
        smallest = self._extreme(np.minimum, pairs) if self._beta else None
        running = {agent for names in pairs for agent in names}
        tolerance = tie_tolerance(*(self.scores(agent) for agent in self.agents if agent in running))
        budgets = self._labels.budgets(self._alpha), self._labels.budgets(self._beta)
        lower, upper = joint_boundaries(largest, smallest, *budgets, tolerance)
        observed = {names: float(self._sums[names][0]) for names in pairs}
        for names in pairs:
            self._uppers[names][-1] = upper
        furthest = max(pairs, key=lambda names: abs(observed[names]))
        closest = min(pairs, key=lambda names: abs(observed[names]))
        if abs(observed[furthest]) > upper:
            names = furthest
            self._standings[names].settle(Verdict.BETTER if observed[names] > 0 else Verdict.WORSE, DIFFERENT)
        elif abs(observed[closest]) < lower:
            names = closest
            self._standings[names].settle(Verdict.UNDECIDED, FUTILE)
        else:
            return False
        del self._statistics[names], self._sums[names]
        self._extremes.clear()
        return True

    def _extreme(self, pick: np.ufunc, pairs: list[Names]) -> np.ndarray:
        """Return each row's largest or smallest statistic over the open pairs, at each interim.

        The values are cached until one of those pairs is settled.
        """
        known = self._extremes.setdefault(pick, [])
        for interim in range(len(known), self.looks):
            known.append(functools.reduce(pick, (self._statistics[names][interim] for names in pairs)))
        return np.array(known)

    def _boundaries(self, names: Names) -> np.ndarray:
        return np.array(self._uppers[names])

    def _guarantee(self) -> str:
        exact = "is at most" if len(self._standings) == 1 else "is nominally, though not exactly,"
        return (
            f"The probability of declaring any difference between agents whose scores have the same distribution "
            f"{exact} {self._alpha:g}, over all pairs together."
        )

    def statement(self) -> Statement:
        accepts = f", early acceptance at β = {self._beta:g}" if self._beta else ""
        return self._statement(
            f"AdaStop as published ({self._design()}{accepts})",
            self._guarantee(),
            "It is a group-sequential permutation test on the largest difference among the open pairs "
            "(Mathieu et al., 2024).",
            self._labels.first_possible(max(self._alpha, self._beta)),
        )
