"""Parse the arguments of a subcommand, which are paths and key=value overrides as in the main job."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from rlcompare.controllers.registry import DEFAULT, DEFAULT_OVER_ENVS, Choice
from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError, suggestion
from rlcompare.spec.encoding import with_numbers

TEXT_KEYS = (
    "out",
    "root",
    "env",
    "metric",
    "score",
    "score_name",
    "layout",
    "reading",
    "baseline",
    "controller.baseline",
    "normalize",
)


@dataclass
class Arguments:
    paths: list[Path] = field(default_factory=list)
    keys: FreeForm = field(default_factory=dict)
    controller: FreeForm = field(default_factory=dict)
    style: FreeForm = field(default_factory=dict)
    config_dir: Path = Path()


def _value(key: str, text: str) -> Any:
    """Parse the value of a key. Most values are YAML, but names, paths and patterns are kept as text."""
    if key == "score" and text.startswith(("[", "{")):
        from rlcompare.config.keywords import parsed_value

        return parsed_value(key, text)
    if key == "exclude":  # YAML would read the stars and braces in a pattern as its own syntax.
        return [each.strip(" '\"") for each in text.removeprefix("[").removesuffix("]").split(",") if each.strip()]
    if key in TEXT_KEYS or key.endswith("_column"):
        quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
        if quoted:
            return text[1:-1]
        return None if text == "null" else text
    try:
        if key == "agents" or (key == "envs" and text.startswith("[")):
            return yaml.load(text, yaml.BaseLoader)
        return with_numbers(yaml.safe_load(re.sub(r":(?=\S)", ": ", text) if text.startswith("{") else text))
    except (yaml.YAMLError, ValueError):
        raise InputError(f"Cannot read {key}={text}. Check its brackets and quotes.") from None


def _set_controller_key(controller: FreeForm, dotted: str, value: Any) -> None:
    """Store one of the controller's keys in `controller`.

    The key `controller` sets its name, `controller.KEY` sets an option, and `controller.KEY.AGENT` sets that option for
    one agent.
    """
    key, _, agent = (dotted.partition(".")[2] or "name").partition(".")
    if agent:
        earlier = controller.get(key)
        controller[key] = (earlier if isinstance(earlier, dict) else {}) | {agent: value}
    else:
        controller[key] = value


def _set_style_key(style: FreeForm, word: str) -> None:
    """Store an argument such as labels.sac=SAC in `style`.

    A name may contain dots, and a label stays text even if it looks like a number or a list.
    """
    dotted, _, text = word.partition("=")
    key, _, name = dotted.partition(".")
    if name:
        earlier = style.get(key)
        style[key] = (earlier if isinstance(earlier, dict) else {}) | {name: _value("out", text)}
        return
    try:
        style[key] = yaml.load(re.sub(r":(?=\S)", ": ", text) if text.startswith("{") else text, yaml.BaseLoader)
    except yaml.YAMLError:
        raise InputError(f"Cannot read style.{word}. Check its brackets and quotes.") from None


def _unknown(command: str, key: str, known: Collection[str], words: list[str]) -> InputError:
    """Return the error for an unknown key, with a suggestion or else the list of known keys."""
    from rlcompare.config import unknown_keys

    of_controller = []
    if "controller" in known:  # Suggest only the options of the controller that this command would use.
        named = [
            word.partition("=")[2] for word in words if word.partition("=")[0] in ("controller", "controller.name")
        ]
        usual = DEFAULT_OVER_ENVS if any(word.startswith("envs=") for word in words) else DEFAULT
        with suppress(InputError):
            of_controller = [
                f"controller.{option}" for option in Choice({"name": [usual, *named][-1]}).completed().options
            ]
    advice = unknown_keys.advice(key, [*known, *of_controller]) or suggestion(key, known)
    return InputError(f"rlcompare {command} has no key {key!r}.{advice or ' It has: ' + ', '.join(known)}")


def parse(command: str, words: list[str], known: Collection[str]) -> Arguments:
    """Sort a subcommand's words into paths and keys, and refuse any key that is not among the `known` ones."""
    arguments, rest = Arguments(), iter(words)
    for word in rest:
        match = None if os.path.exists(word) else re.fullmatch(r"\+{0,2}([\w.]+)=(.*)", word, re.DOTALL)
        if "style" in known and not os.path.exists(word) and re.match(r"\+{0,2}style\.[^=]+=", word):
            _set_style_key(arguments.style, word.lstrip("+").removeprefix("style."))
        elif word.partition("=")[0] in ("--config-dir", "-cd") and "controller" in known:
            arguments.config_dir = Path(word.partition("=")[2] or next(rest, "."))
        elif word.startswith("--") and not os.path.exists(word):
            raise InputError(f"rlcompare {command} has no flag {word}: it takes paths and key=value. See --help.")
        elif match is None:
            arguments.paths.append(Path(word).expanduser())
        elif match[1].partition(".")[0] == "controller" and "controller" in known:
            _set_controller_key(arguments.controller, match[1], _value(*match.groups()))
        elif match[1] == "style" and "style" in known:
            raise InputError("Give each key of style by itself, as in style.width=column.")
        elif match[1] in known:
            arguments.keys[match[1]] = _value(*match.groups())
        else:
            raise _unknown(command, match[1], known, words)
    return arguments
