"""Make a function that the caller passed as an agent available to the workers.

A function in a module is named by its dotted path. One from a notebook or a script is copied into a generated
module, whose text describes it. An edit to the function changes that text, so it is caught like an edit to any file.
"""

import functools
import io
import keyword
import os
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from rlcompare.agents.sources import is_library
from rlcompare.api.describing import Description, Pickler
from rlcompare.api.importing import check_constants, dotted_path
from rlcompare.errors import InputError
from rlcompare.spec.design import Agent
from rlcompare.spec.encoding import digest_bytes
from rlcompare.store import files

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
    """Tell whether a function would get exactly this value, were it passed as a setting."""
    if type(value) is list:
        return all(map(_survives_a_config, value))
    if type(value) is str:
        return "${" not in value and value != "???"
    return value is None or type(value) in (bool, int) or (type(value) is float and abs(value) < float("inf"))


def _without_partial(function: Callable[..., Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Split `partial(train, rate=0.1)` into the function and its settings, where that changes nothing."""
    if type(function) is not functools.partial or function.args:
        return function, {}
    settings = dict(function.keywords)
    are_passed_on = Agent({"_target_": "", **settings}).arguments == settings and "from" not in settings
    if are_passed_on and all(map(_survives_a_config, settings.values())):
        return function.func, settings
    return function, {}


def _pickled(function: Callable[..., Any], description: Description) -> bytes:
    modules = [each for each in description.modules if each.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        content = io.BytesIO()
        Pickler(content).dump(function)
        return content.getvalue()
    except Exception as error:
        raise InputError(f"it cannot be sent to another process ({error}).") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@dataclass(frozen=True)
class _Module:
    name: str
    text: bytes
    pickle: bytes


class Functions:
    """The functions of one call of `rlcompare.run`."""

    def __init__(self) -> None:
        self._modules: list[_Module] = []

    def settings_of(self, agent: str, function: Callable[..., Any]) -> dict[str, Any]:
        """Return the settings of an agent that calls this function."""
        function, settings = _without_partial(function)
        path = dotted_path(function)
        if path is not None:
            check_constants(sys.modules[function.__module__])
        return {"_target_": path or self._copy(agent, function), **settings}

    def _copy(self, agent: str, function: Callable[..., Any]) -> str:
        """Prepare the module for a function that cannot be imported, and return the function's path in it."""
        try:
            description = Description(function)
            pickle = _pickled(function, description)
        except (InputError, RecursionError) as error:
            cause = error if isinstance(error, InputError) else "the values that it reads are nested too deeply."
            raise InputError(
                f"The agent {agent} cannot be used as it is: {cause} rlcompare must be able to copy a function from a "
                "notebook or a script, and to notice when it changes. Change that, or move the function to a module."
            ) from None
        name = getattr(function, "__name__", "")
        if not name.isidentifier() or keyword.iskeyword(name):
            name = "train"
        is_a_word = re.fullmatch(r"\w{1,60}", agent, re.ASCII)
        module = f"agent_{agent if is_a_word else digest_bytes(agent.encode())[:8]}_as_defined"
        comments = "\n".join(f"# {line}".rstrip() for line in description.text.splitlines())
        text = GENERATED_MODULE.format(description=comments, name=name)
        self._modules.append(_Module(module, text.encode(errors="backslashreplace"), pickle))
        return f"{module}.{name}"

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
