"""Look up RL Zoo's tuned hyperparameters for an algorithm and an env, in the installed package or in a user's file."""

import importlib.util
import re
from pathlib import Path
from typing import Any

import yaml

from rlcompare.agents.sb3 import zoo_format
from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError, missing_extra, suggestion
from rlcompare.evaluation import families
from rlcompare.spec.encoding import with_numbers

FILES = {"RecurrentPPO": "ppo_lstm", "MaskablePPO": "ppo"}


def _installed_file(kind: type) -> Path:
    """Find the installed Zoo's file for an algorithm. A subclass gets the file of its base algorithm."""
    package = importlib.util.find_spec("rl_zoo3")
    if package is None or not package.submodule_search_locations:
        raise missing_extra("it", "zoo")
    folder = Path(package.submodule_search_locations[0], "hyperparams")
    libraries = (
        each for each in kind.__mro__ if each.__module__.startswith(("stable_baselines3.", "sb3_contrib.", "sbx."))
    )
    paths = (folder / f"{FILES.get(each.__name__, each.__name__.lower())}.yml" for each in libraries)
    path = next(filter(Path.is_file, paths), None)
    if path is None:
        raise InputError(f"RL Zoo has no settings for {kind.__name__}.")
    return path


def _entries(path: Path) -> dict[str, FreeForm]:
    try:
        entries = with_numbers(yaml.safe_load(path.read_bytes()))
    except OSError as error:
        raise InputError(f"zoo={path} cannot be read: {error.strerror}.") from None
    except yaml.YAMLError as error:
        raise InputError(f"zoo={path} is not plain YAML: {' '.join(str(error).split())}") from None
    if not isinstance(entries, dict) or not any(isinstance(entry, dict) for entry in entries.values()):
        raise InputError(f"zoo={path} must map env ids to their settings, as RL Zoo's files do.")
    return {name: entry for name, entry in entries.items() if isinstance(entry, dict)}


def _nearest(env_id: str, names: list[str]) -> str | None:
    """Find the name of the same env in the nearest version, or return None. A tie goes to the later version."""
    stem, _, version = env_id.rpartition("-v")
    versions = [int(match[1]) for name in names if (match := re.fullmatch(rf"{re.escape(stem)}-v(\d+)", name))]
    if env_id in names:
        return env_id
    if not versions or not version.isdecimal():
        return None
    return f"{stem}-v{min(versions, key=lambda each: (abs(each - int(version)), -each))}"


def settings_for(source: Any, kind: type, env_id: str) -> tuple[str, FreeForm]:
    """Return the name of the Zoo's entry for this env, and its settings.

    The Zoo's `default` entry is not tuned, so an entry of that name is used only in a user's file.
    """
    if source is not True and not isinstance(source, str):
        raise InputError(f"zoo must be true, false or the path of a file, not {source!r}.")
    path = _installed_file(kind) if source is True else Path(source).expanduser()
    entries, plain_id = _entries(path), env_id.rpartition(":")[2]
    fallbacks = ["atari"] if families.family_of(env_id) is families.ATARI else []
    if source is not True:
        fallbacks.append("default")
    name = _nearest(plain_id, list(entries)) or next((each for each in fallbacks if each in entries), None)
    if name is None:
        whose = f"RL Zoo's {path.name}" if source is True else str(path)
        advice = suggestion(plain_id, entries) or " Use a plain agent, or a file of your own with zoo=PATH."
        raise InputError(f"{whose} has no entry for {plain_id}.{advice}")
    return name, zoo_format.translate(entries[name])
