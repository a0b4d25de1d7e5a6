"""Small POSIX helpers for the driver and the fork server."""

import json
import os
import signal
from contextlib import suppress
from typing import Any

import psutil

MARK = "RLCOMPARE_WORKER"  # In a worker's environment, and so in that of every program that it starts.


def kill_group(leader: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def kill_strays(mark: str) -> None:
    """Kill every process that has this worker's mark in its environment.

    Programs such as timeout(1) and torchrun leave the worker's process group, and would keep training beside the next
    attempt.
    """
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            if (process := psutil.Process(pid)).environ().get(MARK) == mark:
                process.kill()


class LineReader:
    """Reads JSON lines from a pipe, without the buffering that would hide them from `select`."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor, self.closed = descriptor, False
        self._partial = b""

    def read(self) -> list[dict[str, Any]]:
        chunk = os.read(self.descriptor, 1 << 16)
        self.closed = not chunk
        *lines, self._partial = (self._partial + chunk).split(b"\n")
        return [json.loads(line) for line in lines]
