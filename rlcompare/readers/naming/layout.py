"""Match and suggest values of the key `layout`, which says how the end of a path names its runs."""

import re
import shlex
from collections.abc import Sequence

from rlcompare.readers.records import Parts

FIELD = re.compile(r"(\{agent\}|\{env\}|\{seed\}|\*)")
Fields = dict[str, str]


def fit(layout: str, parts: Parts, *, digits: bool) -> Fields | None:
    """Match a layout to the end of a path, and return its fields or None.

    With `digits`, a seed must be a number. A field that appears twice gives both its values, joined by a slash.
    """
    tokens = FIELD.split(layout.strip("/").removeprefix("./"))
    patterns = {"{agent}": "([^/]+?)", "{env}": "([^/]+?)", "{seed}": r"(\d+)" if digits else "([^/]+?)", "*": "[^/]*"}
    pattern = "".join(patterns.get(token) or re.escape(token) for token in tokens)
    depth = sum(token.count("/") for token in tokens) + 1
    match = re.fullmatch(pattern, "/".join(part.replace("/", "\0") for part in parts[-depth:]))
    if match is None:
        return None
    found: dict[str, list[str]] = {}
    for name, value in zip((token for token in tokens if token.startswith("{")), match.groups(), strict=True):
        found.setdefault(name.strip("{}"), []).append(value.replace("\0", "/"))
    return {name: "/".join(dict.fromkeys(values)) for name, values in found.items()}


def names_files(layout: str) -> bool:
    """Tell whether a layout ends in an extension, and so selects which files are read."""
    return re.search(r"\.[A-Za-z][A-Za-z0-9]*$", layout) is not None


def suggested(parts: Parts, env: str, agents: Sequence[str], root: int) -> str:
    """Return the `layout=` argument, quoted for a shell, under which these parts would name this env and agent."""
    pattern = []
    for part in parts[root:]:
        for name, field in [(env, "{env}"), *((agent, "{agent}") for agent in agents)]:
            part = re.sub(rf"(?<![^\W_])(?<!\{{){re.escape(name)}(?![^\W_])", field, part, count=1)
        part = re.sub(r"\d+", "*", re.sub(r"\d+$", "{seed}", part))
        pattern.append(part if "{" in part else "*")
    return shlex.quote(f"layout={'/'.join(pattern).removeprefix('*/')}")
