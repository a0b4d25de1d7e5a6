"""Build the study's env with its wrappers, and find objects by their dotted paths."""

import importlib
import pkgutil
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError
from rlcompare.evaluation import families, faults
from rlcompare.spec.env import Env

if TYPE_CHECKING:
    import gymnasium

Spec = str | FreeForm  # A dotted path, or a mapping with a _target_ and arguments.
_built: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
_agents_wrappers: weakref.WeakKeyDictionary[Any, list[Spec]] = weakref.WeakKeyDictionary()


def locate(path: str) -> Any:
    """Import and return the object that a dotted path names."""
    try:
        return pkgutil.resolve_name(path)
    except AttributeError:
        # resolve_name hides why a submodule did not import, and that is what the user needs to see.
        with suppress(ValueError):
            importlib.import_module(path.rpartition(".")[0])
        raise


def specs(name: str, value: Any) -> list[Spec]:
    """Check that a value is a valid list of wrappers or callbacks, and return it."""
    is_a_list = isinstance(value, list)
    if not is_a_list or not all(
        isinstance(each, str) or (isinstance(each, dict) and "_target_" in each) for each in value
    ):
        raise InputError(f"{name} must be a list of dotted paths, or of mappings with a _target_ and arguments.")
    return value


def instantiate(spec: Spec, *first: Any) -> Any:
    arguments = {"_target_": spec} if isinstance(spec, str) else dict(spec)
    path = arguments.pop("_target_")
    target = locate(path)
    for key, value in arguments.items():  # A function, such as ActionMasker's, is given by its path too.
        is_a_path = key.endswith(("_fn", "func")) or (key == "dtype" and path == families.DTYPE_WRAPPER)
        if is_a_path and isinstance(value, str) and "." in value:
            arguments[key] = locate(value)
    return target(*first, **arguments)


def wrap(made: "gymnasium.Env", wrappers: Sequence[Spec]) -> "gymnasium.Env":
    for wrapper in wrappers:
        made = instantiate(wrapper, made)
    return made


def make_bare(env: Env) -> "gymnasium.Env":
    """Make the env as `gymnasium.make` returns it, without the study's wrappers."""
    import gymnasium

    families.register(env.id)
    return gymnasium.make(env.id, **env.kwargs)


def mark_as_studys(made: "gymnasium.Env") -> "gymnasium.Env":
    """Mark this as the study's env with the study's wrappers, so that its faults are not blamed on an agent."""
    _built[id(made)] = made
    return made


def build_env(env: Env, agents_wrappers: Sequence[Spec] = ()) -> "gymnasium.Env":
    """Build an env to train on."""
    made = _with_studys_wrappers(env)
    if agents_wrappers:
        made = wrap(made, agents_wrappers)
        _agents_wrappers[made] = list(agents_wrappers)
    return made


def _with_studys_wrappers(env: Env) -> "gymnasium.Env":
    made = mark_as_studys(wrap(make_bare(env), env.wrappers))
    faults.watch(made)
    return made


def close_all() -> None:
    """Close every copy of the study's env that this process still holds."""
    for made in list(_built.values()):
        with suppress(Exception):  # The agent may have closed it already.
            made.close()


def is_making_the_env(code: object) -> bool:
    """Tell whether a frame's code object belongs to a function that makes the study's env."""
    return code in (make_bare.__code__, _with_studys_wrappers.__code__)


def is_studys_env(candidate: object) -> bool:
    """Tell whether this is the study's env with the study's wrappers. An agent's wrapper around it does not count."""
    return candidate is not None and _built.get(id(candidate)) is candidate


def configured_wrappers(candidate: object) -> list[Spec] | None:
    """Return the wrappers in an agent's settings if `candidate` is the outermost of them, and otherwise None."""
    with suppress(TypeError):  # A user's wrapper need not be hashable.
        return _agents_wrappers.get(candidate)
    return None
