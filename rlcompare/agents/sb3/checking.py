"""Try out a built-in agent before any training."""

from collections.abc import Mapping
from contextlib import closing, suppress
from typing import Any

import numpy as np
import torch
from stable_baselines3.her import HerReplayBuffer

from rlcompare.agents.run import Run
from rlcompare.agents.sb3 import hyperparameters
from rlcompare.agents.sb3.building import build, build_callbacks
from rlcompare.agents.sb3.engine import coverage
from rlcompare.agents.sb3.learning import choose_engine, is_finite, learn
from rlcompare.agents.sb3.monitoring import Diverged
from rlcompare.agents.sb3.snapshots import coverage as snapshot_coverage
from rlcompare.agents.sb3.snapshots import rehearsal
from rlcompare.errors import InputError, flag
from rlcompare.evaluation.evaluator import Evaluator
from rlcompare.evaluation.faults import EnvFault
from rlcompare.evaluation.policies import ModelPolicy
from rlcompare.spec.records import Engine

RUN_MEGABYTES = 200  # A worker needs this much besides its buffers and the libraries that all workers share.


def _check_frequency(model: Any) -> None:
    count, unit = model.train_freq
    if count < 1:
        raise InputError(f"train_freq must be at least 1, not {count}.")
    if unit.value == "episode" and model.n_envs > 1:
        raise InputError("train_freq can count episodes only with n_envs=1.")


def _check_budget(model: Any, steps: int) -> dict[str, int]:
    """Raise an InputError if the budget ends before the first update. Return settings that make an update come soon."""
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


def _wants_a_gpu(settings: Mapping[str, Any], has_one: bool) -> bool:
    name = settings.get("device", "auto")
    return has_one if name == "auto" else torch.device(name).type != "cpu"


def may_use_a_gpu(settings: Mapping[str, Any]) -> bool:
    """Tell whether a run on this machine may use a GPU. SBX uses JAX, which finds its own."""
    return "sbx" in settings or _wants_a_gpu(settings, torch.cuda.is_available())


def megabytes(run: Run, settings: Mapping[str, Any]) -> int:
    """Estimate a run's memory by its end. A buffer takes memory only as it fills."""
    model = build(run, _for_a_check(settings))
    model.env.close()
    used = 0.0
    for buffer in filter(None, [getattr(model, name, None) for name in ("replay_buffer", "rollout_buffer")]):
        columns: list[Any] = []
        for value in vars(buffer).values():
            if isinstance(value, dict):
                columns.extend(value.values())
            else:
                columns.append(value)
        filled = min(1, run.steps / (buffer.buffer_size * model.n_envs))
        used += filled * sum(column.nbytes for column in columns if isinstance(column, np.ndarray))
    return RUN_MEGABYTES + round(used / 2**20)


def _for_a_check(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with logging off and on the CPU, since a login node may lack the GPU that the run gets."""
    quiet = {"device": "cpu", "verbose": 0, "tensorboard_log": None}
    known = hyperparameters.parameters_of(hyperparameters.algorithm(settings))
    return {**settings, **{key: value for key, value in quiet.items() if key in known}}


def check_that_it_builds(run: Run, settings: Mapping[str, Any]) -> None:
    build(run, _for_a_check(settings)).env.close()


def check(run: Run, settings: Mapping[str, Any]) -> Engine:
    """Build the agent, make sure that the budget reaches an update, try one, and try to evaluate it."""
    wants_a_gpu = _wants_a_gpu(settings, torch.cuda.is_available())
    flag("engine", settings.get("tuning", True))
    build_callbacks(settings)
    settings = _for_a_check(settings)
    model = build(run, settings)
    model.env.close()  # The env may allow only one open copy.
    small = _check_budget(model, run.steps)
    if isinstance(getattr(model, "replay_buffer", None), HerReplayBuffer):
        _check_hindsight(model)
    if "sbx" in settings:  # A trial update is skipped, since JAX would have to compile the model.
        return Engine(False, "it is SBX's")
    engine = Engine(False, coverage.ON_A_GPU) if wants_a_gpu else choose_engine(model, settings)
    if small and "replay_buffer_class" not in settings:
        model = build(run, settings | small)
        with closing(model.env), suppress(Diverged):
            learn(model, 16, engine)
    if is_finite(model):
        with suppress(EnvFault):  # The first run that meets it halts the study, and says why.
            Evaluator(run._env, 0).try_out(ModelPolicy(model))
    return engine


def why_no_snapshots(run: Run, settings: Mapping[str, Any], engine: Engine, has_a_gpu: bool | None) -> str:
    """Return why an interrupted run could not resume exactly, or "" if it could.

    `has_a_gpu` says whether a cluster will give the run a GPU. It is None for a run on this machine.
    """
    if "sbx" in settings:
        return "a snapshot does not cover SBX"
    if _wants_a_gpu(settings, torch.cuda.is_available() if has_a_gpu is None else has_a_gpu):
        return f"{snapshot_coverage.ON_A_GPU}, and its device is not cpu"
    settings = _for_a_check(settings)
    model = build(run, settings)
    model.env.close()  # The env may allow only one open copy.
    if reason := snapshot_coverage.reason_to_restart(model, settings):
        return reason
    small = settings | _check_budget(model, run.steps)
    return rehearsal.mismatch(
        lambda seed: build(Run(seed, run._env, run.steps, run.folder), small),
        lambda model, steps, rest: learn(model, steps, engine, rest=rest),
        rollout=16,
    )
