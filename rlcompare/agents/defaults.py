"""The default values that an agent is trained with, so that a paper can list all of its hyperparameters."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from rlcompare.controllers.result import FreeForm
from rlcompare.spec.design import LOGGING


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value))


def defaults_of(function: Callable[..., Any], given: Mapping[str, Any]) -> FreeForm:
    """Return the default of each argument that is not `given`, where that is a number, a text or a list of those."""
    return {
        name: list(parameter.default) if isinstance(parameter.default, tuple) else parameter.default
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in (*given, *LOGGING) and not name.startswith("_") and _is_plain(parameter.default)
    }
