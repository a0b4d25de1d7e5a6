import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import mannwhitneyu, multivariate_normal, norm

from rlcompare import InputError, Suite, Trial
from rlcompare.controllers.registry import replay
from rlcompare.stats import improvement
from rlcompare.stats.boundary import boundaries, top_rows
from rlcompare.stats.relabellings import linear_budgets
from rlcompare.stats.spending import normal_boundaries
from rlcompare.stats.suite import SuiteTest
from scripts import suite_rates


def drawn(seed, leads, envs, runs=20, digits=6):
    rng = np.random.default_rng(seed)
    return {(env, a): rng.normal(lead, 1, runs).round(digits).tolist() for env in envs for a, lead in leads.items()}


def finished(scores, **design):
    envs, agents = (list(dict.fromkeys(names)) for names in zip(*scores, strict=True))
    return replay(Suite(agents, envs, **design), scores).result()


def plain_z(a, b):
    """The statistic as its definition reads, with a table for each env."""
    shares, variances, floors = [], [], []
    thinness = [1 / min(len(x), len(y)) ** 2 for x, y in zip(a, b, strict=True)]
    for first, second in zip(a, b, strict=True):
        h = np.array([[1 if x > y else 0.5 if x == y else 0 for y in second] for x in first])
        (n_a, n_b), p = h.shape, h.mean()
        r, c = h.mean(axis=1) - p, h.mean(axis=0) - p
        eps = h - p - r[:, None] - c
        pairs_a, pairs_b = n_a * (n_a - 1), n_b * (n_b - 1)
        shares.append(p), floors.append(1 / (n_a * n_b))
        variances.append((r**2).sum() / pairs_a + (c**2).sum() / pairs_b - (eps**2).sum() / (pairs_a * pairs_b))
    return (np.mean(shares) - 0.5) / math.sqrt(
        (sum(variances) + np.mean(floors) + max(thinness) - np.mean(thinness)) / len(a) ** 2
    )


def advanced(a, b, interims=1):
    test = SuiteTest([[env] for env in range(len(a))], interims, 10_000, 0)
    test.advance(a, b, interims)
    return test


def test_the_values_worked_on_paper():
    a, b = np.array([[3, 5, 4, 8], [10, 30, 20, 20]]), np.array([[1, 4, 2, 6], [20, 5, 25, 10]])
    is_a = np.tile(np.arange(8)[:, None] < 4, (2, 1, 1))
    p, v = improvement.share_and_variance(improvement.wins(np.hstack([a, b])), is_a)
    assert p[:, 0].tolist() == [0.71875, 0.65625] and v[:, 0] == pytest.approx([0.0374349, 0.0417752], abs=1e-7)
    assert advanced(a, b).z == pytest.approx([0.996164], abs=1e-6)


@given(seed=st.integers(0, 999), most=st.sampled_from([4, 9, 120]))
def test_unequal_counts_and_ties_agree_with_the_definition_and_with_scipy(seed, most):
    rng = np.random.default_rng(seed)
    a, b = ([rng.integers(0, 6, rng.integers(2, most)) for _ in range(3)] for _ in "ab")
    test = SuiteTest([[0], [1], [2]], 1, 10, 0)
    test.advance(a, b, 1)
    shares = [mannwhitneyu(x, y).statistic / (len(x) * len(y)) for x, y in zip(a, b, strict=True)]
    assert test.z[0] == pytest.approx(plain_z(a, b), abs=1e-9)
    assert test.estimates[0][0] == pytest.approx(np.mean(shares))


def brute_force(a, b, interims, alpha):
    """The boundaries from every relabelling of 2 + 2 runs in each env and interim, with alpha spent linearly."""
    splits = [(list(one), [i for i in range(4) if i not in one]) for one in itertools.combinations(range(4), 2)]
    cells = [
        [np.r_[x[2 * k : 2 * k + 2], y[2 * k : 2 * k + 2]] for k in range(interims)] for x, y in zip(a, b, strict=True)
    ]
    known = {}

    def z(choice):
        if choice not in known:
            sides = [
                [
                    np.concatenate([env[k][splits[row[e]][side]] for k, row in enumerate(choice)])
                    for e, env in enumerate(cells)
                ]
                for side in (0, 1)
            ]
            known[choice] = round(abs(plain_z(*sides)), 9)
        return known[choice]

    alive = list(itertools.product(itertools.product(range(6), repeat=len(a)), repeat=interims))
    rows, limits = len(alive), []
    for k in range(1, interims + 1):
        allowed = math.floor(alpha * rows * k / interims + 1e-9) - (rows - len(alive))
        limits.append(sorted((z(choice[:k]) for choice in alive), reverse=True)[allowed])
        alive = [choice for choice in alive if z(choice[:k]) <= limits[-1]]
    return limits


@pytest.mark.parametrize(("envs", "interims", "seed"), [(1, 4, 0), (2, 2, 1), (2, 2, 2), (4, 1, 3)])
def test_boundaries_and_verdicts_are_those_of_brute_force(envs, interims, seed):
    scores = drawn(seed, {"a": 1.5, "b": 0}, "wxyz"[:envs], 2 * interims, digits=0)
    a, b = ([np.array(own) for (_, name), own in scores.items() if name == agent] for agent in "ab")
    limits = brute_force(a, b, interims, 0.1)
    assert advanced(a, b, interims).boundaries(0.1) == pytest.approx(limits, abs=1e-8)
    zs = [plain_z([x[: 2 * k] for x in a], [y[: 2 * k] for y in b]) for k in range(1, interims + 1)]
    first = next((k for k, z in enumerate(zs, 1) if z > limits[k - 1] + 1e-8), None)
    (pair,) = finished(scores, alpha=0.1, interims=interims, futility=0).pairs
    assert (pair.verdict, pair.runs_a) == ("better" if first else "undecided", 2 * envs * (first or interims))


def test_normal_boundaries_spend_their_level():
    assert normal_boundaries(0.05, 3) == pytest.approx([2.39, 2.30, 2.21], abs=0.012)
    assert normal_boundaries(0.05, 5) == pytest.approx([2.57, 2.50, 2.41, 2.34, 2.28], abs=0.012)
    assert normal_boundaries(0.01, 1) == pytest.approx([norm.isf(0.005)], abs=1e-5)
    c = np.array(normal_boundaries(0.05, 2))
    assert multivariate_normal([0, 0], [[1, 0.5**0.5], [0.5**0.5, 1]]).cdf(c, lower_limit=-c) == pytest.approx(
        0.95, abs=1e-4
    )


def summary(result, names):
    """By the agents' and envs' first names, and from the side of the agent that came first then."""

    def rows(pairs):
        turned = [pair if names[pair.agent_a] < names[pair.agent_b] else pair.flipped() for pair in pairs]
        return sorted(
            (names[p.agent_a], names[p.agent_b], p.verdict, p.runs_a, round(p.improvement, 9)) for p in turned
        )

    limits = sorted(np.round(path.high, 7).tolist() for path in result._paths)
    return rows(result.pairs), limits, {names[env]: rows(own.pairs) for env, own in result.by_env.items()}


@given(seed=st.integers(0, 999), digits=st.sampled_from([0, 6]))
def test_scales_names_and_orders_change_nothing(seed, digits):
    scores, design = (
        drawn(seed, {"a": 1, "b": 0.2, "c": 0}, "wxyz", digits=digits),
        {"interims": 4, "permutations": 600},
    )
    expected = summary(finished(scores, **design), {name: name for name in "abcwxyz"})
    rng = random.Random(seed)
    new = dict(zip("abcwxyz", map(str, rng.sample(range(100), 7)), strict=True))
    scales = {"w": math.exp, "x": lambda x: x**3 - 7, "y": math.atan, "z": lambda x: 1e6 * x}
    told = [(Trial(new[a], i, new[e]), -scales[e](x)) for (e, a), own in scores.items() for i, x in enumerate(own)]
    test = Suite(
        rng.sample([new[a] for a in "abc"], 3), rng.sample([new[e] for e in "wxyz"], 4), maximize=False, **design
    )
    for trial, score in rng.sample(told, len(told)):
        test.tell(trial, score)
    assert summary(test.result(), {after: before for before, after in new.items()}) == expected


def test_ask_and_tell():
    test = Suite(["sac", "ppo"], ["Hopper", "Ant"], alpha=0.05, permutations=10_000, seed=0)
    assert len(test.ask()) == 8 and len(test.upcoming()) == 72 and test.result().needed == {"sac": 4, "ppo": 4}
    while not test.finished:
        for trial in test.ask():
            test.tell(trial, 100 * (trial.agent == "ppo") + trial.index + 1000 * (trial.env == "Ant"))
    result = test.result()
    assert (result.best, result.runs, result.verdict("sac", "ppo")) == ("ppo", {"sac": 8, "ppo": 8}, "worse")
    # Every run loses, so SE is its last term, 1 / (2 envs × 4 runs); 2.74 is the second of ten boundaries.
    assert (result.pairs[0].improvement, result.pairs[0].low) == (0, 0)
    assert result.pairs[0].high == pytest.approx(2.74 / 8, abs=1e-3)
    assert result.by_env["Ant"].scores["sac"] == [1000, 1001, 1002, 1003]
    with pytest.raises(InputError, match="env"):
        test.tell(Trial("sac", 0), 1.0)


@pytest.mark.parametrize(("envs", "interims"), [(1, 10), (5, 8), (8, 5), (26, 3)])
def test_the_default_cap(envs, interims):
    assert Suite("a b".split(), map(str, range(envs))).run_limits()[1] == 4 * envs * interims


def test_a_baseline_and_futility():
    result = finished(drawn(0, {"a": 3, "b": 0, "c": 0}, "wxyz"), baseline="c")
    assert [(p.agent_a, p.agent_b, p.verdict) for p in result.pairs] == [("a", "c", "better"), ("b", "c", "undecided")]
    assert result.runs["a"] < result.runs["b"] < 80 and "unlikely to help" in result.pairs[1].reason
    assert finished(drawn(0, {"b": 0, "c": 0}, "wxyz"), futility=0).runs == {"b": 80, "c": 80}


def test_an_env_has_a_verdict_only_after_the_suite_and_by_its_own_test():
    cancelling = drawn(0, {"a": 50, "b": 0}, "x") | drawn(1, {"a": 0, "b": 50}, "y")
    result = finished(cancelling, futility=0, each_env=True)
    assert [own.verdict("a", "b") for own in (result, *result.by_env.values())] == ["undecided"] * 3
    scores = drawn(0, {"a": 50, "b": 0}, "uvw") | drawn(1, {"a": 0, "b": 50}, "x") | {("y", a): [1] * 20 for a in "ab"}
    stopped, went_on = finished(scores), finished(scores, each_env=True)
    assert stopped.best == "a" and {own.verdict("a", "b") for own in stopped.by_env.values()} == {"undecided"}
    assert [own.verdict("a", "b") for own in went_on.by_env.values()] == [*["better"] * 3, "worse", "undecided"]
    # At 0.05 / 5, the first chance is after four interims: 2 / 6^4 is below 4 tenths of that, and 2 / 6^3 not below 3.
    assert [own.runs["a"] for own in went_on.by_env.values()][:4] == [8] * 4 and went_on.by_env["y"].runs["a"] < 8


def test_an_env_that_an_agent_lacks_is_left_out_of_its_pairs():
    scores = drawn(0, {"a": 9, "b": 0}, "xy") | drawn(1, {"c": 4}, "y") | drawn(2, {"d": 0}, "z")
    sizes = {"x": {"a": 6, "b": 7}, "y": {"a": 8, "b": 8, "c": 8}, "z": {"d": 5}}
    result = finished(scores, interims=1, group_size=sizes)
    rows = {p.agent_a + p.agent_b: (p.verdict, p.runs_a, p.runs_b, p.improvement) for p in result.pairs}
    assert rows["ab"] == ("better", 14, 15, 1) and rows["ac"] == ("better", 8, 8, 1) and result.best is None
    assert rows["ad"] == ("undecided", 0, 0, None) and "c has no runs on x, z" in " ".join(result.notes)


def test_copies_of_an_env_with_the_same_seeds_add_no_evidence():
    alone = drawn(3, {"a": 0.5, "b": 0}, "x")
    copies = {(env, agent): alone["x", agent] for env in "xyz" for agent in "ab"}
    (expected,), (pair,) = finished(alone).pairs, finished(copies, shared_seeds=[["x", "y", "z"]]).pairs
    assert (pair.verdict, pair.runs_a) == (expected.verdict, 3 * expected.runs_a)
    assert (pair.low, pair.high) == pytest.approx((expected.low, expected.high))


@pytest.mark.parametrize("case", suite_rates.NULLS)
def test_the_error_is_held(case):
    results = suite_rates.simulate(suite_rates.NULLS[case], 2, 4, 200, 0, interims=3, permutations=300)
    assert suite_rates.errors(results) <= 20  # With an error of 0.06, 21 or more has a chance of 1%.


def test_a_pair_that_is_rejected_while_paused_does_not_start_again():
    drawn = np.random.default_rng(22).normal(0, 1, (3, 3, 20))
    drawn[0] += np.where(np.arange(20) < 4, 1.5, -1.2)
    drawn[1] += 0.5
    scores = {(env, agent): drawn[a, e].tolist() for e, env in enumerate("xyz") for a, agent in enumerate("abc")}
    result = finished(scores, baseline="c", each_env=True)
    assert result.verdict("a", "c") == "better" and result.runs["a"] == result.pairs[0].runs_a < result.runs["c"]


def test_being_even_is_not_taken_to_be_transitive():
    """Of the 70 splits, 2 are as extreme for a against c, and 4 against b. That is between 0.09 / 2 and 0.09."""
    scores = {("x", "a"): [12.5, 21, 22, 23], ("x", "b"): [2.5, 11, 12, 13], ("x", "c"): [1, 2, 3, 4]}
    verdicts = [pair.verdict for pair in finished(scores, interims=1, group_size=4, alpha=0.09).pairs]
    assert verdicts == ["undecided", "better", "undecided"]


@pytest.mark.parametrize("fewer", [(2, 2, 2), (3, 10, 10)])
def test_a_few_widely_spread_runs_are_not_told_from_many_close_ones(fewer):
    counts = {str(env): {"0": 10, "1": runs} for env, runs in enumerate(fewer)}
    world, design = suite_rates.NULLS["Spreads of 1:10"], {"interims": 1, "group_size": counts, "permutations": 200}
    assert suite_rates.errors(suite_rates.simulate(world, 2, 3, 400, 0, **design)) <= 24


@pytest.mark.parametrize(
    ("envs", "design", "error"),
    [
        ("Hopper", {}, "list of the names"),
        ([], {}, "list of the names"),
        (["x", "x"], {}, "listed twice"),
        (["x"], {"interims": 2}, "no scores could ever"),
        (["x"], {"interims": 1, "group_size": {"x": {"a": 3, "b": 30}}}, "no scores could ever"),
        (["x"], {"interims": 2, "group_size": {"x": {"a": 3, "b": 4}}}, "one look only"),
        (["x"], {"interims": 1, "group_size": {"x": {"a": 1, "b": 4}}}, "at least 2 runs"),
        (["x"], {"group_size": {"x": {"a": 2}}}, "same env"),
        (["x"], {"group_size": {"y": {"a": 2}}}, "An env in group_size"),
        (["x", "y"], {"shared_seeds": ["x", "y"]}, "list of lists"),
        (list("stuvwxyz"), {"each_env": True, "interims": 3}, "each_env needs"),
    ],
)
def test_a_design_that_cannot_work_is_refused(envs, design, error):
    with pytest.raises(InputError, match=error):
        Suite(["a", "b"], envs, **design)


def test_a_pairs_test_keeps_only_the_rows_that_can_matter():
    rng = np.random.default_rng(0)
    test = SuiteTest([[0], [1], [2], [3]], interims=2, wanted=50_000, seed=0)
    test.advance(list(rng.normal(9, 1, (4, 4))), list(rng.normal(0, 1, (4, 4))), looks=2)
    assert test.crossing_at_all([0.001, 0.01, 0.05]) == 1 and sum(len(scan.top[0]) for scan in test._scans) < 1000
    every = [np.abs(test._estimate(interim, slice(0, 50_000)).z) for interim in range(2)]
    for level in (0.001, 0.05, 0.002):
        budgets = linear_budgets(level, 50_000, 2)
        whole = boundaries([top_rows(values, 50_000) for values in every], budgets, 50_000, 1e-9)
        assert test.boundaries(level) == pytest.approx(whole)
