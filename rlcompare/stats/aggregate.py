"""Descriptive metrics over a suite (Agarwal et al., 2021). Scores are (runs, tasks), with any leading axes."""

import numpy as np

RESAMPLES = 2000


def resampled(scores: np.ndarray, rng: np.random.Generator, resamples: int = RESAMPLES) -> np.ndarray:
    """Draw runs with replacement within each task. The result has the shape (resamples, runs, tasks)."""
    rows = rng.integers(len(scores), size=(resamples, *scores.shape))
    return np.take_along_axis(scores[None], rows, axis=1)


def _flat(scores: np.ndarray) -> np.ndarray:
    return scores.reshape(*scores.shape[:-2], -1)


def interquartile_mean(scores: np.ndarray) -> np.ndarray:
    """Return the mean of all runs, leaving out the lowest and the highest quarter."""
    ordered = np.sort(_flat(scores))
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def improvement(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the probability that a run of `first` beats a run of `second` on a random task. A tie counts as half."""
    signs = [np.sign(first[..., [run], :] - second).mean(axis=(-2, -1)) for run in range(first.shape[-2])]
    return (1 + np.mean(signs, axis=0)) / 2


def profile(scores: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """Return the performance profile: the share of runs that score above each threshold."""
    return np.stack([(_flat(scores) > threshold).mean(axis=-1) for threshold in thresholds], axis=-1)


def band(estimates: np.ndarray) -> np.ndarray:
    """Return the lower and the upper end of the 95% percentile interval, over the first axis."""
    return np.percentile(estimates, [2.5, 97.5], axis=0)
