"""Whether a worker that imports a name gets the object that the caller has under it."""

import ast
import os
import pkgutil
import sys
import tokenize
from collections import Counter
from collections.abc import Collection
from types import ModuleType
from typing import Any

from rlcompare.agents.sources import is_library
from rlcompare.errors import InputError


def file_of(module: ModuleType) -> str:
    return vars(module).get("__file__") or ""


def is_the_users(module: ModuleType) -> bool:
    return file_of(module).endswith(".py") and not is_library(file_of(module))


def can_be_imported(module: ModuleType) -> bool:
    """Tell whether another process finds this module by its name. A script, or a notebook, is not found."""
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
    """Read the names to which a module's file assigns a literal, and assigns nothing else."""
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
        elif isinstance(node, ast.Attribute) and node.attr in ("update", "append", "extend", "add", "setdefault"):
            changes[getattr(node.value, "id", "")] += 1
    constants = {}
    for node in tree.body:
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if isinstance(target, ast.Name) and changes[target.id] == 1:
                try:
                    constants[target.id] = ast.literal_eval(node.value)
                except (ValueError, TypeError):
                    continue
    return constants


def check_constants(module: ModuleType, names: Collection[str] | None = None) -> None:
    """Refuse a module of the user's whose constants, or those among `names`, differ from what its file says."""
    if not is_the_users(module):
        return
    for name, in_file in _constants(module).items():
        here = vars(module).get(name, in_file)
        is_an_empty_container = isinstance(in_file, list | dict | set) and not in_file  # A cache, or a registry.
        if (names is None or name in names) and not is_an_empty_container and (here == in_file) is not True:
            raise InputError(
                f"{module.__name__}.{name} is {here!r:.60} here, but {in_file!r:.60} in {file_of(module)}, and runs "
                "import that file afresh. Pass the value as a setting of the agent. If you edited the file, reload it."
            )
