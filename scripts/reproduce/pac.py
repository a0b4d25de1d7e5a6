"""The PAC paper's first test case, and the cost and the failures of each bound on RL-like scores."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import yaml

from rlcompare import PAC, Result
from rlcompare.config.overrides import CONFIGS
from scripts.simulation import Arm, header, mixture, normal, pool, pool_arms, rate, resampled, row, simulate

POOLS = {"walker": "Walker2d", "halfcheetah": "HalfCheetah", "sac-td3": "HalfCheetah", "hopper": "Hopper"}


def selections(arms: Sequence[Arm], studies: int, **settings: Any) -> list[Result]:
    return list(simulate(functools.partial(PAC, max_runs=100_000, **settings), arms, studies))


def failed(results: Iterable[Result], arms: Sequence[Arm], tolerance: float = 0.1) -> int:
    best = max(arm.mean for arm in arms)
    return sum(result.best is None or arms[int(result.best)].mean < best - tolerance * abs(best) for result in results)


def runs_per_agent(results: Iterable[Result]) -> float:
    return float(np.mean([list(result.runs.values()) for result in results]))


def first_case_samples(studies: int) -> tuple[float, int]:
    """The mean number of samples, and the failures."""
    means = [math.sin(x) + math.sin(10 * x / 3) for x in np.linspace(3, 7, 101)]
    arms = [Arm(lambda rng: rng.uniform(-0.05, 0.05), 0).shifted(mean) for mean in means]
    ranges = {str(i): (mean - 0.05, mean + 0.05) for i, mean in enumerate(means)}
    results = selections(arms, studies, risk=0.1, bound="bernstein", score_range=ranges)
    return runs_per_agent(results) * len(arms), failed(results, arms)


def first_case(studies: int) -> None:
    samples, wrong = first_case_samples(studies)
    header("First test case: Algorithm 2, `bernstein`, τ = λ = 0.1", "Samples", "Paper", "Failures")
    row(f"{samples:,.0f}", "1,900", f"{wrong} of {studies}")


def own_range(name: str) -> tuple[float, float]:
    scores = np.concatenate(list(pool(name).values()))
    return scores.min(), scores.max()


def pools(studies: int) -> None:
    columns = "`bernstein`", "`betting`", "Ratio", "`betting`, preset's range", "`student`"
    header("Runs per agent; τ = 0.1, λ = 0.05, the pool's own range", "Pool", *columns)
    for name, env in POOLS.items():
        preset = yaml.safe_load((CONFIGS / "env" / f"{env}.yaml").read_text())["score_range"]
        arms = pool_arms(name)
        paper = runs_per_agent(selections(arms, studies, bound="bernstein", score_range=own_range(name)))
        own, wide, student = (
            runs_per_agent(selections(arms, 5 * studies, score_range=limits))
            for limits in (own_range(name), preset, None)
        )
        row(name, f"{paper:,.0f}", f"{own:.1f}", f"1/{paper / own:.1f}", f"{wide:.1f}", f"{student:.1f}")


def hard_cases() -> dict[str, tuple[list[Arm], tuple[float, float]]]:
    """In each, the other agents lie just beyond the tolerance."""
    collapsing = mixture(0.9, normal(1, 0.01), resampled([-1.0]))
    return {
        "Bernoulli 0.6, 0.5 and 0.5": ([resampled([1.0] * 3 + [0.0] * 2), *[resampled([0.0, 1.0])] * 2], (0, 1)),
        "0.9, against 1 that collapses to −1 on one seed in ten": ([normal(0.9, 0.01), collapsing], (-1, 1.1)),
    }


def failures(studies: int) -> None:
    header("Selections not within τ = 0.1; λ = 0.05", "Scores", "`betting`", "`student`")
    cases = {name: (pool_arms(name), own_range(name)) for name in list(POOLS)[:3]} | hard_cases()
    for name, (arms, limits) in cases.items():
        row(name, *(rate(failed(selections(arms, studies, score_range=r), arms), studies) for r in (limits, None)))
