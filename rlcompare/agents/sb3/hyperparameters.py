"""Turn plain config values into the objects that SB3's constructors take. Nothing is ever passed to `eval`."""

import importlib
import inspect
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import NormalActionNoise, OrnsteinUhlenbeckActionNoise
from stable_baselines3.common.utils import LinearSchedule

from rlcompare.errors import InputError, flag, missing_extra, number, one_of, only_keys, suggestion, whole
from rlcompare.evaluation.envs import locate

OF_SB3 = ("SAC", "PPO", "TD3", "DDPG", "A2C", "DQN")
OF_CONTRIB = ("TRPO", "TQC", "QRDQN", "CrossQ", "RecurrentPPO", "MaskablePPO", "ARS")
OF_SBX = ("SAC", "TD3", "DDPG", "TQC", "PPO", "DQN", "CrossQ")
EXTRAS = {"sb3_contrib": "contrib", "sbx": "sbx"}
OWN_KEYS = ("sb3", "sbx", "n_envs", "normalize", "engine", "tuning", "wrappers", "callbacks", "frame_stack", "zoo")
# A class that is given by its bare name is looked up in these modules.
HOMES = {
    "optimizer_class": ("torch.optim", "stable_baselines3.common.sb2_compat.rmsprop_tf_like"),
    "replay_buffer_class": ("stable_baselines3.her", "stable_baselines3.common.buffers"),
    "rollout_buffer_class": ("stable_baselines3.common.buffers",),
    "features_extractor_class": ("stable_baselines3.common.torch_layers",),
}
SET_BY_THE_STUDY = ("env", "seed", "_init_setup_model")
SCHEDULED = ("learning_rate", "clip_range", "clip_range_vf", "delta_std")
POSITIVE = ("batch_size", "buffer_size", "n_steps", "n_epochs", "policy_delay", "target_update_interval")
SHARES = ("gamma", "tau", "gae_lambda")
NOISES = {"normal": NormalActionNoise, "ornstein_uhlenbeck": OrnsteinUhlenbeckActionNoise}


def _own_algorithm(path: str) -> Any:
    try:
        found = locate(path)
    except Exception as error:
        raise InputError(f"sb3={path} cannot be imported from {os.getcwd()}. {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, BaseAlgorithm)):
        raise InputError(f"sb3={path} is no subclass of one of SB3's algorithms.")
    return found


def algorithm(settings: Mapping[str, Any]) -> Any:
    if "sbx" in settings:
        # Keep JAX from taking every core and all of a GPU's memory, which the other agents do not do either.
        os.environ.setdefault("PJRT_NPROC", os.environ.get("OMP_NUM_THREADS", "1"))
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        package, name = "sbx", one_of("sbx", settings["sbx"], OF_SBX)
    elif isinstance(settings["sb3"], str) and re.search(r"[.:]", settings["sb3"]):
        return _own_algorithm(settings["sb3"])
    else:
        name = one_of("sb3", settings["sb3"], [*OF_SB3, *OF_CONTRIB])
        package = "stable_baselines3" if name in OF_SB3 else "sb3_contrib"
    try:
        return getattr(importlib.import_module(package), name)
    except ModuleNotFoundError:
        raise missing_extra("it", EXTRAS[package]) from None


def parameters_of(kind: Any) -> dict[str, inspect.Parameter]:
    """Return the parameters of an algorithm's constructor, and of the base classes to which it passes **kwargs.

    The parameters that the study sets itself are left out.
    """
    found: dict[str, inspect.Parameter] = {}
    for each in (each for each in kind.__mro__ if "__init__" in vars(each)):
        _, *own = inspect.signature(each.__init__).parameters.values()
        found = {p.name: p for p in own if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)} | found
        if all(p.kind is not p.VAR_KEYWORD for p in own):
            break
    return {name: parameter for name, parameter in found.items() if name not in SET_BY_THE_STUDY}


def schedule(name: str, value: Any) -> Any:
    """Parse a schedule: a constant, 'lin_3e-4' for a linear decay to zero, or a mapping {start, end, fraction}."""
    if isinstance(value, str) and value.startswith("lin_"):
        try:
            value = {"start": float(value[4:])}
        except ValueError:
            raise InputError(f"{name} is {value!r}, but lin_ must be followed by a number.") from None
    if not isinstance(value, dict):
        return number(name, value, 0)
    only_keys(name, value, ("start", "end", "fraction"))
    start = number(f"{name}.start", value.get("start"), 0)
    end = number(f"{name}.end", value.get("end", 0), 0, zero=True)
    # LinearSchedule stays at `end` when an on-policy agent overshoots its budget, instead of turning negative.
    return LinearSchedule(start, end, number(f"{name}.fraction", value.get("fraction", 1), 0))


def action_noise(value: Any, shape: tuple[int, ...]) -> Any:
    only_keys("action_noise", value, ("kind", "sigma"))
    kind = NOISES[one_of("action_noise.kind", value.get("kind", "normal"), NOISES)]
    return kind(np.zeros(shape), np.full(shape, number("action_noise.sigma", value.get("sigma"), 0, zero=True)))


def objects(key: str, value: Any) -> Any:
    """Turn a config value into objects, at any depth.

    Under a key such as activation_fn or optimizer_class, a name becomes a class. A mapping with a `_target_` is
    instantiated.
    """
    if isinstance(value, dict):
        built = {name: objects(name, item) for name, item in value.items()}
        return locate(built.pop("_target_"))(**built) if "_target_" in built else built
    if isinstance(value, str) and (key.endswith(("_fn", "_class")) or (key == "policy" and re.search(r"[.:]", value))):
        name = value.removeprefix("nn.")
        if re.search(r"[.:]", name):
            return locate(name)
        homes = map(importlib.import_module, HOMES.get(key, ("torch.nn",)))
        classes = {each: found for home in homes for each, found in vars(home).items() if isinstance(found, type)}
        return classes[one_of(key, name, sorted(classes))]
    return value


def _argument(key: str, value: Any, parameter: inspect.Parameter, action_shape: tuple[int, ...]) -> Any:
    if value is None or (isinstance(value, dict) and "_target_" in value):
        return objects(key, value)
    if key == "clip_range_vf" and isinstance(value, int | float) and value < 0:  # In RL Zoo, this means None.
        return None
    if key in SCHEDULED:
        return schedule(key, value)
    if key == "action_noise":
        return action_noise(value, action_shape)
    if key == "train_freq":
        return tuple(value) if isinstance(value, list) else whole(key, value)
    if key in SHARES and not 0 <= number(key, value) <= 1:
        raise InputError(f"{key} must be from 0 to 1, not {value!r}.")
    if parameter.annotation is int:
        return whole(key, value, 1 if key in POSITIVE else -1)
    if parameter.annotation is bool:
        return flag(key, value)
    return number(key, value) if parameter.annotation is float else objects(key, value)


def constructor_arguments(kind: Any, settings: Mapping[str, Any], action_shape: tuple[int, ...]) -> dict[str, Any]:
    parameters = parameters_of(kind)
    arguments = {"policy": "MlpPolicy"}
    for key, value in settings.items():
        if key in SET_BY_THE_STUDY:
            raise InputError(f"{key} is set by the study, not for one agent.")
        if key in parameters:
            arguments[key] = _argument(key, value, parameters[key], action_shape)
        elif key not in OWN_KEYS:
            raise InputError(f"{kind.__name__} has no setting {key!r}.{suggestion(key, [*parameters, *OWN_KEYS])}")
    return arguments
