"""Capture and restore all the state that a model's training resumes from, except the rows of its replay buffer.

For each part that holds state, every attribute that is plain data is kept, whatever its name. So a counter that a
later SB3 or Gymnasium adds is kept too.
"""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from rlcompare.agents.sb3.snapshots.values import is_data
from rlcompare.evaluation.scored_env import layers

NOT_STATE = {"verbose", "tensorboard_log", "_custom_logger", "start_time", "t_start", "episode_start_time"}
# SB3 keeps these tensors outside its networks. They are gSDE's noise and the entropy temperature.
LOOSE_TENSORS = ("exploration_mat", "exploration_matrices", "log_ent_coef")


def _holders(model: Any) -> Iterator[Any]:
    noise, outer = getattr(model, "action_noise", None), model.env
    found = [model, model.action_space, noise, *getattr(noise, "noises", ())]
    found += [getattr(module, "action_dist", None) for module in model.policy.modules()]
    while hasattr(outer, "venv"):
        found, outer = [*found, outer, vars(outer).get("stacked_obs")], outer.venv
    found += [layer for env in outer.envs for layer in layers(env)]
    for holder in (holder for holder in found if holder is not None):
        yield holder
        yield from (value for name, value in sorted(vars(holder).items()) if name.endswith("_rms"))


def _counting(model: Any) -> list[Any]:
    """List the parts of which only the scalar attributes are captured, since their arrays are saved in other ways."""
    buffer = getattr(model, "replay_buffer", None)
    return [*model.policy.modules(), *([] if buffer is None else [buffer])]


def _attributes(holder: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(holder).items()
        if name in LOOSE_TENSORS or (name not in NOT_STATE and not isinstance(value, str) and is_data(value))
    }


def _numbers(holder: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(holder).items() if type(value) in (bool, int, float)}


def _simulators(model: Any) -> list[Any]:
    return [env.unwrapped for env in model.env.unwrapped.envs if hasattr(env.unwrapped, "do_simulation")]


def _physics(env: Any) -> dict[str, np.ndarray]:
    """Return MuJoCo's state, including the warm start, and the quantities that it derived at its last step.

    Ant and Humanoid read derived positions before they step. Those lag the state, so they cannot be computed again.
    """
    import mujoco

    everything = mujoco.mjtState.mjSTATE_INTEGRATION
    state = np.empty(mujoco.mj_stateSize(env.model, everything))
    mujoco.mj_getState(env.model, env.data, state, everything)
    blank = mujoco.MjData(env.model)  # Its arrays for contacts and constraints are empty: each step makes those anew.
    arrays = {name: getattr(blank, name) for name in dir(blank) if not name.startswith("_")}
    lasting = [name for name, x in arrays.items() if isinstance(x, np.ndarray) and x.size and x.dtype != np.uintp]
    return {"state": state} | {name: getattr(env.data, name) for name in lasting}


def _restore_physics(env: Any, physics: dict[str, np.ndarray]) -> None:
    import mujoco

    mujoco.mj_setState(env.model, env.data, physics.pop("state"), mujoco.mjtState.mjSTATE_INTEGRATION)
    for name, values in physics.items():
        getattr(env.data, name)[...] = values


def capture(model: Any) -> dict[str, Any]:
    """Return the training's state. It shares memory with the model, so it must be stored before training continues."""
    return {
        "parameters": model.get_parameters(),
        "attributes": list(map(_attributes, _holders(model))),
        "numbers": list(map(_numbers, _counting(model))),
        "physics": list(map(_physics, _simulators(model))),
        "streams": (random.getstate(), np.random.get_state(), torch.get_rng_state()),
    }


def restore(model: Any, state: dict[str, Any]) -> None:
    model.set_parameters(state["parameters"], exact_match=True)
    holders = [*_holders(model), *_counting(model)]
    for holder, attributes in zip(holders, state["attributes"] + state["numbers"], strict=True):
        if attributes.get("log_ent_coef") is not None:  # Its optimiser holds this very tensor.
            holder.log_ent_coef.data.copy_(attributes.pop("log_ent_coef"))
        vars(holder).update(attributes)
    for env, physics in zip(_simulators(model), state["physics"], strict=True):
        _restore_physics(env, physics)
    of_python, of_numpy, of_torch = state["streams"]
    random.setstate(of_python)
    np.random.set_state(of_numpy)
    torch.set_rng_state(of_torch)
