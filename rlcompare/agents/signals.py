"""Signals that reach a run from outside."""

import ctypes
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

PR_SET_PDEATHSIG = 1

_listening = False


def die_with_parent(parent: int) -> None:
    """On Linux, have the kernel kill this process when its parent dies."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def _stop_listening_in_child() -> None:
    if _listening:
        signal.set_wakeup_fd(-1)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_stop_listening_in_child)


@contextmanager
def listening() -> Iterator[set[int]]:
    """Yield a set that, on exit, holds every signal that any handler in this process caught, whoever installed it."""
    global _listening
    caught: set[int] = set()
    reader, writer = os.pipe()
    for end in (reader, writer):
        os.set_blocking(end, False)
    before = None
    with suppress(ValueError):  # Only the main thread gets signals.
        before, _listening = signal.set_wakeup_fd(writer, warn_on_full_buffer=False), True
    process = os.getpid()
    try:
        yield caught
    finally:
        if os.getpid() == process:
            if before is not None:
                signal.set_wakeup_fd(before)
                _listening = False
            with suppress(OSError):  # Nothing came, or the agent has closed every file.
                caught.update(os.read(reader, 1 << 16))
            for end in (reader, writer):
                with suppress(OSError):
                    os.close(end)


def flush_output() -> None:
    """Flush the standard streams, as a process must before it forks or calls `os._exit`."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
