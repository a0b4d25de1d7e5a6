"""The arguments of a subcommand: paths, then key=value overrides as in the main job."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from rlcompare.errors import InputError, only_keys

TEXT_KEYS = ("out", "root", "env", "metric", "score", "layout", "baseline", "controller.baseline", "normalize")
SCIENTIFIC = re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+")  # Text to YAML 1.1, and a number to Hydra.


@dataclass(frozen=True)
class Arguments:
    paths: list[Path]
    keys: dict[str, Any]
    controller: dict[str, Any]


def _with_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_numbers, value))
    return float(value) if isinstance(value, str) and SCIENTIFIC.fullmatch(value) else value


def _value(key: str, text: str) -> Any:
    if key in TEXT_KEYS or key.endswith("_column"):
        quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
        return text[1:-1] if quoted else None if text == "null" else text
    try:
        if key == "agents":
            return yaml.load(text, yaml.BaseLoader)
        return _with_numbers(yaml.safe_load(re.sub(r":(?=\S)", ": ", text) if text.startswith("{") else text))
    except (yaml.YAMLError, ValueError):
        raise InputError(f"Cannot read {key}={text}. Check its brackets and quotes.") from None


def parse(command: str, words: list[str], known: Collection[str]) -> Arguments:
    arguments = Arguments([], {}, {"name": "adastop"})
    for word in words:
        match = re.fullmatch(r"\+{0,2}([\w.]+)=(.*)", word, re.DOTALL)
        if match is None or os.path.exists(word):
            if word.startswith("--") and not os.path.exists(word):
                raise InputError(f"rlcompare {command} has no flag {word}: it takes paths and key=value. See --help.")
            arguments.paths.append(Path(word).expanduser())
        elif match[1].partition(".")[0] == "controller" and "controller" in known:
            key, _, agent = (match[1].partition(".")[2] or "name").partition(".")
            value = _value(*match.groups())
            earlier = arguments.controller.get(key)
            arguments.controller[key] = (
                (earlier if isinstance(earlier, dict) else {}) | {agent: value} if agent else value
            )
        else:
            arguments.keys[match[1]] = _value(*match.groups())
    only_keys(f"rlcompare {command}", arguments.keys, known)
    return arguments


def folder(name: str, value: Any) -> Path:
    if isinstance(value, dict | list | bool) or value in (None, ""):
        raise InputError(f"{name} must be a folder, not {value!r}.")
    path = Path(str(value)).expanduser().resolve()
    existing = next(parent for parent in (path, *path.parents) if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{name}={value} cannot be written: {existing} is not a folder that you may write to.")
    return path


def output_folder(value: Any, inputs: Collection[Path]) -> Path:
    """Where tables may be written without harm to a study, an input or someone else's files."""
    out = folder("out", value)
    if (out / "design.json").exists():
        raise InputError(f"{out} holds a study, whose tables must not be overwritten. Choose another out=FOLDER.")
    if any(out in (path.resolve(), path.resolve().parent) for path in inputs):
        raise InputError(f"{out} holds the input, which is never changed. Choose another out=FOLDER.")
    if not (out / "decisions.json").exists() and any(out.glob("scores.csv")):
        raise InputError(f"{out} holds a scores.csv that would be overwritten. Choose another out=FOLDER.")
    return out
