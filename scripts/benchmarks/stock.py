"""The plain one-thread SB3 script that the built-in agents are measured against, with their hyperparameters."""

import sys
import time

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize


def model(agent: str) -> BaseAlgorithm:
    torch.set_num_threads(1)
    env = make_vec_env("Hopper-v5", seed=0)
    if agent == "ppo":
        return PPO("MlpPolicy", VecNormalize(env), learning_rate=lambda left: 3e-4 * left, seed=0, device="cpu")
    return SAC("MlpPolicy", env, learning_starts=256, seed=0, device="cpu")


if __name__ == "__main__":
    built = model(sys.argv[1])
    began = time.process_time()
    built.learn(int(sys.argv[2]))
    print(time.process_time() - began)
