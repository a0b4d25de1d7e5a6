"""Keep the runs on this machine within its memory."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from rlcompare.executors.resources import cgroup_folders

Series = tuple[str, str]
MEGABYTE = 2**20
SECONDS_BETWEEN_LOOKS = 5


def usable_megabytes(cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> float:
    """Return the memory that is free now, or the limit of this process's cgroup if that is lower."""
    limits = [psutil.virtual_memory().available]
    for folder in cgroup_folders("memory", cgroups, membership):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((folder / name).read_text()))
    return float(min(limits) / MEGABYTE)


class Memory:
    """Tracks the memory that each agent's runs need: the estimate, or the most that one was seen to use if higher."""

    def __init__(self, usable: float, expected: Mapping[Series, float]) -> None:
        self._usable, self._needs = usable, dict(expected)
        self._next_look: dict[int, float] = {}

    def most_runs(self) -> float:
        """Return how many of the smallest runs fit into the memory, and at least 1."""
        least = min(self._needs.values(), default=0)
        return max(1, int(self._usable / least)) if least and math.isfinite(self._usable) else math.inf

    def has_room(self, new: Series, active: Sequence[Series]) -> bool:
        return not active or sum(self._needs[series] for series in [new, *active]) <= self._usable

    def observe(self, series: Series, pid: int) -> None:
        now = time.monotonic()
        if math.isfinite(self._usable) and now >= self._next_look.setdefault(pid, now + 1):
            self._next_look[pid] = now + SECONDS_BETWEEN_LOOKS
            with suppress(psutil.Error):
                worker = psutil.Process(pid)
                usages = [process.memory_full_info() for process in [worker, *worker.children(recursive=True)]]
                used = sum(getattr(usage, "pss", usage.uss) for usage in usages)  # Shared pages count only once.
                self._needs[series] = max(self._needs[series], used / MEGABYTE)
