"""False-discovery control over every env and pair of a finished benchmark."""

import functools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from rlcompare.controllers.base import Names, agent_names, checked_score, finite, pairs_of, refuse_adaptive, sole_winner
from rlcompare.controllers.result import Pair, Result, Trial, Verdict
from rlcompare.errors import InputError, flag, number, whole
from rlcompare.stats import amt, welch
from rlcompare.stats.intervals import welch_interval
from rlcompare.stats.relabellings import random_splits

MOST_SIGNS_AT_ONCE = 5_000_000


def fdr(
    scores: Mapping[str, Mapping[str, Iterable[float]]],
    *,
    alpha: float = 0.05,
    delta: float = 0.001,
    baseline: str | None = None,
    permutations: int | None = None,
    maximize: bool = True,
    seed: int = 0,
    intervals: bool = True,
) -> dict[str, Result]:
    """What holds across many envs? A result for each env of `scores[env][agent]`, all judged as one family.

    The numbers of runs must have been set before anyone looked at the scores.

    Args:
        alpha: The false discovery rate.
        delta: The most that the chance may be of any verdict differing from what all permutations would give.
        baseline: Compare every other agent with this one, instead of all pairs.
        permutations: For each pair; by default at least 10,000. Pairs with fewer splits are enumerated.
        maximize: False where lower scores are better.
        seed: Fixes the sampled permutations.
        intervals: False skips the discoveries' intervals, which take most of the time.
    """
    alpha, delta, seed = number("alpha", alpha, 0, 1), number("delta", delta, 0, 1), whole("seed", seed, 0)
    sign, table = 1 if flag("maximize", maximize) else -1, _checked(scores)
    family = [(env, names) for env in table for names in pairs_of(list(table[env]), baseline)]
    samples = [[np.array(table[env][agent]) for agent in names] for env, names in family]
    wanted = max(10_000, math.ceil(len(family) / alpha)) if permutations is None else permutations
    wanted = whole("permutations", wanted, 1, 1e8)

    @functools.lru_cache(maxsize=8)
    def members(first: int, second: int) -> np.ndarray:
        most = min(wanted, MOST_SIGNS_AT_ONCE // (first + second))
        return welch.memberships(first, second, most, np.random.default_rng([seed, first, second]))

    def exact(a: np.ndarray, b: np.ndarray) -> float:
        splits = math.comb(len(a) + len(b), len(a))
        small = splits <= min(wanted, MOST_SIGNS_AT_ONCE // (len(a) + len(b)))
        return welch.p_value(a, b, members(len(a), len(b))) if small else math.nan

    stream = functools.cache(lambda i: np.random.default_rng([seed, i]))

    def draw(i: int, count: int) -> int:
        a, b = samples[i]
        most = MOST_SIGNS_AT_ONCE // (len(a) + len(b))
        splits = (random_splits(len(a), len(b), min(most, count - at), stream(i)) for at in range(0, count, most))
        return sum(int(welch.as_extreme(a, b, (signs + 1) / 2).sum()) for signs in splits)

    outcome = amt.discoveries(np.array([exact(*pair) for pair in samples]), draw, wanted, alpha, delta)
    rows: dict[str, list[Pair]] = {env: [] for env in table}
    for (env, names), (a, b), found, low, high in zip(
        family, samples, outcome.found, outcome.low, outcome.high, strict=True
    ):
        reason = f"p = {low:.2g}" if low == high else f"p ≤ {high:.2g}" if found else f"p ≥ {low:.2g}"
        span = welch_interval(a, b, members(len(a), len(b)), outcome.threshold) if found and intervals else None
        rows[env].append(_row(names, a, b, sign * found, reason, span))
    guarantee = (
        f"Over all {len(family):,} comparisons together, the expected share of false ones among the declared "
        f"differences is at most {alpha:g} (Benjamini–Hochberg, proved for independent or positively dependent tests). "
        "This holds only if the numbers of runs were set beforehand."
    )
    details = {"hypotheses": len(family), "discoveries": int(outcome.found.sum()), "threshold": outcome.threshold}
    return {
        env: Result(True, sole_winner(list(table[env]), pairs), tuple(pairs), table[env], guarantee, details=details)
        for env, pairs in rows.items()
    }


def _checked(scores: Mapping[str, Mapping[str, Iterable[float]]]) -> dict[str, dict[str, list[float]]]:
    if not isinstance(scores, Mapping) or not scores or not all(isinstance(each, Mapping) for each in scores.values()):
        raise InputError("fdr takes scores by env and then by agent, as in {'Hopper-v5': {'sac': [...], ...}, ...}.")
    table: dict[str, dict[str, list[float]]] = {env: {} for env in scores}
    for env, agents in scores.items():
        for agent in agent_names(agents):
            refuse_adaptive(getattr(agents[agent], "collected_by", ""), "fdr")
            table[env][agent] = [checked_score(Trial(agent, i), score) for i, score in enumerate(agents[agent])]
            if len(table[env][agent]) < 2:
                raise InputError(f"fdr needs at least 2 runs of each agent, and {agent} has fewer on {env}.")
    return table


def _row(names: Names, a: np.ndarray, b: np.ndarray, sign: int, reason: str, span: tuple[float, float] | None) -> Pair:
    means = float(a.mean()), float(b.mean())
    verdict = Verdict.BETTER if sign * (means[0] - means[1]) > 0 else Verdict.WORSE
    if not sign:
        verdict, reason = Verdict.UNDECIDED, f"not a discovery ({reason})"
    low, high = map(finite, span) if span else (None, None)
    return Pair(*names, verdict, reason, len(a), len(b), *means, low, high)
