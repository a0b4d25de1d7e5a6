"""Files that appear whole or not at all, also on NFS: a unique temporary name, fsync, then one rename or link."""

import errno
import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rlcompare.errors import InputError

FORMAT = 1
NO_SPACE = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}.tmp")
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


def _fill(path: Path, content: bytes, mode: str, durable: bool) -> None:
    with path.open(mode) as file:
        file.write(content)
        file.truncate()
        if durable:
            file.flush()
            os.fsync(file.fileno())


def write(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    with temporary_beside(path) as temporary:
        _fill(temporary, content.encode() if isinstance(content, str) else content, "wb", durable)
        os.replace(temporary, path)


def _encode(data: dict[str, Any]) -> bytes:
    return (json.dumps({"format": FORMAT} | data, indent=1, ensure_ascii=False, allow_nan=False) + "\n").encode()


def write_json(path: Path, data: dict[str, Any], *, durable: bool = True) -> None:
    write(path, _encode(data), durable=durable)


def create_json(path: Path, data: dict[str, Any], spare: Path | None = None) -> bool:
    """Write a file that never changes again. Returns False, and leaves it alone, if it already exists.

    On a full disk the data goes into the blocks of `spare`, a file that was set aside for this.
    """
    with temporary_beside(path) as temporary:
        try:
            _fill(temporary, _encode(data), "wb", durable=True)
        except OSError as error:
            if error.errno not in NO_SPACE or spare is None or not spare.exists():
                raise
            os.replace(spare, temporary)
            _fill(temporary, _encode(data), "r+b", durable=True)
        try:
            os.link(temporary, path)
        except OSError:  # It exists, or the file system has no hard links.
            if path.exists():
                return False
            os.replace(temporary, path)
    return True


def read_json(path: Path) -> dict[str, Any] | None:
    """A stored file, or None if there is none."""
    try:
        data = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None
    version = data.pop("format", None) if isinstance(data, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by rlcompare.")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this rlcompare reads up to {FORMAT}. Upgrade rlcompare.")
    return data


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def digest(value: Any) -> str:
    """A hash of plain data, in which the order of keys does not count and 1e3 equals 1000."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:16]


def slug(text: str, longest: int = 40) -> str:
    """Users' text as a harmless part of a file name."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text).strip("._-")[:longest] or "x"
