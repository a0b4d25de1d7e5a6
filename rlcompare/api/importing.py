"""Check that a worker that imports a name gets the same object that the caller has under that name."""

import ast
import inspect
import os
import pkgutil
import sys
import tokenize
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any

from rlcompare.agents.sources import is_library
from rlcompare.errors import InputError

CHANGING_METHODS = ("update", "append", "extend", "add", "setdefault", "pop", "remove", "insert", "sort")


def file_of(module: ModuleType) -> str:
    return vars(module).get("__file__") or ""


def is_the_users(module: ModuleType) -> bool:
    return file_of(module).endswith(".py") and not is_library(file_of(module))


def can_be_imported(module: ModuleType) -> bool:
    """Tell whether another process can import this module by its name. It cannot import a script or a notebook."""
    if module.__name__ in ("__main__", "__mp_main__"):
        return False
    package = module.__name__.partition(".")[0]
    specs = (finder.find_spec(package, None) for finder in sys.meta_path if hasattr(finder, "find_spec"))
    spec = next(filter(None, specs), None)
    if spec is None or not is_the_users(module):
        return spec is not None or is_library(file_of(module))
    file = os.path.realpath(file_of(module))
    folders = [os.path.join(os.path.realpath(folder), "") for folder in spec.submodule_search_locations or ()]
    return file == os.path.realpath(spec.origin or "") or file.startswith(tuple(folders))


def dotted_path(value: Any) -> str | None:
    """Return the path by which another process can import a function or a class, if it has one."""
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    name = getattr(value, "__qualname__", None)
    if module is None or not isinstance(name, str) or not can_be_imported(module):
        return None
    try:
        is_found = pkgutil.resolve_name(f"{module.__name__}:{name}") is value
    except (AttributeError, ValueError):
        return None
    return f"{module.__name__}.{name}" if is_found else None


def _constants(module: ModuleType) -> dict[str, Any]:
    """Read the names to which a module's file assigns a literal, and which its code never changes."""
    try:
        with tokenize.open(file_of(module)) as file:
            tree = ast.parse(file.read())
    except (OSError, SyntaxError, ValueError):
        return {}  # The worker that imports it will say what is wrong.
    changes: Counter[str] = Counter()
    for node in ast.walk(tree):
        changed = node.value if isinstance(node, ast.Subscript) else node
        if isinstance(getattr(node, "ctx", None), ast.Store) and isinstance(changed, ast.Name):
            changes[changed.id] += 1
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            changes[node.attr] += 1
        elif isinstance(node, ast.Attribute) and node.attr in CHANGING_METHODS:
            changes[getattr(node.value, "id", "")] += 1
    return {name: value for name, value in _literals(tree.body) if changes[name.rpartition(".")[2]] == 1}


def _literals(body: list[ast.stmt], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each literal that these statements, or the classes among them, assign to a name."""
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _literals(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if isinstance(target, ast.Name):
                with suppress(ValueError, TypeError):
                    yield prefix + target.id, ast.literal_eval(node.value)


def check_constants(module: ModuleType) -> None:
    """Refuse a user's module whose constants in this process differ from the values in its file."""
    if not is_the_users(module):
        return
    for name, in_file in _constants(module).items():
        here: Any = module
        for part in name.split("."):
            here = inspect.getattr_static(here, part, in_file)
        # A class may turn a literal into something else, as an enum does. An empty container is there to be filled.
        is_a_literal = type(here).__module__ in ("builtins", "numpy") and not inspect.isdatadescriptor(here)
        is_a_cache = isinstance(in_file, list | dict | set) and not in_file
        if is_a_literal and not is_a_cache and repr(here) != repr(in_file) and (here == in_file) is not True:
            raise InputError(
                f"{module.__name__}.{name} is {here!r:.60} here, but {in_file!r:.60} in {file_of(module)}, and runs "
                "import that file afresh. Pass the value as a setting of the agent. If you edited the file, reload it."
            )


def check_env(env_id: str) -> None:
    """Refuse an env that the caller has registered itself. A worker would lack that env, or have a different one."""
    registered = sys.modules["gymnasium"].registry.get(env_id) if "gymnasium" in sys.modules else None
    if registered is None:
        return
    maker = registered.entry_point
    module = sys.modules.get(maker.partition(":")[0] if isinstance(maker, str) else getattr(maker, "__module__", ""))
    if module is not None and (is_the_users(module) or not can_be_imported(module)):
        raise InputError(
            f"{env_id} is registered only in this process, and each run has a process of its own. Put the env and its "
            f'gymnasium.register into a module, such as mine.py, and write env="mine:{env_id}".'
        )
