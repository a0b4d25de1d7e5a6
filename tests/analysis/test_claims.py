"""Several scores, `reach` and gates on scores that exist, and their forecasts."""

import csv
import re

import numpy as np
import pandas as pd
import pytest
from helpers import decisions, read_csv

import rlcompare
from rlcompare import InputError
from rlcompare.spec.curve import Curve
from rlcompare.spec.grid import AS_LOGGED, Grid, shared_grid
from rlcompare.spec.score import parse_rule

RETURN_AND_COST = "score={return:final,cost:{metric:cost,maximize:false}}"


def write_curves(path, curves):
    """`curves[agent]` lists each run's mapping from steps to returns."""
    with open(path, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["agent", "seed", "step", "return"])
        for agent, runs in curves.items():
            writer.writerows([agent, seed, *point] for seed, run in enumerate(runs) for point in run.items())
    return path


def write_costs(path, runs=9, broken=None):
    rng = np.random.default_rng(0)
    rows = [
        {"agent": agent, "seed": seed, "return": rng.normal(mean), "cost": rng.normal(mean + 5)}
        for agent, mean in (("bold", 9), ("shy", 0))
        for seed in range(runs)
    ]
    if broken is not None:
        rows[0] |= broken
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


def scores_by(folder, name=None):
    return [float(row["score"]) for row in read_csv(f"{folder}/scores.csv") if row.get("score_name") == name]


def grid(rule, **steps):
    curves = {agent: [Curve.of(list(own), np.zeros(len(own)))] * 2 for agent, own in steps.items()}
    return shared_grid(parse_rule("score", rule), curves)


def test_the_grid_is_made_of_the_steps_that_all_agents_have():
    every = lambda gap, end=1000, start=None: range(gap if start is None else start, end + 1, gap)  # noqa: E731
    assert grid("best", a=every(100), b=every(100)) == AS_LOGGED
    assert grid("best", a=every(100), b=every(100, 3000)) == Grid(end=1000)
    assert grid("area", a=every(250), b=every(10, start=0)).steps == (250, 500, 750, 1000)
    assert grid("reach:1", a=every(30), b=every(100)).steps == (300, 600, 900)
    nearly = grid("best", a=every(100), b=every(10, start=9))
    assert (nearly.steps, nearly.offset) == (tuple(every(100)), 1)
    for steps in ({"a": every(170), "b": every(230)}, {"a": every(1, 10), "b": every(1, 100)}):
        with pytest.raises(InputError, match="too few steps in common"):
            grid("best", **steps)


@pytest.mark.parametrize("rule", ["reach:0.8", "best", "area"])
def test_the_same_runs_logged_at_two_rates_get_the_same_scores(tmp_path, rule):
    rng = np.random.default_rng(0)
    dense = [{step: rng.normal(step / 1000, 0.2) for step in range(10, 1001, 10)} for _ in range(4)]
    sparse = [{step: run[step] for step in range(100, 1001, 100)} for run in dense]
    scores = rlcompare.read_scores(write_curves(tmp_path / "c.csv", {"dense": dense, "sparse": sparse}), score=rule)
    assert scores[""]["dense"] == scores[""]["sparse"] and len(set(scores[""]["dense"])) > 1


def test_reach_counts_a_run_that_never_gets_there_as_the_budget(cli):
    runs = {"a": [(1, 5, 2), (5, 1, 1), (1, 2, 5)], "b": [(1, 2, 3), (4, 4, 4), (5, 5, float("nan"))]}
    write_curves("c.csv", {a: [dict(zip((10, 20, 30), run, strict=True)) for run in own] for a, own in runs.items()})
    keys = ["analyze", "c.csv", "controller=fixed", "controller.alpha=0.3", "report=false"]
    assert "failed_score" in cli(*keys, "score=reach:5", status=2)
    output = cli(*keys, "score=reach:5", "failed_score=0", "out=up")
    assert scores_by("up") == [20, 10, 30, 30, 30, 30]
    assert "3 of 3, 0 of 3" in output and "about 10 steps apart" in output and "lower is better" in output
    assert [(row["reached_a"], row["reached_b"]) for row in read_csv("up/decisions.csv")] == [("3", "0")]
    assert "3 of 3, 0 of 3" in cli("analyze", "up", "report=false", "out=again")
    cli(*keys, "score=reach:1", "failed_score=0", "controller.maximize=false", "out=down")
    assert scores_by("down") == [10, 20, 10, 10, 30, 30]


def test_agents_that_never_reach_the_value_are_neither_equivalent_nor_pass_a_gate(cli):
    write_curves("c.csv", {agent: [{10: i, 20: i + 1} for i in range(4)] for agent in "ab"})
    keys = ["analyze", "c.csv", "controller=fixed", "score=reach:99", "controller.margin=5", "controller.margin_runs=4"]
    cli(*keys, "report=false", "out=out")
    (pair,) = decisions()["pairs"]
    assert (pair["verdict"], pair["reason"]) == ("undecided", "no run of either agent reached the value")
    assert "not shown either way" in cli(*keys, "controller.baseline=a", "require=no_worse", "report=false", status=3)


def test_a_table_with_two_metrics_gives_two_verdicts_and_its_export_reads_back(cli):
    cli("analyze", write_costs("c.csv"), RETURN_AND_COST, "out=out")
    rows = read_csv("out/decisions.csv")
    assert [(row["score_name"], row["verdict"]) for row in rows] == [("return", "better"), ("cost", "worse")]
    assert scores_by("out", "cost") == pytest.approx(pd.read_csv("c.csv")["cost"].tolist())
    assert "re-analysis" not in cli("analyze", "out/scores.csv", "out=again", "report=false")
    assert read_csv("again/decisions.csv") == rows
    study = rlcompare.load("out")
    assert study.result.verdict("bold", "shy", "cost") == "worse" and study.result.best is None
    assert rlcompare.compare(study.scores()).pairs == study.result.pairs
    assert "re-analysis" in cli("analyze", "out", "score_name=cost", "out=one", "report=false")
    assert [row["verdict"] for row in read_csv("one/decisions.csv")] == ["worse"]
    with pytest.raises(InputError, match="Choose one with score or score_name"):
        rlcompare.read_scores("out")
    assert "out/report.html" in cli("report", "out")


def test_a_run_that_lacks_one_score_has_failed_on_all_and_is_never_the_cheapest(cli):
    write_costs("c.csv", broken={"return": float("nan"), "cost": 0.0})
    own = "score={{return:{{failed_score:-9}},cost:{{metric:cost,maximize:false{}}}}}".format
    assert "cannot serve both return and cost" in cli("analyze", "c.csv", RETURN_AND_COST, "failed_score=0", status=2)
    assert "Give cost a failed_score" in cli("analyze", "c.csv", own(""), status=2)
    assert "a failure would win" in cli("analyze", "c.csv", own(",failed_score:0"), status=2)
    cli("analyze", "c.csv", own(",failed_score:99"), "out=out", "report=false")
    assert (scores_by("out", "return")[0], scores_by("out", "cost")[0]) == (-9, 99)


@pytest.mark.parametrize(
    ("keys", "status", "message"),
    [
        ("controller.baseline=shy require=better", 0, "The gate passes"),
        ("controller.baseline=bold require=better", 3, "shy was shown to be worse than bold"),
        (f"controller.baseline=shy require=better {RETURN_AND_COST}", 3, "For cost, bold was shown to be worse"),
        ("controller.baseline=shy require=no_worse controller.margin=1", 3, "not shown either way (more runs"),
        ("controller.baseline=shy require=no_worse controller.margin=1 controller.margin_runs=6", 0, "passes"),
        ("require=better", 2, "require needs controller.baseline"),
        ("controller.baseline=shy require=no_worse", 2, "needs controller.margin"),
        ("controller.baseline=shy require=best", 2, "must be one of: better, no_worse"),
        (f"controller.margin=1 {RETURN_AND_COST}", 2, "cannot serve both return and cost"),
        (f"controller=pac {RETURN_AND_COST}", 2, "does not support several scores"),
        ("score=[final,final]", 2, "lists final twice"),
        ("score=[final,area]", 2, "needs learning curves"),
    ],
)
def test_the_exit_status_of_an_analysis(cli, keys, status, message):
    assert message in cli("analyze", write_costs("c.csv"), *keys.split(), "report=false", status=status)


def test_several_scores_on_several_envs_are_summed_up_score_by_score_or_as_one_suite(cli):
    table = pd.read_csv(write_costs("c.csv"))
    pd.concat(
        [table.assign(env="maze"), table.assign(env="pole", cost=table.cost + 1, **{"return": table["return"] * 2})]
    ).to_csv("e.csv", index=False)
    output = cli("analyze", "e.csv", RETURN_AND_COST, "out=each", "report=false")
    assert re.search("For return: .* is that of bold. For cost: .* is that of shy", output)
    assert len(read_csv("each/decisions.csv")) == 4
    cli("analyze", "e.csv", RETURN_AND_COST, "controller=suite", "out=suite", "report=false")
    assert [(row["verdict"], row["improvement"]) for row in read_csv("suite/decisions.csv")] == [
        ("better", "1.0"),
        ("worse", "0.0"),
    ]
    assert [row["score_name"] for row in read_csv("suite/envs.csv")] == ["return", "return", "cost", "cost"]
    assert rlcompare.load("suite").result.by_score["cost"].by_env["pole"].pairs[0].improvement == 0


def power_in(output):
    return float(re.search(r"(\d\.\d\d) ± ", output.partition("Candidate designs")[2])[1])


def test_plan_forecasts_gates_and_several_scores_as_normal_theory_does(cli):
    """One look at 10 runs each. By the noncentral t, a gap of 1 has a power of 0.69 one-sided, and 0.56 two-sided."""
    design = ["designs=[[10,1]]", "studies=200", "controller.permutations=1000"]
    gate = cli("plan", "require=no_worse", "controller.margin=1", "controller.margin_runs=10", *design)
    assert power_in(gate) == pytest.approx(0.69, abs=0.07)
    # Beside a score with no difference, the level is nearly always 0.025, where the power is 0.43.
    assert power_in(cli("plan", "effect=[1,0]", "score=[final,area]", *design)) == pytest.approx(0.43, abs=0.07)
    assert power_in(cli("plan", write_costs("c.csv"), RETURN_AND_COST, "designs=[[3,4]]", "studies=5")) == 1


@pytest.mark.parametrize(("keys", "runs_per_hour"), [([], 1 / 4), (["envs=2"], 1 / 8)])
def test_plan_recommends_a_design_that_cannot_pass_the_cap(cli, keys, runs_per_hour):
    output = cli("plan", "effect=1", "run_hours=2", "max_cpu_hours=50", "studies=10", *keys)
    size, interims = map(int, re.search(r"group_size=(\d+) controller.interims=(\d+)", output).groups())
    assert 0.7 * 50 * runs_per_hour < size * interims <= 50 * runs_per_hour
    assert "run_hours" in cli("plan", "effect=1", "max_cpu_hours=50", *keys, status=2)


def solving_at(step, every, runs=21):
    """Runs that stop once they have reached 100, a little after this step. With no step, they never do."""
    ends = [1000 if step is None else step + 100 * (run % 2) - 50 * (every < 100) for run in range(runs)]
    return [{s: 100.0 if step and s == end else s / 100 for s in range(every, end + 1, every)} for end in ends]


@pytest.mark.parametrize("every", [100, 10])
@pytest.mark.parametrize(("solved", "expected"), [(800, [800, 900]), (None, [1000, 1000])])
def test_runs_that_stop_once_they_reach_the_value_do_not_shorten_the_others(cli, every, solved, expected):
    write_curves("c.csv", {"main": solving_at(200, 100), "patch": solving_at(solved, every)})
    scores = rlcompare.read_scores("c.csv", score="reach:100")[""]
    assert (scores["main"][:2], scores["patch"][:2]) == ([200, 300], expected)
    gate = "controller.baseline=main", "require=no_worse", "controller.margin=150", "report=false"
    assert "shown to be worse" in cli("analyze", "c.csv", "score=reach:100", *gate, status=3)


def test_a_gate_on_reach_fails_if_an_agent_that_never_learns_would_pass(cli):
    late = solving_at(900, 100, 10) + solving_at(None, 100, 11)
    write_curves("c.csv", {"main": late, "patch": solving_at(900, 100, 1) + solving_at(None, 100, 20)})
    gate = "controller.baseline=main", "require=no_worse", "controller.margin=100", "report=false"
    assert "would pass too" in cli("analyze", "c.csv", "score=reach:100", *gate, status=3)


def test_a_gate_fails_if_an_agent_has_no_runs_on_an_env(cli):
    rng = np.random.default_rng(0)
    means = {("Hopper-v5", "main"): 0, ("Hopper-v5", "patch"): 9, ("Ant-v5", "main"): 0}
    rows = [(*key, rng.normal(mean)) for key, mean in means.items() for _ in range(9)]
    pd.DataFrame(rows, columns=["env", "agent", "score"]).to_csv("s.csv", index=False)
    words = "analyze", "s.csv", "controller.baseline=main", "require=better", "report=false"
    assert "no runs of patch on Ant-v5" in cli(*words, status=3)
    assert "gate passes" in cli(*words, "env=Hopper-v5")


def test_two_scores_are_never_taken_from_one_column(cli):
    table = pd.read_csv(write_costs("costs.csv"))
    assert "only a label" in cli("analyze", "costs.csv", "score={return:final,cost:{maximize:false}}", status=2)
    table.drop(columns="cost").rename(columns={"return": "score"}).to_csv("bare.csv", index=False)
    assert "both be read from score" in cli("analyze", "bare.csv", RETURN_AND_COST, status=2)


def test_a_failure_may_not_tie_with_the_cheapest_run(cli):
    table = pd.read_csv(write_costs("costs.csv", broken={"return": float("nan")}))
    table.loc[1, "cost"] = 0
    table.to_csv("costs.csv", index=False)
    score = "score={return:{failed_score:-9},cost:{metric:cost,maximize:false,failed_score:0}}"
    assert "a failure would win" in cli("analyze", "costs.csv", score, status=2)
