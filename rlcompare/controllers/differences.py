"""The differences between two policies' scores, start by start, and what they show about their mean."""

import math
from collections.abc import Sequence

from rlcompare.stats.futility import NORMAL, chance_from_z
from rlcompare.stats.sequences import Betting
from rlcompare.stats.sign_flips import SignFlipTest, shift_interval

SUCCESSES = (0.0, 1.0)


class Differences:
    """One pair's differences so far.

    Their mean is bounded in one of two ways. If the scores have a known range, which zeros and ones do, a betting
    confidence sequence needs no further assumption. Otherwise the sign-flip test is inverted, which assumes that the
    differences are symmetric about their mean. Mostly tied scores plainly break that, and so give no bounds.

    Args:
        level: The chance that the bounds may ever be wrong.
        width: The width of the scores' range, if the user gave one.
    """

    def __init__(self, level: float, looks: int, seed: int, width: float | None) -> None:
        self._level, self._looks, self._seed, self._width = level, looks, seed, width
        self.values: list[float] = []
        self._are_successes, self._has_a_one, self._ties = True, False, 0
        self._sum = self._sum_of_squares = 0.0
        self._tests: dict[tuple[float, float], SignFlipTest] = {}
        self._betting: Betting | None = None

    def add(self, first: float, second: float, sign: int) -> None:
        """Take in the two scores of one more start. `sign` is -1 where lower scores are better."""
        self.values.append(sign * (first - second))
        self._are_successes &= first in SUCCESSES and second in SUCCESSES
        self._has_a_one |= 1 in (first, second)
        self._ties += first == second
        self._sum += self.values[-1]
        self._sum_of_squares += self.values[-1] ** 2

    def test(self, level: float, centre: float = 0.0) -> SignFlipTest:
        """Return the sign-flip test at a level, after all the differences so far."""
        if (level, centre) not in self._tests:
            self._tests[level, centre] = SignFlipTest(level, self._looks, self._seed, centre)
        return self._tests[level, centre].catch_up(self.values)

    def forget_tests_below(self, level: float) -> None:
        """Free the tests of no difference at the levels that the step-down has left behind."""
        self._tests = {key: test for key, test in self._tests.items() if key[0] >= level or key[1]}

    def chance_of_decision(self, level: float) -> float:
        """Estimate the chance that the test rejects by its last look."""
        share = len(self.values) / self._looks
        z = abs(self._sum) / math.sqrt(self._sum_of_squares) if self._sum_of_squares else 0.0
        return 1.0 if share >= 1 else chance_from_z(z, share, level)

    def likely_to_decide_after(self, level: float) -> int | None:
        """Estimate how many more starts the test needs, if their mean and their spread stay as they are."""
        if not self._sum:
            return None
        boundary = NORMAL.inv_cdf(1 - level / 8)  # Linear spending keeps it near this, in standard errors.
        return max(1, math.ceil(len(self.values) * (boundary**2 * self._sum_of_squares / self._sum**2 - 1)))

    @property
    def has_a_range(self) -> bool:
        """Whether the scores' range is known. Zeros alone may be those of a sparse return, of any size."""
        return self._width is not None or (self._are_successes and self._has_a_one)

    @property
    def needs_a_range(self) -> bool:
        return not self.has_a_range and 2 * self._ties > len(self.values)

    def _bets(self) -> Betting:
        if self._betting is None:
            width = self._width or 1.0
            self._betting = Betting(self._level, (-width, width))
        for value in self.values[self._betting.count :]:
            self._betting.add(value)
        return self._betting

    def side_of(self, value: float) -> int:
        """Return 1 if the mean is shown to be above a value, -1 if it is shown to be below, and otherwise 0."""
        if self.has_a_range:
            bets, rounding = self._bets(), 1e-12 * (self._width or 1)
            is_within_the_range = abs(value) < (self._width or 1)
            is_above = bets.low >= value - rounding and (is_within_the_range or bets.low > value)
            is_below = bets.high <= value + rounding and (is_within_the_range or bets.high < value)
            return is_above - is_below
        return 0 if self.needs_a_range else self.test(self._level, value).side

    def interval(self, probes: Sequence[float]) -> tuple[float, float] | None:
        if not self.values or self.needs_a_range:
            return None
        if self.has_a_range:
            return self._bets().low, self._bets().high
        return shift_interval(self.values, self._level, self._looks, self._seed, probes)
