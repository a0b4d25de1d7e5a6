"""The AdaStop paper's joint boundaries over a set of pairs (Algorithms 3 and 4, equations 10, 19 and 20)."""

import numpy as np


def joint_boundaries(
    largest: np.ndarray, smallest: np.ndarray | None, reject: np.ndarray, accept: np.ndarray, tolerance: float
) -> tuple[float, float]:
    """Return the lower and the upper boundary at the latest interim.

    `largest` and `smallest` are (interims so far, rows): the extremes of the statistic over the open pairs.
    `reject` and `accept` are the cumulative budgets in rows. Without `smallest` nothing is accepted early.
    """
    alive = np.ones(largest.shape[1], dtype=bool)
    rejected = accepted = 0
    lower, upper = -np.inf, np.inf
    for interim, high in enumerate(largest):
        values = high[alive]
        place = max(0, len(values) - 1 - (reject[interim] - rejected))
        upper = np.partition(values, place)[place] + tolerance
        above = alive & (high > upper)
        rejected += int(np.count_nonzero(above))
        if smallest is not None:
            place = min(len(values) - 1, accept[interim] - accepted)
            lower = np.partition(smallest[interim][alive], place)[place] - tolerance
            below = alive & ~above & (smallest[interim] < lower)
            accepted += int(np.count_nonzero(below))
            alive &= ~below
        alive &= ~above
    return float(lower), float(upper)
