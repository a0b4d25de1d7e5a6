"""Guess from a function's source, before any training, whether it could return a mapping with a given metric."""

import ast
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any


def _has_computed_keys(value: ast.AST) -> bool:
    if isinstance(value, ast.Dict):
        return not all(isinstance(key, ast.Constant) for key in value.keys)
    is_a_call_of_dict = isinstance(value, ast.Call) and ast.unparse(value.func) == "dict"
    return is_a_call_of_dict or isinstance(value, ast.DictComp)


def _may_compute_its_keys(function: Callable[..., Any]) -> bool:
    """Tell whether the function returns a mapping whose keys are not written out, or one that it fills in."""
    nodes = list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))))
    returned = [node.value for node in nodes if isinstance(node, ast.Return) and node.value is not None]
    names = {value.id for value in returned if isinstance(value, ast.Name)}
    for node in nodes:
        if isinstance(node, ast.Assign) and names & set(map(ast.unparse, node.targets)):
            if isinstance(node.value, ast.Dict):
                return True
            returned.append(node.value)
    return any(map(_has_computed_keys, returned))


def may_return_metric(function: Callable[..., Any], settings: Mapping[str, Any], metric: str) -> bool:
    """Tell whether the metric's name is in the agent's settings or its code, or its function computes some names."""
    try:
        module = sys.modules[function.__module__]
        texts = [repr(settings), inspect.getsource(module)]
        for name in function.__code__.co_names:  # It may hand on what a function from another file returns.
            with suppress(OSError, TypeError):
                texts.append(inspect.getsource(vars(module).get(name)))  # type: ignore[arg-type]
        is_named = re.compile(rf"['\"]{re.escape(metric)}['\"]|\b{re.escape(metric)}=")
        return any(map(is_named.search, texts)) or _may_compute_its_keys(function)
    except (OSError, TypeError, SyntaxError, AttributeError, KeyError):
        return True
