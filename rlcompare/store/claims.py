"""Who is training a run, and whether they are still alive."""

import functools
import math
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
from msgspec import Struct

from rlcompare.store.files import temporary_beside

BEAT_SECONDS = 20.0
EXPIRY_SECONDS = 300.0

# For each file system, this holds when it was last asked for the time, and its answer.
_clocks: dict[int, tuple[float, float]] = {}


class Owner(Struct, frozen=True):
    """The contents of owner.json, which identifies a process. `job` names its SLURM task, if it is one."""

    machine: str
    pid: int
    born: float = 0.0
    job: str | None = None
    study: str = ""
    started: float = 0.0


@functools.cache
def _machine() -> str:
    """Identify this machine, so that two processes agree only if a process id means the same to both.

    The host name alone is not enough, since it need not be unique.
    """
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode():x}"


def _file_systems_time(folder: Path) -> float:
    """Return the time by the clock of the folder's file system, since a file server stamps files by its own clock.

    If nothing can be written there, return this machine's time.
    """
    device = folder.stat().st_dev
    asked, answer = _clocks.get(device, (-math.inf, 0.0))
    if time.monotonic() - asked > BEAT_SECONDS:
        try:
            with temporary_beside(folder / "now") as probe:
                probe.touch()
                asked, answer = _clocks[device] = time.monotonic(), probe.stat().st_mtime
        except OSError:
            return time.time()
    return answer + time.monotonic() - asked


def _age_at_birth(process: psutil.Process) -> float:
    """Return when a process started, which tells it from a later process with the same id.

    The time is counted in seconds from boot, so that setting the clock has no effect.
    """
    return process.create_time() - psutil.boot_time()


def this_process(job: str | None, study: str) -> Owner:
    return Owner(_machine(), os.getpid(), _age_at_birth(psutil.Process()), job, study, time.time())


def is_alive(owner: Owner, heartbeat: Path) -> bool:
    """Tell whether the owner still runs. On this machine the system is asked; on another, a recent heartbeat counts."""
    if owner.machine != _machine():
        return _file_systems_time(heartbeat.parent) - heartbeat.stat().st_mtime < EXPIRY_SECONDS
    try:
        process = psutil.Process(owner.pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(_age_at_birth(process) - owner.born) < 5
    except psutil.Error:
        return False


class Heartbeat:
    """Touches `files` from a thread until it is stopped."""

    def __init__(self) -> None:
        self.files: set[Path] = set()
        self._stopped = threading.Event()
        threading.Thread(target=self._beat, daemon=True).start()

    def _beat(self) -> None:
        while not self._stopped.wait(BEAT_SECONDS):
            for path in self.files.copy():
                with suppress(OSError):
                    os.utime(path)  # With no times given, NFS sets the server's.

    def stop(self) -> None:
        self._stopped.set()
