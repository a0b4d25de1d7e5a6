"""Boundaries for a normal statistic that is looked at after equal steps, with the level spent linearly."""

import functools
import math

import numpy as np

POINTS = 201  # Simpson's rule needs an odd number.
WIDEST = 10.0
_erfc = np.vectorize(math.erfc, otypes=[float])


def _leaving(limit: float, sums: np.ndarray, masses: np.ndarray) -> float:
    """Return the probability that one more standard normal step ends beyond ±limit. Masses are symmetric about 0."""
    return float(masses @ _erfc((limit - sums) / math.sqrt(2)))


@functools.cache
def normal_boundaries(level: float, interims: int) -> tuple[float, ...]:
    """Return the boundaries c_k, such that |Z| first exceeds one at interim k with probability `level` / `interims`.

    This uses the recursion of Armitage, McPherson and Rowe (1969). The distribution of the sum of k standard normals,
    on the paths that have not crossed, is carried from one interim to the next on a grid.
    """
    simpson = np.array([1, *[4, 2] * (POINTS // 2 - 1), 4, 1]) / 3
    sums, masses = np.zeros(1), np.ones(1)
    found = []
    for interim in range(1, interims + 1):
        low, high = 0.0, WIDEST * math.sqrt(interim)
        while high - low > 1e-6:
            middle = (low + high) / 2
            low, high = (middle, high) if _leaving(middle, sums, masses) > level / interims else (low, middle)
        found.append(high / math.sqrt(interim))
        grid = np.linspace(-high, high, POINTS)
        density = np.exp(-((grid[:, None] - sums) ** 2) / 2) @ masses / math.sqrt(2 * math.pi)
        sums, masses = grid, density * simpson * (grid[1] - grid[0])
    return tuple(found)
