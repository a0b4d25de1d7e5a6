"""Agents for tests: they cost nothing, and misbehave on request. Each test project gets a copy of this file."""

import os
import random
import signal
import subprocess
import time
from pathlib import Path

import gymnasium as gym
import numpy as np


def toy(run, mean=0.0, spread=1.0, seconds=0.0, slow_from=0, trouble=None, at=(), child=False):
    """While a file named `mended` is absent, the runs in `at` get into `trouble`."""
    index = int(run.folder.parent.name)
    with open("started.log", "a") as log:
        log.write(f"{run.folder.parents[1].name.split('-')[0]} {index} {os.getpid()} {time.time()}\n")
    if child:
        subprocess.Popen(["sleep", "600"])
    if index in at and not Path("mended").exists():
        if trouble == "raise":
            raise RuntimeError("the toy broke")
        if trouble == "diverge":
            return float("nan")
        if trouble == "die" or (trouble == "die once" and run.folder.name == "files-1"):
            os.kill(os.getpid(), signal.SIGKILL)
        if trouble == "fill":
            fill_disk(run.folder.parents[3] / "ballast")
        while trouble == "hang" and not Path("mended").exists():
            run.report(1, 0.0)
            time.sleep(0.05)
    time.sleep(seconds if index >= slow_from else 0)
    with open("ended.log", "a") as log:
        log.write(f"{os.getpid()} {time.time()}\n")
    run.report(run.steps // 2, mean / 2)
    run.report(run.steps, mean)
    return random.Random(run.seed).gauss(mean, spread)


def saver(run, mean=0.0, trouble=None, at=()):
    """Scores as `toy` does, after five steps, and keeps a checkpoint. Each step that it takes is logged."""
    index, file = int(run.folder.parent.name), run.checkpoint_folder / "step"
    begun = int(file.read_text()) if file.exists() else 0
    trouble = trouble if index in at else None
    if begun and trouble == "cannot load":
        raise ValueError("the checkpoint is torn")
    for step in range(begun + 1, 6):
        if trouble == "die at step 3" and step == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        with open(f"steps-{index}.log", "a") as log:
            log.write(f"{step} ")
        burnt = time.process_time() + 0.05 * bool(trouble)
        while time.process_time() < burnt:
            pass
        run.report(step, mean)
        file.write_text(str(step))
        if trouble == "die before saying so" and step == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        run.checkpoint_saved(step)
        if trouble in ("die after each save", "cannot load"):
            os.kill(os.getpid(), signal.SIGKILL)
        while trouble == "wait" and step == 2 and not Path("mended").exists():
            if run.stop_requested:
                return -1000.0
            Path("waiting").touch()
            time.sleep(0.05)
    return random.Random(run.seed).gauss(mean, 1)


def fill_disk(path):
    with open(path, "wb", buffering=0) as file:
        try:
            while file.write(bytes(4096)):
                pass
        except OSError:
            pass


class Counting(gym.Env):
    """Reward 1 for each step. Episodes last `length` steps, or up to that many if `vary`."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (2,))
    action_space = gym.spaces.Box(-1, 1, (1,))

    def __init__(self, length=10, vary=False, reward=1.0):
        self.length, self.vary, self.reward = length, vary, reward

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = int(self.np_random.integers(1, self.length)) if self.vary else self.length
        return np.array([100 + self.left, 0], np.float32), {}

    def step(self, action):
        self.left -= 1
        return np.array([100 + self.left, action[0]], np.float32), self.reward, self.left == 0, False, {}


gym.register("Counting-v0", Counting)


class Unknown(gym.Wrapper):
    """For all that rlcompare knows, it keeps state of its own."""


def learner(run, top=1.0, pace=300.0, cost=1.0, every=100, noise=0.05, crash=(), burn=0.0):
    """Reports a rising return and a steady cost every so many steps. The runs in `crash` raise at once."""
    index, rng = int(run.folder.parent.name), random.Random(run.seed)
    with open("started.log", "a") as log:
        log.write(f"{run.folder.parents[1].name.split('-')[0]} {index} {os.getpid()} {time.time()}\n")
    if index in crash:
        raise RuntimeError("the learner broke")
    burnt = time.process_time() + burn
    while time.process_time() < burnt:
        pass
    top, cost = rng.gauss(top, noise), rng.gauss(cost, noise)
    for step in range(every, run.steps + 1, every):
        run.report(step, {"return": rng.gauss(top * (1 - np.exp(-step / pace)), noise), "cost": cost})
    return {"return": top, "cost": cost}


class Speeding(gym.Env):
    """Each of five steps pays the speed that the action chooses, and costs its square."""

    observation_space = gym.spaces.Box(-1, 1, (1,))
    action_space = gym.spaces.Box(0, 1, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = 5
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.left, speed = self.left - 1, float(action[0])
        return np.zeros(1, np.float32), speed, self.left == 0, False, {"cost": speed**2}


gym.register("Speeding-v0", Speeding)


class Jump(gym.Env):
    """One step. The start decides the height of a bar, and an action that is higher succeeds. It logs each start."""

    observation_space = gym.spaces.Box(0, 1, (1,))
    action_space = gym.spaces.Box(0, 1, (1,))

    def __init__(self, extra=0.0):
        self.extra = extra

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.start, self.bar = seed, self.np_random.random()
        return np.array([self.bar], np.float32), {}

    def step(self, action):
        lead = float(action[0]) - self.bar - self.extra
        with open("jumps.log", "a") as log:
            print(self.start, round(float(action[0]), 2), file=log)
        return np.zeros(1, np.float32), lead, True, False, {"is_success": lead > 0}


gym.register("Jump-v0", Jump)


def driver(run, speed=0.5):
    action = np.array([speed + random.Random(run.seed).uniform(-0.05, 0.05)], np.float32)
    return lambda observation: action


def hill(run, x=0.0, top=0.0, noise=0.05, shape=None, breaks=None, curve=True, seconds=0.0):
    """Scores best at x = 0.7. It logs each tenth of its steps, and gets into trouble above x = 0.9 if it `breaks`."""
    rng, width = random.Random(f"{run.seed} {x}"), (shape or {}).get("width", 1)
    height = top - width * (x - 0.7) ** 2 * 10
    if breaks == "always" or (breaks == "raise" and x > 0.9):
        raise RuntimeError("the hill broke")
    for tenth in range(1, 11):
        time.sleep(seconds / 10)
        with open("tenths.log", "a") as log:
            log.write(f"{run.seed} {x} {tenth}\n")
        if curve:
            value = float("nan") if breaks == "diverge" and x > 0.9 else rng.gauss(height, noise)
            run.report(run.steps * tenth // 10, value)
    return rng.gauss(height, noise)
