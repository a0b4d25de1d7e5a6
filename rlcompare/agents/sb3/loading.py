"""Load a trained SB3 model for `rlcompare evaluate`. This is the only place where a user's pickles are loaded."""

import importlib
import json
import pickle
import zipfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.preprocessing import get_obs_shape
from stable_baselines3.common.save_util import json_to_data
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecFrameStack, VecNormalize, VecTransposeImage

from rlcompare.agents.run import Run
from rlcompare.agents.sb3 import model_files
from rlcompare.agents.sb3.building import build
from rlcompare.agents.sb3.kept_policies import restore_into
from rlcompare.analysis.scoring import NotKept
from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError, whole
from rlcompare.evaluation import families
from rlcompare.evaluation.envs import build_env, specs
from rlcompare.evaluation.policies import ModelPolicy
from rlcompare.evaluation.scored_env import layers
from rlcompare.spec.design import PLACES, POLICY, Recipe
from rlcompare.spec.encoding import digest, plain, read, read_if_sound
from rlcompare.spec.measurements import Checkpoint
from rlcompare.spec.records import RunRecord
from rlcompare.store.edits import hash_file

# From the module of a policy's class to an algorithm that can load it. A2C and TRPO act as PPO does, and DDPG as TD3.
ALGORITHMS = {
    "stable_baselines3.common.policies": "stable_baselines3.PPO",
    "stable_baselines3.dqn.policies": "stable_baselines3.DQN",
    "stable_baselines3.sac.policies": "stable_baselines3.SAC",
    "stable_baselines3.td3.policies": "stable_baselines3.TD3",
    "sb3_contrib.ars.policies": "sb3_contrib.ARS",
    "sb3_contrib.common.maskable.policies": "sb3_contrib.MaskablePPO",
    "sb3_contrib.common.recurrent.policies": "sb3_contrib.RecurrentPPO",
    "sb3_contrib.crossq.policies": "sb3_contrib.CrossQ",
    "sb3_contrib.qrdqn.policies": "sb3_contrib.QRDQN",
    "sb3_contrib.tqc.policies": "sb3_contrib.TQC",
}
# These take the place of what only training needs. Its schedules often fail to load under another Python.
WITHOUT_TRAINING = {
    **dict.fromkeys(["learning_rate", "clip_range"], 0.1),
    **dict.fromkeys(["lr_schedule", "exploration_schedule"], lambda _: 0.1),
    **dict.fromkeys(["clip_range_vf", "seed", "replay_buffer_class", "action_noise", "tensorboard_log"]),
    **{"buffer_size": 1, "n_steps": 2, "replay_buffer_kwargs": {}, "optimize_memory_usage": False, "verbose": 0},
}


def _saved(model: str, *names: str) -> dict[str, Any]:
    """Read some of a saved model's attributes."""
    try:
        with zipfile.ZipFile(model) as archive:
            saved = json.loads(archive.read("data"))
    except (zipfile.BadZipFile, KeyError, ValueError):
        raise InputError(f"{model} is damaged, or is not a model that SB3 saved.") from None
    return dict.fromkeys(names) | json_to_data(json.dumps({name: saved[name] for name in names if name in saved}))


def _algorithm(model: str) -> Any:
    kind = _saved(model, "policy_class")["policy_class"]
    ancestors = (each for each in getattr(kind, "__mro__", ()) if each.__name__ not in ("BasePolicy", "BaseModel"))
    path = next((ALGORITHMS[each.__module__] for each in ancestors if each.__module__ in ALGORITHMS), None)
    if path is None:
        raise InputError(
            f"{model} is not a model of SB3 or sb3-contrib, or the class of its policy cannot be imported. Load it "
            "in a module of your own, and name it by its dotted path."
        )
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def _was_normalised(model: str) -> bool | None:
    """Tell whether a model was trained through a VecNormalize, or return None if its file does not show that."""
    saved = _saved(model, "_last_obs", "_last_original_obs", "buffer_size")
    seen, original = saved["_last_obs"], saved["_last_original_obs"]
    if seen is None:
        return None
    if saved["buffer_size"] is None:  # An on-policy algorithm keeps the original only if it had a VecNormalize.
        return original is not None
    if isinstance(seen, np.ndarray) and isinstance(original, np.ndarray) and original.dtype == np.float64:
        return True if seen.dtype == np.float32 else None  # VecNormalize rounds to float32.
    return None


def _read_normaliser(path: str | Path) -> VecNormalize:
    with open(path, "rb") as file:
        normaliser = pickle.load(file)
    if not isinstance(normaliser, VecNormalize):
        raise InputError(f"{path} does not hold a VecNormalize.")
    return normaliser


def _explains_the_last_observation(path: Path, model: str) -> bool:
    """Tell whether this normaliser gives the last observation that an off-policy model saw."""
    saved = _saved(model, "_last_obs", "_last_original_obs")
    try:
        normalised: Any = _read_normaliser(path).normalize_obs(saved["_last_original_obs"])
        return bool(np.allclose(normalised, saved["_last_obs"], atol=0.05, rtol=0.05))
    except (TypeError, ValueError):
        return False


def _find_normaliser(model: Path, configured: Any) -> tuple[Path | None, str]:
    """Return the path of a model's normaliser, or None, and a warning if that choice is in doubt."""
    was_normalised = _was_normalised(str(model)) if configured is None else bool(configured)
    own, shared = model_files.own_normaliser(model), model_files.folders_normaliser(model)
    advice = (
        "Name it, as in 'policies={NAME:{model:FILE.zip,vecnormalize:FILE.pkl},...}'. "
        "If the observations were not normalised, write vecnormalize:false."
    )
    if own or was_normalised is False:
        return own, ""
    if shared is None:
        if was_normalised and not (isinstance(configured, dict) and configured.get("norm_obs") is False):
            raise InputError(f"{model} was trained with a VecNormalize, and no vecnormalize.pkl is beside it. {advice}")
        if was_normalised is None and (other := model_files.any_normaliser(model)):
            raise InputError(f"{other} may be the normaliser of {model.name}. {advice}")
        return None, ""
    has_siblings = any(path != model for path in model.parent.glob("*.zip"))
    if configured or not has_siblings or _explains_the_last_observation(shared, str(model)):
        return shared, ""
    if not was_normalised:
        raise InputError(f"{shared} may be the normaliser of {model.name}, or of another model beside it. {advice}")
    return shared, f"{model.name} was given {shared.name}, which may be that of another model in its folder."


def _require_the_wrappers(trained_with: Any, run: Run) -> None:
    if trained_with is not None and digest(trained_with) != digest(run._env.wrappers):
        raise InputError(f"it was trained with env.wrappers={json.dumps(trained_with)}. Give the same here.")


def _identified_model(given: FreeForm, run: Run) -> FreeForm:
    model = Path(given["model"])
    _algorithm(str(model))
    beside = model_files.settings_beside(model)
    _require_the_wrappers(beside.get("env_wrappers"), run)
    if "vecnormalize" in given:
        normaliser, doubt = given["vecnormalize"], ""
    else:
        normaliser, doubt = _find_normaliser(model, beside.get("normalize"))
    inputs = {key: each[key] for each in (beside, given) for key in ("wrappers", "frame_stack") if each.get(key)}
    if "wrappers" not in inputs and "env_wrappers" not in beside:
        with closing(build_env(run._env)) as made:
            if made.observation_space != _saved(str(model), "observation_space")["observation_space"]:
                usual = families.preprocessing(run._env.id, made)
                inputs = {"wrappers": usual.get("wrappers", [])} | inputs
    if beside.get("env_kwargs") and not run._env.kwargs:
        about_the_env = f"{model.name} played the env without the arguments of its training ({beside['env_kwargs']})."
        doubt = f"{doubt} {about_the_env}".strip()
    files = {"model": str(model)} | ({"vecnormalize": str(normaliser)} if normaliser else {})
    return {POLICY: {role: hash_file(path) for role, path in files.items()} | inputs, PLACES: files | {"doubt": doubt}}


def _stored_run(folder: Path) -> tuple[Recipe | None, RunRecord]:
    record = read(folder / "score.json", RunRecord)
    if record is None:
        raise InputError(f"{folder} holds no finished run.")
    return read_if_sound(folder.parent / "recipe.json", Recipe), record


def _final_checkpoint(record: RunRecord) -> Checkpoint | None:
    kept = record.outcome.checkpoints[-1:] if record.outcome else []
    return kept[0] if kept and kept[0].policy else None


def identified(given: FreeForm, run: Run) -> FreeForm:
    """Turn the paths that the user gave into a policy's settings, in which hashes stand for its files."""
    if "model" in given:
        return _identified_model(given, run)
    folder = Path(given["run"])
    recipe, record = _stored_run(folder)
    final, model = _final_checkpoint(record), folder / record.attempt / "model.zip"
    if recipe is None or final is None:  # It is a function's run, or an earlier release's.
        if not model.exists():
            raise InputError(f"the run in {folder} kept no policy.")
        return _identified_model({"model": str(model)}, run)
    _require_the_wrappers(recipe.env.wrappers, run)
    return {POLICY: {"kept": final.hash, "settings": digest(plain(recipe.settings))}, PLACES: {"run": str(folder)}}


def _restored(identity: FreeForm, folder: Path, run: Run) -> Any:
    recipe, record = _stored_run(folder)
    final = _final_checkpoint(record)
    if recipe is None or final is None or final.hash != identity["kept"]:
        raise InputError(f"the run in {folder} changed while it was being evaluated")
    settings = recipe.settings.without_logging().arguments
    model = build(run, settings)
    if recipe.env.task != run._env.task:
        with closing(build_env(recipe.env)) as trained_on, closing(build_env(run._env)) as made:
            if (trained_on.observation_space.shape, trained_on.action_space) != (
                made.observation_space.shape,
                made.action_space,
            ):
                raise InputError(f"it was trained on {recipe.env.id}, which has other observations or actions.")
    try:
        restore_into(model, folder, final)
    except NotKept as error:
        raise InputError(f"{error}.") from None
    return model


def _shape(env: VecEnv) -> Any:
    return get_obs_shape(env.observation_space)


def _as_in_training(identity: FreeForm, places: FreeForm, run: Run) -> VecEnv:
    """Build the vector env that a saved model expects, with its normaliser and its stack of frames."""
    made = build_env(run._env, specs("wrappers", identity.get("wrappers", [])))
    if any("obs_rms" in vars(layer) for layer in layers(made)):
        raise InputError("its env has a NormalizeObservation wrapper, whose statistics a model file does not keep.")
    env: VecEnv = DummyVecEnv([lambda: made])
    frames = whole("frame_stack", identity["frame_stack"]) if "frame_stack" in identity else None

    def stacked(inner: VecEnv) -> VecEnv:
        return inner if frames is None else VecFrameStack(inner, frames)

    if "vecnormalize" not in places:
        return stacked(env)
    # The shape of the normaliser's observations shows where it stood among the vector wrappers.
    normaliser = _read_normaliser(places["vecnormalize"])
    if _shape(normaliser) == _shape(env):
        normaliser.set_venv(env)
        return stacked(normaliser)
    inner = stacked(env)
    if _shape(normaliser) != _shape(inner):
        with suppress(AssertionError):  # It has no images.
            inner = VecTransposeImage(inner)
    if _shape(normaliser) != _shape(inner):
        raise InputError(
            f"the normaliser {places['vecnormalize']} is for observations of shape {_shape(normaliser)}, and the env "
            f"gives {_shape(env)}. If the model was trained with wrappers or a stack of frames, give them too."
        )
    normaliser.set_venv(inner)
    return normaliser


def load(identity: FreeForm, places: FreeForm, run: Run) -> ModelPolicy:
    """Load a policy whose settings `identified` has made."""
    if "run" in places:
        model = _restored(identity, Path(places["run"]), run)
    else:
        env, path = _as_in_training(identity, places, run), places["model"]
        try:
            model = _algorithm(path).load(path, env, device="cpu", custom_objects=WITHOUT_TRAINING)
        except ValueError as error:
            if "spaces do not match" not in str(error):
                raise
            raise InputError(
                f"its spaces do not fit the env. {error}. If it was trained with wrappers or a stack of frames, give "
                "them, as in 'policies={NAME:{model:FILE.zip,wrappers:[PATH],frame_stack:4},...}'."
            ) from None
    model.env.close()
    return ModelPolicy(model)
