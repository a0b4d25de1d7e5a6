"""Envs that draw from their own spaces, or whose discrete values do not start at 0."""

import gymnasium as gym
import numpy as np
import pytest
from rig import evaluate, train
from stable_baselines3 import PPO

from rlcompare import InputError, Run
from rlcompare.agents.sb3 import checking
from rlcompare.spec.env import Env

PPO_SETTINGS = {"sb3": "PPO", "n_steps": 16, "batch_size": 16, "n_epochs": 1, "n_envs": 2, "device": "cpu"}
DQN_SETTINGS = {"sb3": "DQN", "learning_starts": 8, "buffer_size": 100, "device": "cpu"}


class Slippery(gym.Env):
    """Its reward is the action, plus one that it draws itself."""

    def __init__(self, actions=0, observations=None):
        self.action_space = gym.spaces.Discrete(9, start=actions)
        self.observation_space = gym.spaces.Box(-1, 1, (2,))
        if observations is not None:
            self.observation_space = gym.spaces.Dict(place=gym.spaces.MultiDiscrete([3, 3], start=observations))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), float(action + self.action_space.sample()), False, False, {}


class Shared(gym.Env):
    action_space, observation_space = gym.spaces.Discrete(9), gym.spaces.Box(-1, 1, (2,))

    def reset(self, *, seed=None, options=None):
        return np.ones(2, np.float32), {}

    def step(self, action):
        return np.ones(2, np.float32), float(action), False, False, {}


gym.register("Slippery-v0", Slippery, max_episode_steps=10)
gym.register("Shared-v0", Shared, max_episode_steps=10)


def weights_and_returns(folder, env_id, settings, curve_points=0):
    run = train(folder, Env(env_id, {}, []), settings, 64, points=curve_points)
    return run.model.policy.parameters_to_vector().tolist(), run.returns()


@pytest.mark.parametrize("tuning", [True, False])
def test_a_seed_repeats_a_run_whose_env_samples_its_spaces(tmp_path, tuning):
    first, second = (weights_and_returns(tmp_path, "Slippery-v0", PPO_SETTINGS | {"tuning": tuning}) for _ in range(2))
    assert first == second and len(set(first[1])) > 1


def test_a_functions_env_repeats_too(tmp_path):
    first, second = (Run(0, Env("Slippery-v0", {}, []), 1, tmp_path).make_env().step(0) for _ in range(2))
    assert first[0].tolist() == second[0].tolist() and first[1] == second[1]


def test_a_curve_does_not_move_the_exploration_through_a_shared_space(tmp_path):
    without, with_curve = (weights_and_returns(tmp_path, "Shared-v0", DQN_SETTINGS, points) for points in (0, 4))
    assert without == with_curve


@pytest.mark.parametrize(("what", "start"), [("actions", -1), ("observations", [0, 1])])
def test_a_built_in_agent_is_refused_a_space_that_does_not_start_at_zero(tmp_path, what, start):
    with pytest.raises(InputError, match=f"discrete {what} that start at 0"):
        checking.check(Run(0, Env("Slippery-v0", {what: start}, []), 64, tmp_path), PPO_SETTINGS)


def test_a_returned_model_is_not_scored_for_actions_that_the_env_lacks():
    env = Env("Slippery-v0", {"actions": -9}, [])
    with pytest.raises(InputError, match="discrete actions that start at 0"):
        evaluate(env, PPO("MlpPolicy", gym.make(env.id, **env.kwargs), device="cpu"), 1)
    assert evaluate(env, lambda observation: -9, 1)[0] <= -100
