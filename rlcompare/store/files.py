"""Write files atomically, also on NFS: use a unique temporary name, fsync, and then rename or link once."""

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
    """Yield a temporary file to write to, which replaces `path` at the end of the block."""
    with temporary_beside(path) as temporary:
        with temporary.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        _move(temporary, path)


def _move(temporary: Path, path: Path) -> None:
    """Rename a file, and ignore an error if the rename took place anyway.

    NFS can do a rename, lose its reply, and fail when it is asked again: see BUGS in rename(2).
    """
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
            # On NFS `exists` may be out of date, but a FileExistsError is not.
            if isinstance(error, FileExistsError) or path.exists():
                return False
            _move(temporary, path)  # The file system has no hard links.
    return True


def slug(text: str, longest: int = 40) -> str:
    """Turn a user's text into a safe part of a file name."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text).strip("._-")[:longest] or "x"
