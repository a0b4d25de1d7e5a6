"""Check that a few of the engine's updates match those of the installed SB3, under an agent's own settings."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
import torch

from rlcompare.agents.sb3.engine import learning

TOLERANCE = 0.01
TRIES = 3  # Rounding can flip a ReLU or a clip and so spoil one try. A real fault shows in every try.
Build = Callable[[Mapping[str, Any], Callable[[], gymnasium.Env], int], Any]  # (settings, make_env, seed) -> model


class Rehearsal(gymnasium.Env):
    """A synthetic env with the spaces of a real one.

    Its episodes last three steps, and are truncated and terminated in turn. Its seed determines its random numbers.
    """

    def __init__(self, observation_space: Any, action_space: Any) -> None:
        self.observation_space, self.action_space = copy.deepcopy((observation_space, action_space))
        self._episodes = self._steps = 0

    def _observation(self) -> np.ndarray:
        return self.np_random.normal(0.5, 2, self.observation_space.shape).astype(self.observation_space.dtype)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        self._episodes, self._steps = self._episodes + 1, 0
        return self._observation(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._steps += 1
        reward, is_over = self.np_random.normal() + float(np.tanh(action).mean()), self._steps == 3
        return self._observation(), reward, is_over and self._episodes % 2 == 0, is_over and self._episodes % 2 == 1, {}


def learned(model: Any) -> dict[str, np.ndarray]:
    """Return a copy of all that learning changes: the weights, the optimisers' state, the normaliser and the counts."""
    found = {name: tensor.numpy().copy() for name, tensor in model.policy.state_dict().items()}
    optimisers = {name: getattr(module, "optimizer", None) for name, module in model.policy.named_modules()}
    for name, optimiser in (optimisers | {"temperature": getattr(model, "ent_coef_optimizer", None)}).items():
        if not optimiser:
            continue
        for place, tensor in enumerate(optimiser.param_groups[0]["params"]):
            state = optimiser.state.get(tensor, {})
            found |= {f"{key} of {name or 'policy'} {place}": value.numpy().copy() for key, value in state.items()}
    if getattr(model, "log_ent_coef", None) is not None:
        found["log_ent_coef"] = model.log_ent_coef.detach().numpy().copy()
    for name in ("obs_rms", "ret_rms"):
        moments = getattr(model.get_vec_normalize_env(), "__dict__", {}).get(name)
        if moments:
            found |= {f"{key} of {name}": np.array(value) for key, value in vars(moments).items()}
    return found | {"counts": np.array([model.num_timesteps, model._n_updates])}


def largest_gap(
    before: dict[str, np.ndarray], stock: dict[str, np.ndarray], ours: dict[str, np.ndarray]
) -> tuple[float, str]:
    """Return the largest difference between the two outcomes, and the name of the array that has it.

    Each difference is measured relative to how much stock SB3 changed that array.
    """
    if stock.keys() != ours.keys():
        return np.inf, min(stock.keys() ^ ours.keys())
    gaps = {}
    for name, value in stock.items():
        start = before.get(name, 0)
        change, rounding = np.linalg.norm(value - start), 3e-4 * np.linalg.norm(start) + 1e-12
        gaps[name] = float(np.nan_to_num(np.linalg.norm(ours[name] - value) / (change + rounding), nan=np.inf))
    return max((gap, name) for name, gap in gaps.items())


def both_outcomes(make: Callable[[], Any], steps: int) -> tuple[float, str]:
    """Train from one seed with stock SB3 and with the engine, and return the `largest_gap` between the outcomes.

    The global random generators are compared too, since both must have drawn the same numbers.
    """
    outcomes = []
    for learn in (lambda model: model.learn(steps, log_interval=None), lambda model: learning.learn(model, steps)):
        model = make()
        for name in ("clip_range", "clip_range_vf"):
            if schedule := getattr(model, name, None):  # At a range of 0, rounding alone decides what is clipped.
                setattr(model, name, lambda left, schedule=schedule: schedule(max(left, 0.25)))
        before = learned(model)
        learn(model)
        outcomes.append(learned(model) | {"random streams": np.r_[np.random.random(4), torch.rand(4)]})
    return largest_gap(before, *outcomes)


def _shortened(model: Any) -> tuple[dict[str, Any], int]:
    """Return overrides that make a few updates come soon, and the number of steps that those updates need.

    The overrides change only when updates happen, and switch logging off.
    """
    quiet = {"verbose": 0, "tensorboard_log": None}
    if hasattr(model, "rollout_buffer"):
        rollout = min(model.n_steps, max(8, 24 // model.n_envs))
        few = {"n_steps": rollout} | ({"n_epochs": min(model.n_epochs, 2)} if hasattr(model, "n_epochs") else {})
        return quiet | few, 3 * rollout * model.n_envs - 1
    updates = max(2, min(getattr(model, "policy_delay", 2), 8))
    few = {"learning_starts": 8 * model.n_envs, "buffer_size": 64 * model.n_envs, "train_freq": 4}
    return quiet | few | {"gradient_steps": updates}, 16 * model.n_envs


def mismatch(model: Any, settings: Mapping[str, Any], build: Build) -> str:
    """Return how the engine differs from stock SB3, or "" if they agree. This advances the global random generators."""
    changes, steps = _shortened(model)
    spaces = model.env.unwrapped.observation_space, model.action_space
    for seed in range(TRIES):
        make = functools.partial(build, {**settings, **changes}, lambda: Rehearsal(*spaces), seed)
        try:
            gap, place = both_outcomes(make, steps)
        except Exception as error:
            problem = f"the comparison ended in {type(error).__name__}: {str(error).partition(chr(10))[0]:.100}"
            continue
        if gap <= TOLERANCE:
            return ""
        problem = f"its updates differ from the installed SB3's by {gap:.1%} in {place}"
    return f"the engine failed its check, as it may under unstable settings ({problem})"
