"""Permutation tests of Welch's t, for one look at samples of any sizes."""

import math

import numpy as np

from rlcompare.stats.relabellings import all_splits, random_splits


def memberships(first: int, second: int, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """Return a table of the shape (rows, first + second), with 1 where a score goes to the first agent.

    It holds all splits if there are at most `wanted`, and otherwise the identity and `wanted` random splits.
    """
    if math.comb(first + second, first) <= wanted:
        return (all_splits(first, second) + 1) / 2
    identity = np.repeat([1.0, -1.0], [first, second])
    return (np.vstack([identity, random_splits(first, second, wanted, rng)]) + 1) / 2


def as_extreme(a: np.ndarray, b: np.ndarray, members: np.ndarray, side: int = 0) -> np.ndarray:
    """Tell, for each row of `members`, whether its t is as extreme as the observed one, ties included.

    With a `side` of 1 only high values of t are extreme, with -1 only low ones, and with 0 both.
    """
    pooled = np.concatenate([a, b])
    spread, size = pooled.std(), np.abs(pooled).max()
    if spread <= 1e-12 * size:
        return np.ones(len(members), dtype=bool)
    pooled = (pooled - pooled.mean()) / spread
    moments = np.column_stack([pooled, pooled**2])
    first = np.vstack([moments[: len(a)].sum(axis=0), members @ moments])
    second = moments.sum(axis=0) - first
    error = np.zeros(len(first))
    for sums, count in ((first, len(a)), (second, len(b))):
        error += np.maximum(sums[:, 1] - sums[:, 0] ** 2 / count, 0) / (count * (count - 1))
    signed = first[:, 0] / len(a) - second[:, 0] / len(b)
    difference = side * signed if side else np.abs(signed)
    # This is an increasing function of t that stays finite when both samples are constant.
    statistic = difference / np.sqrt(error + difference**2)
    return statistic[1:] >= statistic[0] - 1e-13 * max(10.0, size / spread)


def p_value(a: np.ndarray, b: np.ndarray, members: np.ndarray, side: int = 0) -> float:
    """Compute the p-value over rows that include the identity. It is two-sided unless a `side` is given."""
    return float(as_extreme(a, b, members, side).mean())


def smallest_p_value(first: int, second: int) -> float:
    """Return the smallest possible two-sided p-value. With equal sizes, a split and its mirror image always tie."""
    return (2 if first == second else 1) / math.comb(first + second, first)
