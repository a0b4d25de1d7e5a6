"""The permutations of a group-sequential test: each row reassigns the 2N scores of every interim to two agents."""

import functools
import itertools
import math

import numpy as np

LARGEST_TABLE = 20_000
# For larger groups, signs are kept as bytes. Those are slower to use, but take an eighth of the memory.
LARGEST_FLOAT_GROUP = 10
FLOATS_AT_ONCE = 2**17  # A table is drawn and read in blocks, so that no float copy of it is ever made whole.


@functools.lru_cache(maxsize=16)
def all_splits(first: int, second: int) -> np.ndarray:
    """Return every way to give +1 to `first` scores and -1 to `second` scores.

    The shape is (splits, first + second), and row 0 is the identity.
    """
    chosen = np.array(list(itertools.combinations(range(first + second), first)))
    signs = np.full((len(chosen), first + second), -1.0)
    np.put_along_axis(signs, chosen, 1.0, axis=1)
    return signs


def random_splits(first: int, second: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `count` rows uniformly from `all_splits`.

    Only `rng.random` is used, since a stored study must replay in the same way under every version of NumPy, and that
    stream is the simplest.
    """
    if math.comb(first + second, first) <= LARGEST_TABLE:
        table = all_splits(first, second)
        return table.take((rng.random(count) * len(table)).astype(np.intp), axis=0)
    keys = rng.random((count, first + second))
    return np.where(keys <= np.partition(keys, first - 1, axis=1)[:, first - 1, None], 1.0, -1.0)


def blocks(rows: int, width: int) -> list[slice]:
    """Split the rows of a table into slices that each hold about `FLOATS_AT_ONCE` numbers."""
    size = max(1, FLOATS_AT_ONCE // width)
    return [slice(start, min(rows, start + size)) for start in range(0, rows, size)]


def tie_tolerance(*scores: np.ndarray) -> float:
    """Return the tolerance within which two sums of these scores count as equal, since rounding could part them."""
    return 1e-12 * sum(float(np.abs(part).sum()) for part in scores)


def linear_budgets(level: float, rows: int, interims: int) -> np.ndarray:
    """Return how many rows may have crossed by the end of each interim, when `level` is spent linearly."""
    return np.floor(level * rows * np.arange(1, interims + 1) / interims + 1e-9).astype(int)


class Relabellings:
    """A table of permutations, with at least `wanted` rows, or all of them if fewer exist. Row 0 is the identity.

    The first interims are enumerated for as long as that takes at most `wanted` rows, each such beginning is repeated
    equally often, and the later interims are drawn at random. Under the null hypothesis the identity is then
    exchangeable with the other rows, so the test is exact. Statistics are two-sided, so a row stands for its mirror
    image too, and the first interim needs only half of its splits.
    """

    def __init__(self, group_size: int, interims: int, wanted: int, seed: int) -> None:
        self.group_size, self.interims, self._seed = group_size, interims, seed
        self._splits = math.comb(2 * group_size, group_size)
        self._enumerated = 0
        while self._enumerated < interims and self._distinct(self._enumerated + 1) <= wanted:
            self._enumerated += 1
        block = self._distinct(self._enumerated)
        self.rows = block if self._enumerated == interims else block * math.ceil(wanted / block)
        self._signs: dict[int, np.ndarray] = {}
        self._known_places: dict[int, np.ndarray] = {}

    def _distinct(self, interims: int) -> int:
        return max(1, self._splits**interims // 2)

    def copies(self, interim: int) -> int:
        """Return the least number of rows that share the same signs up to this interim, which is counted from 0."""
        return self.rows // self._distinct(interim + 1) if interim < self._enumerated else 1

    def _places(self, interim: int) -> np.ndarray:
        """Return, for each row, the position in `all_splits` of its signs at this interim."""
        if interim not in self._known_places:
            bits = 2.0 ** np.arange(2 * self.group_size)
            codes = all_splits(self.group_size, self.group_size) @ bits
            order = np.argsort(codes)
            self._known_places[interim] = order[np.searchsorted(codes[order], self.signs(interim) @ bits)]
        return self._known_places[interim]

    def signs(self, interim: int) -> np.ndarray:
        """Return the signs for an interim, which is counted from 0. The shape is (rows, 2N)."""
        if interim not in self._signs:
            n = self.group_size
            signs = np.empty((self.rows, 2 * n), np.int8 if n > LARGEST_FLOAT_GROUP else np.float64)
            if interim < self._enumerated:
                digits = np.arange(self.rows) % self._distinct(interim + 1) // self._distinct(interim)
                signs[:] = all_splits(n, n).take(digits, axis=0)
            else:
                rng = np.random.default_rng([self._seed, interim])
                for block in blocks(*signs.shape):
                    signs[block] = random_splits(n, n, block.stop - block.start, rng)
                signs[0] = np.repeat([1, -1], n)
            self._signs[interim] = signs
        return self._signs[interim]

    def sums(self, a: np.ndarray, b: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """Return every row's signed difference of sums after each interim. The shape is (interims so far, rows)."""
        groups = self.groups(a, b)
        sums: np.ndarray = np.empty((len(groups), self.rows), dtype)
        for interim, group in enumerate(groups):
            if 10 * self._splits <= min(self.rows, LARGEST_TABLE):  # Each split's sum is then taken only once.
                of_splits: np.ndarray = (all_splits(self.group_size, self.group_size) @ group).astype(dtype)
                of_splits.take(self._places(interim), out=sums[interim], mode="clip")
            else:
                for block in blocks(self.rows, len(group)):
                    np.matmul(self.signs(interim)[block], group, out=sums[interim, block])
            if interim:
                sums[interim] += sums[interim - 1]
        return sums

    def sums_of(self, rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return the signed difference of sums after each interim, for these rows only."""
        return np.cumsum(
            [self.signs(interim).take(rows, axis=0) @ group for interim, group in enumerate(groups)], axis=0
        )

    def groups(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Arrange both agents' scores by interim. The shape is (interims so far, 2N)."""
        return np.hstack([a.reshape(-1, self.group_size), b.reshape(-1, self.group_size)])

    def budgets(self, level: float) -> np.ndarray:
        return linear_budgets(level, self.rows, self.interims)

    def first_possible(self, level: float) -> int | None:
        """Return the first interim, counted from 1, at which any scores could be rejected at `level`, or None."""
        for interim, budget in enumerate(self.budgets(level), 1):
            if budget >= max(1, self.rows // self._distinct(interim)):
                return interim
        return None


@functools.lru_cache(maxsize=2)
def relabellings(group_size: int, interims: int, wanted: int, seed: int) -> Relabellings:
    """Return the table of permutations for a design. It is cached, so that replays of one design share it."""
    return Relabellings(group_size, interims, wanted, seed)
