"""False-discovery control over every env and pair of a finished benchmark."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from rlcompare.controllers.base import Family, Names, finite, pairs_of, sole_winner
from rlcompare.controllers.result import Pair, Result, Verdict
from rlcompare.controllers.statement import Statement
from rlcompare.errors import InputError, flag, number, whole
from rlcompare.stats import amt, welch
from rlcompare.stats.intervals import welch_interval
from rlcompare.stats.relabellings import random_splits

MOST_SIGNS_AT_ONCE = 5_000_000


class FalseDiscoveryRate(Family):
    """Benjamini–Hochberg over permutation tests of Welch's t. `rlcompare.fdr` describes the arguments."""

    name = "fdr"

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        delta: float = 0.001,
        baseline: str | None = None,
        permutations: int | None = None,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        self._alpha, self._delta = number("alpha", alpha, 0, 1), number("delta", delta, 0, 1)
        self._baseline, self._permutations = baseline, permutations
        self._sign = 1 if flag("maximize", maximize) else -1
        self._seed = whole("seed", seed, 0)

    def results(self, scores: Mapping[str, Mapping[str, list[float]]], intervals: bool) -> dict[str, Result]:
        for env, agents in scores.items():
            if short := [agent for agent, column in agents.items() if len(column) < 2]:
                raise InputError(f"fdr needs at least 2 runs of each agent, and {short[0]} has fewer on {env}.")
        family = [(env, names) for env in scores for names in pairs_of(list(scores[env]), self._baseline)]
        samples = [[np.array(scores[env][agent]) for agent in names] for env, names in family]
        enough = max(10_000, math.ceil(len(family) / self._alpha))
        wanted = whole("permutations", enough if self._permutations is None else self._permutations, 1, 1e8)

        @functools.lru_cache(maxsize=8)
        def members(first: int, second: int) -> np.ndarray:
            most = min(wanted, MOST_SIGNS_AT_ONCE // (first + second))
            return welch.memberships(first, second, most, np.random.default_rng([self._seed, first, second]))

        def exact(a: np.ndarray, b: np.ndarray) -> float:
            splits = math.comb(len(a) + len(b), len(a))
            small = splits <= min(wanted, MOST_SIGNS_AT_ONCE // (len(a) + len(b)))
            return welch.p_value(a, b, members(len(a), len(b))) if small else math.nan

        stream = functools.cache(lambda i: np.random.default_rng([self._seed, i]))

        def draw(i: int, count: int) -> int:
            a, b = samples[i]
            most = MOST_SIGNS_AT_ONCE // (len(a) + len(b))
            splits = (random_splits(len(a), len(b), min(most, count - at), stream(i)) for at in range(0, count, most))
            return sum(int(welch.as_extreme(a, b, (signs + 1) / 2).sum()) for signs in splits)

        outcome = amt.discoveries(np.array([exact(*pair) for pair in samples]), draw, wanted, self._alpha, self._delta)
        rows: dict[str, list[Pair]] = {env: [] for env in scores}
        for (env, names), (a, b), found, low, high in zip(
            family, samples, outcome.found, outcome.low, outcome.high, strict=True
        ):
            if low == high:
                reason = f"p = {low:.2g}"
            elif found:
                reason = f"p ≤ {high:.2g}"
            else:
                reason = f"p ≥ {low:.2g}"
            span = welch_interval(a, b, members(len(a), len(b)), outcome.threshold) if found and intervals else None
            rows[env].append(_row(names, a, b, self._sign * found, reason, span))
        guarantee = (
            f"Over all {len(family):,} comparisons together, the expected share of false ones among the declared "
            f"differences is at most {self._alpha:g} (Benjamini–Hochberg, proved for independent or positively "
            "dependent tests). This holds only if the numbers of runs were set beforehand."
        )
        details = {"hypotheses": len(family), "discoveries": int(outcome.found.sum()), "threshold": outcome.threshold}
        results = {}
        for env, pairs in rows.items():
            best = sole_winner(list(scores[env]), pairs)
            results[env] = Result(True, best, tuple(pairs), dict(scores[env]), guarantee, details=details)
        return results

    def statement(self, result: Result) -> Statement:
        return Statement(
            design=f"Benjamini–Hochberg on permutation tests of Welch's t (false discovery rate {self._alpha:g})",
            guarantee=result.guarantee,
            most_runs=sum(result.runs.values()),
            method="All envs and pairs form one family (Benjamini and Hochberg, 1995), with p-values that are "
            "enumerated or sampled adaptively (Zhang et al., 2019).",
            over_all_envs=True,
            assumes_like_spreads=True,
            about_intervals="Only discoveries have intervals. Of those, the expected share that miss is at most "
            f"{self._alpha:g}, if each pair's scores differ by a shift.",
            bounds_every_pair=False,
        )


def _row(names: Names, a: np.ndarray, b: np.ndarray, sign: int, reason: str, span: tuple[float, float] | None) -> Pair:
    means = float(a.mean()), float(b.mean())
    verdict = Verdict.BETTER if sign * (means[0] - means[1]) > 0 else Verdict.WORSE
    if not sign:
        verdict, reason = Verdict.UNDECIDED, f"not a discovery ({reason})"
    low, high = map(finite, span) if span else (None, None)
    return Pair(*names, verdict, reason, len(a), len(b), *means, low, high)
