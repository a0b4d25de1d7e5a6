"""Stands in for a library's training script: a random search over linear policies. Usage: train.py ENV STEPS SEED."""

import sys

import gymnasium as gym
import numpy as np

NOISE = 1.0


def play(env: gym.Env, weights: np.ndarray) -> tuple[float, int]:
    """Play one episode, and return its return and its length."""
    (observation, _), total, steps, is_over = env.reset(), 0.0, 0, False
    while not is_over:
        observation, reward, terminated, truncated, _ = env.step(int(observation @ weights > 0))
        total, steps, is_over = total + float(reward), steps + 1, terminated or truncated
    return total, steps


def main(env_id: str, budget: int, seed: int) -> None:
    env, rng = gym.make(env_id), np.random.default_rng(seed)
    weights, best = np.zeros_like(env.reset(seed=seed)[0]), -np.inf
    while budget > 0:
        candidate = NOISE * rng.normal(size=weights.shape)
        total, steps = np.sum([play(env, candidate) for _ in range(3)], axis=0)
        budget -= int(steps)
        if total >= best:
            weights, best = candidate, total
    print(f"score: {np.mean([play(env, weights)[0] for _ in range(5)])}")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
