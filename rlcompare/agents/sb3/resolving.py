"""Fill in the settings of an SB3 agent that depend on its env, so that the design holds all that a run depends on."""

from contextlib import closing
from typing import Any

from rlcompare.agents.sb3 import hyperparameters, zoo, zoo_format
from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError, flag, whole
from rlcompare.evaluation import families
from rlcompare.evaluation.envs import build_env, specs
from rlcompare.spec.design import Agent
from rlcompare.spec.env import Env


def _fit_atari_wrapper(settings: FreeForm, env: Env) -> None:
    """Adapt the AtariWrapper in RL Zoo's settings to this env.

    The Zoo assumes an env that skips no frames and has no wrappers yet. So the frame skip is adjusted, and the wrapper
    is dropped if the study's wrappers already change the observation space.
    """
    with closing(build_env(env)) as made:
        is_bare = made.observation_space == made.unwrapped.observation_space
        skip = families.frames_left_to_skip(made)
    fitted = []
    for spec in settings.get("wrappers", []):
        arguments = {"_target_": spec} if isinstance(spec, str) else spec
        if arguments["_target_"] != families.ATARI_WRAPPER:
            fitted.append(spec)
        elif is_bare:
            fitted.append({"frame_skip": skip} | arguments)
    settings["wrappers"] = fitted


def _shrink(settings: FreeForm, kind: Any, demo: dict[str, int]) -> None:
    """Shorten the warm-up or the rollout, as the presets do under budget=demo."""
    defaults = hyperparameters.parameters_of(kind)
    if "learning_starts" in defaults:
        settings["learning_starts"] = min(settings.get("learning_starts", 100), demo["learning_starts"])
    elif "n_steps" in defaults:
        most = max(2, demo["rollout"] // settings.get("n_envs", 1))
        settings["n_steps"] = min(settings.get("n_steps", defaults["n_steps"].default), most)


def _with_zoo(given: FreeForm, env: Env, demo: dict[str, int]) -> FreeForm:
    """Merge RL Zoo's settings, if the agent asks for them, with its own, which take precedence.

    In the result, `zoo` holds a note of where the settings came from.
    """
    own = zoo_format.translate(given)
    source = own.pop("zoo", False)
    note: FreeForm = {}
    settings: FreeForm = {}
    if source not in (False, None):
        kind = hyperparameters.algorithm(own)
        note["entry"], settings = zoo.settings_for(source, kind, env.id)
        if note["entry"] == "atari":
            _fit_atari_wrapper(settings, env)
        if demo:
            _shrink(settings, kind, demo)
    for key in ("policy_kwargs", "normalize"):  # One of their values may be overridden alone.
        if isinstance(own.get(key), dict) and isinstance(settings.get(key), dict):
            own[key] = settings[key] | own[key]
    settings |= own
    if (steps := settings.pop("n_timesteps", None)) is not None:
        note["steps"] = whole("n_timesteps", steps, 1)
    wanted = settings.pop("env_kwargs", None) or {}
    if changed := [key for key, value in wanted.items() if env.kwargs.get(key) != value]:
        raise InputError(
            f"its env_kwargs would give it another env than the rest. Set env.kwargs.{changed[0]} for all."
        )
    return settings | ({"zoo": note} if note else {})


def _policy(space: Any, kind: Any) -> str:
    from gymnasium import spaces
    from stable_baselines3.common.preprocessing import is_image_space

    if isinstance(space, spaces.Dict):
        stem = "MultiInput"
    elif isinstance(space, spaces.Box) and is_image_space(space) and sorted(space.shape)[1] >= 36:
        stem = "Cnn"  # NatureCNN needs images of at least 36 by 36 pixels.
    else:
        stem = "Mlp"
    known = getattr(kind, "policy_aliases", {})
    return next((name for name in (f"{stem}Policy", f"{stem}LstmPolicy") if name in known), "MlpPolicy")


def resolved(agent: Agent, env: Env, demo: dict[str, int]) -> Agent:
    """Return the agent with the settings that follow from the env filled in.

    Settings that need no addition stay exactly as they are, so that their stored runs are still found.
    """
    settings = _with_zoo(agent.config, env, demo)
    if "engine" in settings and "engine" not in hyperparameters.parameters_of(hyperparameters.algorithm(settings)):
        # `engine` is stored under its former name, which is part of the identity of every stored run.
        settings["tuning"] = flag("engine", settings.pop("engine"))
    wrappers = specs("wrappers", settings.get("wrappers") or [])
    if not isinstance(settings.get("normalize"), dict | None):
        flag("normalize", settings["normalize"])
    with closing(build_env(env, wrappers)) as made:
        usual = families.preprocessing(env.id, made)
    if usual:
        wrappers = [*wrappers, *usual["wrappers"]]
        settings = usual | settings | {"wrappers": wrappers}
    if "policy" not in settings:
        with closing(build_env(env, wrappers)) as made:
            policy = _policy(made.observation_space, hyperparameters.algorithm(settings))
        if policy != "MlpPolicy":
            settings["policy"] = policy
    return Agent(settings)
