"""The probability of improvement over a suite of envs (Agarwal et al., 2021), and its studentised statistic.

On one env, with n_a runs of A and n_b of B:

    h_ij = 1, 1/2 or 0 as A's run i beats, ties or loses to B's run j
    p = mean(h);   r_i = row mean - p;   c_j = column mean - p;   eps_ij = h_ij - p - r_i - c_j
    v = sum r^2 / (n_a (n_a - 1)) + sum c^2 / (n_b (n_b - 1)) - sum eps^2 / (n_a (n_a - 1) n_b (n_b - 1))

v is the unbiased estimate of the variance of p. Over M envs:

    P = mean(p);   SE^2 = sum(v) / M^2 + mean(1 / (n_a n_b)) / M^2;   Z = (P - 1/2) / SE

The last term of SE^2 keeps Z finite where one agent has won every time, as it often has before its first collapse.
Where envs differ in n = min(n_a, n_b), that holds only for the env with the fewest runs, so
(max - mean)(1 / n^2) / M^2 is added.

Envs whose runs share their seeds are not independent. They form one stratum, whose h is the sum of theirs; the last
term then has M^2 / sum(m^2) in place of M, for strata of m envs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """The probability of improvement P and its standard error SE, for each labelling."""

    improvement: np.ndarray
    error: np.ndarray

    @property
    def z(self) -> np.ndarray:
        return (self.improvement - 0.5) / self.error


def wins(scores: np.ndarray) -> np.ndarray:
    """Return h between any two runs of an env. The shape goes from (..., runs) to (..., runs, runs).

    Only the order of the scores counts.
    """
    first, second = scores[..., :, None], scores[..., None, :]
    return ((first > second).astype(np.float32) + (first >= second)) / 2


def _sums(h: np.ndarray, is_a: np.ndarray) -> list[np.ndarray]:
    """Sum h, its squared row sums, its squared column sums, and h^2, over A's runs i and B's runs j.

    Each is a product with the labels, so no labelling needs a table of its own. All are whole numbers of quarters,
    which float32 holds exactly while they are small.
    """
    kind = np.float32 if 4 * (2 * h[:, 0, 0].max()) ** 2 * h.shape[1] ** 3 < 2**24 else np.float64
    h, in_a = h.astype(kind), is_a.astype(kind)
    in_b = 1 - in_a
    row_sums, column_sums = in_a * (h @ in_b), in_b * (h.swapaxes(1, 2) @ in_a)
    terms = (in_a, row_sums), (row_sums, row_sums), (column_sums, column_sums), (in_a, h**2 @ in_b)
    return [np.einsum("snr,snr->sr", *factors).astype(np.float64) for factors in terms]


def _counts(is_a: np.ndarray) -> tuple[int, int]:
    n_a = int(np.count_nonzero(is_a[0, :, 0]))
    return n_a, is_a.shape[1] - n_a


def share_and_variance(h: np.ndarray, is_a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return p and v, each with the shape (strata, labellings).

    `h` comes from `wins`, and has the shape (strata, runs, runs). `is_a` marks A's runs, and has the shape (strata,
    runs, labellings). If an agent has only one run, the variance cannot be estimated, and v is 0.
    """
    n_a, n_b = _counts(is_a)
    total, rows_squared, columns_squared, h_squared = _sums(h, is_a)
    p = total / (n_a * n_b)
    if min(n_a, n_b) < 2:
        return p, np.zeros_like(p)
    r_squares = rows_squared / n_b**2 - n_a * p**2
    c_squares = columns_squared / n_a**2 - n_b * p**2
    eps_squares = h_squared - n_a * n_b * p**2 - n_b * r_squares - n_a * c_squares
    pairs_a, pairs_b = n_a * (n_a - 1), n_b * (n_b - 1)
    return p, np.maximum(r_squares / pairs_a + c_squares / pairs_b - eps_squares / (pairs_a * pairs_b), 0)


def _last_term(groups: Sequence[tuple[np.ndarray, np.ndarray]], envs: int) -> float:
    sizes = [2 * tie for h, _ in groups for tie in h[:, 0, 0].tolist()]  # A run ties with itself on each env.
    counts = [(len(h), *_counts(is_a)) for h, is_a in groups]
    floor = sum(strata / (n_a * n_b) for strata, n_a, n_b in counts) / len(sizes)
    thinness = [(strata, 1 / min(n_a, n_b) ** 2) for strata, n_a, n_b in counts]
    thinnest = max(each for _, each in thinness)
    excess = sum(strata * (thinnest - each) for strata, each in thinness) / len(sizes)
    return (floor + excess) / (envs**2 / sum(size**2 for size in sizes)) ** 2


def estimate(groups: Sequence[tuple[np.ndarray, np.ndarray]], envs: int) -> Estimate:
    """Compute P and SE over all envs.

    Each group holds the arguments of `share_and_variance`, for the strata that have the same numbers of runs.
    """
    found = [share_and_variance(h, is_a) for h, is_a in groups]
    shares, variances = sum(p.sum(axis=0) for p, _ in found), sum(v.sum(axis=0) for _, v in found)
    return Estimate(np.asarray(shares) / envs, np.sqrt(variances / envs**2 + _last_term(groups, envs)))


def share(a: np.ndarray, b: np.ndarray) -> float:
    """Return p, the probability of improvement of `a` over `b` on one env."""
    return float(np.sign(a[:, None] - b).sum() / (len(a) * len(b)) + 1) / 2


def error_on_one_env(a: np.ndarray, b: np.ndarray) -> float:
    is_a = np.arange(len(a) + len(b)) < len(a)
    return float(estimate([(wins(np.concatenate([a, b]))[None], is_a[None, :, None])], 1).error[0])
