"""Confidence sequences: intervals for a mean that hold at all sample sizes together, with probability 1 - level."""

import functools
import math

import numpy as np

GRID_POINTS = 2000
# Each stake is a share of the largest one that cannot bankrupt the bettor. Large stakes pay off at the sample sizes of
# RL, and small ones in the long run.
STAKES = np.array([1.0, 1.0, 0.95, 0.9, 0.8, 0.65, 0.5, 0.35, 0.22, 0.12, 0.06, 0.02])[:, None]
STUDENT_START = 5


class Sequence:
    """The running mean and variance of scores that are clipped to `limits`. Subclasses set `low` and `high`."""

    def __init__(self, level: float, limits: tuple[float, float] = (-math.inf, math.inf)) -> None:
        self.level, self.limits = level, limits
        self.count = self.clipped = 0
        self.mean = self._squares = 0.0
        self.low, self.high = -math.inf, math.inf

    def add(self, score: float) -> None:
        inside = min(max(score, self.limits[0]), self.limits[1])
        self.count += 1
        self.clipped += inside != score
        step = inside - self.mean
        self.mean += step / self.count
        self._squares += step * (inside - self.mean)
        self.low, self.high = self._bounds(inside)

    @property
    def variance(self) -> float:
        """The variance of the scores so far, with the divisor n."""
        return self._squares / self.count

    def _bounds(self, latest: float) -> tuple[float, float]:
        radius = self._radius()
        return self.mean - radius, self.mean + radius

    def _radius(self) -> float:
        raise NotImplementedError

    def _spent(self) -> float:
        """Return the part of the level that is spent at this sample size.

        This is d_m of Billaud-Friess et al. with p = 2. Its sum over all sample sizes is below the level.
        """
        return self.level / (2 * self.count**2)


class SubGaussian(Sequence):
    """The sub-Gaussian sequence of Billaud-Friess et al., with the radius c = sigma √(2 log(2/d) / n).

    For bounded scores, half the range serves as sigma.
    """

    def __init__(self, level: float, limits: tuple[float, float], sigma: float | None = None) -> None:
        super().__init__(level, limits if sigma is None else (-math.inf, math.inf))
        self._sigma = (limits[1] - limits[0]) / 2 if sigma is None else sigma

    def _radius(self) -> float:
        return self._sigma * math.sqrt(2 * math.log(2 / self._spent()) / self.count)


class Bernstein(Sequence):
    """The empirical Bernstein sequence of Billaud-Friess et al.

    Its radius is c = √(2 V log(3/d) / n) + 3 (b - a) log(3/d) / n.
    """

    def _radius(self) -> float:
        term = math.log(3 / self._spent()) / self.count
        return math.sqrt(2 * self.variance * term) + 3 * (self.limits[1] - self.limits[0]) * term


@functools.cache
def _lai_constant(level: float) -> float:
    """Return b = (1 + a²/4)^5 / 5, where 2 (1 - F(a) + a f(a)) = level for Student's t with 4 degrees of freedom."""
    low, high = 0.0, 1.0
    for _ in range(100):
        u = (low + high) / 2  # u is a / √(4 + a²), in which F and f are polynomials.
        tail = 1 - u * (3 - u * u) / 2 + 1.5 * u * (1 - u * u) ** 2
        low, high = (u, high) if tail > level else (low, u)
    return (1 - high * high) ** -STUDENT_START / STUDENT_START


class Student(Sequence):
    """Lai's sequence for a normal mean of unknown variance, from the fifth score: c = √(V ((b n)^(1/n) - 1))."""

    def _radius(self) -> float:
        if self.count < STUDENT_START:
            return math.inf
        return math.sqrt(self.variance * ((_lai_constant(self.level) * self.count) ** (1 / self.count) - 1))


class _Bettor:
    """A lower bound for a mean in [0, 1]: m is ruled out once bets against it have multiplied a unit stake enough."""

    def __init__(self, level: float) -> None:
        self.bound, self._goal = 0.0, len(STAKES) / level
        self._means = np.arange(1, GRID_POINTS + 1) / GRID_POINTS
        self._wealth = np.ones((len(STAKES), GRID_POINTS))

    def add(self, score: float) -> None:
        self._wealth *= 1 + STAKES * (score / self._means - 1)
        # Wealth falls as m rises, so what is ruled out is a prefix of the grid, and the means between its points too.
        if out := int(np.count_nonzero(self._wealth.sum(axis=0) >= self._goal)):
            self.bound = float(self._means[out - 1])
            self._means, self._wealth = self._means[out:], self._wealth[:, out:]


class Betting(Sequence):
    """A sequence from a mixture of constant bets on each side (Waudby-Smith and Ramdas).

    It is exact for scores within `limits`.
    """

    def __init__(self, level: float, limits: tuple[float, float]) -> None:
        super().__init__(level, limits)
        self._below, self._above = _Bettor(level / 2), _Bettor(level / 2)

    def _bounds(self, latest: float) -> tuple[float, float]:
        least, most = self.limits
        share = (latest - least) / (most - least)
        self._below.add(share)
        self._above.add(1 - share)
        low, high = least + self._below.bound * (most - least), most - self._above.bound * (most - least)
        return min(low, high), max(low, high)
