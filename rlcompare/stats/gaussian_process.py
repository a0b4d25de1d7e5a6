"""Gaussian process regression with a Matérn 5/2 kernel (Rasmussen and Williams, 2006, algorithm 2.1).

Points are given by their gaps: an array of shape (m, n, d) with the distance between two points in each dimension, on a
scale on which a whole range is 1. So a dimension may also be a choice with no order.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

USUAL_LENGTH = 0.4  # The score is expected to change over about this distance, times the square root of d.
USUAL_NOISE = 0.3  # The noise is given as a share of the variance of the values.
LOG_SPREADS = 0.7, 1.0  # The standard deviations of the log-normal priors on the lengths and on the noise.
FACTORS = 0.4, 2.5  # The changes of each length, and of the noise, that the fit tries.


def matern(gaps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the correlations, k(r) = (1 + r + r²/3) exp(-r), where r is √5 times the distance in lengths."""
    r = np.sqrt(5 * (gaps**2 @ lengths**-2.0))
    return (1 + r + r**2 / 3) * np.exp(-r)


class Fit(NamedTuple):
    """A Gaussian process conditioned on values y.

    `factor` is the Cholesky factor L of their covariance, and `whitened` is L⁻¹y.
    """

    lengths: np.ndarray
    noise: float
    factor: np.ndarray
    whitened: np.ndarray

    def predict(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation at m new points, given their gaps to the n known ones."""
        projected = solve_triangular(self.factor, matern(gaps, self.lengths).T, lower=True, check_finite=False)
        return projected.T @ self.whitened, np.sqrt(np.maximum(0, 1 - (projected**2).sum(axis=0)))


def given(gaps: np.ndarray, values: np.ndarray, noisiness: np.ndarray, lengths: np.ndarray, noise: float) -> Fit:
    """Condition a process with mean 0 and variance 1 on values, each with a noise variance of `noise * noisiness`."""
    factor = np.linalg.cholesky(matern(gaps, lengths) + np.diag(noise * noisiness))
    return Fit(lengths, noise, factor, solve_triangular(factor, values, lower=True, check_finite=False))


def fitted(gaps: np.ndarray, values: np.ndarray, noisiness: np.ndarray) -> Fit:
    """Choose the lengths and the noise for standardised values, by one pass of coordinate ascent on their posterior."""
    dimensions = gaps.shape[2]
    usual = np.append(np.full(dimensions, USUAL_LENGTH * dimensions**0.5), USUAL_NOISE)
    spreads = np.append(np.full(dimensions, LOG_SPREADS[0]), LOG_SPREADS[1])

    def tried(parameters: np.ndarray) -> tuple[float, Fit]:
        fit = given(gaps, values, noisiness, parameters[:-1], parameters[-1])
        log_likelihood = -fit.whitened @ fit.whitened / 2 - np.log(fit.factor.diagonal()).sum()
        return float(log_likelihood - ((np.log(parameters / usual) / spreads) ** 2).sum() / 2), fit

    parameters = usual
    best, fit = tried(parameters)
    for position in range(dimensions + 1):
        for factor in FACTORS:
            changed = parameters * np.where(np.arange(dimensions + 1) == position, factor, 1)
            log_posterior, other = tried(changed)
            if log_posterior > best:
                parameters, best, fit = changed, log_posterior, other
                break
    return fit
