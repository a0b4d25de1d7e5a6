import numpy as np
import pytest
from scipy import optimize

from rlcompare import SafetyBudget
from rlcompare.controllers.registry import replay
from rlcompare.stats.allocation import budget_rates, optimal_shares
from scripts.reproduce import safety
from scripts.simulation import normal

FIRST, SECOND = np.array([0.2, 0.1, 0, -0.1]), np.array([0, -0.1, -0.2, -0.3])


@pytest.mark.parametrize(
    ("means", "ratio", "shares"),
    [
        (FIRST, 1000, [0.891, 0.081, 0.019, 0.008]),
        (SECOND, 50, [0.737, 0.203, 0.042, 0.018]),
        (FIRST, 0, [0.457, 0.452, 0.065, 0.027]),
        (SECOND, 1e-3, [0.457, 0.452, 0.065, 0.027]),
    ],
)
def test_optimal_shares(means, ratio, shares):
    assert optimal_shares(means, np.ones(4), ratio) == pytest.approx(shares, abs=0.005)


@pytest.mark.parametrize("variances", [[1, 1, 1], [4, 0.3, 1], [0.2, 3, 1], [1, 0, 2], [0, 1, 1]])
@pytest.mark.parametrize("means", [[0.5, 0.4, 0.1], [0, -0.3, -0.5]])
def test_the_budget_rate_is_the_cheapest_way_to_be_ruined_and_wrong(means, variances):
    shares, means, spreads = np.array([0.5, 0.3, 0.2]), np.array(means), np.sqrt(variances)

    def cheapest(rival):
        def seen(x):
            return means + spreads * x[:3]

        constraints = [
            {"type": "eq", "fun": lambda x: x[3] * shares @ seen(x) + 1},
            {"type": "ineq", "fun": lambda x: seen(x)[rival] - seen(x)[0]},
        ]
        bounds = [(None, None)] * 3 + [(1e-3, None)]
        cost = lambda x: x[3] * shares @ x[:3] ** 2 / 2  # noqa: E731
        return optimize.minimize(cost, [-1, 0, -1, 2], bounds=bounds, constraints=constraints, tol=1e-10).fun

    assert budget_rates(shares, means, spreads**2) == pytest.approx([cheapest(1), cheapest(2)], rel=1e-3)


def test_the_samplers_shares_approach_the_optimum():
    # Five times the slides' first example, with T/C a fifth, has the same optimum and gets there sooner.
    (result,) = safety.sampled([normal(5 * mean) for mean in FIRST], 200, 12_000, 1)
    assert np.array(list(result.runs.values())) / 12_000 == pytest.approx([0.891, 0.081, 0.019, 0.008], abs=0.03)


def test_minding_the_budget_beats_equal_shares():
    errors = [
        safety.static_errors(SECOND, p, 50, 5000, False, 600)
        for p in (optimal_shares(SECOND, np.ones(4), 50), np.ones(4))
    ]
    assert errors[0] < 0.85 * errors[1]


@pytest.mark.parametrize("sign", [1, -1])
def test_it_stops_at_the_score_that_spends_the_budget(sign):
    test = SafetyBudget(["a", "b"], baseline_score=10 * sign, budget=7, horizon=50, maximize=sign > 0)
    assert len(test.ask()) == 1 and not test.upcoming()
    result = replay(test, {"a": [9 * sign] * 50, "b": [6 * sign] * 50}).result()
    assert result.runs == {"a": 2, "b": 2} and result.best == "a" and "no bound" in result.guarantee
    assert result.details == {"budget": 7, "spent": 10, "overshoot": 3}


def test_runs_in_parallel_add_to_the_overshoot_but_not_to_the_choice():
    test = SafetyBudget(["a", "b"], baseline_score=0, budget=3, horizon=50, group_size=4)
    for trial, score in reversed(list(zip(test.ask(), [-1, -2, -9, -1], strict=True))):
        test.tell(trial, score)
    assert test.result().best == "a" and test.result().details["overshoot"] == 10


def test_equal_constant_scores_run_to_the_horizon():
    result = replay(SafetyBudget(["a", "b"], baseline_score=1, budget=1, horizon=30), {"a": [1] * 30, "b": [1] * 30})
    assert sum(result.result().runs.values()) == 30
