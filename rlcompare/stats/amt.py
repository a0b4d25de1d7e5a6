"""Benjamini-Hochberg on Monte Carlo p-values, each sampled only as far as needed (Zhang et al., Algorithm 1)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

FIRST_BATCH, BATCH_GROWTH = 100, 1.1


@dataclass(frozen=True)
class Discoveries:
    """The outcome of Benjamini-Hochberg, with an entry in each array for each hypothesis.

    `found` marks the discoveries, `low` and `high` bound the full Monte Carlo p-value, and `drawn` counts the
    permutations that were drawn.
    """

    found: np.ndarray
    low: np.ndarray
    high: np.ndarray
    drawn: np.ndarray
    threshold: float


def _threshold(p_values: np.ndarray, alpha: float) -> float:
    steps = alpha * np.arange(1, len(p_values) + 1) / len(p_values) * (1 + 1e-12)
    return float(steps[np.sort(p_values) <= steps].max(initial=0.0))


def _totals(permutations: int) -> np.ndarray:
    totals, batch = [0], float(FIRST_BATCH)
    while totals[-1] < permutations:
        totals.append(min(permutations, totals[-1] + round(batch)))
        batch *= BATCH_GROWTH
    return np.array(totals)


def discoveries(
    exact: np.ndarray, draw: Callable[[int, int], int], permutations: int, alpha: float, delta: float
) -> Discoveries:
    """Find the Benjamini-Hochberg discoveries, drawing only as many permutations as each hypothesis needs.

    With probability 1 - `delta`, they are the same as with the full p-values, p = (1 + extreme permutations) / (1 +
    `permutations`).

    `exact` holds the p-values that are known, and NaN elsewhere. `draw(i, n)` counts the extreme ones among the next
    n permutations of hypothesis i.
    """
    totals = _totals(permutations)
    level = delta / (2 * len(exact) * (len(totals) - 1))
    low, high = np.nan_to_num(exact, nan=0.0), np.nan_to_num(exact, nan=1.0)
    batches, extreme = np.zeros((2, len(exact)), dtype=int)
    while True:
        threshold = _threshold(low, alpha)
        unsure = np.flatnonzero((low <= threshold) & (threshold < high))
        if not len(unsure):
            return Discoveries(high <= threshold, low, high, totals[batches], threshold)
        extreme[unsure] += [draw(int(i), int(totals[batches[i] + 1] - totals[batches[i]])) for i in unsure]
        batches[unsure] += 1
        low[unsure], high[unsure] = _bounds(extreme[unsure], totals[batches[unsure]], permutations, level)


def _bounds(extreme: np.ndarray, drawn: np.ndarray, permutations: int, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Bound the full p-values, by Clopper-Pearson bounds on the final count of extreme permutations.

    That count is also at least the count so far, and at most that plus the permutations still to be drawn.
    """
    from scipy.special import betaincinv

    least = np.nan_to_num(betaincinv(extreme, drawn - extreme + 1, level), nan=0.0) * (extreme > 0)
    most = np.where(extreme < drawn, 1 - np.nan_to_num(betaincinv(drawn - extreme, extreme + 1, level)), 1.0)
    counts = np.clip(np.array([least, most]) * permutations, extreme, extreme + permutations - drawn)
    return (1 + counts[0]) / (1 + permutations), (1 + counts[1]) / (1 + permutations)
