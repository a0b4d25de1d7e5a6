"""Give a policy the same wrappers in evaluation as it was trained with, with their statistics frozen."""

import copy
import re
import types
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

from rlcompare.errors import InputError
from rlcompare.evaluation import envs
from rlcompare.evaluation.scored_env import layers

# These wrappers only record or render, or are added by `gymnasium.make` itself.
WATCHERS = ("Monitor", "RecordEpisodeStatistics", "RecordVideo", "HumanRendering", "RenderCollection")
OF_MAKE = ("TimeLimit", "OrderEnforcing", "PassiveEnvChecker")
VECTOR_WATCHERS = ("VecMonitor", "VecCheckNan", "VecVideoRecorder")
Transform = Callable[[Any, np.ndarray], Any]  # (a batch of observations, which of them begin afresh) -> a batch


def _name(layer: object) -> str:
    return type(layer).__name__


def _normalisers(made: gymnasium.Env) -> list[Any]:
    """List the env's wrappers that normalise observations, the innermost first."""
    return [layer for layer in reversed(layers(made)) if "obs_rms" in vars(layer)]


def _reading_from(made: gymnasium.Env, function: types.FunctionType, trained_on: Sequence[Any]) -> types.FunctionType:
    """Copy a function, such as ActionMasker's, so that it refers to `made` wherever it referred to the training env."""

    def moved(value: Any) -> Any:
        if value is trained_on[-1]:
            return made.unwrapped
        return made if any(value is layer for layer in trained_on) else value

    def moved_cell(cell: types.CellType) -> types.CellType:
        with suppress(ValueError):  # It is empty.
            if moved(cell.cell_contents) is not cell.cell_contents:
                return types.CellType(moved(cell.cell_contents))
        return cell

    names = {name: function.__globals__[name] for name in function.__code__.co_names if name in function.__globals__}
    changed = {name: moved(value) for name, value in names.items() if moved(value) is not value}
    scope = function.__globals__ | changed if changed else function.__globals__
    defaults, cells = tuple(map(moved, function.__defaults__ or ())), tuple(map(moved_cell, function.__closure__ or ()))
    copied = types.FunctionType(function.__code__, scope, function.__name__, defaults, cells)
    copied.__kwdefaults__ = {name: moved(value) for name, value in (function.__kwdefaults__ or {}).items()}
    return copied


def _copy_onto(own: Sequence[Any], old: Sequence[Any], made: gymnasium.Env) -> gymnasium.Env:
    """Wrap `made` in copies of the `own` wrappers, which wrapped the layers `old` in training.

    Wrappers that only record or render are left out.
    """
    replaced: dict[int, Any] = {id(layer): made for layer in old} | {id(old[-1]): made.unwrapped}
    for layer in reversed(own):
        replaced[id(layer.env)] = made
        if _name(layer) not in WATCHERS:
            functions = [each for each in vars(layer).values() if isinstance(each, types.FunctionType)]
            replaced |= {id(each): _reading_from(made, each, [*own, *old]) for each in functions}
            try:
                made = copy.deepcopy(layer, replaced)
            except TypeError as error:
                raise InputError(f"The wrapper {_name(layer)} cannot be copied for the evaluation: {error}.") from None
    return made


@dataclass
class AsTrained:
    """The wrappers that a policy was trained with.

    `example` is an env that it was trained on, and `vector` lists SB3's vector wrappers, the innermost first.
    """

    example: gymnasium.Env | None = None
    vector: list[Any] = field(default_factory=list)
    statistics: list[Any] = field(default_factory=list)  # These replace `example` if the env is in another process.
    left_out: list[str] = field(default_factory=list)  # These are the names of wrappers that cannot be copied.
    lost_its_env: bool = False

    def doubt(self, made: gymnasium.Env) -> str:
        if self.lost_its_env:
            return (
                "the SB3 model that the agent returned had no env, as after load(), so the evaluation lacked any "
                "wrappers or VecNormalize that it was trained with; pass env=... to load()"
            )
        missing = [name for name in self.left_out if name not in map(_name, layers(made))]
        return f"the evaluation lacked the training wrapper {missing[0]}, which it cannot copy" if missing else ""

    def agents_wrappers(self, made: gymnasium.Env) -> gymnasium.Env:
        if self.example is None:
            missing = len(self.statistics) > len(_normalisers(made))
            return gymnasium.wrappers.NormalizeObservation(made) if missing else made
        every = layers(self.example)
        for i, layer in enumerate(every):
            if (configured := envs.configured_wrappers(layer)) is not None:
                return _copy_onto(every[:i], every[i:], envs.wrap(made, configured))
            if envs.is_studys_env(layer):
                return _copy_onto(every[:i], every[i:], made)
        # The agent made the env by itself.
        own = max((i + 1 for i, layer in enumerate(every[:-1]) if _name(layer) not in OF_MAKE), default=0)
        present = {_name(layer) for layer in layers(made)}
        return _copy_onto([layer for layer in every[:own] if _name(layer) not in present], every[own:], made)

    def freeze(self, made: gymnasium.Env) -> None:
        trained = self.statistics if self.example is None else [each.obs_rms for each in _normalisers(self.example)]
        for layer, statistics in zip(_normalisers(made), trained, strict=False):
            layer.obs_rms = copy.deepcopy(statistics)
            layer.update_running_mean = False

    def transforms(self, width: int) -> list[Transform]:
        return [_transform(layer, width) for layer in self.vector]


def _transform(layer: Any, width: int) -> Transform:
    from stable_baselines3.common import vec_env

    if isinstance(layer, vec_env.VecNormalize):  # This leaves its statistics as they are.
        return lambda batch, starts: layer.normalize_obs(batch)
    if isinstance(layer, vec_env.VecTransposeImage):
        return lambda batch, starts: layer.transpose_observations(batch)
    if isinstance(layer, vec_env.VecExtractDictObs):
        return lambda batch, starts: batch[layer.key]
    trained = layer.stacked_obs
    order = {True: "first", False: "last"}
    parts = getattr(trained, "sub_stacked_observations", None)
    channels = (
        order[trained.channels_first] if parts is None else {k: order[p.channels_first] for k, p in parts.items()}
    )
    frames = vec_env.StackedObservations(width, trained.n_stack, trained.observation_space, channels)

    def stack(batch: Any, starts: np.ndarray) -> Any:
        # `update` clears the stack of an env that is done, and expects a terminal observation for that env.
        first = {key: each[0] for key, each in batch.items()} if isinstance(batch, dict) else batch[0]
        return frames.update(batch, starts, [{"terminal_observation": copy.copy(first)} for _ in starts])[0]

    return stack


def of_model(model: Any, made_for_it: Sequence[gymnasium.Env]) -> AsTrained:
    """Find the wrappers that a model was trained with.

    They are read from the model's own env if it is an SB3 model that still has one. Otherwise they are read from
    `made_for_it`, the envs from `run.make_env`.
    """
    vector = model.get_env() if hasattr(model, "get_env") and hasattr(model, "get_vec_normalize_env") else None
    if vector is None:
        example = max(
            made_for_it, key=lambda made: sum(each.obs_rms.count for each in _normalisers(made)), default=None
        )
        return AsTrained(example, lost_its_env=hasattr(model, "get_vec_normalize_env"))
    from stable_baselines3.common import vec_env

    known = vec_env.VecNormalize | vec_env.VecTransposeImage | vec_env.VecExtractDictObs | vec_env.VecFrameStack
    found = AsTrained()
    while isinstance(vector, vec_env.VecEnvWrapper):
        if isinstance(vector, known):
            found.vector.insert(0, vector)
        elif _name(vector) not in VECTOR_WATCHERS:
            found.left_out.append(_name(vector))
        vector = vector.venv
    if isinstance(vector, vec_env.DummyVecEnv):
        found.example = vector.envs[0]
    elif isinstance(vector, vec_env.SubprocVecEnv) and not vector.closed:
        names = re.findall(r"<(\w+)(?=[< ])", vector.env_method("__str__", indices=0)[0])
        if "NormalizeObservation" in names:
            found.statistics = vector.get_attr("obs_rms", 0)
        found.left_out += [name for name in names if name not in (*WATCHERS, *OF_MAKE)]
    return found
