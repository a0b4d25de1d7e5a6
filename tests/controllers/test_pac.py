import math

import numpy as np
import pytest
from helpers import needs_data
from scipy import optimize, stats

from rlcompare import PAC, InputError, Trial
from rlcompare.controllers.registry import replay
from rlcompare.stats import sequences
from scripts.reproduce import pac
from scripts.simulation import normal, pool_arms


def fed(sequence, scores):
    for score in scores:
        sequence.add(score)
    return sequence


def test_the_papers_radii_on_a_case_worked_by_hand():
    # Two scores, 0 and 1: V = 1/4 and d = 0.08 / (2 * 4) = 0.01.
    assert fed(sequences.SubGaussian(0.08, (0, 1)), [0, 1]).high == pytest.approx(0.5 + math.sqrt(math.log(200) / 4))
    radius = math.sqrt(math.log(300) / 4) + 1.5 * math.log(300)
    assert fed(sequences.Bernstein(0.08, (0, 1)), [0, 1]).low == pytest.approx(0.5 - radius)


def test_lais_sequence_agrees_with_scipys_t_distribution():
    a = optimize.brentq(lambda a: 2 * (stats.t.sf(a, 4) + a * stats.t.pdf(a, 4)) - 0.05, 1, 100)
    scores = np.arange(8.0)
    radius = math.sqrt(scores.var() * (((1 + a * a / 4) ** 5 / 5 * 8) ** (1 / 8) - 1))
    assert fed(sequences.Student(0.05), scores).high == pytest.approx(3.5 + radius)


@pytest.mark.parametrize(
    ("make", "draw", "mean"),
    [
        (lambda: sequences.Betting(0.2, (0, 1)), lambda rng: rng.random() < 0.9, 0.9),
        (lambda: sequences.Student(0.2), lambda rng: rng.normal(), 0),
    ],
)
def test_a_sequence_rarely_ever_leaves_the_mean(make, draw, mean):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(150):
        sequence = make()
        misses += any(not fed(sequence, [draw(rng)]).low <= mean <= sequence.high for _ in range(40))
    assert 0 < misses <= stats.binom.ppf(0.99, 150, 0.2)


def test_the_papers_first_case():
    samples, failures = pac.first_case_samples(2)
    assert 1500 <= samples <= 3000 and not failures


@needs_data
@pytest.mark.parametrize("name", ["walker", "halfcheetah", "sac-td3"])
def test_betting_needs_a_fifteenth_of_bernsteins_runs(name):
    arms, limits = pool_arms(name), pac.own_range(name)
    betting = pac.selections(arms, 60, score_range=limits)
    paper = pac.selections(arms, 8, score_range=limits, bound="bernstein")
    assert pac.runs_per_agent(betting) <= pac.runs_per_agent(paper) / 15 and pac.failed(betting, arms) <= 3


@pytest.mark.parametrize("case", pac.hard_cases().values())
def test_betting_keeps_its_risk_on_hard_cases(case):
    arms, limits = case
    assert pac.failed(pac.selections(arms, 20, score_range=limits), arms) <= 1


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("bound", ["betting", "student", "bernstein", "subgaussian"])
@pytest.mark.parametrize(
    ("means", "settings", "best"),
    [
        ([-9, -4, -7], {}, "1"),
        ([-9, -4, -7], {"maximize": False}, "0"),
        ([-3, 0, -6], {"absolute_tolerance": 2}, "1"),
    ],
)
def test_negative_and_near_zero_means(bound, adaptive, means, settings, best):
    settings = settings if "absolute_tolerance" in settings else settings | {"tolerance": 0.2}
    arms = [normal(mean, 0.3) for mean in means]
    (result,) = pac.selections(arms, 1, score_range=(-11, 2), bound=bound, adaptive=adaptive, group_size=3, **settings)
    assert result.best == best and bool(result.left_at) == adaptive
    assert all(low <= mean <= high for mean, (low, high) in zip(means, result.intervals.values(), strict=True))


def test_an_agent_rejoins_the_race_when_the_leader_falls():
    scores = {"a": [10.0, 10.1, 9.9, 10, 10] + [0.0] * 45, "b": [0, 18, 1, 17, 9] * 10, "c": [7.0, 7.1, 7, 6.9, 7] * 10}
    test = replay(PAC(scores), {agent: values[:5] for agent, values in scores.items()})
    assert test.result().left_at == {"c": 5} and Trial("c", 5) not in test.ask() + test.upcoming()
    assert replay(test, scores).result().runs["c"] > 5


def test_at_the_cap_it_names_the_contenders_and_selects_nobody():
    result = replay(PAC(["a", "b"], score_range=(0, 10), max_runs=20), {"a": [5, 12] * 10, "b": [7] * 20}).result()
    assert result.finished and result.best is None and result.details["contenders"] == ["a", "b"]
    low, high = result.intervals["a"][0], result.intervals["b"][1]
    assert result.details["certified_tolerance"] == pytest.approx((high - low) / high)
    assert "10 of a" in result.notes[0] and "clipped means" in result.notes[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tolerance": 1}, "below 1"),
        ({"tolerance": 0.1, "absolute_tolerance": 1}, "not both"),
        ({"bound": "betting"}, "needs score_range"),
        ({"score_range": (1, 0)}, "in that order"),
        ({"score_range": {"a": (0, 1)}}, "score_range of b"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(InputError, match=words):
        PAC(["a", "b"], **settings)
