"""Whole studies of the agents that researchers bring."""

import json
import os
import shutil
import signal
import sys

import pytest
from helpers import CHECKOUT, read_csv, slow
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rlcompare import InputError, Run, StudyHalted, read_scores
from rlcompare.agents import command
from rlcompare.spec.env import Env

TWO_RUNS = ["controller=fixed", "controller.group_size=2", "controller.alpha=0.4"]
RETURNING = """
from sb3_contrib import MaskablePPO
def train(run):
    return MaskablePPO("MlpPolicy", run.make_env(), n_steps=64, n_epochs=1).learn(run.steps)
"""


@pytest.fixture
def worldly(project):
    shutil.copy(CHECKOUT / "tests" / "worlds.py", project.folder)
    return project


def test_a_subclass_a_zoo_agent_and_a_script(worldly):
    shutil.copytree(CHECKOUT / "examples" / "scripts", worldly.folder, dirs_exist_ok=True)
    own = ["+agents@agents.mine=ppo", "agents.mine.sb3=worlds.Marked", "agents.mine.mark=3"]
    own += ["agents.mine.callbacks=[{_target_:worlds.StopAt,step:100}]", "agents.mine.wrappers=[worlds.Bonus]"]
    budget = ["env=InvertedPendulum", "budget=demo", "steps=200", "budget.rollout=64", "episodes=4"]
    output = worldly.run(
        *own,
        *budget,
        *TWO_RUNS,
        "controller.alpha=0.99",
        "controller.baseline=mine",
        "evaluation.checkpoint=last:2",
        agents="zoo_ppo,script",
    )
    assert "RL Zoo's for InvertedPendulum-v2" in output and "were tuned for 1,000,000 steps" in output
    assert "the last 2 checkpoints" in output and "for script it is the mean of the last 5" in output
    assert json.loads((worldly.out / "design.json").read_text())["agents"]["zoo_ppo"]["gamma"] == 0.999
    rows = read_csv(worldly.out / "scores.csv")
    assert all(row["steps"] == "100" and float(row["score"]) < 100 for row in rows if row["agent"] == "mine")
    for path in worldly.folder.glob("results/runs/*/script-*/*/attempt-1"):
        printed = [
            float(line.split("[")[1][:-1]) for line in (path / "log.txt").read_text().splitlines() if "[" in line
        ]
        assert json.loads((path.parent / "score.json").read_text())["score"] == pytest.approx(sum(printed[-5:]) / 5)
        assert len(read_csv(path / "curve.csv")) == len(printed)


def test_a_returned_model_is_counted_saved_and_logged_live(worldly):
    (worldly.folder / "mine.py").write_text(RETURNING)
    worldly.add_agent("mine", _target_="mine.train")
    worldly.uses_torch = True
    worldly.environ |= {"WANDB_MODE": "offline", "WANDB_ERROR_REPORTING": "false"}
    study = ["env=worlds:Doors-v0", "steps=20", "episodes=2", *TWO_RUNS]
    assert "live." not in worldly.run(*study, "live.tensorboard=true", "live.wandb=true", agents="mine,bad")
    assert (
        worldly.decisions()["scores"]["mine"] == [10, 10] and read_csv(worldly.out / "scores.csv")[0]["steps"] == "64"
    )
    assert len(list(worldly.folder.glob("results/runs/*/mine-*/*/attempt-1/model.zip"))) == 2
    assert len(list(worldly.folder.glob("results/runs/*/*/*/attempt-1/wandb/offline-run-*"))) == 4
    logged = read_scores(worldly.folder / "results" / "tensorboard" / "out", metric="score")[""]
    assert logged["bad"] == pytest.approx(worldly.decisions()["scores"]["bad"], rel=1e-6)


def test_a_suites_envs_have_their_own_curves_and_a_retry_repeats_no_step(study):
    def dies_once(run):
        for step in range(3):
            run.report(step, 1.0)
        if run.folder.name == "files-1" and run.folder.parent.name == "0":
            os.kill(os.getpid(), signal.SIGKILL)
        return 1.0

    keys = {"envs": ["CartPole-v1", "Acrobot-v1"], "controller": {"interims": 1, "alpha": 0.4}}
    study(agents={"mine": dies_once, "bad": {}}, live={"tensorboard": True}, **keys)
    for env in keys["envs"]:
        events = EventAccumulator(f"results/tensorboard/out/{env}/mine/0").Reload()
        assert [event.step for event in events.Scalars("curve/return")] == [0, 1, 2]


MOCK_WANDB = """
class Settings:
    def __init__(self, **_): pass
class Run:
    def __init__(self, id): self.id = id
    def define_metric(self, *_, **__): pass
    def log(self, values): pass
    def finish(self, exit_code=None): print(self.id, exit_code, file=open("wandb.log", "a"))
def init(id=None, resume=None, **_):
    return Run(id if resume == "allow" else None)
"""


def test_wandb_hears_of_a_failure_and_a_retry_is_the_same_run(study, project):
    (project.folder / "wandb.py").write_text(MOCK_WANDB)
    words = [*TWO_RUNS, "agents.bad.trouble=raise", "agents.bad.at=[1]", "live.wandb=true"]
    with pytest.raises(StudyHalted):
        study(*words)
    project.mend()
    study(*words)
    endings = [line.split() for line in (project.folder / "wandb.log").read_text().splitlines()]
    (failed,) = [run for run, code in endings if code == "1"]
    assert [code for run, code in endings if run == failed] == ["1", "0"] and len(dict(endings)) == 4


def test_a_curve_that_cannot_be_written_is_reported(study, project, capsys):
    def blocked(run):
        run.report(1, 1.0)
        (run.folder.with_name("attempt-1") / "curve.csv").mkdir()
        return 1.0

    study(*TWO_RUNS, agents={"mine": blocked, "bad": {}})
    assert "curve.csv could not be stored" in capsys.readouterr().out
    assert "curve.csv could not be stored" in (project.out / "attempts.csv").read_text()


def test_a_logger_changes_no_run_and_its_failure_fails_none(project):
    project.run(*TWO_RUNS)
    (project.folder / "board").mkdir()
    (project.folder / "board" / "again").write_text("in the way")
    assert "Stored: 4 runs" in project.run(*TWO_RUNS, "live.tensorboard=board")
    output = project.run(*TWO_RUNS, "live.tensorboard=board", "root=other", "out=again")
    assert "live.tensorboard failed" in output and project.outcome("again") == project.outcome()


@pytest.mark.parametrize(
    ("words", "error"),
    [
        slow(["env=toys:Counting-v0", "env.kwargs.length=-1", "agents=[ppo,a2c]"], "max_episode_steps"),
        (["env=Doors-v0"], "env=worlds:Doors-v0"),
        (["agents=[good,1]"], "agent_1"),
        (["evaluation.metric=success"], "needs is_success or success"),
        (["score=at:2e6"], "beyond the budget"),
        (["score=mean"], "final, last:K, best, area, at:STEP"),
    ],
)
def test_what_cannot_be_evaluated_is_refused_before_training(worldly, words, error):
    assert error in worldly.run(*words, status=2) and not list(worldly.folder.glob("results/runs/*"))


def test_runs_that_a_wrapper_may_have_scored_carry_a_caveat(cli, stored):
    shutil.copytree(stored(1) / "project" / "store", "results")
    outputs = [cli("status", f"results/CartPole-v1_ppo-a2c_{key}") for key in ("e54a2121", "ebdc5d60")]
    assert ["4 of the 4 runs were scored by an earlier" in output for output in outputs].count(True) == 1


PRINTS = "for i, x in enumerate([1, 9, 2, 4]): print(f'at step {i}: got {x}')"
WRITES = "import os; os.makedirs('runs/a_7'); "
WRITES += "open('runs/a_7/log.csv', 'w').write('step,loss,reward\\n1,0,9\\n2,0,1\\n3,0,2\\n')"
MONITORS = "open('7.monitor.csv', 'w').write('#{\"t_start\": 0}\\nr,l,t\\n9,5,1\\n1,5,2\\n2,5,3\\n')"


@pytest.mark.parametrize(
    ("code", "settings", "score"),
    [
        *(
            (PRINTS, {"score_pattern": r"got (\S+)", "score_rule": rule}, score)
            for rule, score in [("last", 4), ("last:2", 3), ("best", 9), ("mean", 4)]
        ),
        (WRITES, {"score_log": "runs/*_{seed}"}, 2),
        (MONITORS, {"score_log": "{seed}.monitor.csv"}, 2),
        (WRITES, {"score_log": "runs/*_{seed}/log.csv", "score_rule": "mean"}, 4),
        (WRITES, {"score_log": "runs/*_{seed}", "score_metric": "loss"}, 0),
    ],
)
def test_a_commands_values_become_its_score_and_its_curve(tmp_path, monkeypatch, code, settings, score):
    monkeypatch.chdir(tmp_path)
    run = Run(7, Env("CartPole-v1", {}, []), 10, tmp_path / "own")
    settings = {"command": [sys.executable, "-c", code.replace("{", "{{").replace("}", "}}"), "{seed}"], **settings}
    command.check(run, 1, settings)
    assert command.train(run, 1, settings)[""] == score and len(run._curve) in (3, 4)


def test_a_log_that_all_runs_would_share_is_refused(tmp_path):
    settings = {"command": [sys.executable, "-c", "", "{seed}"], "score_log": "log.csv"}
    with pytest.raises(InputError, match="the same score_log"):
        command.check(Run(7, Env("CartPole-v1", {}, []), 10, tmp_path), 1, settings)
