import functools

import numpy as np
import pytest
from scipy import stats

from rlcompare import AdaStop, Fixed, InputError, Verdict
from rlcompare.controllers.paired import Paired
from rlcompare.controllers.registry import replay
from scripts.reproduce.adastop import covered, declared, toy_rejections
from scripts.simulation import SHAPES, normal, simulate


@pytest.mark.parametrize("make", [AdaStop, AdaStop.paper, functools.partial(Fixed, group_size=5)])
@pytest.mark.parametrize("shape", ["normal", "tied"])
def test_intervals_cover_after_stopping(make, shape):
    arms = [SHAPES[shape], SHAPES[shape].shifted(1)]
    assert stats.binom.ppf(0.005, 120, 0.8) <= covered(functools.partial(make, alpha=0.2), arms, 120) < 120


def test_the_fixed_interval_is_near_welchs_for_normal_scores():
    rng = np.random.default_rng(0)
    scores = {"a": rng.normal(1, 1, 30).tolist(), "b": rng.normal(0, 1, 30).tolist()}
    (pair,) = replay(Fixed(scores), scores).result().pairs
    welch = stats.ttest_ind(*scores.values(), equal_var=False).confidence_interval()
    assert (pair.low, pair.high) == pytest.approx(welch, abs=0.03)


@pytest.mark.parametrize("make", [AdaStop, AdaStop.paper, Fixed])
@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize(("a", "b"), [(500.0, 500.0), (0.1, 0.1), (0.0, 0.0), (0.7, 0.1), (9.0, 500.0)])
def test_the_interval_between_constant_scores_is_exactly_their_difference(make, maximize, a, b):
    scores = {"a": [a] * 30, "b": [b] * 30}
    (pair,) = replay(make(scores, maximize=maximize), scores).result().pairs
    assert str(pair.low) == str(pair.high) == str(a - b)  # As text, so that -0.0 does not pass for 0.0.


def test_the_interval_between_policies_with_constant_scores_is_exactly_their_difference():
    scores = {"a": [0.7] * 30, "b": [0.1] * 30}
    (pair,) = replay(Paired(scores), scores).result().pairs
    assert pair.low == pair.high == 0.7 - 0.1


def test_too_few_constant_scores_bound_nothing():
    scores = {"a": [500.0] * 3, "b": [500.0] * 3}
    (pair,) = replay(AdaStop(scores), scores).result().pairs
    assert (pair.runs_a, pair.low, pair.high) == (3, None, None)


def test_equivalence_is_found_when_true_and_rarely_at_the_margin():
    make = functools.partial(AdaStop, margin=1.5)
    assert declared(make, [normal(), normal(1.5)], 150, Verdict.EQUIVALENT) <= 7
    results = [r for r in simulate(make, [normal(), normal()], 30) if r.pairs[0].verdict == "equivalent"]
    assert len(results) >= 25 and min(result.runs["0"] for result in results) == 21


@pytest.mark.parametrize("kind", [AdaStop, Fixed])
def test_a_difference_within_the_margin_is_a_difference_with_a_note(kind):
    rng = np.random.default_rng(0)
    scores = {"a": rng.normal(3, 1, 30).tolist(), "b": rng.normal(0, 1, 30).tolist()}
    (pair,) = replay(kind(scores, margin=50), scores).result().pairs
    assert pair.verdict == "better" and "within ±50" in pair.reason


def test_a_margin_needs_enough_runs():
    with pytest.raises(InputError, match="at least 20 runs"):
        AdaStop(["a", "b"], margin=1, interims=3)


def test_the_papers_toy_cases():
    assert toy_rejections("Equal means, two modes", 1, 200) <= stats.binom.ppf(0.995, 200, 0.095) / 200
    assert toy_rejections("Means Δ/2 apart", 0.8, 100) > 0.95
    assert 0.08 < toy_rejections("Equal means, one rare mode", 1, 200) < 0.28
