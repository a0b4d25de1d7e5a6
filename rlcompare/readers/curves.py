"""Tell a learning curve from the scores of separate runs, by its values."""

import math
from collections.abc import Sequence

import numpy as np

EPISODE_WINDOW = 100
CLEAR_TREND = 3.7  # The `trend` of runs in random order exceeds this about once in 10,000 times.


def rises_steadily(values: np.ndarray) -> bool:
    """Tell whether values rise as training steps do: by equal amounts, or through at least eight whole numbers.

    Sorted scores usually do neither.
    """
    gaps = np.diff(values)
    if len(gaps) < 2 or not (gaps > 0).all():
        return False
    inner = gaps[1:-1] if len(gaps) > 4 else gaps  # The first and the last point may be off the regular grid.
    is_even = inner.max() - inner.min() <= 1e-6 * inner.max()
    return bool(is_even or (len(gaps) >= 7 and (values == np.round(values)).all()))


def counts_rows(values: np.ndarray) -> bool:
    """Tell whether values count up by one from 0 or 1, as row numbers do."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_sorted(values: np.ndarray) -> bool:
    gaps = np.diff(values[np.isfinite(values)])
    return bool((gaps >= 0).all() or (gaps <= 0).all())


def _ranks(values: np.ndarray) -> np.ndarray:
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[inverse]


def trend(series: Sequence[np.ndarray]) -> float:
    """Measure how closely neighbouring values follow each other, in standard deviations above a random order.

    For one series this is the rank form of von Neumann's ratio (Bartels, 1982), 1 - Σ(xᵢ₊₁ - xᵢ)² / 2Σ(xᵢ - x̄)²,
    which has a mean of 0 and a variance of about (n - 2) / (n² - 1). Several series are pooled by Stouffer's sum.
    """
    deviations = []
    for values in series:
        ranks = _ranks(values[np.isfinite(values)])
        if (n := len(ranks)) > 2 and (spread := ranks.var() * n) > 0:
            closeness = 1 - np.square(np.diff(ranks)).sum() / (2 * spread)
            deviations.append(closeness / math.sqrt((n - 2) / (n * n - 1)))
    return sum(deviations) / math.sqrt(len(deviations)) if deviations else 0.0


def look_like_curves(series: Sequence[np.ndarray]) -> bool:
    """Tell whether these series are learning curves, where they could also be lists of runs' scores.

    Lists of scores may be sorted, so sorted series are ignored. They may also share their seeds row by row, and so be
    correlated, which is why the pooled trend must pass a threshold that grows with their number.
    """
    unsorted = [values for values in series if not is_sorted(values)]
    if len({len(values) for values in unsorted}) == 1 and all(np.isfinite(values).all() for values in unsorted):
        together = np.mean([_ranks(values) for values in unsorted], axis=0)
        if trend([together]) > CLEAR_TREND:
            return True
    return trend(unsorted) > max(CLEAR_TREND, 2.5 * math.sqrt(len(unsorted)))
