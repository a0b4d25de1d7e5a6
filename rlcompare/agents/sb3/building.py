"""Build an SB3 model, with its envs, from an agent's settings."""

from collections.abc import Callable, Mapping
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecNormalize

from rlcompare.agents.run import Run
from rlcompare.agents.sb3 import hyperparameters
from rlcompare.errors import InputError, whole
from rlcompare.evaluation.envs import build_env, instantiate, specs
from rlcompare.evaluation.scored_env import layers
from rlcompare.evaluation.spaces import require_start_at_zero, seed_spaces

CONTINUOUS_ONLY = ("SAC", "TD3", "DDPG", "TQC", "CrossQ")
DISCRETE_ONLY = ("DQN", "QRDQN")


def _normalised(env: VecEnv, options: Any, gamma: float) -> VecEnv:
    def is_numeric(space: spaces.Space) -> bool:
        return isinstance(space, spaces.Box) and not is_image_space(space)

    seen = env.observation_space
    usual: dict[str, Any] = {"norm_obs": is_numeric(seen), "gamma": gamma}
    if isinstance(seen, spaces.Dict):
        keys = [key for key, space in seen.spaces.items() if is_numeric(space)]
        usual |= {"norm_obs": bool(keys), "norm_obs_keys": keys or None}
    return VecNormalize(env, **usual | (options if isinstance(options, dict) else {}))


def _check_spaces(kind: Any, env: VecEnv, env_id: str) -> None:
    ancestors = {each.__name__ for each in kind.__mro__}
    for names, space, word in (
        (CONTINUOUS_ONLY, spaces.Box, "continuous"),
        (DISCRETE_ONLY, spaces.Discrete, "discrete"),
    ):
        if ancestors & set(names) and not isinstance(env.action_space, space):
            raise InputError(
                f"{kind.__name__} needs {word} actions, and {env_id} has {type(env.action_space).__name__} ones. "
                "ppo and a2c take both kinds."
            )
    require_start_at_zero(env.action_space, "actions", env_id)
    require_start_at_zero(env.observation_space, "observations", env_id)
    if "MaskablePPO" in ancestors and not env.has_attr("action_masks"):
        raise InputError(f"{kind.__name__} needs a method action_masks(), which {env_id} and its wrappers lack.")


def build(run: Run, settings: Mapping[str, Any]) -> Any:
    wrappers = specs("wrappers", settings.get("wrappers") or [])
    return build_on(settings, lambda: build_env(run._env, wrappers), run.seed, run.env_id)


def build_on(settings: Mapping[str, Any], make_env: Callable[[], Any], seed: int, env_id: str = "") -> Any:
    kind = hyperparameters.algorithm(settings)
    count = whole("n_envs", settings.get("n_envs", 1), 1, 2**16)
    plain = DummyVecEnv([lambda: Monitor(make_env())] * count)
    for number, made in enumerate(plain.envs):
        seed_spaces(layers(made), seed + number, for_training=True)
    env: VecEnv = plain
    _check_spaces(kind, env, env_id)
    arguments = hyperparameters.constructor_arguments(kind, settings, env.action_space.shape or ())
    if normalize := settings.get("normalize"):
        env = _normalised(env, normalize, arguments.get("gamma", 0.99))
    if settings.get("frame_stack") is not None:
        env = VecFrameStack(env, whole("frame_stack", settings["frame_stack"]))
    model = kind(env=env, seed=seed, **arguments)
    if not arguments.get("verbose") and not arguments.get("tensorboard_log"):
        model.set_logger(Logger(None, []))
    return model


def build_callbacks(settings: Mapping[str, Any]) -> list[BaseCallback]:
    found = list(map(instantiate, specs("callbacks", settings.get("callbacks") or [])))
    for callback in found:
        if not isinstance(callback, BaseCallback):
            raise InputError(f"callbacks must give subclasses of SB3's BaseCallback, not a {type(callback).__name__}.")
    return found
