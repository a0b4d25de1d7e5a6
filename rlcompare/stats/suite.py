"""A group-sequential permutation test of the probability of improvement, for one pair of agents over several envs.

Labels are permuted within each stratum and interim. The boundaries are AdaStop's, on |Z|.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rlcompare.stats import improvement
from rlcompare.stats.boundary import Top, boundaries, top_rows
from rlcompare.stats.relabellings import all_splits, blocks, linear_budgets, random_splits

TIE = 1e-9  # Values of Z that differ by less are equal but for rounding.
FIRST_ROWS = 256
HEADROOM = 4  # A scan keeps more rows than it needs, since the level rises as other pairs are rejected.
SIGN_TEST_SLACK = 1.25  # Five runs can then be enough at a level of 0.05, as they are with equal counts.
Shape = tuple[int, int]  # The runs of each agent that an interim adds to a stratum.
Scores = Sequence[np.ndarray]  # One agent's scores, with an array for each env.


def relabelling_count(shapes: Sequence[Shape], interims: int) -> int:
    return math.prod(math.comb(first + second, first) for first, second in shapes) ** interims


def row_count(shapes: Sequence[Shape], interims: int, wanted: int) -> int:
    """Return how many relabellings to use: all of them if there are few, and otherwise `wanted`.

    A mirror image gives the same |Z|, so up to twice `wanted` count as few.
    """
    every = relabelling_count(shapes, interims)
    return every if every <= 2 * wanted else wanted


@functools.lru_cache(maxsize=1000)
def least_boundary(shapes: tuple[Shape, ...], level: float) -> float:
    """Return a second bound that |Z| must exceed when the numbers of runs are unequal. It can only remove rejections.

    A few widely spread runs often fall all on one side of many close ones, which hardly any relabelling does. At worst,
    each of those few runs is a coin toss. So there must be enough of them for a sign test to come near the level, and Z
    must exceed Student's quantile with their degrees of freedom alone. Both the number of tosses and the degrees of
    freedom use Satterthwaite's approximation, since the envs with the fewest runs carry most of the variance.
    """
    if len({count for shape in shapes for count in shape}) == 1:
        return 0.0
    fewer = np.array([min(shape) for shape in shapes], dtype=float)
    weights = 1 / fewer
    tosses, freedom = (weights.sum() ** 2 / (weights**2 / counts).sum() for counts in (fewer, fewer - 1))
    if 2 * 0.5 ** (tosses + TIE) > SIGN_TEST_SLACK * level:
        return math.inf
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 1 - level / 2))


def first_possible(shapes: Sequence[Shape], interims: int, wanted: int, level: float) -> int | None:
    """Return the first interim, counted from 1, at which any scores could be rejected at `level`, or None."""
    if least_boundary(tuple(shapes), level) == math.inf:
        return None
    rows = row_count(shapes, interims, wanted)
    mirrors = 2 if all(first == second for first, second in shapes) else 1
    for interim, budget in enumerate(linear_budgets(level, rows, interims), 1):
        if budget >= max(1, mirrors * rows // relabelling_count(shapes, interim)):
            return interim
    return None


@functools.lru_cache(maxsize=4)
def labellings(shapes: tuple[Shape, ...], interims: int, wanted: int, seed: int) -> dict[Shape, np.ndarray]:
    """Return, for each of the sorted shapes, a table that says which runs count as A's.

    Each table has the axes (strata, runs, rows), and row 0 is the identity.
    """
    rows = row_count(shapes, interims, wanted)
    is_whole, left = rows == relabelling_count(shapes, interims), np.arange(rows)
    tables = {}
    for shape in dict.fromkeys(shapes):
        table = np.empty((shapes.count(shape), interims, sum(shape), rows), dtype=bool)
        for stratum, interim in itertools.product(range(len(table)), range(interims)):
            if is_whole:
                left, digits = np.divmod(left, len(all_splits(*shape)))
                table[stratum, interim] = all_splits(*shape)[digits].T > 0
                continue
            rng = np.random.default_rng([seed, *shape, stratum, interim])
            for block in blocks(rows, sum(shape)):
                table[stratum, interim, :, block] = random_splits(*shape, block.stop - block.start, rng).T > 0
        table[..., 0] = np.arange(sum(shape)) < shape[0]
        tables[shape] = table.reshape(len(table), -1, rows)
    return tables


class Arranged(NamedTuple):
    """The strata of a pair, in a canonical order.

    `wins` has h for the strata of each shape, with the runs ordered by interim. `pattern` has, for each interim, the
    part of every h that was known by then, as bytes that can be compared.
    """

    wins: dict[Shape, np.ndarray]
    pattern: list[list[tuple[Shape, bytes]]]


def _wins(a: Scores, b: Scores, strata: Sequence[Sequence[int]], looks: int) -> np.ndarray:
    """Return h for strata that all have one shape, with the axes (strata, runs, runs)."""
    envs = [env for stratum in strata for env in stratum]
    by_interim = [np.array([own[env] for env in envs]).reshape(len(envs), looks, -1) for own in (a, b)]
    h = improvement.wins(np.concatenate(by_interim, axis=2).reshape(len(envs), -1))
    return h if len(envs) == len(strata) else np.add.reduceat(h, np.cumsum([0, *map(len, strata[:-1])]))


def _arranged(a: Scores, b: Scores, strata: Sequence[Sequence[int]], looks: int) -> Arranged:
    """Sort the strata by the ranks of their scores, comparing those of the first interim first.

    Random labels go to the strata in this order, so the envs' names and order cannot change a verdict. A later interim
    only reorders strata whose earlier ranks were the same, so it changes no earlier boundary either.
    """
    by_shape: dict[Shape, list[Sequence[int]]] = {}
    for stratum in strata:
        by_shape.setdefault((len(a[stratum[0]]) // looks, len(b[stratum[0]]) // looks), []).append(stratum)
    arranged = Arranged({}, [[] for _ in range(looks)])
    for shape in sorted(by_shape):
        h, seen = _wins(a, b, by_shape[shape], looks), [sum(shape) * (interim + 1) for interim in range(looks)]
        halves = (2 * h).astype(">u2")  # As bytes, these sort alike on every machine.
        patterns = [[one[:runs, :runs].tobytes() for runs in seen] for one in halves]
        order = sorted(range(len(h)), key=patterns.__getitem__)
        arranged.wins[shape] = h[order]
        for interim, whole in enumerate(arranged.pattern):
            whole += [(shape, patterns[place][interim]) for place in order]
    return arranged


class Scan(NamedTuple):
    """The `kept` largest values of |Z| among the first `done` rows. No other row can matter to a boundary."""

    done: int
    kept: int
    top: Top


NO_ROWS: Top = np.empty(0, dtype=np.intp), np.empty(0)


class SuiteTest:
    """The test of one pair. For each interim, `z` holds Z and `estimates` holds P and SE, all from A's side."""

    def __init__(self, strata: Sequence[Sequence[int]], interims: int, wanted: int, seed: int) -> None:
        """Set up the test. `strata` groups the envs, which are given by their positions in the scores."""
        self._strata, self._envs = strata, sum(map(len, strata))
        self._interims, self._wanted, self._seed = interims, wanted, seed
        self._scans: list[Scan] = []  # There is one scan for each interim.
        self._least_kept = 0
        self.z: list[float] = []
        self.estimates: list[tuple[float, float]] = []

    def advance(self, a: Scores, b: Scores, looks: int) -> None:
        """Take in all the scores of the first `looks` interims."""
        # Use the same arrangement whichever agent is called A, so that the agents' order cannot change a verdict.
        both = {1: _arranged(a, b, self._strata, looks), -1: _arranged(b, a, self._strata, looks)}
        sign = min(both, key=lambda side: both[side].pattern)
        self._wins = both[sign].wins
        self._shapes = tuple(shape for shape, h in self._wins.items() for _ in h)
        self._labels = labellings(self._shapes, self._interims, self._wanted, self._seed)
        self._rows = next(iter(self._labels.values())).shape[2]
        for interim in range(len(self.z), looks):
            found = self._estimate(interim, slice(0, 1))
            self.estimates.append((0.5 + sign * (float(found.improvement[0]) - 0.5), float(found.error[0])))
            self.z.append(sign * float(found.z[0]))
            self._scans.append(Scan(0, 0, NO_ROWS))

    def _estimate(self, interim: int, rows: slice) -> improvement.Estimate:
        groups = []
        for shape, labels in self._labels.items():
            seen = sum(shape) * (interim + 1)
            groups.append((self._wins[shape][:, :seen, :seen], labels[:, :seen, rows]))
        return improvement.estimate(groups, self._envs)

    def _scan(self, interim: int, rows: int, count: int) -> Scan:
        """Find at least the `count` largest values of |Z|, among at least the first `rows` rows."""
        scan = self._scans[interim]
        if scan.kept < count:
            scan = Scan(0, max(HEADROOM * count, self._least_kept), NO_ROWS)
        rows = min(rows, self._rows)
        if scan.done < rows:
            width = sum(len(labels) * sum(shape) for shape, labels in self._labels.items()) * (interim + 1)
            parts = [slice(scan.done + b.start, scan.done + b.stop) for b in blocks(rows - scan.done, 2 * width)]
            values = np.concatenate([scan.top[1], *(np.abs(self._estimate(interim, part).z) for part in parts)])
            places, largest = top_rows(values, scan.kept)
            numbers = np.concatenate([scan.top[0], np.arange(scan.done, rows)])
            scan = Scan(rows, scan.kept, (numbers[places], largest))
        self._scans[interim] = scan
        return scan

    def _might_cross(self, interim: int, budget: int) -> bool:
        """Tell whether Z can cross at this interim.

        It cannot if more rows than the budget are as extreme. The first few rows are usually enough to show that.
        """
        rows = max(FIRST_ROWS, budget + 1)
        while True:
            scan = self._scan(interim, rows, budget + 1)
            if np.count_nonzero(scan.top[1] >= abs(self.z[interim]) - TIE) > budget:
                return False
            if scan.done == self._rows:
                return True
            rows = 2 * scan.done

    def boundaries(self, level: float, looks: int | None = None) -> np.ndarray:
        """Return the value that |Z| must exceed at each interim so far, or at each of the first `looks` interims."""
        budgets = linear_budgets(level, self._rows, self._interims)
        tops = [self._scan(k, self._rows, budgets[k] + 1).top for k in range(looks or len(self.z))]
        return np.maximum(boundaries(tops, budgets, self._rows, TIE), least_boundary(self._shapes, level))

    def crossing_at_all(self, levels: Sequence[float]) -> int:
        """Return the sign of Z where it first crosses at `levels[0]`, or 0 unless it crosses at the larger levels too.

        A large level needs many rows. They are found in the same scan, and dropped afterwards.
        """
        self._least_kept = int(linear_budgets(max(levels), self._rows, self._interims)[-1]) + 1
        sign = self.crossing(levels[0])
        crosses_at_all = sign and all(self.crossing(level) for level in levels[1:])
        self._least_kept = 0
        most = HEADROOM * (int(linear_budgets(levels[0], self._rows, self._interims)[-1]) + 1)
        for interim, (done, kept, (rows, values)) in enumerate(self._scans):
            self._scans[interim] = Scan(done, min(kept, most), (rows[:most].copy(), values[:most].copy()))
        return sign if crosses_at_all else 0

    def crossing(self, level: float) -> int:
        """Return the sign of Z where it first crosses at `level`, or 0 if it never does."""
        budgets = linear_budgets(level, self._rows, self._interims)
        for interim, z in enumerate(self.z):
            if self._might_cross(interim, budgets[interim]) and abs(z) > self.boundaries(level, interim + 1)[interim]:
                return 1 if z > 0 else -1
        return 0
