"""The patterns of a reading, such as {agent}/{env}_s{seed}.csv, and the templates that name its agents and envs."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Fields = dict[str, str]
TOKEN = re.compile(r"(\{\{|\}\}|\{[\w.-]+\}|\*\*/|\*\*|\*)")
FIXED = {"{{": r"\{", "}}": r"\}", "**/": "(?:[^/]+/)*", "**": ".*", "*": "[^/]*"}
EXTENSION = re.compile(r"(?<=[^/.])(\.[A-Za-z][A-Za-z0-9]{0,7})(\.gz)?$")
COUNTERS = ("seed", "run")  # These fields tell one run from another.


def literal(text: str) -> str:
    """Escape the braces in a text, so that a pattern or a template does not take them for a field."""
    return text.replace("{", "{{").replace("}", "}}")


def fields_in(pattern: str) -> list[str]:
    return [token[1:-1] for token in TOKEN.findall(pattern) if token not in FIXED]


def filled(template: str, value_of: Callable[[str], str]) -> str:
    """Put the value of each field into a template."""
    tokens = {"{{": "{", "}}": "}"}
    return TOKEN.sub(lambda m: tokens.get(m[0], m[0]) if m[0] in FIXED else value_of(m[0][1:-1]), template).strip()


@functools.lru_cache(maxsize=10_000)
def _expressions(pattern: str) -> list[re.Pattern[str]]:
    """Compile a pattern to a strict regular expression and a lenient one, in that order.

    In the strict one, a seed or a run is a number, and a repeated field has the same value each time.
    """
    compiled = []
    for is_strict in (True, False):
        pieces, first_group, groups = [], dict[str, int](), 0
        for token in TOKEN.split(pattern):
            if token in FIXED or not TOKEN.fullmatch(token):
                pieces.append(FIXED.get(token) or re.escape(token))
                continue
            name, groups = token[1:-1], groups + 1
            if is_strict and name in first_group:
                pieces.append(f"((?P=g{first_group[name]}))")
            else:
                first_group[name] = groups
                pieces.append(f"(?P<g{groups}>{'[0-9]+' if is_strict and name in COUNTERS else '[^/]+?'})")
        compiled.append(re.compile("".join(pieces), re.DOTALL))
    return compiled


def fit(pattern: str, parts: Sequence[str]) -> Fields | None:
    """Match a pattern to the whole of these parts, and return its fields or None.

    If a repeated field has several values, they are joined by slashes.
    """
    text = "/".join(part.replace("/", "\0") for part in parts)
    match = next(filter(None, (expression.fullmatch(text) for expression in _expressions(pattern))), None)
    if match is None:
        return None
    values: dict[str, list[str]] = {}
    for name, value in zip(fields_in(pattern), match.groups(), strict=True):
        values.setdefault(name, []).append(value.replace("\0", "/"))
    return {name: "/".join(dict.fromkeys(own)) for name, own in values.items()}


@dataclass(frozen=True)
class Match:
    """The result of matching a pattern to a file.

    Attributes:
        within: The rest of the pattern, which is about the keys or the titles inside the file.
        folder: The parts of the folder that the pattern names, if it does not name the file itself.
    """

    fields: Fields
    within: str = ""
    folder: tuple[str, ...] = ()


def match_file(pattern: str, parts: tuple[str, ...]) -> Match | None:
    """Match a file's path, with or without its extension, or else a folder above it."""
    segments = pattern.split("/")
    without_extension = (*parts[:-1], EXTENSION.sub("", parts[-1]))
    ends_in_a_field = pattern.endswith("}")  # The field's value must not include the extension.
    for own in (without_extension, parts) if ends_in_a_field else (parts, without_extension):
        if (fields := fit(pattern, own)) is not None:
            return Match(fields)
    for end in range(1, len(segments)):
        if EXTENSION.search(segments[end - 1]) and (fields := fit("/".join(segments[:end]), parts)) is not None:
            return Match(fields, within="/".join(segments[end:]))
    for end in range(len(parts) - 1, 0, -1):
        if (fields := fit(pattern, parts[:end])) is not None:
            return Match(fields, folder=parts[:end])
    return None


def is_excluded(patterns: Sequence[str], parts: tuple[str, ...]) -> bool:
    """Tell whether a pattern names this file or a folder above it. One with no slash may do so at any depth."""
    anywhere = (each.strip("/") if "/" in each.strip("/") else f"**/{each.strip('/')}" for each in patterns)
    return any((match := match_file(pattern, parts)) is not None and not match.within for pattern in anywhere)
