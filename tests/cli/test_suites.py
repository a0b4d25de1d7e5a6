"""`envs=[...]` in the main job."""

import json
import re
import signal
from collections import Counter

import pytest
from helpers import read_csv, slow, wait_for

from rlcompare import InputError

ENVS = "envs=[CartPole-v1,Acrobot,Pendulum]"


def scores_on(project, env, out="out"):
    rows = read_csv(project.folder / out / "scores.csv")
    return {(row["agent"], row["run"]): (row["seed"], row["score"]) for row in rows if row["env"] == env}


def add_env(project, name, **settings):
    (project.folder / "env").mkdir(exist_ok=True)
    (project.folder / "env" / f"{name}.yaml").write_text(json.dumps({"gymnasium": False} | settings))


@pytest.mark.slow
def test_a_suite_shares_its_runs_with_studies_of_one_env(project):
    alone = "executor.lookahead=0", "controller=fixed", "controller.group_size=4"
    project.run("env=Pendulum", "steps=77", "out=alone", *alone)
    output = project.run(ENVS, "envs.Pendulum-v1.steps=77", "envs.Acrobot.episodes=3", "executor.lookahead=0")
    (row,) = read_csv(project.out / "decisions.csv")
    assert (row["verdict"], row["runs_a"], row["improvement"], row["high"]) == ("better", "12", "1.0", "1.0")
    assert (
        scores_on(project, "Pendulum-v1") == scores_on(project, "Pendulum-v1", "alone") and len(project.started()) == 24
    )
    assert "On Pendulum-v1: 8 of the 8 runs were reused" in output and "On Pendulum-v1: This is a re-analysis" in output
    envs = json.loads((project.out / "design.json").read_text())["envs"]
    budgets = {env: (own["steps"], own["episodes"]) for env, own in envs.items()}
    assert budgets == {"CartPole-v1": (10**6, 50), "Acrobot-v1": (10**6, 3), "Pendulum-v1": (77, 50)}
    assert "envs.Pendulum-v1.steps=77" in project.decisions()["command"]
    before = project.decisions()["pairs"]
    project.run("envs=[Pendulum,Acrobot-v1,CartPole]", "envs.Pendulum.steps=77", "envs.Acrobot.episodes=3")
    assert project.decisions()["pairs"] == before and len(project.started()) == 24
    assert "frozen" in project.run("envs=[CartPole-v1,Acrobot]", status=2)
    assert "another design" in project.run(ENVS, "controller=adastop", status=2)
    assert "chose when to stop" in project.call("analyze", "out/scores.csv", "controller.interims=1", status=2)
    project.call("analyze", "out/scores.csv", "out=again", "report=false")
    assert project.decisions("again")["pairs"] == before
    assert "Left out: out" in project.call("report", "out", "alone", "out=both")


@pytest.mark.slow
def test_a_killed_suite_shows_its_state_is_cancelled_and_resumes(project):
    study = [ENVS, "envs.Acrobot.agents.good.trouble=hang", "envs.Acrobot.agents.good.at=[2]"]
    for stop in ("kill", "cancel"):
        driver = project.spawn(*project.study(*study))
        attempt = f"results/runs/Acrobot-v1/good-*/2/attempt-{1 if stop == 'kill' else 2}/progress.json"
        wait_for(lambda: list(project.folder.glob(attempt)))  # noqa: B023
        status = project.call("status", "out")
        assert "good on Acrobot-v1" in status and "running" in status and "unfinished" in status
        driver.send_signal(signal.SIGKILL) if stop == "kill" else project.call("cancel", "out")
        project.finish(driver, -signal.SIGKILL if stop == "kill" else 1)
        wait_for(lambda: not project.processes())
    project.mend()
    project.run(*study)
    done = Counter(
        (row["env"], row["agent"], row["run"]) for row in read_csv(project.out / "attempts.csv") if row["score"]
    )
    assert project.decisions()["best"] == "good" and set(done.values()) == {1}
    interrupted = project.outcome()
    project.run(*study, "root=other", "out=other/out", "executor.workers=1")
    assert project.outcome("other/out") == interrupted
    (project.out / "decisions.json").unlink()
    for folder in project.folder.glob("results/runs/Pendulum-v1/bad-*/0"):
        (folder / "score.json").unlink()
    assert "from its tables" in project.call("status", "out")


def test_a_failure_names_its_env_and_an_edit_retrains_only_that_env(project):
    (project.folder / "mine.py").write_text("import toys, gymnasium\ngymnasium.register('Mine-v0', toys.Counting)\n")
    study = ["envs=[CartPole-v1,mine:Mine-v0]", "envs.Mine.agents.bad.trouble=raise", "envs.Mine.agents.bad.at=[1]"]
    assert "run 1 of bad on mine:Mine-v0 failed" in project.run(*study, status=1)
    assert "On mine:Mine-v0: Failed runs count as a score of -5" in project.run(*study, "failed_score=-5")
    with (project.folder / "mine.py").open("a") as file:
        file.write("# edited\n")
    assert "add envs.mine:Mine-v0.version=2," in project.run(*study, status=2)
    output = project.run(*study, "failed_score=-5", "envs.mine:Mine-v0.version=2", "out=two")
    assert "On CartPole-v1: 8 of the 8 runs were reused" in output


def test_the_env_with_the_larger_budget_starts_first(project):
    add_env(project, "quick", id="Quick", steps=1)
    add_env(project, "slow", id="Slow", steps=10)
    project.run(
        "envs=[quick,slow]",
        "envs.slow.agents.good.trouble=raise",
        "envs.slow.agents.good.at=[0]",
        "executor.workers=1",
        status=1,
    )
    assert len(project.started()) == 1


def test_envs_with_the_same_id_share_their_seeds(study, project):
    for name, size in (("small", 1), ("large", 2)):
        add_env(project, name, id="Maze", kwargs={"size": size})
    study(envs=["small", "large"])
    assert project.decisions()["controller"]["shared_seeds"] == [["large", "small"]]
    assert project.decisions()["runs"] == {"good": 12, "bad": 12}  # Three interims, as for one env.


def test_a_controller_for_one_env_runs_a_study_on_each(study, project, capsys):
    done = study("envs.Hopper.steps=9", envs=["CartPole-v1", "Hopper"], controller="adastop")
    assert "holds for each env alone" in capsys.readouterr().out
    assert done.decisions().env.tolist() == ["CartPole-v1", "Hopper-v5"]
    assert [project.decisions(f"out/envs/{env}")["config"]["steps"] for env in ("CartPole-v1", "Hopper-v5")] == [
        10**6,
        9,
    ]


def test_one_env_is_a_suite_too(project):
    assert "On CartPole-v1, a run of good is more likely" in project.run("controller=suite")
    assert project.decisions()["runs"] == {"good": 6, "bad": 6}


@pytest.mark.parametrize("launcher", [slow("basic"), "joblib"])
@pytest.mark.slow
def test_a_multirun_of_suites(project, launcher):
    words = project.study("envs=[CartPole-v1,Acrobot],[Hopper]", "out=null", f"hydra/launcher={launcher}")
    project.call("-m", *words)
    (table,) = project.folder.glob("results/sweeps/*/studies.csv")
    assert [(row["env"], row["improvement"]) for row in read_csv(table)] == [
        ("CartPole-v1 + Acrobot-v1", "1.0"),
        ("Hopper-v5", "1.0"),
    ]


def test_a_config_file_may_list_the_envs_with_their_budgets(project):
    (project.folder / "experiment").mkdir()
    (project.folder / "experiment" / "mine.yaml").write_text(
        "# @package _global_\nenvs: {Hopper: {steps: 5}, Ant: null}\n"
    )
    project.call("--config-dir", ".", "agents=[good,bad]", "+experiment=mine", "out=out", "report=false")
    assert [own["steps"] for own in project.decisions()["config"]["envs"].values()] == [5, 2_000_000]


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["envs=Hopper"], "is no list"),
        (["envs=[]"], "list of the names"),
        (["envs=[Hopper,Hopper-v5]"], "An env counts once"),
        (["envs=[Hopper,Hoper]"], "Did you mean"),
        (["envs=[Hopper,Ant]", "env=Ant"], "not both"),
        (["envs=[Hopper,Ant]", "envs.Hoper.steps=5"], "names none"),
        (["envs=[Hopper,Ant]", "envs.Ant.seed=5"], "is no key"),
        (["envs=[Hopper,Ant]", "envs.Ant.evaluation.metrik=length"], "evaluation.metric"),
        (["envs=[Hopper,Ant]", "envs.Ant.agents.good.meen=5"], "Did you mean 'mean'"),
        (["envs.Ant.steps=5"], "there is none"),
    ],
)
def test_bad_input_is_refused_before_any_training(study, project, words, error):
    with pytest.raises(InputError, match=re.escape(error)):
        study(*words)
    assert not project.started()
