"""Intervals for a shift between two agents, found by inverting their permutation test."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rlcompare.stats import welch
from rlcompare.stats.boundary import boundaries, top_rows
from rlcompare.stats.relabellings import Relabellings, tie_tolerance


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


def sequential_interval(
    labels: Relabellings, a: np.ndarray, b: np.ndarray, level: float, probes: Sequence[float] = (0.0,)
) -> tuple[float, float]:
    """The shifts d for which `a - d` against `b` is within the boundary at the latest interim.

    At the true shift the statistic ever leaves its boundaries with probability at most `level`, so the interval is
    valid wherever the study stops. An end is infinite while too few runs exist to reject anything.
    """
    estimate = float(a.mean() - b.mean())
    # Shifting a by `estimate + d` turns each row's sum into `sums - d * slopes`.
    sums = labels.sums(a - estimate, b)
    slopes = labels.sums(np.ones(len(a)), np.zeros(len(b)))
    budgets = labels.budgets(level)[: len(sums)]
    tolerance = tie_tolerance(a, b)
    down, up = (
        _reach(sums, side * slopes, budgets, tolerance, [side * (probe - estimate) for probe in probes])
        for side in (-1, 1)
    )
    return estimate - down, estimate + up


def _reach(sums: np.ndarray, slopes: np.ndarray, budgets: np.ndarray, tolerance: float, probes: list[float]) -> float:
    """How far d can grow before the identity, whose statistic is d * runs, passes the last boundary."""
    runs = abs(slopes[-1, 0])
    # The d at which the identity overtakes each row. It never overtakes its own copies.
    lead = runs + np.sign(sums[-1]) * slopes[-1]
    trail = runs - np.sign(sums[-1]) * slopes[-1]
    overtaken = np.divide(np.abs(sums[-1]) + 2 * tolerance, lead, out=np.zeros(len(lead)), where=lead > 0)
    overtaken[(lead == 0) | (trail == 0)] = np.inf
    ranked = top_rows(overtaken, budgets[-1] + 1)[1]
    if math.isinf(ranked[-1]):
        return math.inf
    # The last interim has at most the whole budget to spend, and at least its own share.
    own_share = budgets[-1] - (budgets[-2] if len(budgets) > 1 else 0)
    near = max(0.0, float(ranked[-1]) - 2 * tolerance)
    far = float(min(ranked[own_share], ranked[np.isfinite(ranked)][0])) * (1 + 1e-9) + 1e-300
    contenders = [_contenders(*arrays, near, far) for arrays in zip(sums, slopes, budgets, strict=True)]

    def rejects(d: float) -> bool:
        tops = []
        for (rows, row_sums, row_slopes), budget in zip(contenders, budgets, strict=True):
            order, values = top_rows(np.abs(row_sums - d * row_slopes), budget + 1)
            tops.append((rows[order], values))
        return bool(d * runs > boundaries(tops, budgets, sums.shape[1], tolerance)[-1])

    return bisect(rejects, near, far, probes, steps=8) if rejects(far) else math.inf


def _contenders(
    sums: np.ndarray, slopes: np.ndarray, budget: int, near: float, far: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that are among an interim's `budget + 1` largest for some d between `near` and `far`."""
    middle, play = np.abs(sums - (near + far) / 2 * slopes), (far - near) / 2 * np.abs(slopes)
    floor = np.partition(middle - play, -budget - 1)[-budget - 1]
    rows = np.flatnonzero(middle + play >= floor)
    return rows, sums[rows], slopes[rows]


def welch_interval(
    a: np.ndarray, b: np.ndarray, members: np.ndarray, level: float, probes: Sequence[float] = (0.0,)
) -> tuple[float, float]:
    """The shifts d that one permutation test of Welch's t, of `a - d` against `b`, keeps at `level`."""
    estimate = float(a.mean() - b.mean())
    width = max(float(np.ptp(a) + np.ptp(b)), 1e3 * tie_tolerance(a, b), 1e-100)

    def rejects(shift: float) -> bool:
        return welch.p_value(a - shift, b, members) <= level

    def end(side: int) -> float:
        far = next((estimate + side * width * k for k in (1, 8, 64) if rejects(estimate + side * width * k)), None)
        return side * math.inf if far is None else bisect(rejects, estimate, far, probes, steps=14)

    return end(-1), end(1)
