"""The built-in agents: Stable-Baselines3's models, trained by the engine where it takes them, and else by SB3."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecNormalize
from stable_baselines3.her import HerReplayBuffer

from rlcompare.errors import InputError, flag, whole
from rlcompare.evidence.runs import Engine
from rlcompare.study.files import write
from rlcompare.training import hyperparameters
from rlcompare.training.engine import coverage, learning, verification
from rlcompare.training.engine.stepping import InvalidPolicy
from rlcompare.training.envs import build_env, instantiate, specs
from rlcompare.training.evaluation import Evaluator, own_randomness
from rlcompare.training.monitoring import Diverged, Monitoring, Resting
from rlcompare.training.outcome import Facts
from rlcompare.training.run import Run
from rlcompare.training.scoring import layers
from rlcompare.training.snapshots import coverage as snapshot_coverage
from rlcompare.training.snapshots import rehearsal
from rlcompare.training.spaces import require_start_at_zero, seed_spaces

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
    return _build(settings, lambda: build_env(run._env, wrappers), run.seed, run.env_id)


def _build(settings: Mapping[str, Any], make_env: Callable[[], Any], seed: int, env_id: str = "") -> Any:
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


def _callbacks(settings: Mapping[str, Any]) -> list[BaseCallback]:
    found = list(map(instantiate, specs("callbacks", settings.get("callbacks") or [])))
    for callback in found:
        if not isinstance(callback, BaseCallback):
            raise InputError(f"callbacks must give subclasses of SB3's BaseCallback, not a {type(callback).__name__}.")
    return found


def _check_frequency(model: Any) -> None:
    count, unit = model.train_freq
    if count < 1:
        raise InputError(f"train_freq must be at least 1, not {count}.")
    if unit.value == "episode" and model.n_envs > 1:
        raise InputError("train_freq can count episodes only with n_envs=1.")


def _check_budget(model: Any, steps: int) -> dict[str, int]:
    """Returns the settings under which an update comes soon."""
    if hasattr(model, "learning_starts"):
        _check_frequency(model)
        key, first = "learning_starts", model.learning_starts + 1
        small = {"learning_starts": 8, "buffer_size": 100 * model.n_envs, "train_freq": 4, "gradient_steps": 1}
    elif hasattr(model, "n_steps"):
        # With a rate that decays to zero, an update at the very last step changes nothing.
        key, first = "n_steps", model.n_steps * model.n_envs + (model.lr_schedule(0) == 0)
        small = {"n_steps": 16, "n_epochs": 1}
    else:
        return {}
    if steps < first:
        each = f" on each of {model.n_envs} envs" if key == "n_steps" and model.n_envs > 1 else ""
        raise InputError(
            f"it would learn nothing: steps={steps} does not get past {key}={getattr(model, key)}{each}. "
            f"Raise steps, lower {key}, or use budget=demo."
        )
    return {key: value for key, value in small.items() if key in hyperparameters.parameters_of(type(model))}


def _check_hindsight(model: Any) -> None:
    limit = getattr(model.env.get_attr("spec", 0)[0], "max_episode_steps", None) or 0
    if model.learning_starts < limit * model.n_envs:
        raise InputError(f"HerReplayBuffer needs a whole episode first: set learning_starts={limit * model.n_envs}.")


def _verified(model: Any, settings: Mapping[str, Any]) -> Engine:
    """It moves the global random streams."""
    if reason := coverage.reason_for_stock(model, settings):
        return Engine(False, reason)
    reason = verification.mismatch(model, {**settings, "device": "cpu"}, _build)
    return Engine(not reason, reason, is_mismatch=bool(reason))


def _wants_a_gpu(settings: Mapping[str, Any], has_one: bool) -> bool:
    name = settings.get("device", "auto")
    return has_one if name == "auto" else torch.device(name).type != "cpu"


def _for_a_check(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A login node may lack the GPU that the run will have."""
    quiet = {"device": "cpu", "verbose": 0, "tensorboard_log": None}
    known = hyperparameters.parameters_of(hyperparameters.algorithm(settings))
    return {**settings, **{key: value for key, value in quiet.items() if key in known}}


def check(run: Run, settings: Mapping[str, Any]) -> Engine:
    """Build the agent, make sure that the budget reaches an update, try one, and try to evaluate it."""
    wants_a_gpu = _wants_a_gpu(settings, torch.cuda.is_available())
    flag("tuning", settings.get("tuning", True))
    _callbacks(settings)
    settings = _for_a_check(settings)
    model = build(run, settings)
    small = _check_budget(model, run.steps)
    if isinstance(getattr(model, "replay_buffer", None), HerReplayBuffer):
        _check_hindsight(model)
    if "sbx" in settings:  # JAX would compile it.
        return Engine(False, "it is SBX's")
    engine = Engine(False, coverage.ON_A_GPU) if wants_a_gpu else _verified(model, settings)
    if small and "replay_buffer_class" not in settings:
        model = build(run, settings | small)
        with suppress(Diverged):
            _learn(model, 16, engine)
    if _is_finite(model):
        Evaluator(run._env, 0, 1).try_out(model)
    return engine


def why_no_snapshots(run: Run, settings: Mapping[str, Any], engine: Engine, has_a_gpu: bool | None) -> str:
    """Empty if an interrupted run will go on exactly. `has_a_gpu` is None if it will run on this machine."""
    if "sbx" in settings:
        return "a snapshot does not cover SBX"
    if _wants_a_gpu(settings, torch.cuda.is_available() if has_a_gpu is None else has_a_gpu):
        return f"{snapshot_coverage.ON_A_GPU}, and its device is not cpu"
    settings = _for_a_check(settings)
    model = build(run, settings)
    if reason := snapshot_coverage.reason_to_restart(model, settings):
        return reason
    small = settings | _check_budget(model, run.steps)
    return rehearsal.mismatch(
        lambda seed: build(Run(seed, run._env, run.steps, run.folder), small),
        lambda model, steps, rest: _learn(model, steps, engine, rest=rest),
        rollout=16,
    )


def _is_finite(model: Any) -> bool:
    return all(bool(torch.isfinite(parameter).all()) for parameter in model.policy.parameters())


def _learn(
    model: Any,
    steps: int,
    engine: Engine,
    monitoring: Monitoring | None = None,
    others: Sequence[BaseCallback] = (),
    rest: learning.Rest | None = None,
) -> None:
    """Divergence is the same outcome whether torch, the env or nobody notices it first."""
    try:
        if engine.is_fast:
            learning.learn(model, steps, monitoring.watch if monitoring else lambda actions: None, rest)
        else:
            is_quiet = not model.verbose and not model.tensorboard_log and type(model).__name__ != "ARS"
            callbacks = [*filter(None, [monitoring, rest and Resting(rest)]), *others] or None
            model.learn(steps, callback=callbacks, log_interval=None if is_quiet and not others else 4)
    except Exception as error:
        is_of_the_policy = "found invalid values" in str(error) or isinstance(error, InvalidPolicy)
        if _is_finite(model) and not is_of_the_policy:
            raise
        raise Diverged from error
    if not _is_finite(model):
        raise Diverged


def _with_engine(run: Run, settings: Mapping[str, Any], planned: Engine | None) -> tuple[Any, Engine]:
    """`planned` is what the study's check chose. It was made on another machine if there is none."""
    model = build(run, settings)
    if reason := coverage.reason_for_stock(model, settings):
        return model, Engine(False, reason)
    if planned is not None and planned.reason != coverage.ON_A_GPU:
        return model, planned
    with own_randomness(0, gradients=True):
        return model, _verified(model, settings)


def train(
    run: Run,
    settings: Mapping[str, Any],
    evaluator: Evaluator,
    save: bool,
    facts: Facts,
    planned: Engine | None = None,
    keeper: Callable[[Engine, Monitoring], learning.Rest] | None = None,
) -> Any:
    """The trained model, or NaN if it diverged. `keeper` makes what takes its snapshots."""
    model, engine = _with_engine(run, settings, planned)
    facts.engine, evaluator.greedy_actor = engine, learning.greedy_actor if engine.is_fast else None
    if engine.is_mismatch:
        facts.warning = f"stock SB3 was used, since {engine.reason}"
    monitoring = Monitoring(model, run, evaluator)
    rest = keeper(engine, monitoring) if keeper and not snapshot_coverage.reason_to_restart(model, settings) else None
    try:
        _learn(model, run.steps, engine, monitoring, _callbacks(settings), rest)
    except Diverged:
        with suppress(OSError):
            print(f"The policy was no longer finite at step {model.num_timesteps}.")
        return math.nan
    finally:
        facts.steps, facts.updates = int(model.num_timesteps), int(model._n_updates)
    if evaluator.checkpoint == "best":
        monitoring.restore_best()
    with suppress(OSError):
        _save_episodes(model, run)
    if save:
        save_model(model, run.folder, facts)
    return model


def _save_episodes(model: Any, run: Run) -> None:
    episodes = zip(*(model.env.env_method(f"get_episode_{what}") for what in ("rewards", "lengths")), strict=True)
    rows = (f"{env},{r},{n}\n" for env, columns in enumerate(episodes) for r, n in zip(*columns, strict=True))
    write(run.folder / "training_episodes.csv", "env,return,length\n" + "".join(rows))


def save_model(model: Any, folder: Path, facts: Facts) -> None:
    try:
        model.save(folder / "model.zip")
        if (normalizer := model.get_vec_normalize_env()) is not None:
            normalizer.save(folder / "vecnormalize.pkl")
    except Exception as error:  # The score matters more than the model.
        (folder / "model.zip").unlink(missing_ok=True)
        facts.warning = f"the model could not be saved ({getattr(error, 'strerror', None) or type(error).__name__})"
