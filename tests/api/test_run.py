"""`rlcompare.run` and `rlcompare.load`."""

import json
import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import snapshot, wait_for, write_scores
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import rlcompare
from rlcompare import InputError, StudyHalted
from rlcompare.config import keywords
from rlcompare.config.composing import compose_spec

TEXTS = st.text(st.characters(exclude_categories=["Cs"]))
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXTS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "m:E-v0", "a b", "x/y"]), inner),
    max_leaves=6,
)


def test_python_and_the_command_line_run_the_same_study(study, project, undisturbed, capsys):
    done = study()
    assert project.outcome() == undisturbed and done.result.best == "good" and "good run 0: " in capsys.readouterr().out
    started = project.started()
    assert "which will not be trained again" in project.run() and project.started() == started

    loaded, files = rlcompare.load("out"), snapshot(project.folder)
    pd.testing.assert_frame_equal(loaded.scores(), pd.read_csv("out/scores.csv"), check_dtype=False)
    pd.testing.assert_frame_equal(loaded.decisions(), pd.read_csv("out/decisions.csv"), check_dtype=False)
    assert list(loaded.curves()) == ["env", "agent", "run", "step", "value"]
    first = loaded.curves().query("agent == 'good' and run == 0").values.tolist()
    assert first == [["CartPole-v1", "good", 0, 500_000, 5], ["CartPole-v1", "good", 0, 1_000_000, 10]]
    assert isinstance(loaded.figure("curves"), Figure) and snapshot(project.folder) == files
    with pytest.raises(InputError, match="Did you mean 'curves'"):
        loaded.figure("curve")


def test_any_name_stays_the_agents_name(study):
    names = ["NA", "=1+1", "lr 0.1, é", "007"]
    agents = {name: {"from": "good", "mean": 10 * number} for number, name in enumerate(names)}
    done = study(
        "agents.lr 0.1, é.mean=100", agents=agents, controller={"name": "fixed", "group_size": 3, "alpha": 0.9}
    )
    assert list(done.result.scores) == list(done.scores().agent.unique()) == names
    assert done.scores().groupby("agent").score.mean().idxmax() == names[2]


def test_a_suite_is_one_study(study):
    envs = {"CartPole-v1": {"steps": 10}, "toys:Counting-v0": {"steps": 20}}
    done = study(envs=envs, controller={"interims": 1, "group_size": 2, "alpha": 0.4})
    assert done.curves().groupby("env").step.max().to_dict() == {"CartPole-v1": 10, "toys:Counting-v0": 20}
    assert set(done.scores().env) == set(envs) and len(done.decisions()) == 1


def test_an_analysis_opens_too(cli):
    cli("analyze", write_scores("scores.csv", {"a": 5, "b": 0}, 9), "out=out", "report=false")
    assert rlcompare.load("out").result.best == "a" and rlcompare.load("out").curves().empty
    for folder in ("nowhere", "."):
        with pytest.raises(InputError):
            rlcompare.load(folder)


@given(VALUES)
def test_hydra_reads_a_keyword_as_the_value_that_it_was(value):
    (override,) = keywords.overrides_of("score", value)
    assert repr(OverridesParser.create().parse_override(override).value()) == repr(value)


AGENTS = {"fast": {"from": "ppo", "policy_kwargs": {"net_arch": (8,)}}, "sac": {}}
KEYS = {
    "env": {"id": "Ant", "kwargs": {"x": 1}},
    "controller": {"name": "pac", "max_runs": 9},
    "steps": np.int64(5000),
    "executor": {"workers": 3},
    "out": Path("there"),
}


def test_keywords_give_the_design_that_the_overrides_give():
    words, names = keywords.overrides_of_agents(keywords.plain("agents", AGENTS))
    for key, value in KEYS.items():
        words += keywords.overrides_of(key, keywords.plain(key, value))
    typed = "agents=[sac] +agents@agents.fast=ppo agents.fast.policy_kwargs.net_arch=[8] env=Ant env.kwargs.x=1 "
    typed += "controller=pac controller.max_runs=9 steps=5000 executor.workers=3 out=there"
    ours, theirs = compose_spec(words, None, names)[0], compose_spec(typed.split(), None, names)[0]
    assert ours.envs == theirs.envs and ours.out == theirs.out and ours.settings.executor.workers == 3
    assert ours.envs[""].design.agents == ("fast", "sac")


@pytest.mark.parametrize(
    ("overrides", "keys", "words"),
    [
        ([], {"alpha": 0.01}, "controller.alpha"),
        ([], {"controller": {"alhpa": 0.01}}, "controller.alpha"),
        ([], {"controller": "adastopp"}, "adastop"),
        ([], {"agents": ["good"]}, "at least two"),
        ([], {"agents": ["good", "goood"]}, "Did you mean 'good'"),
        ([], {"agents": [len, len]}, "mapping from names"),
        ([], {"agents": {"good": {}, "other": 3}}, "agents.other must be"),
        ([], {"agents": {"good": {}, "other": {"from": "nothing"}}}, "nothing"),
        ([], {"agents": {"good": {"maen": 1}, "bad": {}}}, "maen"),
        ([], {"env": {"wrappers": [int]}}, "dotted path"),
        ([], {"env": {"kwargs": {1: 2}}}, "must be text"),
        ([], {"agents": {"good": {"trouble": "runs/${x}"}, "bad": {}}}, "'x' not found"),
        ([], {"steps": float("nan")}, "steps"),
        ([], {"config_dir": "nowhere"}, "not a folder"),
        (["seed=1"], {"seed": 2}, "both as a keyword"),
        (["seed=1,2"], {}, "seed=1,2"),
        (["--multirun"], {}, "must be an override"),
        (["steps=["], {}, "Cannot read"),
    ],
)
def test_bad_input_raises_before_anything_is_written(study, overrides, keys, words):
    with pytest.raises(InputError, match=words):
        study(*overrides, **keys)
    assert not Path("results").exists() and not Path("out").exists()


def test_a_failed_run_raises_and_the_same_call_goes_on(study, project, undisturbed):
    agents = {"good": {"trouble": "raise", "at": [1]}, "bad": {}}
    with pytest.raises(StudyHalted, match="the toy broke"):
        study(agents=agents)
    assert not rlcompare.load("out").result.finished
    project.mend()
    assert study(agents=agents).result.finished and project.outcome() == undisturbed


SCRIPT = """
import rlcompare

agents = {"good": {"trouble": "hang", "at": [1]}, "bad": {}}
for _ in range(2):
    try:
        study = rlcompare.run(agents=agents, env="CartPole-v1", out="out", report=False, config_dir=".")
    except KeyboardInterrupt:
        print("It was interrupted.")
        open("mended", "w").close()
print("The best is", study.result.best)
"""


def test_a_script_needs_no_guard_and_resumes_after_ctrl_c(project, undisturbed):
    (project.folder / "script.py").write_text(SCRIPT)
    script = project.spawn(program=["script.py"])
    wait_for(lambda: project.started() and len(rlcompare.load(project.out).scores()) >= 3)
    assert not rlcompare.load(project.out).result.finished
    script.send_signal(signal.SIGINT)
    output = project.finish(script)
    assert output.count("It was interrupted.") == 1 and "The best is good" in output
    assert project.outcome() == undisturbed and not project.processes()
    assert [run[:2] for run in project.started()].count(("good", 0)) == 1


HOST = """
import dataclasses, logging, os, signal, sys
import hydra, rlcompare
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

test = dataclasses.make_dataclass("Test", [("alpha", float, "${level}"), ("group_size", int, 2)])
ConfigStore.instance().store("config", {"level": 0.4, "test": test, "seed": 0})
ConfigStore.instance().store("adastop", {"unheard_of": 1}, group="controller")

def state():
    return [
        GlobalHydra.instance().hydra, HydraConfig.get(), hydra.version.getbase(), hydra.compose("config"),
        OmegaConf.create({"x": "${now:a}"}).x, list(logging.root.handlers), os.getcwd(), dict(os.environ),
        list(sys.argv), list(sys.path), signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGINT),
    ]

@hydra.main(config_name="config", version_base="1.2")
def main(config):
    OmegaConf.register_new_resolver("now", lambda _: "the host's own", replace=True)
    before = state()
    keys = dict(env="CartPole-v1", report=False, config_dir=".", seed=config.seed, out=f"out{config.seed}")
    study = rlcompare.run("controller.interims=1", agents=["good", "bad"], controller=config.test, **keys)
    print("Unchanged:", state() == before, study.result.best)

main()
"""


def test_inside_another_hydra_app_whose_state_stays_as_it_is(project):
    (project.folder / "host.py").write_text(HOST)
    assert project.call("-m", "seed=0,1", program=["host.py"]).count("Unchanged: True good") == 2
    assert project.decisions("out1")["controller"]["alpha"] == 0.4


def test_importing_the_package_loads_no_heavy_library(project):
    code = "import json, sys, rlcompare; print(json.dumps(list(sys.modules)))"
    assert not {"torch", "hydra", "pandas", "matplotlib"} & set(json.loads(project.shell(sys.executable, "-c", code)))
