"""Records as versioned JSON, checked against their types when they are read."""

import hashlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from rlcompare.controllers.registry import Choice
from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError

FORMAT = 3
SCIENTIFIC = re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+")
T = TypeVar("T")
Upgrade = Callable[[FreeForm], FreeForm]  # Such a function converts stored fields to those of the present record.


class Damaged(InputError):
    """A file that should be one of rlcompare's records, and cannot be read as one."""

    def __init__(self, path: object, cause: object) -> None:
        super().__init__(f"{path} is damaged, or was not written by rlcompare ({cause}).")
        self.path = str(path)


class Wrapped:
    """A record that is stored as the free-form mapping that the user wrote."""

    def __init__(self, config: FreeForm) -> None:
        self.config = config

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Wrapped) and self.config == other.config


def _unwrap(value: Any) -> Any:
    if isinstance(value, Wrapped | Choice):
        return value.config
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays.
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be stored")


def _wrap(kind: type, value: Any) -> Any:
    if not isinstance(value, str if kind is Path else dict):
        raise TypeError(f"{value!r:.40} is no {kind.__name__}")
    return kind(value)


def plain(record: Any) -> Any:
    """Convert a record to mappings, lists, strings and numbers."""
    return msgspec.json.decode(msgspec.json.encode(record, enc_hook=_unwrap))


def encode(record: Any, indent: int = 1) -> bytes:
    """Encode a record as JSON with its format number. An `indent` below 0 leaves out all spaces."""
    fields = record if isinstance(record, dict) else msgspec.to_builtins(record, enc_hook=_unwrap)
    compact = msgspec.json.encode({"format": FORMAT} | fields, enc_hook=_unwrap)
    return (compact if indent < 0 else msgspec.json.format(compact, indent=indent)) + b"\n"


def convert(fields: Any, kind: type[T], name: object) -> T:
    try:
        return msgspec.convert(fields, kind, dec_hook=_wrap)
    except msgspec.ValidationError as error:
        raise Damaged(name, error) from None


def decode(content: bytes | str, kind: type[T], name: object, upgrade: Upgrade | None = None) -> T:
    """Decode and check a record. An error says that the content is from `name`."""
    try:
        fields = msgspec.json.decode(content)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Damaged(name, error if content.strip() else "it is empty") from None
    version = fields.get("format") if isinstance(fields, dict) else None
    if not isinstance(version, int):
        raise Damaged(name, "it has no format number")
    if version > FORMAT:
        raise InputError(f"{name} has format {version}, and this rlcompare reads up to {FORMAT}. Upgrade rlcompare.")
    try:
        fields = fields if upgrade is None else upgrade(fields)
    except (KeyError, TypeError, AttributeError, StopIteration) as error:
        raise Damaged(name, f"a field is missing or of the wrong type: {error}") from None
    return convert(fields, kind, name)


def read(path: Path, kind: type[T], upgrade: Upgrade | None = None) -> T | None:
    """Read a stored record, or return None if there is none."""
    try:
        return decode(path.read_bytes(), kind, path, upgrade)
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_if_sound(path: Path, kind: type[T], upgrade: Upgrade | None = None) -> T | None:
    """Read a record whose loss costs nothing. A damaged one counts as missing."""
    try:
        return read(path, kind, upgrade)
    except Damaged:
        return None


def with_numbers(value: Any) -> Any:
    """Convert strings such as 1e-3 in PyYAML's data to numbers, as Hydra reads them."""
    if isinstance(value, dict):
        return {str(key): with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(with_numbers, value))
    return float(value) if isinstance(value, str) and SCIENTIFIC.fullmatch(value) else value


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def digest(value: Any) -> str:
    """Hash plain data. The order of keys does not count, and 1e3 equals 1000."""
    return digest_bytes(json.dumps(_canonical(value), sort_keys=True).encode())


def digest_bytes(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
