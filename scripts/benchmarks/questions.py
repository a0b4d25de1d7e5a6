"""What keeping policies and measurements costs, and what it saves."""

import os
import statistics
import subprocess
import sys
from pathlib import Path

from scripts.benchmarks.measure import CHECKOUT, release, rlcompare, rows
from scripts.simulation import row

SINGLE_SCORE_RELEASE = "ce57724"  # The last one that stored a run as one number.
ROUNDS = 3
FEW_RUNS = "controller=fixed", "controller.group_size=2", "controller.alpha=0.4"
PARTS = {"*": "in all", "*.npz": "of policies", "model.zip": "of model.zip", "score.json": "of measurements"}


def _cpu_seconds_side_by_side(checkouts: list[Path], words: list[str], folder: Path) -> list[float]:
    """Run a study under each checkout at once, so that both meet the same load. All their processes count."""
    drivers = []
    for number, checkout in enumerate(checkouts):
        home = folder / str(number)
        home.mkdir(parents=True)
        command = [sys.executable, "-m", "rlcompare", *words, "executor.workers=1", "out=out"]
        environ = os.environ | {"PYTHONPATH": str(checkout)}
        drivers.append(subprocess.Popen(command, cwd=home, env=environ, stdout=subprocess.DEVNULL))
    endings = [os.wait4(driver.pid, 0) for driver in drivers]
    if any(status for _, status, _ in endings):
        sys.exit("A study failed.")
    return [usage.ru_utime + usage.ru_stime for _, _, usage in endings]


def study_cost() -> None:
    checkouts = [CHECKOUT, release(SINGLE_SCORE_RELEASE)]
    studies = {
        "`sac` and `ppo` on Hopper, with `budget=demo`": ["agents=[sac,ppo]", "budget=demo"],
        "`ppo` and `a2c` on Hopper, for 50,000 steps": ["agents=[ppo,a2c]", "steps=50000"],
    }
    for number, (name, words) in enumerate(studies.items()):
        folders = [Path(f"study-{number}-{turn}") for turn in range(ROUNDS)]
        rounds = [_cpu_seconds_side_by_side(checkouts, [*words, *FEW_RUNS], folder) for folder in folders]
        scores = [[line["score"] for line in rows(f"{folders[0]}/{side}/out/scores.csv")] for side in (0, 1)]
        if scores[0] != scores[1]:
            sys.exit(f"The two releases gave different scores: {scores}")
        ours, theirs = map(statistics.mean, zip(*rounds, strict=True))
        row(
            f"CPU time of {name}", f"{ours:.1f} s", f"{theirs:.1f} s at {SINGLE_SCORE_RELEASE}", f"{ours / theirs:.3f}×"
        )


def rescoring() -> None:
    """Train 1,000 very short runs, with as many episodes as usual, and ask them other questions."""
    study = ["agents=[ppo,a2c]", "env=Hopper", "steps=100", "budget.rollout=64", "controller=fixed"]
    study += ["controller.group_size=500", "report=false", "env.kwargs.max_episode_steps=5"]
    rlcompare(*study, "out=first")
    for question in ("score=area", "metric=length"):
        turns = [
            (rlcompare(*study, question, f"out={question[:5]}-{turn}").seconds, rlcompare("status", "first").seconds)
            for turn in range(5)
        ]
        ours, status = map(min, zip(*turns, strict=True))
        row(
            f"`{question}` on 1,000 stored runs",
            f"{ours:.2f} s",
            f"{status:.2f} s for `status`",
            f"{ours / status:.1f}×",
        )


def disk() -> None:
    """Measure a finished run's files. Only training_episodes.csv grows with the budget."""
    for env in ("Hopper", "Humanoid"):
        short = "steps=100", "budget.rollout=64", "budget.learning_starts=90", "report=false"
        rlcompare(
            "agents=[ppo,sac,td3]", f"env={env}", *short, *FEW_RUNS, "controller.alpha=0.9", "controller.baseline=ppo"
        )
        for run in sorted(Path().glob(f"results/runs/{env}*/*/0")):
            sizes = [sum(file.stat().st_size for file in run.rglob(name) if file.is_file()) for name in PARTS]
            cell = ", ".join(f"{size / 1e6:.2f} MB {what}" for size, what in zip(sizes, PARTS.values(), strict=True))
            row(f"A run of `{run.parent.name.partition('-')[0]}` on {env}", cell, "", "")
