"""Multirun over studies, and the sweeper plugin on another Hydra app."""

import inspect
import shutil

import pytest
from helpers import CHECKOUT, read_csv, slow, wait_for

from hydra_plugins.rlcompare_sweeper.sweepers import CONTROLLER_KEYS
from rlcompare import Controller
from rlcompare.controllers.registry import CONTROLLERS
from rlcompare.executors.resources import usable_cores

LAUNCHERS = [slow("basic"), "joblib", slow("submitit_local")]
SWEEP = ["-m", "--config-dir", ".", "env=CartPole-v1", "report=false"]
APP = """
import os, random, signal, sys, time
import hydra

@hydra.main(config_path=".", config_name="app", version_base="1.3")
def main(config):
    home = hydra.utils.get_original_cwd()
    with open(f"{home}/started.log", "a") as log:
        log.write(f"{config.algo} {config.rng.seed} {os.getpid()} {time.time()}\\n")
    if config.trouble not in (None, "nested") and config.algo == "b" and not os.path.exists(f"{home}/mended"):
        if config.trouble == "raise":
            raise RuntimeError("the app broke")
        if config.trouble == "warned":  # As SLURM does before the time limit.
            os.kill(os.getpid(), signal.SIGUSR2)
            time.sleep(60)
        open(f"{home}/mended", "w").close()
        os.kill(os.getpid() if config.trouble == "die" else os.getppid(), signal.SIGKILL)
        time.sleep(60)
    print("rlcompare" in sys.modules)
    score = random.Random(config.rng.seed).gauss({"a": 10, "b": 0}[config.algo], 1)
    return {"eval": (-score, score)} if config.trouble == "nested" else score

main()
"""
PLUGIN = ["-m", "hydra/sweeper=rlcompare", "hydra.sweeper.seed_key=rng.seed", "hydra.sweeper.out=out"]
FEW_JOBS = [f"hydra.sweeper.controller.{word}" for word in ("name=fixed", "group_size=2", "alpha=0.4")]


@pytest.fixture
def app(project):
    (project.folder / "app.py").write_text(APP)
    (project.folder / "app.yaml").write_text("algo: a\ntrouble: null\nrng: {seed: 0}\nhydra: {job: {chdir: true}}\n")
    project.sweep = lambda *words: project.spawn(*PLUGIN, "hydra.sweeper.report=false", *words, program=["app.py"])
    return project


def sweep_table(project):
    (path,) = project.folder.glob("results/sweeps/*/studies.csv")
    return [(row["state"], row["verdict"]) for row in read_csv(path)]


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_studies_share_a_baseline_and_the_cores(project, launcher):
    studies = ["agents=[good,bad],[good,twin]", "seed=0,1", "agents.good.seconds=0.3", "executor.lookahead=0"]
    output = project.call(*SWEEP, *studies, f"hydra/launcher={launcher}")
    assert "α holds per study" in output and sweep_table(project) == [("finished", "better")] * 4
    assert len(project.started()) == 2 * 3 * 6 and project.most_at_once() <= usable_cores()


def test_failed_studies_do_not_hide_the_others(project):
    trouble = ["agents.bad.at=[0]", "agents.bad.trouble=raise,null", "controller.alpha=0.05,7"]
    output = project.call(*SWEEP, "agents=[good,bad]", *trouble, status=2)
    assert output.index("alpha must be") < output.index("Comparing") and "the toy broke" in output
    assert sweep_table(project) == [("failed", "open"), ("failed", ""), ("finished", "better"), ("failed", "")]


def test_studies_may_not_share_a_folder(project):
    assert "share one out folder" in project.call(*SWEEP, "agents=[good,bad]", "seed=0,1", "out=x", status=2)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_the_plugin_decides_from_an_installed_wheel_and_resumes(app, install, launcher):
    app.environ["PYTHONPATH"] = str(install("wheel"))
    for _ in range(2):
        app.finish(app.sweep("algo=a,b", f"hydra/launcher={launcher}", *FEW_JOBS))
    assert app.decisions()["best"] == "a"
    seeds = {(row["agent"], int(row["seed"])) for row in read_csv(app.out / "scores.csv")}
    assert len(app.started()) == 4 and {run[:2] for run in app.started()} == seeds


@pytest.mark.slow
def test_the_plugin_minimises_and_takes_other_controllers(app):
    controller = [f"hydra.sweeper.controller.{word}" for word in ("name=fixed", "group_size=4", "maximize=false")]
    app.finish(app.sweep("algo=a,b", *controller))
    assert app.decisions()["best"] == "b" and app.decisions()["runs"] == {"a": 4, "b": 4}


def test_a_killed_sweep_keeps_the_scores_of_its_batch(app):
    app.finish(app.sweep("algo=a,b", "trouble=die with the sweep", *FEW_JOBS), status=-9)
    app.finish(app.sweep("algo=a,b", "trouble=die with the sweep", *FEW_JOBS))
    assert len(app.started()) == 5 and app.attempts("killed") == [("b", 0)]


def test_a_killed_job_is_retried(app):
    driver = app.sweep("algo=a,b", "trouble=die", "hydra/launcher=joblib", *FEW_JOBS)
    wait_for(lambda: driver.poll() is not None)
    assert driver.returncode == 0 and app.decisions()["best"] == "a" and app.attempts("killed")


@pytest.mark.slow
def test_the_first_job_with_no_score_stops_the_sweep_and_names_the_key(app):
    driver = app.sweep("algo=a,b", "trouble=nested")
    output = driver.communicate()[0]
    assert driver.returncode == 1 and "hydra.sweeper.score_key=KEY" in output and "failed_score" not in output
    assert len(app.started()) == 1
    assert "under eval.1" in app.finish(
        app.sweep("algo=a,b", "trouble=nested", "hydra.sweeper.score_key=eval.1", "hydra.sweeper.out=two", *FEW_JOBS)
    )
    assert app.decisions("two")["best"] == "a"


def test_a_failing_app_halts_the_sweep(app):
    driver = app.sweep("algo=a,b", "trouble=raise", *FEW_JOBS)
    output = driver.communicate()[0]
    assert driver.returncode == 1 and "hydra.sweeper.failed_score=VALUE" in output


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["algo=a"], "Nothing is swept"),
        (["algo=a,b", "rng.seed=1,2"], "chooses rng.seed"),
        (["algo=a,b", "hydra.sweeper.seed_key=seed"], "seed_key"),
        (["algo=a,b", "hydra.sweeper.env_key=task"], "env_key is 'task'"),
        (["algo=a,b", "hydra.sweeper.controller.beta=0.1"], "no key 'beta'"),
        (["algo=a,b", "+hydra.sweeper.alpha=0.1"], "hydra.sweeper.controller.alpha"),
    ],
)
def test_the_plugin_refuses_bad_input(app, words, error):
    assert error in app.finish(app.sweep(*words), status=2) and not app.started()


def test_other_apps_do_not_import_rlcompare(app):
    assert app.call(program=["app.py"]) == "False\n"


def test_the_plugin_knows_every_controllers_keys():
    training = [kind for kind in CONTROLLERS.values() if issubclass(kind, Controller) and not kind.takes_episodes]
    keys = {key for kind in training for key in inspect.signature(kind).parameters}
    assert keys - {"agents", "envs", "seed"} == set(CONTROLLER_KEYS.split())


@pytest.mark.slow
def test_the_example_app_trains(project):
    shutil.copytree(CHECKOUT / "examples" / "hydra_app", project.folder, dirs_exist_ok=True)
    design = [*FEW_JOBS, "algo=sac,ppo", "steps=110", "episodes=1"]
    output = project.call(*PLUGIN[:2], PLUGIN[3], *design, program=["train.py"])
    assert "[HYDRA]" not in output.partition("Tables:")[2] and "Report:" in output
    assert project.decisions()["runs"] == {"sac": 2, "ppo": 2} and project.decisions()["finished"]


@pytest.mark.slow
def test_the_launchers_time_limit_is_never_the_agents_score(app):
    launcher = ["hydra/launcher=submitit_local", "hydra.sweeper.failed_score=-100", "hydra.sweeper.retries=0"]
    driver = app.sweep("algo=a,b", "trouble=warned", *launcher, *FEW_JOBS)
    output = driver.communicate()[0]
    assert driver.returncode == 1 and "The study is halted" in output and "failed_score=VALUE" not in output
    assert not (app.out / "failed").exists() and not app.decisions()["finished"]


def test_the_plugin_notices_an_edited_helper(app):
    (app.folder / "helper.py").write_text("")
    (app.folder / "app.py").write_text(f"import helper\n{APP}")
    app.finish(app.sweep("algo=a,b", *FEW_JOBS))
    (app.folder / "helper.py").write_text("# edited")
    assert "hydra.sweeper.version=2" in app.finish(app.sweep("algo=a,b", *FEW_JOBS), status=2)


@pytest.mark.slow
def test_the_plugins_env_key_names_envs_and_not_agents(app):
    sweep, keys = ["algo=a,b", "+task=x,y"], ["hydra.sweeper.env_key=task", "hydra.sweeper.controller.group_size=2"]
    keys += ["hydra.sweeper.controller.alpha=0.4"]
    output = app.finish(app.sweep(*sweep, *keys, "hydra.sweeper.controller.interims=2"))
    assert "the value that app returns." in output and app.decisions()["runs"] == {"a": 4, "b": 4}
    assert list(app.decisions()["by_env"]) == ["x", "y"] and len({run[1] for run in app.started()}) == 8
    app.finish(app.sweep(*sweep, *keys, "hydra.sweeper.controller.name=fixed", "hydra.sweeper.out=each"))
    assert app.decisions("each/envs/y")["best"] == "a" and len(app.started()) == 8
    output = app.finish(app.sweep(*sweep, "hydra.sweeper.controller.alpha=7"), status=2)
    assert "add hydra.sweeper.env_key=task" in output


STATEFUL = """
import hydra, numpy, shared

@hydra.main(config_path=".", config_name="app", version_base="1.3")
def main(config):
    if config.algo == "a":
        shared.STATE["bonus"] = config.bonus
    open(f"{hydra.utils.get_original_cwd()}/{config.weights}", "w").write(str(config.rng.seed))
    return shared.STATE["bonus"] + numpy.random.random()

main()
"""


@pytest.mark.parametrize("launcher", ["basic", slow("joblib")])
def test_a_job_sees_no_earlier_jobs_state_and_a_changed_interpolation_is_an_edit(app, launcher):
    (app.folder / "app.py").write_text(STATEFUL)
    (app.folder / "shared.py").write_text("STATE = {'bonus': 0}")
    with (app.folder / "app.yaml").open("a") as file:
        file.write("bonus: ${oc.decode:${oc.env:BONUS}}\nname: run-${now:%f}\nlog_dir: ${oc.env:LOGS}\n")
        file.write("data: w.txt\nweights: net.bin\n")
    (app.folder / "w.txt").write_text("0")
    words = "algo=a,b", f"hydra/launcher={launcher}", *FEW_JOBS
    for logs in ("here", "there"):
        app.environ |= {"BONUS": "5", "LOGS": logs}
        app.finish(app.sweep(*words))
    scores = app.decisions()["scores"]
    assert min(scores["a"]) >= 5 and max(scores["b"]) < 1 and len(set(scores["b"])) == 2
    app.environ["BONUS"] = "-5"
    (app.folder / "w.txt").write_text("50")
    assert "(the value of bonus, w.txt)" in app.finish(app.sweep(*words, "hydra.sweeper.out=again"), status=2)


@pytest.mark.slow
def test_sweeps_over_mappings_and_over_a_group_with_a_key_inside_it(project):
    (project.folder / "mine.py").write_text("def train(run, opt):\n    return sum(opt.values())\n")
    project.add_agent("mine", _target_="mine.train", opt={"lr": 0, "m": 0})
    sweeps = "agents.mine.opt={lr:1},{lr:2}", "agents.mine.opt={m:10},{m:20}"
    project.call(*SWEEP, "agents=[mine,bad]", *sweeps, "controller=fixed", "controller.group_size=4")
    scores = [
        project.decisions(path.parent)["scores"]["mine"][0] for path in project.folder.glob("results/*/design.json")
    ]
    assert sorted(scores) == [11, 12, 21, 22]
    output = project.call(*SWEEP, "agents=[good,bad]", "controller=pac,safety", "controller.sigma=null", status=2)
    assert "no such key" not in output and "controller=pac" in output
