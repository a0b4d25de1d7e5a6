"""Copy a function, and the values that it reads, for another process."""

import functools
import io
import pkgutil
import random
import sys
from collections.abc import Collection
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
from omegaconf import OmegaConf

from rlcompare.api.importing import dotted_path

# Each run seeds these global generators, so they are pickled by name and never copied. For example,
# `from random import gauss` gives a method of the first, which would otherwise take a copy of it along.
GLOBAL_GENERATORS = ("random:_inst", "numpy.random.mtrand:_rand", "torch:default_generator")


def is_a_random_generator(value: Any) -> bool:
    kinds = [random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator]
    if "torch" in sys.modules:
        kinds.append(sys.modules["torch"].Generator)
    return isinstance(value, tuple(kinds))


def own_recipe(value: Any) -> tuple[Any, ...] | None:
    """Return a `__reduce__` tuple for a value that pickle would get wrong, or None for any other value."""
    if is_a_random_generator(value):
        for path in GLOBAL_GENERATORS:
            if path.partition(":")[0] in sys.modules and pkgutil.resolve_name(path) is value:
                return pkgutil.resolve_name, (path,)
    if isinstance(value, functools._lru_cache_wrapper) and not dotted_path(value):  # Pickle stores only its name.
        return functools.lru_cache(**value.cache_parameters()), (value.__wrapped__,)
    if isinstance(value, functools.cached_property):  # Before Python 3.12 it holds a lock.
        return functools.cached_property, (value.func,), {"attrname": value.attrname}
    if OmegaConf.is_config(value):  # Its interpolations may need the caller's resolvers, and its parent config.
        return OmegaConf.create, (OmegaConf.to_container(value, resolve=True),)
    return None


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        return own_recipe(value) or super().reducer_override(value)


def pickled(function: Any, modules: Collection[ModuleType]) -> bytes:
    """Pickle a function. Whatever it uses from `modules` is pickled by value, so that no import of them is needed."""
    added = [module for module in modules if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        content = io.BytesIO()
        _Pickler(content).dump(function)
        return content.getvalue()
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
