"""The errors that users are meant to read, and the checks that raise them."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the fix; the command line exits with status 2."""


class StudyHalted(Exception):
    """A study cannot go on until the user acts; the command line exits with status 1."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the known word nearest to `word`, or nothing."""
    lowered = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]!r}?" if close else ""


def one_of(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        listed = ", ".join(list(known)[:40]) + (", ..." if len(known) > 40 else "")
        raise InputError(f"{name} is {value!r}, but must be one of: {listed}.{suggestion(value, known)}")
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int; 1e6 counts as whole."""
    if not is_number(value) or value != int(value) or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,.0f}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, above: float = -math.inf, below: float = math.inf, *, zero: bool = False) -> float:
    """`value` as a float strictly between the limits, or 0 where `zero` allows it."""
    if not is_number(value) or not (above < value < below or (zero and value == 0)):
        limits = [f"{word} {limit:g}" for word, limit in (("above", above), ("below", below)) if math.isfinite(limit)]
        kind = f"number {' and '.join(limits)}" if limits else "finite number"
        raise InputError(f"{name} must be {'0 or ' if zero else ''}a {kind}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def only_keys(name: str, given: Any, known: Collection[str]) -> None:
    if not isinstance(given, dict):
        raise InputError(f"{name} must be a mapping with keys among: {', '.join(known)}. It is {given!r}.")
    for key in given:
        if key not in known:
            raise InputError(f"{name} has no key {key!r}.{suggestion(key, known) or ' It has: ' + ', '.join(known)}")


def missing_extra(subject: str, extra: str) -> InputError:
    return InputError(f"{subject} needs the {extra} extra: run pip install '.[{extra}]' in rlcompare's folder.")
