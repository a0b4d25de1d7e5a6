"""`rlcompare evaluate` on policies that are functions, and scores on another env."""

import re
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import TWO_RUNS, decisions, read_csv, slow, wait_for
from slurm_helpers import SLURM, UNATTENDED, drained

import rlcompare
from rlcompare import InputError, StudyHalted

JUMPERS = """
import time
import numpy as np

own_generator = np.random.default_rng(0)
low, high, twin = (lambda _, height=height: np.array([height], np.float32) for height in (0.2, 0.9, 0.9))

def sleepy(observation):
    time.sleep(0.05)
    return low(observation)

def moody(observation):
    return own_generator.random(1).astype(np.float32)

def keyed(observation, key=[0]):
    key[0] += 1
    return np.random.default_rng(key[0]).random(1).astype(np.float32)

def broken(observation):
    return low(observation) * (np.nan if observation[0] > 0.8 else 1)
"""
USUAL = "env=toys:Jump-v0", "report=false"
BOTH = "evaluate", "jumpers.low", "jumpers.high", *USUAL, "metric=success"


@pytest.fixture(autouse=True)
def jumpers(project):
    (project.folder / "jumpers.py").write_text(JUMPERS)


@pytest.fixture
def command(cli, study):
    """Runs a command in this process, in the project's folder."""
    return cli


def bar(seed):
    return np.random.default_rng(int(seed)).random()


def jumps(folder=Path()):
    return Counter(tuple(line.split()) for line in (folder / "jumps.log").read_text().splitlines())


def test_policies_get_the_same_starts_and_a_third_reuses_their_episodes(command):
    output = command(*BOTH, "out=out", "report=true")
    rows = read_csv("out/scores.csv")
    low, high = ([row for row in rows if row["agent"] == name] for name in ("low", "high"))
    assert [row["seed"] for row in low] == [row["seed"] for row in high] and len({row["seed"] for row in low}) == len(
        low
    )
    assert all(float(row["score"]) == (bar(row["seed"]) < {"low": 0.2, "high": 0.9}[row["agent"]]) for row in rows)
    assert decisions()["best"] == "high" and len(low) - 5 < decisions()["runs"]["low"] <= len(low) < 30
    page = re.sub(r"(?s)<(style|details|pre).*?</\1>|<[^>]*>", " ", Path("out/report.html").read_text())
    for text in (output, page, *(Path(f"out/decisions.{kind}").read_text() for kind in ("md", "tex"))):
        assert "not about the algorithms" in text and re.search(r"\d+ of \d+ \(\d+\\?%\)", text)
        assert not re.search(r"\b(runs?|agents?)\b", text.replace("deep RL agents", ""), re.IGNORECASE)
    command("evaluate", "policies={a:jumpers.low,b:jumpers.high,c:jumpers.moody}", *USUAL, "out=three")
    assert all(jumps()[row["seed"], "0.2"] == 1 for row in low)
    moody = [float(row["score"]) + bar(row["seed"]) for row in read_csv("three/scores.csv") if row["agent"] == "c"]
    assert len(set(np.round(moody, 5))) == len(moody)
    assert rlcompare.load("out").result.best == "high" and "most likely better" in command("status", "out")
    command("analyze", "out/scores.csv", "unit=episode", "out=again", "report=false")
    assert read_csv("again/decisions.csv") == read_csv("out/decisions.csv")


def test_state_that_every_block_would_replay_is_pointed_out(command):
    output = command("evaluate", "jumpers.keyed", "jumpers.moody", *USUAL, "max_episodes=10")
    assert "For keyed: The policy acted differently" in output
    Path("cycling.py").write_text(
        "import gymnasium, toys\n"
        "class Cycling(toys.Jump):\n"
        "    resets = 0\n"
        "    def reset(self, seed=None, options=None):\n"
        "        self.resets += 1\n"
        "        return super().reset(seed=self.resets)\n"
        "gymnasium.register('Cycling-v0', Cycling)\n"
    )
    output = command(*BOTH[:3], "env=cycling:Cycling-v0", "max_episodes=10", "report=false")
    assert "two different starts for one seed" in output


def test_a_killed_evaluation_resumes_to_the_same_tables(project):
    words = "evaluate", "jumpers.sleepy", "jumpers.high", *USUAL, "metric=success"
    project.call(*words, "root=calm", "out=calm/out", "executor.workers=1")
    (project.folder / "jumps.log").unlink()
    process = project.spawn(*words, "out=out", "executor.workers=3")
    wait_for(lambda: len(list(project.folder.glob("results/runs/*/*/*/score.json"))) >= 2)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    project.call(*words, "out=out")
    assert project.outcome() == project.outcome("calm/out")


def test_changed_weights_are_never_mixed_with_stored_episodes(command):
    Path("loaded.py").write_text("import numpy as np\nweights = np.load('weights.npy')\nact = lambda _: weights\n")
    np.save("weights.npy", np.array([0.9], np.float32))
    words = "evaluate", "policies={low:jumpers.low,mine:loaded.act}", *USUAL
    command(*words)
    np.save("weights.npy", np.array([0.1], np.float32))
    assert "weights.npy) has changed" in command(*words, status=2)
    assert "low is most likely better" in command(*words, "policies.mine.version=2")


def test_a_gate_on_several_scores_and_a_policy_that_fails(command):
    gate = "require=no_worse", "controller.baseline=high", "score={r:{margin:0.1},s:{metric:success,margin:0.3}}"
    assert "gate fails" in command("evaluate", "jumpers.low", "jumpers.high", *USUAL, *gate, status=3)
    output = command("evaluate", "jumpers.broken", "jumpers.high", *USUAL, status=1)
    assert re.search(r"episodes \d+ to \d+ of broken .* not finite", output)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["jumpers.low", *USUAL], "at least two"),
        (["jumpers.low", "a/model.zip", *USUAL], "neither a file"),
        (["jumpers.low", "jumpers.high"], "needs the env"),
        ([*BOTH[1:], "episodes=50"], "max_episodes"),
        ([*BOTH[1:], "score=area"], "learning curve"),
        (["jumpers.low", "jumpers.lost", *USUAL], "cannot be imported"),
    ],
)
def test_bad_input_is_refused_before_any_episode(command, words, cause):
    assert cause in command("evaluate", *words, status=2) and not Path("results/runs").exists()


@pytest.mark.parametrize("executor", [slow(SLURM), slow(UNATTENDED)])
def test_slurm_gives_the_same_episodes(cluster, executor):
    cluster.call(*BOTH, "max_episodes=20", "root=local", "out=local/out")
    cluster.call(*BOTH, "max_episodes=20", *executor, "out=out")
    drained(cluster)
    assert cluster.outcome() == cluster.outcome("local/out")


def test_a_score_on_another_env_needs_the_policy_and_the_same_spaces(study):
    drivers = {name: {"_target_": "toys.driver", "speed": speed} for name, speed in (("a", 0.3), ("b", 0.6))}
    keys = {"agents": drivers, "env": "toys:Jump-v0", "controller": TWO_RUNS | {"alpha": 0.8}, "episodes": 3}
    scores = study(**keys, score={"usual": "final", "harder": {"env": {"kwargs": {"extra": 2}}}}).scores()
    usual, harder = (scores.query(f"score_name == '{name}'").score.to_numpy() for name in ("usual", "harder"))
    assert harder == pytest.approx(usual - 2) and "evaluated on toys:Jump-v0 with extra=2" in decisions()["score"]
    with pytest.raises(InputError, match="cannot play CartPole-v1"):
        study("evaluation.env.id=CartPole-v1", **keys, out="other")
    with pytest.raises(StudyHalted, match="needs its policy"):
        study("evaluation.env.kwargs.max_episode_steps=5", controller=TWO_RUNS, out="numbers")
