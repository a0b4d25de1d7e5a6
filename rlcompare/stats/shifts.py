"""Find how far a shift must go before a sequential permutation test rejects it.

Shifting the first agent's scores by d turns a row's sum into `sums - d * slopes`, and the identity's into d * runs.
Only a few hundred rows of a table can be among the largest, so the search is made on those alone. They are
picked out by rough sums in float32, with a margin for their rounding, and then summed in full precision.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from rlcompare.stats.boundary import likely_largest, nth_largest
from rlcompare.stats.relabellings import Relabellings

Bracket = tuple[float, float]  # The least and the most d at which the interval may end.


@functools.lru_cache(maxsize=1)
def _slopes(labels: Relabellings) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes and their absolute values, each with the shape (interims, rows).

    They are whole numbers, and are the same for every pair.
    """
    ones = np.ones(labels.group_size * labels.interims)
    slopes = labels.sums(ones, 0 * ones).astype(np.float32)
    return slopes, np.abs(slopes)


def _reaching(bounds: np.ndarray, count: int, floor_among: Callable[[np.ndarray], float]) -> np.ndarray:
    """Return the rows whose upper bound, in float32, reaches a floor under the `count` largest values.

    The floor that is found among any `count` rows or more is at most the floor among all rows. So it is enough to
    compute it from a guess at the largest rows.
    """
    guess, least = likely_largest(bounds, count)
    floor = floor_among(guess) * (1 - 1e-5)
    return guess[bounds[guess] >= floor] if floor >= least else np.flatnonzero(bounds >= floor)


class Shifts:
    """Tests shifts of a pair whose means are equal. A side is the sign of the shift, and d is its size."""

    def __init__(self, labels: Relabellings, a: np.ndarray, b: np.ndarray, level: float, tolerance: float) -> None:
        self._labels, self._groups, (self._slopes, self._slope_sizes) = labels, labels.groups(a, b), _slopes(labels)
        self._runs, self._last, self._tolerance = len(a), len(self._groups) - 1, tolerance
        # Signs sum to zero, so the centre changes no sum. In this unit, no sum is above 1.
        centre = b.mean()
        self._unit = float(np.abs(self._groups - centre).sum()) + tolerance or 1.0
        self._rough = labels.sums((a - centre) / self._unit, (b - centre) / self._unit, np.float32)
        self._error = len(self._groups) * float(np.finfo(np.float32).eps) + tolerance / self._unit
        self._budgets = labels.budgets(level)[: len(self._groups)].tolist()
        # Tied rows cross together, so none can at an interim whose budget is less than a row's copies.
        self._interims = [k for k in range(self._last) if labels.copies(k) <= self._budgets[k]] + [self._last]
        self.brackets = self._brackets()
        self._contenders = self._rows_by_side() if self.brackets else {}

    def _overtaken(self, rows: np.ndarray) -> dict[int, np.ndarray]:
        """Return, for each side, the largest values of d at which the identity's statistic overtakes one of these rows.

        The identity never overtakes its own copies, so their d is infinite.
        """
        sums, found = self._labels.sums_of(rows, self._groups)[-1], {}
        for side in (-1, 1):
            lead = self._runs + side * np.sign(sums) * self._slopes[self._last, rows]
            overtaken = np.divide(np.abs(sums) + 2 * self._tolerance, lead, out=np.zeros(len(lead)), where=lead > 0)
            overtaken[(lead == 0) | (lead == 2 * self._runs)] = np.inf
            found[side] = -np.sort(-overtaken)[: self._budgets[-1] + 1]
        return found

    def _brackets(self) -> dict[int, Bracket]:
        """Return the least and the greatest d at which the interval may end, for each side on which it may end."""
        budgets, tolerance = self._budgets, self._tolerance
        with np.errstate(divide="ignore"):
            least_lead = self._runs - self._slope_sizes[self._last]
            bounds = (np.abs(self._rough[self._last]) + (2 * tolerance / self._unit + self._error)) / least_lead

        def floor_among(rows: np.ndarray) -> float:
            return min(ranked[-1] for ranked in self._overtaken(rows).values()) / self._unit

        # The last interim has at most the whole budget to spend, and at least its own share.
        own_share, brackets = budgets[-1] - (budgets[-2] if self._last else 0), {}
        for side, ranked in self._overtaken(_reaching(bounds, budgets[-1] + 1, floor_among)).items():
            if math.isfinite(ranked[-1]):
                far = float(min(ranked[own_share], ranked[np.isfinite(ranked)][0])) * (1 + 1e-9) + 1e-300
                brackets[side] = max(0.0, float(ranked[-1]) - 2 * tolerance), far
        return brackets

    def _largest(self, rows: np.ndarray, interim: int, side: int) -> tuple[float, np.ndarray]:
        """Return a floor that the budget + 1 largest rows reach throughout the bracket, and the rows that ever do."""
        near, far = (end / self._unit for end in self.brackets[side])
        slopes = self._slopes[interim].take(rows).astype(np.float64)
        middle = np.abs(self._rough[interim].take(rows) - side * (near + far) / 2 * slopes)
        play = (far - near) / 2 * np.abs(slopes) + self._error
        floor = nth_largest(middle - play, self._budgets[interim] + 1)
        return floor, rows[middle + play >= floor]

    def _rows_at(self, interim: int) -> np.ndarray:
        bounds = np.abs(self._rough[interim])
        bounds += max(far for _, far in self.brackets.values()) / self._unit * self._slope_sizes[interim]

        def floor_among(rows: np.ndarray) -> float:
            return min(self._largest(rows, interim, side)[0] for side in self.brackets) - self._error

        return _reaching(bounds, self._budgets[interim] + 1, floor_among)

    def _rows_by_side(self) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """Return, for each side, the sums and the slopes of the rows that can be among the largest at some interim.

        Both have the shape (interims, rows).
        """
        candidates, found = {k: self._rows_at(k) for k in self._interims}, {}
        for side in self.brackets:
            kept = np.unique(np.concatenate([self._largest(rows, k, side)[1] for k, rows in candidates.items()]))
            slopes = side * self._slopes.take(kept, axis=1).astype(np.float64)
            found[side] = self._labels.sums_of(kept, self._groups)[self._interims], slopes[self._interims]
        return found

    def rejects(self, side: int, d: float) -> bool:
        """Tell whether the identity is past the latest boundary, which is found as in `boundary.boundaries`."""
        sums, slopes = self._contenders[side]
        crossed = np.zeros(sums.shape[1], dtype=bool)
        for interim, values in zip(self._interims, np.abs(sums - d * slopes), strict=True):
            values[crossed] = -1
            place = self._budgets[interim] - np.count_nonzero(crossed) + 1
            limit = nth_largest(values, place) + self._tolerance
            crossed |= values > limit
        return bool(d * self._runs > limit)
