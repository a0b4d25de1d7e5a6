import json

import pytest
from helpers import read_csv, slow

TINY = [
    *("budget=demo", "report=false", "steps=96", "episodes=1", "budget.learning_starts=80", "budget.rollout=32"),
    *("evaluation.curve_points=2", "controller.group_size=2", "controller.interims=2", "controller.alpha=0.2"),
]


def test_sac_and_ppo_train_on_hopper_and_the_driver_never_imports_torch(project):
    watched = "import atexit, sys; atexit.register(lambda: print('torch' in sys.modules)); import rlcompare.cli.main as m; m.main()"  # noqa: E501
    output = project.call("agents=[sac,ppo]", "env=Hopper", *TINY, program=("-c", watched))
    assert output.endswith("False\n")
    assert "first steps of learning" in output and "8 in all" in output
    (out,) = project.folder.glob("results/Hopper-v5_sac-ppo_*")
    assert {f"decisions.{kind}" for kind in ("csv", "json", "md", "tex")} <= {path.name for path in out.iterdir()}
    (pair,) = read_csv(out / "decisions.csv")
    assert {"env", "agent_a", "agent_b", "verdict", "reason", "runs_a", "runs_b", "mean_a", "mean_b"} <= pair.keys()
    assert {"format", "finished", "best", "runs", "pairs"} <= json.loads((out / "decisions.json").read_text()).keys()
    assert {"env", "agent", "run", "seed", "score", "cpu_seconds", "controller"} <= read_csv(out / "scores.csv")[
        0
    ].keys()
    records = [json.loads(path.read_text()) for path in project.folder.glob("results/runs/*/*/*/score.json")]
    assert len(records) == 8 and all(
        r["updates"] > 0 and r["cpu_seconds"] > 0 and r["versions"]["torch"] for r in records
    )
    assert {path.name for path in project.folder.iterdir()} == {"agents", "toys.py", "results"}


def test_variants_kwargs_and_short_env_names(project):
    (project.folder / "agents" / "slow.yaml").write_text(
        "# @package agents.slow\ndefaults: [good@_here_, _self_]\nmean: 5"
    )
    overrides = ["+agents@agents.fast=good", "agents.fast.mean=20", "env=toys:Counting", "env.kwargs.length=3"]
    project.run(*overrides, agents="good,slow")
    config = project.decisions()["config"]
    assert {name: agent["mean"] for name, agent in config["agents"].items()} == {"good": 10, "slow": 5, "fast": 20}
    assert config["env"] == {"id": "toys:Counting-v0", "kwargs": {"length": 3}, "wrappers": []}
    assert project.decisions()["best"] == "fast"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("agents=[sac,sac]", "+agents@agents.variant=sac"),
        ("-m agents=sac,ppo", "'agents=[sac,ppo]'"),
        ("agents=[sac]", "at least two"),
        ("agents=[sca,ppo]", "Did you mean 'sac'"),
        ("++agents.td3.x=1", "nothing to train"),
        ("agents=[headless,ppo]", "# @package agents.headless"),
        ("agents=[good,bad] env=Hopper-v3", "Hopper-v5"),
        ("agents=[good,bad] env=Hoper", "Did you mean"),
        ("agents=[good,bad] env=ALE/Pongg-v5", "Pong"),
        ("agents=[good,bad] env.kwargs.colour=1", "colour"),
        ("agents=[good,bad] +agents.good.maen=1", "Did you mean 'mean'"),
        ("agents=[good,bad] agents.good._target_=toy.toy", "cannot be imported"),
        ("env=CartPole-v1", "needs continuous actions"),
        ("agents.sac.learning_rat=1", "Did you mean 'learning_rate'"),
        ("controller.alpha=1.5", "alpha must be"),
        ("controller.group_size=2 controller.interims=1", "no scores could ever decide"),
        ("controller.aplha=0.1", "no such key"),
        ("controller=adastp", "Did you mean 'adastop'"),
        ("steps=0", "steps must be"),
        ("executor.workers=0", "executor.workers must be"),
        ("out=toys.py/x", "cannot be written"),
        ("agents=[sac,ppo", "agents"),
        ("stauts out", "Did you mean 'status'"),
    ],
)
def test_bad_input_gets_a_short_error_before_any_training(project, arguments, words):
    (project.folder / "agents" / "headless.yaml").write_text("_target_: toys.toy\n")
    project.uses_torch = arguments == "env=CartPole-v1"
    output = project.call(*arguments.split(), "--config-dir", ".", status=2)
    assert words in output and len(output.splitlines()) <= 6
    assert not (project.folder / "results" / "runs").exists()


def test_a_file_with_a_built_ins_name_is_not_silently_ignored(project):
    project.add_agent("sac", _target_="toys.toy")
    assert "name of a built-in" in project.run(status=2)


def test_status_finds_the_studies_of_a_root(project):
    assert "holds no study" in project.call("status", status=2)
    project.run("out=results/first")
    assert "good is most likely better than bad" in project.call("status")
    project.run("out=results/second", "agents.twin.trouble=raise", "agents.twin.at=[0]", agents="good,twin", status=1)
    (project.folder / "results" / "third").mkdir()
    (project.folder / "results" / "third" / "design.json").write_text("{")
    lines = [line.split() for line in project.call("status", "results").splitlines() if line.startswith("results/")]
    assert [line[1] for line in lines] == ["finished", "halted", "unreadable"] and lines[0][2:] == ["12", "60"]


def test_help_is_our_own(project):
    assert "Examples" in project.call("--help") and "status" in project.call("status", "--help")


@pytest.mark.parametrize("source", ["wheel", slow("git")])
def test_it_runs_installed_outside_the_checkout(project, install, source):
    site = install(source)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "rlcompare", "hydra_plugins"}
    project.environ["PYTHONPATH"] = str(site)
    where = "import rlcompare.config.overrides as a; print(a.CONFIGS)"
    assert project.call(program=("-c", where)).startswith(str(site))
    project.call(*project.study("env=Hopper"), program=[site / "bin" / "rlcompare"])
    assert project.decisions()["best"] == "good"
