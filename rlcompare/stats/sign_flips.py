"""A sequential test on paired differences, which looks after every pair.

Under the null hypothesis the sign of each difference d_i is a fair coin. The statistic after k differences is
|d_1 + ... + d_k|. It is compared with the same sum under many rows of random signs, and the level is spent linearly
over the rows that have not crossed before. Row 0 has the observed signs, and under the null hypothesis it is
exchangeable with the others. So the test is exact for any number of rows.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from rlcompare.stats.relabellings import linear_budgets

LEAST_ROWS, MOST_ROWS = 10_000, 1_000_000
ROWS_TO_SPEND = 200  # With fewer, the boundaries would depend visibly on the seed.
HALVINGS = 11


def rows_for(level: float) -> int:
    return min(MOST_ROWS, max(LEAST_ROWS, math.ceil(ROWS_TO_SPEND / level)))


@functools.lru_cache(maxsize=256)
def _packed_flips(seed: int, look: int, rows: int) -> np.ndarray:
    """Draw a bit for each row. The raw stream of a bit generator is the same under every NumPy."""
    return np.random.PCG64([seed, look]).random_raw(math.ceil(rows / 64)).astype("<u8").view(np.uint8)


def first_possible(level: float, looks: int) -> int | None:
    """Find the first look at which differences that all have one sign would be rejected."""
    return next((look for look in range(1, looks + 1) if 2.0 ** (1 - look) <= level * look / looks), None)


class SignFlipTest:
    """Tests whether differences are symmetric about `centre`. Each look costs the same, however many came before.

    Attributes:
        sums: For each look so far, the sum of the differences less the centre.
        limits: For each look, the value that the size of that sum must exceed to cross.
        crossing: The sign of the first sum that crossed, or 0.
    """

    def __init__(self, level: float, looks: int, seed: int, centre: float = 0.0) -> None:
        self._seed, self._centre, self._rows = seed, centre, rows_for(level)
        self._budgets = linear_budgets(level, self._rows, looks)
        self._flipped = np.zeros(self._rows)
        self._is_standing = np.ones(self._rows, dtype=bool)
        self._spent, self._scale = 0, 0.0
        self.sums: list[float] = []
        self.limits: list[float] = []
        self.crossing = 0

    def catch_up(self, differences: Sequence[float]) -> "SignFlipTest":
        """Take a look at each of the differences that it has not seen yet."""
        for difference in differences[len(self.sums) :]:
            self._look(difference)
        return self

    def _look(self, difference: float) -> None:
        look, step = len(self.sums), difference - self._centre
        if step:
            flips = np.unpackbits(_packed_flips(self._seed, look, self._rows), count=self._rows)
            flips[0] = 0
            self._flipped += step - 2 * step * flips
        self._scale += abs(difference) + abs(self._centre)
        sizes = np.abs(self._flipped) * self._is_standing
        allowed = self._budgets[look] - self._spent
        # Rows that are tied but for rounding cross together or not at all.
        limit = _largest_but(sizes, allowed, self.limits[-1] if self.limits else 0.0) + 1e-12 * self._scale
        crossed = np.flatnonzero(sizes > limit)
        self._is_standing[crossed] = False
        self._spent += len(crossed)
        self.sums.append(float(self._flipped[0]))
        self.limits.append(limit)
        self.crossing = self.crossing or self.side

    @property
    def side(self) -> int:
        """The sign of the latest sum if that is beyond its limit, and otherwise 0."""
        return int(np.sign(self.sums[-1])) if self.sums and abs(self.sums[-1]) > self.limits[-1] else 0


def _largest_but(values: np.ndarray, count: int, guess: float) -> float:
    """Return the largest value after the `count` largest. It is quickest if `guess` is near the answer."""
    likely = values[values >= 0.9 * guess]
    candidates = likely if len(likely) > count else values
    return float(np.partition(candidates, -count - 1)[-count - 1])


def shift_interval(
    differences: Sequence[float], level: float, looks: int, seed: int, probes: Sequence[float] = ()
) -> tuple[float, float]:
    """Bound the centre of symmetric differences by the nearest centres that the latest look rejects.

    The ends are found by bisection, and rounded outwards. A rejected one of the `probes` is never inside the interval.
    """
    if min(differences) == max(differences):
        # The test does not depend on scale, so it rejects either every centre but this difference, or none.
        rejects_a_gap = SignFlipTest(level, looks, seed).catch_up([1.0] * len(differences)).side != 0
        return (differences[0], differences[0]) if rejects_a_gap else (-math.inf, math.inf)
    mean = math.fsum(differences) / len(differences)
    reach = 1.001 * max(abs(difference - mean) for difference in differences) + 1e-9 * (abs(mean) or 1)

    def end(direction: int) -> float:
        def is_rejected(centre: float) -> bool:
            return SignFlipTest(level, looks, seed, centre).catch_up(differences).side == -direction

        inside = mean
        # Long tails put the furthest difference far beyond the end, so a nearer centre is tried first.
        tries = (mean + direction * reach * factor for factor in (4 / math.sqrt(len(differences)), 4, 100))
        outside = next(filter(is_rejected, tries), None)
        if outside is None:
            return direction * math.inf
        for probe in probes:
            if min(inside, outside) < probe < max(inside, outside):
                inside, outside = (inside, probe) if is_rejected(probe) else (probe, outside)
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (inside, middle) if is_rejected(middle) else (middle, outside)
        return outside

    return end(-1), end(1)
