"""Estimate whether more runs are likely to decide a pair."""

import math
from statistics import NormalDist

import numpy as np

NORMAL = NormalDist()


def chance_from_z(z: float, share: float, level: float) -> float:
    """Return the predictive probability that a pair is decided by the end, if `share` of its runs give the z-score `z`.

    With a flat prior on the difference, and a share t of the runs in hand, the final z-score given today's is
    N(z / sqrt(t), (1 - t) / t). The boundaries still to come are summed up by one two-sided test at 0.6 `level`.
    A rough approximation is safe, since stopping a pair can never add a false positive.
    """
    final = NormalDist(z / math.sqrt(share), math.sqrt((1 - share) / share))
    limit = NORMAL.inv_cdf(1 - 0.3 * level)
    return final.cdf(-limit) + 1 - final.cdf(limit)


def chance_of_decision(a: np.ndarray, b: np.ndarray, cap: int, level: float) -> float:
    """Return the predictive probability that a difference of means is decided by the time each agent has `cap` runs."""
    share = len(a) / cap
    if len(a) < 3 or share >= 1:
        return 1.0
    difference = abs(float(a.mean() - b.mean()))
    error = math.sqrt(float(a.var(ddof=1) + b.var(ddof=1)) / len(a))
    rounding = 1e-12 * float(np.abs(a).max() + np.abs(b).max())
    return chance_from_z(0.0 if difference <= rounding else difference / max(error, rounding), share, level)
