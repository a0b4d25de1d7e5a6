"""Read JSON, JSON Lines and YAML as trees of mappings, lists, text and numbers, and turn records into sheets."""

import functools
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers.containers import text
from rlcompare.readers.containers.sheets import MOST_COLUMNS, Sheet
from rlcompare.readers.records import Notes, NotScores, Settings

Tree = Any  # Whatever a user's file holds.
MOST_DEPTH = 30
MOST_YAML = 200_000  # The most characters that a YAML file may have.
# The most values that are read from one run's settings. YAML's aliases can make a small file stand for a huge tree.
MOST_VALUES = 20_000


def looks_like_json(content: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*([-\d\[{\]]|NaN|null))', content[:1000]) is not None


def _unwrapped(mapping: dict[str, Tree]) -> Tree:
    """Return the plain content of a value that jsonpickle has wrapped, and any other mapping as it is.

    Sacred uses jsonpickle, which wraps NumPy's values and tuples.
    """
    if "py/object" in mapping:
        return mapping.get("value", mapping.get("values"))
    return mapping.get("py/tuple", mapping)


def from_json(content: str, name: str, notes: Notes) -> Tree:
    """Parse JSON text. Several values in a row, as in JSON Lines, are returned as a list."""
    decoder, blank = json.JSONDecoder(object_hook=_unwrapped), re.compile(r"\s*")
    values: list[Tree] = []
    at = 0
    while (at := blank.match(content, at).end()) < len(content):  # type: ignore[union-attr]
        try:
            value, at = decoder.raw_decode(content, at)
        except RecursionError:
            raise InputError(f"{name}: it is nested too deeply; the limit is {MOST_DEPTH} levels.") from None
        except ValueError as error:
            place = f"{name}, line {getattr(error, 'lineno', 1)}"
            if not values:
                raise NotScores(place, f"it is not valid JSON ({error})") from None
            if "\n" in content[at:].rstrip():
                raise InputError(f"{place}: it is not valid JSON ({error}).") from None
            notes.skip(place, "it was cut short")
            return values
        values.append(value)
    return values[0] if len(values) == 1 else values


@functools.cache
def _yaml_loader() -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        """Loads Python's OrderedDict, tuple and Namespace as plain data, and any other unknown tag as None."""

    python = "tag:yaml.org,2002:python/"
    add: Any = Loader.add_constructor
    add(None, lambda loader, node: None)
    add(f"{python}tuple", Loader.construct_sequence)
    add(f"{python}object:argparse.Namespace", Loader.construct_mapping)
    add(
        f"{python}object/apply:collections.OrderedDict",
        lambda loader, node: dict(*loader.construct_sequence(node, deep=True)),
    )
    return Loader


def read_metadata(path: Path) -> Tree:
    """Read a run's JSON or YAML file, or return None if there is no such file."""
    import yaml

    if not path.is_file():
        return None
    content = text.read_text(path, Notes())
    if path.suffix == ".json":
        return from_json(content, str(path), Notes())
    try:
        if len(content) <= MOST_YAML:
            return yaml.load(content, _yaml_loader())
    except (yaml.YAMLError, TypeError, ValueError, RecursionError):
        pass
    raise NotScores(path, "it is not plain YAML of a run's settings")


def check_depth(keys: tuple[str, ...], name: str) -> None:
    if len(keys) > MOST_DEPTH:
        raise InputError(f"{name}: it is nested too deeply; the limit is {MOST_DEPTH} levels.")


def leaves(tree: Tree, name: str, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Tree]]:
    """Yield each value in a tree that is not a mapping, with the keys that lead to it."""
    check_depth(keys, name)
    if isinstance(tree, dict):
        for key, inner in tree.items():
            yield from leaves(inner, name, (*keys, str(key)))
    else:
        yield keys, tree


def cell(value: Tree) -> str:
    if isinstance(value, list):
        return ",".join("…" if isinstance(each, list | dict) else cell(each) for each in value[:100])
    return "" if value is None else str(value).strip()


def flat_settings(tree: Tree, name: str) -> Settings:
    found = zip(leaves(tree, name), range(MOST_VALUES), strict=False)
    return {".".join(keys): cell(value) for (keys, value), _ in found if keys}


def _is_numeric(value: Tree) -> bool:
    return value is None or (isinstance(value, int | float) and not isinstance(value, bool))


def as_array(value: Tree) -> np.ndarray | None:
    """Convert a number, or nested lists of numbers, to an array of floats. Return None for anything else.

    Rows of unequal length are padded with NaN.
    """
    if isinstance(value, np.ndarray):
        return value.astype(float) if value.dtype.kind in "fiu" else None
    if not isinstance(value, list):
        return np.array(float(value)) if value is not None and _is_numeric(value) and abs(value) < 1e308 else None
    try:
        if all(map(_is_numeric, value)):
            return np.array(value, dtype=float)
        rows = [as_array(row) if isinstance(row, list) else None for row in value]
    except (OverflowError, RecursionError):
        return None
    arrays = [row for row in rows if row is not None]
    if len(arrays) < len(rows) or len({row.shape[1:] for row in arrays}) > 1 or arrays[0].ndim > 3:
        return None
    stacked = np.full((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), np.nan)
    for i, row in enumerate(arrays):
        stacked[i, : len(row)] = row
    return stacked


def is_records(tree: Tree) -> bool:
    return isinstance(tree, list) and bool(tree) and all(isinstance(each, dict) for each in tree)


def sheet_of_records(records: Sequence[dict[str, Tree]], name: str) -> Sheet:
    """Make a sheet with a row for each record. A record's number serves as its line number.

    A record that holds lists of numbers takes a row for each element of the longest. A shorter list stays in one cell.
    """
    columns: dict[str, list[str]] = {}
    lines: list[int] = []
    for line, record in enumerate(records, 1):
        fields = {"/".join(keys): value for keys, value in leaves(record, name)}
        lists = {
            key: value for key, value in fields.items() if isinstance(value, list) and all(map(_is_numeric, value))
        }
        length = max([1, *map(len, lists.values())])
        for key, value in fields.items():
            column = columns.setdefault(key, [])
            column += [""] * (len(lines) - len(column))
            column += map(cell, value) if key in lists and len(value) == length else [cell(value)] * length
        lines += [line] * length
        if len(columns) > MOST_COLUMNS:
            raise InputError(f"{name}: its records have too many keys; the limit is {MOST_COLUMNS:,}.")
    for column in columns.values():
        column += [""] * (len(lines) - len(column))
    return Sheet(name, list(columns), list(columns.values()), lines)
