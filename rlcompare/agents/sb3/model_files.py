"""Find what belongs to a saved SB3 model: its normaliser, and the settings of RL Zoo or rlcompare beside it."""

import re
from pathlib import Path
from typing import Any

from rlcompare.agents.sb3 import zoo_format
from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError
from rlcompare.readers.containers.trees import read_metadata
from rlcompare.spec.design import Recipe
from rlcompare.spec.encoding import read_if_sound

USUAL_NAMES = ("vecnormalize.pkl", "vec_normalize.pkl")


def zoo_folder(model: Path) -> Path | None:
    """Find the folder in which RL Zoo keeps a run's config.yml."""
    folders = [path.parent for path in model.parent.glob("*/config.yml") if path.with_name("args.yml").exists()]
    if len(folders) > 1:
        raise InputError(f"{model.parent} has several of RL Zoo's folders, and only one can be that of {model.name}.")
    return folders[0] if folders else None


def _zoo_file(path: Path) -> dict[str, Any]:
    found = read_metadata(path)
    if not isinstance(found, dict) or not found:
        raise InputError(f"RL Zoo's {path} cannot be read.")
    return found


def settings_beside(model: Path) -> FreeForm:
    """Read a model's wrappers, its stack of frames and whether it was normalised, as far as files beside it say."""
    if (folder := zoo_folder(model)) is not None:
        config, arguments = _zoo_file(folder / "config.yml"), _zoo_file(folder / "args.yml")
        about_inputs = ("env_wrapper", "frame_stack", "normalize", "vec_env_wrapper")
        settings = zoo_format.translate({key: config[key] for key in about_inputs if config.get(key)})
        return {"normalize": False, "env_kwargs": arguments.get("env_kwargs") or config.get("env_kwargs")} | settings
    recipe = read_if_sound(model.parent.parent.parent / "recipe.json", Recipe) if model.name == "model.zip" else None
    if recipe is None or not recipe.settings.is_built_in:
        return {}
    return {"normalize": False, "env_wrappers": recipe.env.wrappers} | recipe.settings.arguments


def own_normaliser(model: Path) -> Path | None:
    """Find a normaliser that is named after the model, as by SB3's CheckpointCallback."""
    names = [re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem) + ".pkl"]
    names += [pattern.format(model.stem, name) for name in USUAL_NAMES for pattern in ("{}_{}", "{}.{}")]
    names += [f"{name.removesuffix('.pkl')}_{model.stem}.pkl" for name in USUAL_NAMES]
    return next(
        (model.with_name(name) for name in names if "normalize" in name and model.with_name(name).is_file()), None
    )


def folders_normaliser(model: Path) -> Path | None:
    """Find a normaliser that is not named after any model, beside this one or in RL Zoo's folder."""
    paths = (folder / name for folder in filter(None, [zoo_folder(model), model.parent]) for name in USUAL_NAMES)
    return next(filter(Path.is_file, paths), None)


def any_normaliser(model: Path) -> Path | None:
    """Find a file of another name beside a model that holds a normaliser, and is not that of another model there.

    The file is not loaded. A pickle names its class in its first bytes.
    """
    taken = {own_normaliser(other) for other in model.parent.glob("*.zip")}
    for path in sorted(set(model.parent.glob("*.pkl")) - taken):
        with path.open("rb") as file:
            if b"VecNormalize" in file.read(200):
                return path
    return None
