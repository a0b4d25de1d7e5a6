"""Two-agent group-sequential permutation tests (Mathieu et al., AdaStop, Algorithm 1)."""

from collections.abc import Sequence

import numpy as np

from rlcompare.stats.relabellings import Relabellings, blocks, tie_tolerance

SAMPLE_STRIDE = 61  # This is a prime, since the rows of the first interims repeat in cycles of even length.
Top = tuple[np.ndarray, np.ndarray]


def nth_largest(values: np.ndarray, n: int) -> float:
    arranged = values.copy()
    arranged.partition(-n)
    return float(arranged[-n])


def likely_largest(values: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Return at least `count` rows that hold the largest values, and the threshold that they all reach.

    The threshold is guessed from a sample. If too few rows reach it, all rows are returned.
    """
    sample = values[::SAMPLE_STRIDE]
    least = nth_largest(sample, min(len(sample), count // 2 + 8))
    rows = np.flatnonzero(values >= least)
    return (rows, least) if len(rows) >= count else (np.arange(len(values)), -np.inf)


def top_rows(statistics: np.ndarray, count: int) -> Top:
    """Return the rows with the `count` largest statistics, and those statistics, largest first."""
    count = min(count, len(statistics))
    rows = likely_largest(statistics, count)[0]
    # This is several times faster than argpartition.
    rows = rows[statistics[rows] >= nth_largest(statistics[rows], count)]
    rows = rows[np.argsort(-statistics[rows])[:count]]
    return rows, statistics[rows]


def boundaries(tops: Sequence[Top], budgets: np.ndarray, rows: int, tolerance: float) -> np.ndarray:
    """Return, for each interim, the value that a statistic must exceed to cross.

    It is the lowest that keeps the rows that have crossed so far within the interim's budget; tied rows cross together
    or not at all. `tops[k]` must hold at least `budgets[k] + 1` rows, and no other row can matter.
    """
    crossed = np.zeros(rows, dtype=bool)
    spent = 0
    limits = np.empty(len(tops))
    for interim, (top, values) in enumerate(tops):
        limits[interim] = values[~crossed[top]][budgets[interim] - spent] + tolerance
        beyond = top[values > limits[interim]]
        spent += len(beyond) - int(np.count_nonzero(crossed[beyond]))
        crossed[beyond] = True
    return limits


class PairTest:
    """The test of `a` against `b` over the interims that both have, at any level up to `largest_level`."""

    def __init__(self, labels: Relabellings, a: np.ndarray, b: np.ndarray, largest_level: float) -> None:
        sums = labels.sums(a, b)
        self.observed = sums[:, 0].copy()
        self._labels, self._tolerance = labels, tie_tolerance(a, b)
        budgets = labels.budgets(largest_level)
        self._tops = [top_rows(np.abs(row, out=row), budgets[interim] + 1) for interim, row in enumerate(sums)]

    def boundaries(self, level: float) -> np.ndarray:
        return boundaries(self._tops, self._labels.budgets(level), self._labels.rows, self._tolerance)

    def crossing(self, level: float) -> int:
        """Return the sign of the difference where it first crosses at `level`, or 0 if it never does."""
        crossed = np.flatnonzero(np.abs(self.observed) > self.boundaries(level))
        return int(np.sign(self.observed[crossed[0]])) if len(crossed) else 0


def least_rank(labels: Relabellings, groups: np.ndarray) -> np.ndarray:
    """Return, for many pairs at once, a lower bound on the number of rows at least as extreme as the identity.

    `groups` is (interims so far, 2N, pairs). A pair whose bound exceeds an interim's budget cannot cross there, which
    spares most pairs the full test. The bound comes from an eighth of the rows.
    """
    some = max(min(labels.rows, 256), labels.rows // 8)
    scores = groups.reshape(-1, groups.shape[-1])
    counts, observed = np.zeros(scores.shape[1], dtype=int), None
    for block in blocks(some, max(scores.shape)):
        statistics = np.abs(np.hstack([labels.signs(interim)[block] for interim in range(len(groups))]) @ scores)
        observed = statistics[0] if observed is None else observed
        counts += np.count_nonzero(statistics >= observed, axis=0)
    return counts
