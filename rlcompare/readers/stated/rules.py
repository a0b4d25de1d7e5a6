"""Load and write a reading as a YAML file. It is data, and nothing in it is evaluated."""

import dataclasses
import json
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from rlcompare.errors import InputError, suggestion
from rlcompare.readers.containers import text
from rlcompare.readers.options import Options
from rlcompare.readers.records import Notes

FILL_IN = "???"
COLUMNS = ("agent_column", "env_column", "seed_column", "score_column", "step_column")
# These are keys of `analyze` too. The last two are about all runs alike, so the rules must agree on them.
OPTION_KEYS = (*COLUMNS, "metric", "rows", "decimal", "agents", "score", "failed_score")
SHARED_KEYS = OPTION_KEYS[-2:]
KEYS = ("files", "exclude", "agent", "env", "one_run", "rename", *OPTION_KEYS)
LISTS = ("files", "exclude", "agents")
MOST_BYTES = 20_000_000


@dataclass
class Rule:
    """One rule of a reading, which says which files to read and how. docs/reading.md describes the keys.

    Attributes:
        options: Its keys that `analyze` has too.
        place: Its file and its line, for messages.
        comment: The grounds for a rule that rlcompare wrote.
    """

    files: list[str]
    exclude: list[str] = field(default_factory=list)
    agent: str | None = None
    env: str | None = None
    one_run: bool | None = None
    rename: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    place: str = "The reading"
    comment: str = ""


def _text(node: yaml.Node, key: str, place: str) -> str:
    if not isinstance(node, yaml.ScalarNode):
        hint = (
            " Put quotation marks around text that begins with a brace." if isinstance(node, yaml.MappingNode) else ""
        )
        raise InputError(f"{place}: {key} must be text.{hint}")
    if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
        raise InputError(f"{place}: a reading is plain data, and takes no tags such as {node.tag}.")
    if FILL_IN in node.value or not node.value.strip():
        raise InputError(f"{place}: {key} is still to be filled in.")
    return str(node.value)


def _checked_pattern(pattern: str, place: str) -> str:
    path = PurePosixPath(pattern.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or re.match(r"~/|[A-Za-z]:/", str(path)):
        raise InputError(f"{place}: {pattern} lies outside the folder that was given. Patterns start from that folder.")
    return str(path)


def _value(key: str, node: yaml.Node, place: str) -> Any:
    if key in LISTS:
        texts = [_text(each, key, place) for each in (node.value if isinstance(node, yaml.SequenceNode) else [node])]
        return texts if key == "agents" else [_checked_pattern(each, place) for each in texts]
    if key == "rename":
        if not isinstance(node, yaml.MappingNode):
            raise InputError(f"{place}: rename must map names to new names.")
        return {_text(old, key, place): _text(new, key, place) for old, new in node.value}
    value = _text(node, key, place)
    try:
        if key == "one_run":
            return {"true": True, "false": False}[value.lower()]
        checked = float(value) if key == "failed_score" else value
        if key in OPTION_KEYS:
            Options(**{key: checked})  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (KeyError, ValueError):
        raise InputError(f"{place}: {key} must be {'true or false' if key == 'one_run' else 'a number'}.") from None
    return checked


def _rule(node: yaml.Node, file: Path) -> Rule:
    place, given = f"{file}, line {node.start_mark.line + 1}", dict[str, Any]()
    if not isinstance(node, yaml.MappingNode):
        raise InputError(f'{place}: a rule is a mapping that begins with files, as in: - files: "{{agent}}/*.csv"')
    for name, value in node.value:
        key, own_place = str(name.value), f"{file}, line {name.start_mark.line + 1}"
        if key not in KEYS:
            raise InputError(
                f"{own_place}: a rule has no key {key!r}.{suggestion(key, KEYS) or ' It has: ' + ', '.join(KEYS)}"
            )
        if key in given:
            raise InputError(f"{own_place}: the rule has {key} twice. Each rule begins with a dash.")
        given[key] = _value(key, value, own_place)
    if not given.get("files"):
        raise InputError(f"{place}: the rule needs the key files.")
    options = {key: given.pop(key) for key in OPTION_KEYS if key in given}
    return Rule(**given, options=options, place=place)


def load(file: Path) -> list[Rule]:
    """Read and check a reading. Only YAML's nodes are used, so a name such as 007 or no stays as it is written."""
    if not file.is_file():
        raise InputError(f"reading={file} names no file.")
    if file.stat().st_size > MOST_BYTES:
        raise InputError(f"reading={file} is too large to be a file of rules.")
    try:
        root = yaml.compose(text.read_text(file, Notes()), yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{file}, line {mark.line + 1 if mark else 1}: it is not valid YAML ({getattr(error, 'problem', error)}). "
            "Put quotation marks around each pattern."
        ) from None
    if not isinstance(root, yaml.SequenceNode) or not root.value:
        raise InputError(f"{file}, line 1: a reading is a list of rules, and each begins with '- files:'.")
    return [_rule(node, file) for node in root.value]


def with_shared_keys(options: Options, rules: Sequence[Rule]) -> Options:
    """Add the rules' `score` and `failed_score` to the options, unless those have their own."""
    for key in SHARED_KEYS:
        stating = [rule for rule in rules if key in rule.options]
        if other := next((rule for rule in stating if rule.options[key] != stating[0].options[key]), None):
            raise InputError(f"{other.place}: {key} differs from an earlier rule's, and all runs must be scored alike.")
        if stating and getattr(options, key) is None:
            options = dataclasses.replace(options, **{key: stating[0].options[key]})
    return options


def _written(value: Any) -> str:
    """Format a value as YAML. JSON is used because it is valid YAML, and its quotation marks keep any name as text."""
    if isinstance(value, list) and len(value) > 2:
        return "".join(f"\n    - {_written(each)}" for each in value)
    return json.dumps(value, ensure_ascii=False)


def comment(prose: str) -> str:
    """Format text as wrapped lines of a YAML comment."""
    printable = "".join(each if each.isprintable() else " " for each in prose)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, 110))


def dump(rules: Sequence[Rule], heading: str) -> str:
    """Return the text of a reading's file, with `heading` as its opening comment."""
    blocks = [comment(heading)]
    for rule in rules:
        keys = {key: getattr(rule, key) for key in KEYS if key not in OPTION_KEYS} | rule.options
        keys["files"] = rule.files[0] if len(rule.files) == 1 else rule.files
        lines = [
            f"{key}: {_written(value)}".replace(": \n", ":\n")
            for key, value in keys.items()
            if value not in (None, [], {})
        ]
        blocks.append(comment(rule.comment) + "- " + "\n  ".join(lines) + "\n")
    return "\n".join(blocks)
