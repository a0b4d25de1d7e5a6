"""Fallbacks and checks for what Python 3.10 or Windows lacks."""

import enum
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rlcompare.errors import InputError

if sys.version_info >= (3, 11):
    StrEnum = enum.StrEnum
else:

    class StrEnum(str, enum.Enum):
        def __str__(self) -> str:
            return self.value


@contextmanager
def chdir(folder: str) -> Iterator[None]:
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def relative(path: str | os.PathLike[str]) -> str:
    """Return a path relative to the current folder.

    On Windows, a path on another drive has no relative form, so its absolute path is returned.
    """
    try:
        return os.path.relpath(path)
    except ValueError:
        return os.path.abspath(path)


def signals(*names: str) -> set[signal.Signals]:
    """Return those of the named signals that this system has."""
    return {getattr(signal, name) for name in names if hasattr(signal, name)}


def require_posix() -> None:
    if not hasattr(os, "fork") or sys.platform == "win32":
        raise InputError(
            "Training needs Linux or macOS; on Windows, run it in WSL. analyze, plan, report and the Python API, "
            "except for rlcompare.run, work here."
        )
