"""A run is trained again when what determines its score has changed, and only then."""

import json
import sys
import venv
from pathlib import Path

import pytest

from rlcompare import InputError

SMALL = ["controller=fixed", "controller.group_size=2", "controller.alpha=0.4", "episodes=1"]
SB3 = [*SMALL, "steps=40", "budget.rollout=32", "evaluation.curve_points=0", "save_models=false"]
FILES = {
    "helper.py": "BONUS = 1\n",
    "late.py": "BONUS = 1\n",
    "timing.py": "def timed(function):\n    return lambda run: function(run)\n",
    "mine.py": """
import random, helper, timing
@timing.timed
def train(run):
    import late
    return helper.BONUS + late.BONUS + random.random()
def policy(run):
    return lambda observation: [0.0]
""",
    "world.py": "import gymnasium, toys\ngymnasium.register('World-v0', toys.Counting, kwargs={'reward': 1.0})\n",
    "shaping.py": "import gymnasium\nclass Same(gymnasium.Wrapper): pass\n",
    "features.py": "from stable_baselines3.common.torch_layers import FlattenExtractor as Flat\n",
    "script.py": "import sys, helper\nprint(sys.argv[1])\n",
    "cfg.txt": "rate = 1\n",
}


@pytest.fixture
def mine(project):
    for name, text in FILES.items():
        (project.folder / name).write_text(text)
    project.add_agent("mine", _target_="mine.train")
    project.add_agent("player", _target_="mine.policy")
    project.add_agent("script", command=[sys.executable, "script.py", "{seed}", "--config=cfg.txt"])
    return project


def edit(project, name):
    with (project.folder / name).open("a") as file:
        file.write("# edited\n")


def stored(project):
    return sorted(project.folder.glob("**/score.json"))


@pytest.mark.parametrize(
    ("agent", "names"),
    [("mine", ["mine.py", "helper.py", "late.py"]), ("script", ["script.py", "helper.py", "cfg.txt"])],
)
def test_an_edit_to_any_file_that_a_run_loaded_stops_the_study(mine, agent, names):
    mine.run(*SMALL, agents=f"{agent},bad")
    for name in names:
        edit(mine, name)
        output = mine.run(*SMALL, agents=f"{agent},bad", status=2)
        assert name in output and f"agents.{agent}.version=2" in output and "keep_runs=true" in output
        assert "agents.bad.version" not in output
        (mine.folder / name).write_text(FILES[name])
    edit(mine, "world.py")
    mine.run(*SMALL, agents=f"{agent},bad")
    assert len(stored(mine)) == 4


def test_an_edited_env_offers_both_ways_on(mine):
    study = [*SMALL, "env=world:World-v0", "env.wrappers=[shaping.Same]"]
    mine.run(*study, agents="player,bad")
    (mine.folder / "world.py").write_text(FILES["world.py"].replace("1.0", "5.0"))
    edit(mine, "shaping.py")
    output = mine.run(*study, agents="player,bad", status=2)
    assert "shaping.py, world.py" in output and "env.version=2" in output and "keep_runs=true" in output
    assert "has since changed" in mine.run(*study, "keep_runs=true", agents="player,bad")
    mine.run(*study, "+env.version=2", "out=second", agents="player,bad")
    assert mine.decisions()["scores"]["player"] == [10, 10] and mine.decisions("second")["scores"]["player"] == [50, 50]


@pytest.mark.slow
def test_logging_retrains_nothing_and_an_edited_extractor_is_noticed(mine):
    study = [*SB3, "+agents@agents.v=ppo", "agents.v.policy_kwargs={features_extractor_class:features.Flat}"]
    mine.run(*study, agents="a2c")
    before = stored(mine)
    mine.run(*study, "agents.v.tensorboard_log=tb", "agents.a2c.verbose=1", agents="a2c")
    assert stored(mine) == before and len(before) == 4
    edit(mine, "features.py")
    assert "features.py" in mine.run(*study, agents="a2c", status=2)


def test_the_working_folder_retrains_nothing(project):
    project.run(*SMALL)
    before = stored(project)
    project.run(*SMALL, "hydra.job.chdir=true")
    project.folder = project.folder.rename(project.folder.with_name("moved"))
    project.run(*SMALL)
    assert len(stored(project)) == len(before) == len(project.started()) == 4


def test_a_null_and_an_absent_key_differ(project):
    project.run(*SMALL)
    assert "agents.good.child: stored nothing, given null" in project.run(*SMALL, "+agents.good.child=null", status=2)


def test_the_same_scores_under_another_design_are_a_reanalysis(project):
    project.run(*SMALL)
    assert "re-analysis" in project.run(*SMALL, "controller.alpha=0.45", "evaluation.curve_points=3", "out=second")


@pytest.mark.slow
def test_reports_give_the_steps_that_were_really_trained(project):
    steps = ["steps=300", "agents.ppo.n_envs=4", "agents.ppo.n_steps=64", "agents.a2c.n_envs=4"]
    project.run(*SB3, *steps, agents="ppo,a2c")
    assert "512 steps for ppo and 300 steps for a2c" in (project.out / "decisions.md").read_text()


def test_the_runs_folder_is_the_agents_alone(project):
    (project.folder / "mine.py").write_text("""
import os, random, shutil, time
def train(run):
    assert not os.listdir(run.folder)
    shutil.rmtree(run.folder)
    run.folder.mkdir()
    for name in ("progress.json", "curve.csv", "end.json", "owner.json", "returns.csv", "retry"):
        (run.folder / name).write_text("1,2,3")
    run.report(1, 2.0)
    return random.random()
""")
    project.add_agent("mine", _target_="mine.train")
    assert "Damaged" not in project.run(*SMALL, "report=true", agents="mine,bad")
    assert json.loads((project.out / "curves.json").read_text())["curves"]["mine"] == [[[1, 2]]] * 2
    assert [path.read_text() for path in project.folder.glob("results/runs/*/mine-*/0/files-1/*")] == ["1,2,3"] * 6


@pytest.mark.parametrize("inserts", [False, True])
def test_another_copy_of_the_code_does_not_get_the_first_copys_runs(project, inserts):
    for copy, mean in (("v1", 10), ("v2", -10)):
        (project.folder / copy / "lib").mkdir(parents=True)
        (project.folder / copy / ("lib" if inserts else "") / "level.py").write_text(f"MEAN = {mean}")
        head = "import sys; sys.path.insert(0, __file__[:-7] + 'lib')\n" if inserts else ""
        (project.folder / copy / "mine.py").write_text(
            f"{head}import level\ntrain = lambda run: level.MEAN + run.seed % 7"
        )
    project.add_agent("mine", _target_="mine.train")
    project.environ["PYTHONPATH"] = "v1"
    project.run(*SMALL, agents="mine,bad")
    project.environ["PYTHONPATH"] = "v2"
    assert "level.py" in project.run(*SMALL, "out=second", agents="mine,bad", status=2)


def test_what_a_shell_script_starts_is_followed_to_its_helpers(project):
    for folder in ("src", "lib"):
        (project.folder / folder).mkdir()
    (project.folder / "lib" / "level.py").write_text("MEAN = 10\n")
    script = "import os, sys\nsys.path.insert(0, os.path.join(os.path.dirname(__file__), '..', 'lib'))\nimport level\n"
    (project.folder / "src" / "t.py").write_text(script + "print(level.MEAN + int(sys.argv[1]) % 7)\n")
    (project.folder / "run.sh").write_text('"$1" src/t.py "$2"\n')
    project.add_agent("mine", command=["sh", "run.sh", "{python}", "{seed}"])
    project.run(*SMALL, agents="mine,bad")
    edit(project, "lib/level.py")
    assert "level.py" in project.run(*SMALL, agents="mine,bad", status=2)


DYNAMIC = "import importlib, sys\nprint(importlib.import_module('algos.' + 'best').LEVEL + int(sys.argv[1]) % 7)\n"


@pytest.mark.parametrize("start", ['"$0" t.py "$1"', 'PYTHONPATH=. "$0" t.py "$1"'], ids=["observed", "hidden"])
def test_a_commands_dynamic_import_is_recorded(study, start):
    Path("algos").mkdir()
    Path("algos/best.py").write_text("LEVEL = 9\n")
    Path("t.py").write_text(DYNAMIC)
    agents = {"mine": {"command": ["sh", "-c", start, "{python}", "{seed}"]}, "bad": {}}
    study(*SMALL, agents=agents)
    Path("algos/best.py").write_text("LEVEL = -9\n")
    with pytest.raises(InputError, match="algos/best.py"):
        study(*SMALL, agents=agents, out="again")


def test_so_is_a_package_installed_in_editable_mode_and_the_commands_own_sitecustomize_runs(study, tmp_path):
    python, elsewhere = tmp_path / "venv" / "bin" / "python", tmp_path / "elsewhere"
    venv.create(python.parents[1])
    (site,) = python.parents[1].glob("lib/*/site-packages")
    elsewhere.mkdir()
    (site / "mine.pth").write_text(str(elsewhere))
    (site / "sitecustomize.py").write_text("import builtins; builtins.BONUS = 1")
    (elsewhere / "level.py").write_text("LEVEL = 9\n")
    agents = {"mine": {"command": [python, "-c", "import level; print(level.LEVEL + BONUS)", "{seed}"]}, "bad": {}}
    assert study(*SMALL, agents=agents).result.scores["mine"] == [10, 10]
    (elsewhere / "level.py").write_text("LEVEL = -9\n")
    with pytest.raises(InputError, match="level.py"):
        study(*SMALL, agents=agents, out="again")


def reads(run, file, stats_window_size=1):
    if file == "made.txt":
        Path(file).touch()
    return run.seed % 7


@pytest.mark.parametrize(("name", "size"), [("demos.bin", 50_000_000), ("demos.bin", None), ("model.pt", None)])
def test_a_named_file_that_is_large_or_was_absent_counts(study, name, size):
    if size:
        with open(name, "wb") as file:
            file.truncate(size)
    agents = {"mine": {"_target_": reads, "file": name}, "maker": {"_target_": reads, "file": "made.txt"}}
    assert study(*SMALL, agents=agents).result == study(*SMALL, agents=agents).result
    with open(name, "ab") as file:
        file.write(b"more")
    with pytest.raises(InputError, match=f"The source of mine .{name}"):
        study(*SMALL, agents=agents, out="again")


def test_a_window_that_an_own_agent_takes_is_not_mere_logging(study):
    def with_window(size):
        return {"mine": {"_target_": reads, "file": "", "stats_window_size": size}, "bad": {}}

    study(*SMALL, agents=with_window(1))
    with pytest.raises(InputError, match="the value of stats_window_size"):
        study(*SMALL, agents=with_window(100), out="again")


def test_each_env_of_a_suite_gets_its_own_logging_setting(study):
    agents = {"mine": {"_target_": lambda run, verbose: verbose, "verbose": 0}, "bad": {}}
    envs = {"CartPole-v1": {"agents": {"mine": {"verbose": 1}}}, "Acrobot-v1": {}}
    by_env = study(agents=agents, envs=envs, controller={"interims": 1, "alpha": 0.4}).result.by_env
    assert [own.scores["mine"] for own in by_env.values()] == [[1, 1], [0, 0]]


def test_a_named_file_that_the_runs_write_is_no_source(study):
    Path("weights.bin").touch()
    writer = [
        "{python}",
        "-c",
        "import sys; open(sys.argv[1], 'w').write(sys.argv[2]); print(5)",
        "weights.bin",
        "{seed}",
    ]
    for _ in range(2):
        assert study(*SMALL, agents={"mine": {"command": writer}, "bad": {}}).result.finished
