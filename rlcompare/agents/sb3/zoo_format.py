"""Translate settings from RL Zoo's format to rlcompare's. Python expressions are parsed, and never evaluated."""

import ast
import re
from typing import Any

from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError, number

EXPRESSIONS = ("policy_kwargs", "replay_buffer_kwargs", "normalize", "env_kwargs")
LISTS = {"env_wrapper": "wrappers", "callback": "callbacks"}


def _value(node: ast.expr) -> Any:
    """Convert a parsed literal, dict(...) call or name. Names stay text, for `hyperparameters.objects` to look up."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "dict" and not node.args:
        return {str(each.arg): _value(each.value) for each in node.keywords}
    if isinstance(node, ast.Dict) and all(node.keys):
        return {_value(key): _value(value) for key, value in zip(node.keys, node.values, strict=True) if key}
    if isinstance(node, ast.List | ast.Tuple):
        return list(map(_value, node.elts))
    if isinstance(node, ast.Name | ast.Attribute) and re.fullmatch(r"[\w.]+", name := ast.unparse(node)):
        return re.sub(r"^th\.", "torch.", name)
    return ast.literal_eval(node)


def parse(key: str, text: str) -> Any:
    try:
        return _value(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise InputError(
            f"{key} is {text!r:.120}, but nothing is evaluated: use numbers, text, names, lists and dict(...)."
        ) from None


def _specs(key: str, value: Any) -> list[Any]:
    """Convert the Zoo's wrappers or callbacks, given as a path or a list of paths and {path: arguments}, to specs."""
    if value is None:
        return []
    given = value if isinstance(value, list) else [value]
    found: list[Any] = []
    for each in given:
        if isinstance(each, dict) and len(each) == 1 and "_target_" not in each:
            ((path, arguments),) = each.items()
            if not isinstance(arguments, dict | None):
                raise InputError(f"In {key}, the arguments of {path} must be a mapping.")
            each = {"_target_": path, **(arguments or {})}
        found.append(each)
    return found


def translate(entry: FreeForm) -> FreeForm:
    """Translate one entry of RL Zoo into rlcompare's settings.

    Settings that are already in rlcompare's form stay as they are. `n_timesteps` and `env_kwargs` are left in.
    """
    settings: FreeForm = {}
    for key, value in entry.items():
        if key in EXPRESSIONS and isinstance(value, str):
            value = parse(key, value)
        if key in LISTS:
            settings[LISTS[key]] = [*_specs(key, value), *entry.get(LISTS[key], [])]
        elif key == "noise_type" and value is not None:
            sigma = number("noise_std", entry.get("noise_std"), 0, zero=True)
            settings["action_noise"] = {"kind": str(value).strip().replace("-", "_"), "sigma": sigma}
        elif key == "vec_env_wrapper":
            raise InputError("vec_env_wrapper cannot be applied in evaluation. Use normalize, frame_stack or wrappers.")
        elif key not in ("noise_type", "noise_std", "monitor_kwargs"):
            settings.setdefault(key, value)
    return settings
