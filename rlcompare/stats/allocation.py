"""How to share runs among normal arms when testing stops once a budget of shortfall is spent (Si et al.).

The chance of a wrong choice falls as exp(-C min_j min(H_j, (T/C) G_j)). `means` are measured from the baseline, and
each rate has one entry for every arm but the best. An arm may have no variance, as a known control does.
"""

import numpy as np

LEAST_SHARE = 1e-7


def _gaps(shares: np.ndarray, means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each rival's gap Δ to the best arm, its estimate's variance U, and its covariance c with the shortfall."""
    best = int(np.argmax(means))
    rivals = np.arange(len(means)) != best
    noise = variances / np.maximum(shares, LEAST_SHARE)
    return means[best] - means[rivals], noise[best] + noise[rivals], variances[best] - variances[rivals]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(len(bottom), np.inf), where=bottom > 0)


def horizon_rates(shares: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return G_j = Δ² / 2U, the rate at which the chance of a wrong choice at the horizon falls."""
    gap, noise, _ = _gaps(shares, means, variances)
    return _ratio(gap**2, 2 * noise)


def budget_rates(shares: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return H_j, the rate at which the chance of spending the budget early and then choosing wrongly falls.

    It is the least over times t of t times the normal rate of {mean gain = -1/t, estimated gap ≤ 0}. With drift D and
    variance V of the gain, that is Δ² / (√(U (U D² - 2 c D Δ + V Δ²)) - U D + c Δ), which for equal variances is the
    slides' (D + √(D² + Δ²/(1/p_1 + 1/p_j))) / V. Where the likeliest way to ruin already reverses the gap, it is 2D⁺/V.
    """
    gap, noise, link = _gaps(shares, means, variances)
    drift, variance = float(shares @ means), float(shares @ variances)
    if variance <= 0:
        return np.full(len(gap), np.inf)
    root = np.sqrt(np.maximum(0, noise * (noise * drift**2 - 2 * link * drift * gap + variance * gap**2)))
    ruin = 2 * max(drift, 0) / variance
    return np.where(gap <= link * ruin, ruin, _ratio(gap**2, root - noise * drift + link * gap))


def optimal_shares(means: np.ndarray, variances: np.ndarray, ratio: float) -> np.ndarray:
    """Find the shares of the runs that give the fastest rate. `ratio` is T/C, and a ratio of 0 ignores the budget."""
    from scipy.optimize import minimize

    def rates(shares: np.ndarray) -> np.ndarray:
        horizon = horizon_rates(shares, means, variances)
        return np.append(horizon, budget_rates(shares, means, variances) / ratio) if ratio else horizon

    def log_rates(logits: np.ndarray) -> np.ndarray:
        return np.log(np.clip(rates(_softmax(logits)), 1e-300, 1e300))

    start = np.zeros(len(means))
    if not 0 < rates(_softmax(start)).min() < np.inf:
        return _softmax(start)
    # Maximise a floor under all the log rates.
    solved = minimize(
        lambda x: -x[-1],
        np.append(start, log_rates(start).min()),
        method="SLSQP",
        bounds=[(-10, 10)] * len(means) + [(None, None)],
        constraints={"type": "ineq", "fun": lambda x: log_rates(x[:-1]) - x[-1]},
        options={"ftol": 1e-9, "maxiter": 200},
    )
    return _softmax(max(start, solved.x[:-1], key=lambda logits: log_rates(logits).min()))


def _softmax(logits: np.ndarray) -> np.ndarray:
    weights = np.exp(logits - logits.max())
    return weights / weights.sum()


def top_two(means: np.ndarray, errors: np.ndarray, leader_share: float, rng: np.random.Generator) -> int:
    """Choose the next arm by top-two Thompson sampling (Russo).

    The leader is the winner of one posterior draw, and is chosen with probability `leader_share`. Otherwise the choice
    is the first other arm to win a later draw. If 32 draws give no other winner, it is the rival that is the fewest
    standard errors behind (Shang et al.).
    """
    # Normal draws are made by the Box-Muller transform, since NumPy promises a stable stream only for `random`, and a
    # stored study must always replay in the same way.
    radii, angles = rng.random((2, 32, len(means)))
    winners = np.argmax(means + errors * np.sqrt(-2 * np.log1p(-radii)) * np.cos(2 * np.pi * angles), axis=1)
    leader = int(winners[0])
    if rng.random() < leader_share:
        return leader
    if len(others := winners[winners != leader]):
        return int(others[0])
    behind = (means[leader] - means) / np.maximum(np.hypot(errors[leader], errors), 1e-100)
    behind[leader] = np.inf
    return int(np.argmin(behind))
