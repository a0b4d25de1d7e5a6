"""Several scores, gates, recorded agents and extensions, in the controllers alone."""

import itertools

import numpy as np
import pytest
from scipy import stats

import rlcompare
from rlcompare import InputError, Verdict
from rlcompare.controllers.registry import EXTENDS, RECORDED, Choice, replay
from rlcompare.stats.multiplicity import Ladder
from scripts import claim_rates
from scripts.simulation import normal

TWO_SCORES = {"gain": (True, None), "cost": (False, None)}


def welch_p(a, b, alternative="two-sided"):
    def statistic(x, y, axis):
        t = stats.ttest_ind(x, y, axis=axis, equal_var=False).statistic
        return np.abs(t) if alternative == "two-sided" else t

    side = "greater" if alternative == "two-sided" else alternative
    return stats.permutation_test((a, b), statistic, n_resamples=np.inf, alternative=side, vectorized=True).pvalue


def replayed(choice, columns, envs=()):
    agents = list(dict.fromkeys(key[1] if envs else key for key in columns))
    return replay(choice.build(agents, 0, envs), columns).result()


def test_the_divisors_are_sums_with_one_of_shaffers_counts_for_each_score():
    """Among three agents 0, 1 or 3 pairs are equal, so with two scores 5 of the 6 hypotheses cannot be true."""
    ladder = Ladder(1, 3, all_pairs=True, coarse=False, scores=2)
    assert [round(1 / ladder.levels(rejected)[0]) for rejected in range(6)] == [6, 4, 4, 3, 2, 1]


@pytest.mark.parametrize("seed", range(6))
def test_fixed_joins_two_scores_as_holm_does_with_scipys_p_values(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(1.4, 1, (6, 2)), rng.normal(0, 1, (6, 2))
    choice = Choice({"name": "fixed", "group_size": 6}).with_scores(TWO_SCORES)
    result = replayed(choice, {"a": list(map(tuple, a)), "b": list(map(tuple, b))})
    p = [welch_p(a[:, score], b[:, score]) for score in range(2)]
    rejected = [min(p) <= 0.025 and own <= 0.05 for own in p]
    expected = [
        found if is_rejected else "undecided" for found, is_rejected in zip(("better", "worse"), rejected, strict=True)
    ]
    assert [result.verdict("a", "b", name) for name in TWO_SCORES] == expected
    assert [pair.score_name for pair in result.pairs] == list(TWO_SCORES) and result.best is None
    with pytest.raises(InputError, match="score_name"):
        result.verdict("a", "b")


@pytest.mark.parametrize("envs", [(), ("x", "y")])
def test_an_agent_keeps_training_while_any_of_its_scores_is_open(envs):
    rng, choice = (
        np.random.default_rng(0),
        Choice({"name": "suite" if envs else "adastop", "futility": 0, "interims": 6}),
    )
    keys = list(itertools.product(envs, "ab")) or "ab"
    columns = {key: [(rng.normal(9 * (key[-1] == "a")), 1.0) for _ in range(30)] for key in keys}
    result = replayed(choice.with_scores(TWO_SCORES), columns, envs)
    gain, cost = result.pairs
    assert (gain.verdict, cost.verdict) == ("better", "undecided")
    assert gain.runs_a < cost.runs_a == result.runs["a"] == (24 if envs else 18)


def test_three_scores_of_identical_agents_share_one_error_rate():
    choice = claim_rates.with_scores(3, name="adastop", alpha=0.2, interims=3, permutations=1000)
    results = claim_rates.studies_of(choice, "ab", claim_rates.correlated(3, 0), 300)
    assert 0.1 < np.mean(list(map(claim_rates.any_difference, results))) < 0.24  # Uncorrected, it would be 0.49.


@pytest.mark.parametrize("name", ["pac", "safety", "adastop_paper", "fdr"])
def test_other_controllers_refuse_several_scores_and_gates(name):
    with pytest.raises(InputError, match="does not support several scores. Use one of: adastop, fixed, suite"):
        Choice({"name": name}).with_scores(TWO_SCORES)
    with pytest.raises(InputError, match="does not support require=no_worse"):
        Choice({"name": name}).requiring("no_worse")


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_fixed_gate_is_scipys_one_sided_test_of_the_shifted_scores(seed, maximize):
    rng, sign = np.random.default_rng(seed), 1 if maximize else -1
    new, old = rng.normal(sign * (0.5 - seed), 1, 5), rng.normal(0, 1, 8)
    settings = {"baseline": "old", "margin": 1, "margin_runs": 5, "maximize": maximize}
    (pair,) = rlcompare.compare({"new": new, "old": old}, "fixed", require="no_worse", **settings).pairs
    ahead, behind = (welch_p(sign * new + 1, sign * old, side) for side in ("greater", "less"))
    assert pair.verdict == ("no_worse" if ahead <= 0.05 else "worse" if behind <= 0.05 else "undecided")
    assert (pair.verdict == "no_worse") == (pair.low >= -1 if maximize else pair.high <= 1)


def test_an_agent_that_loses_by_the_margin_passes_in_alpha_of_studies():
    settings = {"name": "adastop", "baseline": "b", "margin": 1, "margin_runs": 1, "alpha": 0.2, "interims": 3}
    gate = Choice(settings | {"permutations": 1000}).requiring("no_worse")
    results = claim_rates.studies_of(gate, "ab", claim_rates.against(normal(-1), normal()), 400)
    assert 0.14 < np.mean(list(map(claim_rates.passes, results))) < 0.25


def gate(new, **settings):
    old = np.random.default_rng(0).normal(size=30)
    return rlcompare.compare({"new": new, "old": old}, require="no_worse", baseline="old", margin=2, **settings)


def test_a_gate_waits_for_margin_runs_and_sees_a_collapse_in_the_meantime():
    steady = np.random.default_rng(1).normal(size=30)
    assert gate(steady, margin_runs=3).pairs[0].runs_a < 12
    result = gate(steady)
    assert (result.verdict("new", "old"), result.verdict("old", "new"), result.runs["new"]) == (
        "no_worse",
        "no_better",
        21,
    )
    assert gate(np.where(np.isin(np.arange(30), [14, 16]), -100, steady)).pairs[0].verdict is Verdict.UNDECIDED
    (pair,) = gate(steady - 6).pairs
    assert (pair.verdict, pair.runs_a) == ("worse", 6)


def test_a_suites_gate_holds_the_lower_bound_against_one_half_less_the_margin():
    """By hand: P = 0.6875 and SE = 0.1875 / 0.996164, so the one-sided bound at 0.05 is 0.3779."""
    scores = {"x": {"a": [3, 5, 4, 8], "b": [1, 4, 2, 6]}, "y": {"a": [10, 30, 20, 20], "b": [20, 5, 25, 10]}}
    for margin, verdict in ((0.13, "no_worse"), (0.12, "undecided")):
        result = rlcompare.compare(scores, "suite", require="no_worse", baseline="b", margin=margin)
        assert (result.pairs[0].verdict, result.pairs[0].low) == (verdict, pytest.approx(0.3779, abs=1e-4))
        assert {own.pairs[0].verdict for own in result.by_env.values()} == {"undecided"}


def test_a_recorded_agents_pair_is_the_test_with_as_many_interims_as_its_runs_allow():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        columns = {"a": rng.normal(1.3, 1, 30).tolist(), "b": rng.normal(0, 1, 10).tolist()}
        (capped,) = replayed(Choice({"name": "adastop", RECORDED: {"b": 10}}), columns).pairs
        (short,) = rlcompare.compare(columns, interims=3).pairs
        assert (capped.verdict, capped.runs_a, capped.low) == (short.verdict, short.runs_a, short.low)


@pytest.mark.parametrize("envs", [(), ("x", "y")])
def test_trained_agents_go_on_after_the_recorded_runs_have_run_out(envs):
    options = {"name": "suite" if envs else "adastop", "futility": 0, "group_size": 3, "interims": 5}
    columns = {key: [1.0] * 15 for key in list(itertools.product(envs, "abc")) or "abc"}
    result = replayed(Choice(options | {RECORDED: {"c": 10}}), columns, envs)
    assert [runs / (len(envs) or 1) for runs in result.runs.values()] == [15, 15, 9]
    assert [pair.reason for pair in result.pairs] == ["the budget ran out", *["the recorded runs ran out"] * 2]
    with pytest.raises(InputError, match="c has only 2 recorded runs"):
        Choice(options | {RECORDED: {"c": 2}}).build("a b c".split(), 0, envs)


def test_an_extension_keeps_the_earlier_verdict_and_tests_the_new_pairs_by_holm():
    rng = np.random.default_rng(3)
    columns = {agent: rng.normal(mean, 1, 6).tolist() for agent, mean in zip("abc", (0, 1.6, 2), strict=True)}
    first = Choice({"name": "fixed", "group_size": 6})
    extension = first.with_options({EXTENDS: {"controller": first.config, "agents": ["a", "b"], "envs": []}})
    result = replayed(extension, columns)
    assert result.pairs[0] == replayed(first, {agent: columns[agent] for agent in "ab"}).pairs[0]
    p = [welch_p(columns[agent], columns["c"]) for agent in "ab"]
    assert [pair.verdict != "undecided" for pair in result.pairs[1:]] == [min(p) <= 0.025 and x <= 0.05 for x in p]
    assert result.guarantee.endswith("it is at most 0.1.")
