"""Intervals for a shift between two agents, found by inverting their permutation test."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from rlcompare.stats import welch
from rlcompare.stats.boundary import PairTest
from rlcompare.stats.relabellings import Relabellings, tie_tolerance
from rlcompare.stats.shifts import Shifts


def bisect(
    rejects: Callable[[float], bool], kept: float, rejected: float, probes: Sequence[float], steps: int
) -> float:
    """Narrow the border between a shift that is kept and one that is rejected; return its rejected side.

    `probes` are tried first, so that the border falls on the right side of shifts that matter, such as zero.
    """
    for probe in [*probes, *[None] * steps]:
        shift = (kept + rejected) / 2 if probe is None else probe
        if min(kept, rejected) < shift < max(kept, rejected):
            kept, rejected = (kept, shift) if rejects(shift) else (shift, rejected)
    return rejected


def _between_constants(a: np.ndarray, b: np.ndarray, rejects_a_gap: bool) -> tuple[float, float]:
    """Return the interval for two agents whose scores are both constant.

    The tests do not depend on scale, so they reject either every shift but the difference itself, or none.
    `rejects_a_gap` says which. A search for the ends would find only the tolerance for rounding.
    """
    difference = float(a[0] - b[0])
    return (difference, difference) if rejects_a_gap else (-math.inf, math.inf)


def sequential_interval(
    labels: Relabellings, a: np.ndarray, b: np.ndarray, level: float, probes: Sequence[float] = (0.0,)
) -> tuple[float, float]:
    """Return the interval of shifts d for which `a - d` against `b` is within the boundary at the latest interim.

    At the true shift the statistic ever leaves its boundaries with probability at most `level`, so the interval is
    valid wherever the study stops. An end is infinite while too few runs exist to reject anything.
    """
    if np.ptp(a) == 0 and np.ptp(b) == 0:
        test = PairTest(labels, np.ones(len(a)), np.zeros(len(b)), level)
        return _between_constants(a, b, test.observed[-1] > test.boundaries(level)[-1])
    estimate = float(a.mean() - b.mean())
    shifts, reaches = Shifts(labels, a - estimate, b, level, tie_tolerance(a, b)), {-1: math.inf, 1: math.inf}
    for side, (near, far) in shifts.brackets.items():
        rejects = functools.partial(shifts.rejects, side)
        if rejects(far):
            reaches[side] = bisect(rejects, near, far, [side * (probe - estimate) for probe in probes], steps=8)
    return estimate - reaches[-1], estimate + reaches[1]


def welch_interval(
    a: np.ndarray,
    b: np.ndarray,
    members: np.ndarray,
    level: float,
    probes: Sequence[float] = (0.0,),
    *,
    one_sided: bool = False,
) -> tuple[float, float]:
    """Find the shifts d that one permutation test of Welch's t, of `a - d` against `b`, keeps at `level`.

    With `one_sided`, each end is found by a one-sided test at that level.
    """
    if np.ptp(a) == 0 and np.ptp(b) == 0:
        p_value = welch.p_value(np.ones(len(a)), np.zeros(len(b)), members, 1 if one_sided else 0)
        return _between_constants(a, b, p_value <= level)
    estimate = float(a.mean() - b.mean())
    width = max(float(np.ptp(a) + np.ptp(b)), 1e3 * tie_tolerance(a, b), 1e-100)

    def rejects(shift: float) -> bool:
        side = int(np.sign(estimate - shift)) if one_sided else 0
        return welch.p_value(a - shift, b, members, side) <= level

    def end(side: int) -> float:
        far = next((estimate + side * width * k for k in (1, 8, 64) if rejects(estimate + side * width * k)), None)
        return side * math.inf if far is None else bisect(rejects, estimate, far, probes, steps=14)

    return end(-1), end(1)
