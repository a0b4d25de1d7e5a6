"""The AMT paper's Table 1, and the discoveries in the Atari scores."""

import numpy as np
from scipy.stats import false_discovery_control, norm

from rlcompare import fdr, read_scores
from rlcompare.stats.amt import discoveries
from scripts.simulation import DATA, header, row

PERMUTATIONS = 10_000


def one_repeat(delta: float, rng: np.random.Generator) -> tuple[bool, float]:
    """Whether AMT finds what all permutations would, and its permutations per hypothesis."""
    extreme = rng.binomial(PERMUTATIONS, norm.sf(rng.normal(np.repeat([2.5, 0.0], [200, 800]))))
    full = false_discovery_control((1 + extreme) / (1 + PERMUTATIONS)) <= 0.1
    plain = PERMUTATIONS - extreme

    def draw(i: int, count: int) -> int:
        hits = int(rng.hypergeometric(extreme[i], plain[i], count))
        extreme[i] -= hits
        plain[i] -= count - hits
        return hits

    outcome = discoveries(np.full(len(full), np.nan), draw, PERMUTATIONS, 0.1, delta)
    return bool((outcome.found == full).all()), float(outcome.drawn.mean())


def recovery(studies: int) -> None:
    header("1,000 hypotheses, 10,000 permutations, α = 0.1", "δ", "Recovered", "Permutations per hypothesis", "Paper")
    rng = np.random.default_rng(0)
    for delta, paper in ((0.001, "1,128"), (0.01, "1,033"), (0.1, "930")):
        same, drawn = zip(*(one_repeat(delta, rng) for _ in range(studies)), strict=True)
        row(delta, f"{sum(same)} of {studies}", f"{np.mean(drawn):,.0f}", paper)
    header("Dopamine's Atari scores", "α", "Pairs", "Discoveries")
    for alpha in (0.05, 0.1):
        result, *_ = fdr(read_scores(DATA / "atari.csv"), alpha=alpha, intervals=False).values()
        row(alpha, result.details["hypotheses"], result.details["discoveries"])
