"""What `rlcompare evaluate` and its test cost, against SB3's `evaluate_policy`."""

import resource
import time
from collections.abc import Callable

import numpy as np

from rlcompare import Paired
from scripts.benchmarks.measure import python, rlcompare, rows
from scripts.simulation import row

TRAIN = """
import shutil
from stable_baselines3 import PPO
PPO("MlpPolicy", "Hopper-v5", seed=0).learn(20_000).save("a")
shutil.copy("a.zip", "b.zip")
import zipfile
with zipfile.ZipFile("b.zip", "a") as archive:  # It is another file with the same policy, so the test never stops.
    archive.writestr("note", "")
"""
STOCK = """
import sys
import gymnasium
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
for name in sys.argv[2:]:
    evaluate_policy(PPO.load(name, device="cpu"), gymnasium.make("Hopper-v5"), int(sys.argv[1]), warn=False)
"""


def _cpu_seconds(work: Callable[[], object]) -> float:
    """Measure the CPU time of every process that the work starts."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    work()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def evaluate() -> None:
    python(TRAIN)
    for episodes in (20, 50, 200):
        keys = "env=Hopper", f"max_episodes={episodes}", "controller.futility=0", "executor.workers=1", "report=false"
        words = "evaluate", "a.zip", "b.zip", *keys, f"root={episodes}", f"out={episodes}/out"
        ours = _cpu_seconds(lambda words=words: rlcompare(*words))  # type: ignore[misc]
        theirs = _cpu_seconds(lambda episodes=episodes: python(STOCK, episodes, "a.zip", "b.zip"))  # type: ignore[misc]
        assert len(rows(f"{episodes}/out/scores.csv")) == 2 * episodes
        what = f"CPU time of `evaluate`, for {episodes} episodes each of two PPO policies on Hopper"
        row(what, f"{ours:.1f} s", f"{theirs:.1f} s for `evaluate_policy`", f"{ours / theirs:.2f}×")


def looks() -> None:
    python(TRAIN)
    playing = _cpu_seconds(lambda: python(STOCK, 1000, "a.zip")) - _cpu_seconds(lambda: python(STOCK, 1, "a.zip"))
    began, rng = time.process_time(), np.random.default_rng(0)
    test = Paired(["a", "b"], max_episodes=1000, futility=0)
    while not test.finished:
        for trial in test.ask():
            test.tell(trial, rng.normal())
    deciding = time.process_time() - began
    assert test.result().runs["a"] == 1000
    for what, seconds in (("", deciding), (", and the final interval", time.process_time() - began)):
        against = f"{playing:.0f} s to play one policy's 1,000 on Hopper"
        row(f"A look after each of 1,000 episodes{what}", f"{seconds:.2f} s", against, f"{seconds / playing:.1%}")
