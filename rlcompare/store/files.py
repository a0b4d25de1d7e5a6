"""Files that appear whole or not at all, also on NFS: a unique temporary name, fsync, then one rename or link."""

import errno
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rlcompare.spec.encoding import encode

NO_SPACE = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def temporary_beside(path: Path) -> Iterator[Path]:
    temporary = path.with_name(f".{uuid.uuid4().hex}{path.suffix}.tmp")
    try:
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


def _fill(path: Path, content: bytes, mode: str) -> None:
    with path.open(mode) as file:
        file.write(content)
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A file to fill, which then takes the path's place."""
    with temporary_beside(path) as temporary:
        with temporary.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _move(temporary, path)


def _move(temporary: Path, path: Path) -> None:
    """NFS can do a rename, lose its answer, and fail when it is asked again: see BUGS in rename(2)."""
    moved = temporary.stat()
    try:
        os.replace(temporary, path)
    except OSError:
        if not (path.exists() and os.path.samestat(path.stat(), moved)):
            raise


def write(path: Path, content: str | bytes, *, durable: bool = True) -> None:
    with replacing(path, durable=durable) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def create(path: Path, record: object, spare: Path | None = None) -> bool:
    """Write a record that never changes again. Returns False, and leaves it alone, if it already exists.

    On a full disk the data goes into the blocks of `spare`, a file that was set aside for this.
    """
    with temporary_beside(path) as temporary:
        try:
            _fill(temporary, encode(record), "wb")
        except OSError as error:
            if error.errno not in NO_SPACE or spare is None or not spare.exists():
                raise
            _move(spare, temporary)
            _fill(temporary, encode(record), "r+b")
        try:
            os.link(temporary, path)
        except OSError as error:
            if temporary.stat().st_nlink == 2:  # NFS made the link all the same: see NOTES in link(2).
                return True
            if isinstance(error, FileExistsError) or path.exists():  # A lookup may be stale, and that answer is not.
                return False
            _move(temporary, path)  # The file system has no hard links.
    return True


def slug(text: str, longest: int = 40) -> str:
    """Users' text as a harmless part of a file name."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text).strip("._-")[:longest] or "x"
