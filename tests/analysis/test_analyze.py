import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, decisions, needs_data, read_csv, write_scores

from rlcompare import InputError, compare, fdr, read_scores

QUICK = ["report=false", "out=out"]


@needs_data
def test_the_papers_walker_verdicts(cli):
    cli("analyze", DATA / "mujoco" / "walker", "controller=adastop_paper", *QUICK)
    assert decisions()["runs"] == {"SAC": 10, "PPO": 10, "DDPG": 30, "TRPO": 30}
    assert [pair["verdict"] for pair in decisions()["pairs"]] == ["better"] * 3 + ["undecided", "worse", "worse"]
    assert "Scores repeat within" in cli("analyze", DATA / "mujoco" / "hopper", *QUICK)


def test_it_says_what_to_run_and_carries_on_with_added_files(cli):
    means = {"sac": 9, "ppo": 0, "td3": 0.5}
    write_scores("part1.csv", means, 1)
    assert "2 more runs of sac, 2 of ppo, 2 of td3" in cli("analyze", ".", *QUICK)
    earlier = []
    for part in range(2, 12):
        write_scores(f"part{part}.csv", means, 4, seed=part)
        output = cli("analyze", ".", *QUICK)
        settled = [
            (p["agent_a"], p["agent_b"], p["verdict"], p["runs_a"])
            for p in decisions()["pairs"]
            if p["verdict"] != "open"
        ]
        assert set(earlier) <= set(settled)
        earlier = settled
    assert decisions()["best"] == "sac" and "only if their number was set before anyone looked" in output
    used = [row["agent"] for row in read_csv("out/scores.csv") if row["used"] == "true"]
    assert used.count("sac") == decisions()["runs"]["sac"] < 41 and len(read_csv("out/scores.csv")) == 3 * 41
    cli("analyze", *sorted(Path().glob("part*.csv")), "part1.csv", "report=false", "out=again")
    assert decisions("again")["pairs"] == decisions()["pairs"]


@pytest.mark.parametrize(
    "controller",
    [
        "controller.alpha=0.1",
        "controller=pac controller.absolute_tolerance=1",
        "controller=safety controller.baseline_score=0 controller.budget=50 controller.horizon=14",
    ],
)
def test_a_studys_own_scores_repeat_its_verdicts(project, cli, controller):
    design = [*controller.split(), "seed=3"]
    project.run(*design, agents="twin,good,bad")
    before = (project.out / "scores.csv").read_bytes()
    assert "re-analysis" not in cli("analyze", project.out / "scores.csv", *design, *QUICK)
    assert Path("out/decisions.csv").read_text() == (project.out / "decisions.csv").read_text()
    assert "re-analysis" in cli("analyze", project.out, "controller=adastop_paper", *QUICK)
    for name in ("fixed", "fdr"):
        assert "chose when to stop" in cli("analyze", project.out, f"controller={name}", *QUICK, status=2)
    with pytest.raises(InputError, match="chose when to stop"):
        fdr(read_scores(project.out))
    assert "holds a study" in cli("analyze", project.out, f"out={project.out}", status=2)
    assert (project.out / "scores.csv").read_bytes() == before


def test_two_studies_of_one_agent_are_not_pooled(cli):
    for name, shift in (("1.csv", 0), ("2.csv", 0.5)):
        rows = (f"X,{agent},{run},{run + shift},1,fixed\n" for agent in "ab" for run in range(4))
        Path(name).write_text("env,agent,run,score,cpu_seconds,controller\n" + "".join(rows))
    assert "different runs of a on X" in cli("analyze", "1.csv", "2.csv", *QUICK, status=2)


def test_sorted_scores_are_refused_by_sequential_tests_alone(cli):
    pd.DataFrame({"a": np.arange(9.0) ** 2, "b": [3, 1, 4, 1, 5, 9, 2, 6, 5]}).to_csv("t.csv")
    assert "controller=fixed" in cli("analyze", "t.csv", *QUICK, status=2)
    cli("analyze", "t.csv", "controller=fixed", *QUICK)
    assert decisions()["runs"] == {"a": 9, "b": 9}


def test_several_envs_give_one_result_each_or_one_family(cli):
    for seed, (env, gap) in enumerate({"Ant-v4": 9, "Ant-v5": -9}.items()):
        write_scores(f"{seed}.csv", {"a": gap, "b": 0}, 6, seed, env)
    for controller, words in (("adastop", "for each env alone"), ("fdr", "all 2 comparisons together")):
        assert words in cli("analyze", "0.csv", "1.csv", f"controller={controller}", *QUICK)
        assert [(row["env"], row["verdict"]) for row in read_csv("out/decisions.csv")] == [
            ("Ant-v4", "better"),
            ("Ant-v5", "worse"),
        ]
    assert "Ant-v4, Ant-v5" in cli("analyze", "0.csv", "1.csv", "env=Ant", status=2)


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["nowhere.csv"], "not a file"),
        (["scores.csv", "out=."], "never changed"),
        (["scores.csv", "agents=[a,c]"], "one of: a, b"),
        (["scores.csv", "controller.alpah=0.1"], "Did you mean 'alpha'"),
        (["scores.csv", "metrik=x"], "Did you mean 'metric'"),
        (["scores.csv", "score=best"], "needs learning curves"),
    ],
)
def test_bad_arguments(cli, words, error):
    write_scores("scores.csv", {"a": 0, "b": 1}, 3)
    assert error in cli("analyze", *words, status=2)


def test_analyze_loads_no_heavy_library(project):
    write_scores(project.folder / "t.csv", {"a": 0, "b": 1}, 9)
    heavy = "{'torch', 'hydra', 'pandas', 'matplotlib', 'scipy'}"
    watched = f"import atexit, sys; atexit.register(lambda: print({heavy} & set(sys.modules)))"
    watched += "; import rlcompare.cli.main as m"
    assert project.call("analyze", "t.csv", "report=false", program=("-c", f"{watched}; m.main()")).endswith("set()\n")


def test_compare_takes_mappings_and_data_frames(tmp_path):
    path = write_scores(tmp_path / "t.csv", {"a": 5, "b": 0}, 9)
    mapping = read_scores(path)[""]
    results = [
        compare(each, alpha=0.1)
        for each in (mapping, read_scores(path), pd.read_csv(path, dtype=str), pd.DataFrame(mapping))
    ]
    assert results[0].best == "a" and all(result == results[0] for result in results)
    assert compare({"a": [1.0], "b": np.ones(2)}).needed == {"a": 2, "b": 1}
    with pytest.warns(UserWarning, match="share identical scores"):
        compare({"a": mapping["a"], "b": mapping["a"]})


def plan_rows(output):
    return {
        (int(n), int(k)): (float(p), float(r))
        for n, k, p, r in re.findall(r"(\d+) +(\d+) +([\d.]+) ± [\d.]+ +([\d.]+)", output)
    }


@needs_data
def test_plan_agrees_with_the_prototype_on_sac_and_td3(cli):
    rows = plan_rows(cli("plan", DATA / "halfcheetah", "controller=adastop_paper", "designs=[[4,1],[5,4],[5,6]]"))
    for design, (power, runs) in {(4, 1): (0.268, 4), (5, 4): (0.855, 12.5), (5, 6): (0.928, 14.4)}.items():
        assert rows[design][0] == pytest.approx(power, abs=0.05) and rows[design][1] == pytest.approx(runs, abs=1)


def test_plan_from_an_effect_size(cli):
    output = cli(
        "plan", "effect=1.5", "designs=[[2,1],[3,2],[3,5]]", "studies=100", "run_hours=2", "controller.alpha=0.05"
    )
    assert output.endswith("controller.alpha=0.05 controller.group_size=3 controller.interims=5\n")
    assert list(plan_rows(output)) == [(3, 2), (3, 5)] and re.search(r" 60\s*\n", output)


def test_the_welch_forecast_matches_the_textbook():
    from rlcompare.analysis.planning import Model, Planner, welch_runs
    from rlcompare.controllers.registry import Choice

    powers = Planner({"a": [Model(1, 1)], "b": [Model(0, 1)]}, Choice({"name": "adastop"}), 0).welch_powers()
    assert welch_runs(powers, 0.8) in (16, 17, 18)  # Cohen's tables give 17.
