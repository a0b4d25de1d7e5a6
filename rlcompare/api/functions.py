"""Make a function that the caller passed as an agent available to the workers.

A function in a module is named by its dotted path. One from a notebook or a script is copied into a generated
module, whose text describes it. An edit to the function changes that text, so it is caught like an edit to any file.
"""

import functools
import keyword
import math
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlcompare.agents.registry import TRAINERS
from rlcompare.agents.sources import is_library
from rlcompare.api.copying import pickled
from rlcompare.api.describing import Description
from rlcompare.api.importing import check_constants, dotted_path
from rlcompare.config.keywords import is_a_word
from rlcompare.errors import InputError
from rlcompare.spec.design import BOOKKEEPING
from rlcompare.spec.encoding import digest_bytes
from rlcompare.store import files

# These keys have a meaning to rlcompare in an agent's settings, so a partial's keywords of these names stay bound.
RESERVED_KEYS = ("from", *BOOKKEEPING, *TRAINERS)
GENERATED_MODULE = """\
# rlcompare.run wrote this file for an agent that was defined in a notebook or a script. Do not edit it.
#
{description}

import pathlib
import pickle

{name} = pickle.loads(pathlib.Path(__file__).with_suffix(".pickle").read_bytes())
"""


def callers_import_paths() -> list[str]:
    """List the folders from which the caller imports its own code, in its order."""
    folders = [os.path.abspath(entry) for entry in sys.path if isinstance(entry, str)]
    return [folder for folder in folders if os.path.isdir(folder) and not is_library(os.path.join(folder, ""))]


def _survives_a_config(value: Any) -> bool:
    """Tell whether a function would get exactly this value if it were passed as a setting in the config."""
    if type(value) is list:
        return all(map(_survives_a_config, value))
    if type(value) is dict:
        return all(type(key) is str and is_a_word(key) and _survives_a_config(value[key]) for key in value)
    if type(value) is str:
        return "${" not in value and value != "???"
    return value is None or type(value) in (bool, int) or (type(value) is float and math.isfinite(value))


def _split(function: Callable[..., Any], given: dict[str, Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Split a function's keywords into those that can be settings and those that must stay bound to it.

    Returns the function, as a partial if any keywords stay bound, and the settings.
    """
    keywords = dict(given)
    if type(function) is functools.partial and not function.args:
        keywords = function.keywords | given
        function = function.func
    settings = {}
    for key, value in list(keywords.items()):
        is_reserved = key in RESERVED_KEYS and key not in given
        if _survives_a_config(value) and not is_reserved:
            settings[key] = keywords.pop(key)
    return (functools.partial(function, **keywords) if keywords else function), settings


@dataclass(frozen=True)
class _Module:
    name: str
    text: bytes
    pickle: bytes


class Functions:
    """Collects the functions that one call of `rlcompare.run` was given as agents."""

    def __init__(self) -> None:
        self._modules: list[_Module] = []

    def settings_of(self, agent: str, function: Callable[..., Any], given: dict[str, Any]) -> dict[str, Any]:
        """Return the settings of an agent that calls this function with the `given` keywords."""
        function, settings = _split(function, given)
        path = dotted_path(function)
        if path is not None:
            check_constants(sys.modules[function.__module__])
        return {"_target_": path or self._copy(agent, function), **settings}

    def _copy(self, agent: str, function: Callable[..., Any]) -> str:
        """Prepare the module for a function that cannot be imported, and return the function's path in it."""
        try:
            description = Description(function)
            pickle = pickled(function, description.modules)
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"it cannot be sent to another process ({error})."
            raise InputError(
                f"The agent {agent} cannot be used as it is: {cause}\nrlcompare must be able to copy a function from a "
                "notebook or a script, and to notice when it changes. A function in a module has no such limits."
            ) from None
        name = getattr(getattr(function, "func", function), "__name__", "")
        if not name.isidentifier() or keyword.iskeyword(name):
            name = "train"
        is_a_word = re.fullmatch(r"\w{1,60}", agent, re.ASCII)
        module = f"agent_{agent if is_a_word else digest_bytes(agent.encode())[:8]}_as_defined"
        comments = "\n".join(f"# {line}".rstrip() for line in description.text.splitlines())
        text = GENERATED_MODULE.format(description=comments, name=name)
        self._modules.append(_Module(module, text.encode(errors="backslashreplace"), pickle))
        return f"{module}.{name}"

    def about_edits(self, root: Path, message: str) -> str:
        """Return an error message, with advice on how to see what has changed if it names a generated module."""
        for module in self._modules:
            if f"{module.name}.py" in message:
                return (
                    f"{message}\nA function counts as changed when its source or a value that it reads has changed. "
                    f"To see which, compare the versions of {root}/functions/*/{module.name}.py. In rlcompare.run, "
                    'give a key above as a positional string, as in "keep_runs=true".'
                )
        return message

    def write(self, root: Path) -> list[str]:
        """Write the generated modules under a study's root, and return the folders to import them from.

        Each version has a folder of its own, so a later edit cannot reach a study that is running or queued.
        """
        folders = []
        for module in self._modules:
            folder = root / "functions" / digest_bytes(module.text)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                files.write(folder / f"{module.name}.pickle", module.pickle)
                files.write(folder / f"{module.name}.py", module.text)
            except OSError as error:
                raise InputError(f"{folder} cannot be written to: {error.strerror}.") from None
            folders.append(str(folder))
        return folders
