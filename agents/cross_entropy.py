"""An agent that is a command. It knows nothing of rlcompare, and could be in any language.

It runs the cross-entropy method on a linear policy, and prints "step: N score: X" as it goes and "score: X" at the end.
"""

import argparse
from pathlib import Path

import gymnasium as gym
import numpy as np

parser = argparse.ArgumentParser()
parser.add_argument("--env", required=True)
parser.add_argument("--folder", type=Path, required=True)
for option in ("--seed", "--steps", "--episodes", "--population"):
    parser.add_argument(option, type=int, required=True)
options = parser.parse_args()

env = gym.wrappers.ClipAction(gym.make(options.env))
env.reset(seed=options.seed)
rng = np.random.default_rng(options.seed)
steps = 0


def episode_return(weights: np.ndarray) -> float:
    global steps
    observation, total = env.reset()[0], 0.0
    while True:
        observation, reward, ended, truncated, _ = env.step(weights @ observation)
        total, steps = total + float(reward), steps + 1
        if ended or truncated:
            return total


mean = np.zeros((gym.spaces.flatdim(env.action_space), gym.spaces.flatdim(env.observation_space)))
spread = np.full_like(mean, 0.5)
while steps < options.steps:
    candidates = rng.normal(mean, spread, (options.population, *mean.shape))
    returns = np.array([episode_return(candidate) for candidate in candidates])
    elite = candidates[np.argsort(returns)[-max(2, options.population // 4) :]]
    mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.02
    print(f"step: {steps} score: {returns.mean()}", flush=True)

np.save(options.folder / "weights.npy", mean)
print(f"score: {np.mean([episode_return(mean) for _ in range(options.episodes)])}")
