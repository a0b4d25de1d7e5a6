"""The safety-budget slides: optimal allocations, and the chance of a wrong choice."""

import functools
from collections.abc import Sequence

import numpy as np

from rlcompare import Result, SafetyBudget
from rlcompare.stats.allocation import optimal_shares
from scripts.simulation import Arm, header, mixture, normal, rate, resampled, row, simulate

# Means against a baseline of 0, and T/C.
EXAMPLES = [((0.2, 0.1, 0.0, -0.1), 1000), ((0.0, -0.1, -0.2, -0.3), 50)]


def sampled(arms: Sequence[Arm], ratio: float, horizon: int, studies: int) -> list[Result]:
    make = functools.partial(SafetyBudget, baseline_score=0, budget=horizon / ratio, horizon=horizon)
    return list(simulate(make, arms, studies))


def _shares(values: np.ndarray) -> str:
    return ", ".join(f"{value:.3f}" for value in values / values.sum())


def allocations(studies: int) -> None:
    header("Shares of the runs; unit variances", "Means", "T/C", "Optimal", "Sampler, T = 50,000")
    for means, ratio in [*EXAMPLES, (EXAMPLES[0][0], 1e-3)]:
        results = sampled([normal(mean) for mean in means], ratio, 50_000, studies)
        runs = np.sum([list(result.runs.values()) for result in results], axis=0)
        row(str(means), f"{ratio:g}", _shares(optimal_shares(np.array(means), np.ones(4), ratio)), _shares(runs))


def static_errors(means: np.ndarray, shares: np.ndarray, ratio: float, horizon: int, signs: bool, studies: int) -> int:
    """Wrong choices of a fixed allocation: one run of each agent, then always the one furthest behind its share."""
    rng, counts, order = np.random.default_rng(0), np.zeros(len(means)), []
    for _ in range(horizon):
        order.append(int(np.argmin(counts / shares)))
        counts[order[-1]] += 1
    arms, wrong = np.array(order), 0
    for _ in range(studies):
        scores = 2.0 * (rng.random(horizon) < (1 + means[arms]) / 2) - 1 if signs else rng.normal(means[arms])
        stop = 1 + min(np.flatnonzero(-np.cumsum(scores) >= horizon / ratio), default=horizon)
        runs = np.bincount(arms[:stop], minlength=len(means))
        averages = np.bincount(arms[:stop], scores[:stop], len(means)) / np.maximum(runs, 1)
        wrong += not runs.all() or np.argmax(averages + 1e-9 * rng.random(len(means))) != 0
    return wrong


def wrong_choices(studies: int) -> None:
    columns = "Equal shares", "Ignoring the budget", "Optimal shares", "`safety`"
    header("Chance of a wrong choice at T = 5,000", "Means, T/C", "Scores", *columns)
    for values, ratio in EXAMPLES:
        means = np.array(values)
        fixed = np.ones(4), optimal_shares(means, np.ones(4), 0), optimal_shares(means, np.ones(4), ratio)
        for signs in (False, True):
            arms = [mixture((1 + m) / 2, resampled([1.0]), resampled([-1.0])) if signs else normal(m) for m in values]
            cells = [static_errors(means, shares, ratio, 5000, signs, 25 * studies) / 25 / studies for shares in fixed]
            ours = sum(result.best != "0" for result in sampled(arms, ratio, 5000, studies))
            row(f"{values}, {ratio}", "±1" if signs else "normal", *(f"{x:.3f}" for x in cells), rate(ours, studies))
