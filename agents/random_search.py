"""The simplest kind of agent: a function that returns its own score.

It hill-climbs on a linear policy. Copy this file and random_search.yaml into a folder named agents/.
"""

import gymnasium as gym
import numpy as np

from rlcompare import Run


def play(env: gym.Env, weights: np.ndarray) -> tuple[float, int]:
    """The return and the length of one episode."""
    space = env.action_space
    assert isinstance(space, gym.spaces.Box), "this agent needs continuous actions"
    observation, total, length, done = env.reset()[0], 0.0, 0, False
    while not done:
        observation, reward, ended, truncated, _ = env.step(np.clip(weights @ observation, space.low, space.high))
        total, length, done = total + float(reward), length + 1, ended or truncated
    return total, length


def train(run: Run, noise: float = 0.1, test_episodes: int = 10) -> float:
    env, rng = run.make_env(), np.random.default_rng(run.seed)
    weights = np.zeros((gym.spaces.flatdim(env.action_space), gym.spaces.flatdim(env.observation_space)))
    best, steps = play(env, weights)
    while steps < run.steps:
        candidate = weights + noise * rng.standard_normal(weights.shape)
        total, length = play(env, candidate)
        steps += length
        if total >= best:
            weights, best = candidate, total
        run.report(steps, best)
    np.save(run.folder / "weights.npy", weights)
    # `best` was picked for being lucky, so the score comes from fresh episodes.
    return float(np.mean([play(env, weights)[0] for _ in range(test_episodes)]))
