"""Kill drivers and workers at random moments, and compare each finished study with an undisturbed one.

Usage: python -m scripts.soak [--toy 700] [--engine 200] [--stock 100] [--evaluation 200] [--seed 0]

In the last of these, each study asks for other episodes of stored runs, so every kill strikes an evaluation.
"""

import argparse
import csv
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

import rlcompare
from scripts.simulation import header, row
from scripts.soak_toy import SAVE_SECONDS

# The share of kills that strike the driver. A real study's driver takes seconds to start.
DRIVERS_SHARE = {"toy": 0.4, "engine": 0.15, "stock": 0.15, "evaluation": 0.15}
SMALL = ["agents.{}.learning_starts=40", "agents.{}.batch_size=16", "agents.{}.policy_kwargs.net_arch=[16]"]
REAL = ["agents=[ppo,a2c,sac,td3,ddpg]", "env=Hopper", "budget.rollout=32", "episodes=1", "evaluation.curve_points=2"]
REAL += [f"++{setting.format(agent)}" for agent in ("sac", "td3", "ddpg") for setting in SMALL]
REAL += ["evaluation.curve_episodes=1", "controller=fixed", "controller.group_size=3", "controller.alpha=0.4"]
REAL += ["controller.baseline=ppo", f"executor.snapshot_min={SAVE_SECONDS / 60}"]
STUDIES = {
    "toy": ["agents=[a,b]", "env=CartPole-v1", "steps=30", "controller.interims=3", "--config-dir", "."],
    "engine": [*REAL, "steps=640"],
    "stock": [*REAL, "steps=320", "engine=false"],
    "evaluation": [*REAL, "steps=128", "episodes=60", "evaluation.curve_episodes=30", "score=area"],
}


@dataclass
class Tally:
    """`losses` are seconds, from a killed attempt's start or last save to the kill."""

    kills: int = 0
    of_drivers: int = 0
    studies: int = 0
    differing: int = 0
    resumed: int = 0
    losses: list[float] = field(default_factory=list)


def _start(kind: str, root: Path, *overrides: str) -> "subprocess.Popen[bytes]":
    usual = [f"root={root.name}", f"out={root.name}/out", "report=false", "executor.workers=2", "executor.retries=1000"]
    with open(root.with_suffix(".log"), "ab") as log:
        command = [sys.executable, "-m", "rlcompare", *usual, *STUDIES[kind], *overrides]
        return subprocess.Popen(command, cwd=root.parent, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def _require_success(driver: "subprocess.Popen[bytes]", root: Path) -> None:
    if driver.wait():
        raise RuntimeError(f"The driver exited with {driver.returncode}:\n{root.with_suffix('.log').read_text()}")


def _outcome(root: Path) -> dict[Any, Any]:
    """The tables without their times, and the curve and weights of each run in them."""
    found: dict[Any, Any] = {"decisions": (root / "out" / "decisions.csv").read_text()}
    found["curves"] = rlcompare.load(root / "out").curves().values.tolist()
    for line in csv.DictReader((root / "out" / "scores.csv").read_text().splitlines()):
        (record,) = root.glob(f"runs/*/{line['agent']}-*/{line['run']}/score.json")
        attempt, weights = record.with_name(json.loads(record.read_text())["attempt"]), b""
        if (attempt / "model.zip").exists():
            with zipfile.ZipFile(attempt / "model.zip") as model, zipfile.ZipFile(model.open("policy.pth")) as policy:
                weights = b"".join(policy.read(name) for name in sorted(policy.namelist()) if "/data/" in name)
        found[line["agent"], line["run"]] = line["seed"], line["score"], weights
    return found


def _workers(driver: "subprocess.Popen[bytes]", root: Path) -> dict[psutil.Process, Path]:
    """The driver's runs under way, each with its attempt's folder, which its standard output gives away."""
    found = {}
    with suppress(psutil.Error):
        for process in psutil.Process(driver.pid).children(recursive=True):
            with suppress(OSError):
                log = Path(os.readlink(f"/proc/{process.pid}/fd/1"))
                if log.is_relative_to(root) and not log.parent.with_name("score.json").exists():
                    found[process] = log.parent
    return found


def _unsaved_seconds(attempt: Path) -> float:
    marks = [path for path in (attempt / "owner.json", attempt / "saved.json") if path.exists()]
    began = json.loads(marks[0].read_text())["started"]
    return time.time() - max([began, *(path.stat().st_mtime for path in marks[1:])])


def _disturb(kind: str, root: Path, kills: int, rng: random.Random, tally: Tally) -> None:
    """One study, to its end. It is left alone once the tally has `kills`."""
    driver = _start(kind, root)
    try:
        while driver.poll() is None and tally.kills < kills:
            time.sleep(rng.uniform(0, 3 * SAVE_SECONDS))
            if not (workers := _workers(driver, root)):
                continue
            hits_the_driver = rng.random() < DRIVERS_SHARE[kind]
            number = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM] + [signal.SIGINT] * hits_the_driver)
            victims = list(workers) if hits_the_driver else [rng.choice(list(workers))]
            losses = [_unsaved_seconds(workers[victim]) for victim in victims]
            try:
                (driver if hits_the_driver else victims[0]).send_signal(number)
            except psutil.NoSuchProcess:
                continue
            tally.kills, tally.of_drivers = tally.kills + 1, tally.of_drivers + hits_the_driver
            tally.losses += losses if number == signal.SIGKILL else []
            if hits_the_driver:
                driver.wait()
                driver = _start(kind, root)
        _require_success(driver, root)
    finally:
        driver.kill()


def soak(kind: str, kills: int, folder: Path, seed: int) -> Tally:
    (folder / "agents").mkdir(parents=True)
    for name, drift in (("a", 0.3), ("b", 0)):
        (folder / "agents" / f"{name}.yaml").write_text(
            f"# @package agents.{name}\n_target_: scripts.soak_toy.walk\ndrift: {drift}\n"
        )
    _require_success(_start(kind, folder / "calm"), folder / "calm")
    expected, rng, tally = _outcome(folder / "calm"), random.Random(seed), Tally()
    stored = folder / "stored"
    if kind == "evaluation":
        _require_success(_start(kind, stored, "episodes=1", "evaluation.curve_episodes=1", "out=first"), stored)
    while tally.kills < kills:
        tally.studies += 1
        root = folder / f"study-{tally.studies}"
        if stored.exists():
            shutil.copytree(stored, root)
        _disturb(kind, root, kills, rng, tally)
        was_trained_again = stored.exists() and _trainings(root) != _trainings(stored)
        tally.differing += _outcome(root) != expected or was_trained_again
        tally.resumed += sum(bool(json.loads(path.read_text()).get("earlier_cpu_seconds")) for path in _records(root))
    return tally


def _trainings(root: Path) -> set[Path]:
    return {path.relative_to(root) for path in root.glob("runs/*/*/*/attempt-*")}


def _records(root: Path) -> list[Path]:
    return list(root.glob("runs/*/*/*/score.json"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"toy": 700, "engine": 200, "stock": 100, "evaluation": 200, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options, differing = vars(parser.parse_args()), 0
    columns = "Kills", "Of drivers", "Studies", "That differ", "Runs that went on", "Most work lost"
    header(f"Kills at random, with a save every {SAVE_SECONDS} s", "Runs", *columns)
    for kind in filter(options.get, STUDIES):
        folder = Path(tempfile.mkdtemp(prefix="soak-")).resolve()
        tally = soak(kind, options[kind], folder, options["seed"])
        counts = tally.kills, tally.of_drivers, tally.studies, tally.differing, tally.resumed
        row(kind, *counts, f"{max(tally.losses, default=0):.1f} s")
        differing += tally.differing
        if tally.differing:
            print(f"The studies are in {folder}.", file=sys.stderr)
        else:
            shutil.rmtree(folder)
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
