"""Choose the next settings of a search. Optuna's samplers offer candidates, and a model of the score picks among them.

The model is a Gaussian process. Unlike TPE alone, it also learns from how far behind the dropped runs were.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from rlcompare.controllers import sampling
from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Observation, Space, Wish
from rlcompare.stats import gaussian_process

FROM_TPE, AT_RANDOM, NEARBY = 4, 48, 48  # The numbers of candidates of each kind.
STEP = 0.15  # The standard deviation of a nearby candidate's distance from a leader, as a share of each range.
MOST_OBSERVED = 300
LEAST_FINALS = 3
POOR = 0.2  # Final scores below this quantile count as equal, since one collapse would dwarf all other differences.
# A run with only an early score is assumed to end at DISCOUNT times its early quantile, and to have DOUBT times the
# noise.
DISCOUNT, DOUBT = 0.8, 3.0
CROWDING = 0.5  # A candidate loses this many standard deviations if it coincides with one that is already in the batch.


def _values(seen: Sequence[Observation]) -> tuple[np.ndarray, np.ndarray]:
    """Put early scores, final scores and failures on one scale. Also returns how noisy each value is."""
    early = np.array([-np.inf if each.early is None else each.early for each in seen])
    final = np.array([np.nan if each.final is None else each.final for each in seen])
    has_ended, quantiles = ~np.isnan(final), (rankdata(early) - 0.5) / len(seen)
    if has_ended.sum() < LEAST_FINALS:
        return quantiles, np.ones(len(seen))
    has_failed = ~has_ended & np.isinf(early)
    values = np.maximum(final, np.quantile(final[has_ended], POOR))
    values[~has_ended] = np.quantile(values[has_ended], DISCOUNT * quantiles[~has_ended])
    values[has_failed] = values.min() - (values.std() or 1.0)
    return values, np.where(has_ended | has_failed, 1.0, DOUBT)


def _candidates(space: Space, wish: Wish, leaders: np.ndarray) -> list[FreeForm]:
    """List distinct settings that were never tried: some from TPE, some at random, and some near the leading ones."""
    rng, dimensions = np.random.default_rng(wish.seed), len(space.dimensions)
    nearby = rng.choice(leaders, NEARBY) + rng.normal(0, STEP, (NEARBY, dimensions))
    points = np.vstack([rng.random((AT_RANDOM, dimensions)), nearby]).clip(0, 1)
    found = [*sampling.by_tpe(space, wish._replace(size=FROM_TPE)), *map(space.at, points.tolist())]
    taken = {tuple(space.positions(settings)) for settings in wish.taken if space.holds(settings)}
    distinct = {tuple(space.positions(settings)): settings for settings in found}
    return [settings for point, settings in distinct.items() if point not in taken]


def _most_promising(space: Space, wish: Wish) -> list[FreeForm]:
    """Pick the candidates with the highest mean plus one standard deviation, and keep them apart from each other."""
    seen = [each for each in wish.seen if space.holds(each.settings)][-MOST_OBSERVED:]
    values, noisiness = _values(seen) if seen else (np.zeros(1), np.ones(1))
    if np.ptp(values) == 0:
        return []
    known = np.array([space.positions(each.settings) for each in seen])
    candidates = _candidates(space, wish, known[np.argsort(-values, kind="stable")[: max(2, len(seen) // 8)]])
    if not candidates:
        return []
    points = np.array([space.positions(settings) for settings in candidates])
    model = gaussian_process.fitted(space.gaps(known, known), (values - values.mean()) / values.std(), noisiness)
    promise, chosen = np.add(*model.predict(space.gaps(points, known))), []
    for _ in range(min(wish.size, len(candidates))):
        best = int(promise.round(6).argmax())  # Machines differ in the last digits.
        chosen.append(candidates[best])
        promise -= CROWDING * gaussian_process.matern(space.gaps(points, points[[best]]), model.lengths / 2)[:, 0]
        promise[best] = -np.inf
    return chosen


def propose(space: Space, wish: Wish) -> list[FreeForm]:
    """Propose new settings. They depend on these arguments alone, and are random where nothing is known."""
    chosen = _most_promising(space, wish)
    rest = wish._replace(taken=[*wish.taken, *chosen], size=wish.size - len(chosen))
    return [*chosen, *sampling.at_random(space, rest)]
