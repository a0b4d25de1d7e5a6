"""This machine's cores and GPUs, and how studies that run at the same moment share them."""

import io
import itertools
import os
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from rlcompare.spec.encoding import digest


def _affinity() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def cgroup_folders(controller: str, cgroups: Path, membership: Path) -> list[Path]:
    """List the folders of this process's cgroup and its parents, in version 2 or 1."""
    folders = [cgroups, cgroups / controller]
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                folders += [cgroups / controllers / part for part in (own, *own.parents)]
    return folders


def _quotas(cgroups: Path, membership: Path) -> Iterable[float]:
    """Yield the CPU limits of this process's cgroups."""
    for folder in cgroup_folders("cpu", cgroups, membership):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    yield quota / period


def usable_cores(cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    limits = [len(_affinity()), *_quotas(cgroups, membership)]
    if (allotted := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdigit():
        limits.append(int(allotted))
    return max(1, int(min(limits)))


def visible_gpus(counted: int, instances: Sequence[str] = ()) -> list[str]:
    """List the devices that runs may get. Like CUDA, it reads CUDA_VISIBLE_DEVICES up to its first invalid entry."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    if listed is None:
        return list(instances) or [str(number) for number in range(counted)]
    entries = [entry.strip() for entry in listed.split(",")]
    valid = list(itertools.takewhile(lambda entry: entry.isdecimal() or entry.startswith(("GPU-", "MIG-")), entries))
    return valid if len(set(valid)) == len(valid) else []  # A repeated entry hides every device.


def least_busy(gpus: Sequence[str], in_use: Sequence[str | None], slot: int) -> str | None:
    """Return the GPU with the fewest runs, or None if there is no GPU.

    The slot breaks ties, so that parallel studies, which cannot see each other's runs, also spread over the GPUs.
    """
    turn = slot % len(gpus) if gpus else 0
    return min([*gpus[turn:], *gpus[:turn]], key=in_use.count, default=None)


class Slots:
    """One lock for each run that this machine has room for, shared by all the studies under one root.

    The locks are in the machine's own temporary folder, never in the store, and the system frees a dead process's.
    Without a root nothing is shared, and a slot is always free.
    """

    def __init__(self, root: Path | None, count: int) -> None:
        self._count, self._shared = count, root is not None
        sharers = digest([str(root), _affinity(), os.environ.get("SLURM_JOB_ID")])
        self._folder = Path(tempfile.gettempdir()) / f"rlcompare-{os.getuid()}-{sharers}"
        self._hungry: IO[bytes] | None = None

    def _lock(self, name: str, *, shared: bool = False) -> IO[bytes] | None:
        import fcntl  # Windows lacks fcntl. This module is imported there, but never used.

        if not self._shared:
            return io.BytesIO()
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)
            file = (self._folder / name).open("ab")
        except (FileNotFoundError, FileExistsError):  # Another study is removing the folder. The next poll retries.
            return None
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            return None
        except OSError:  # This file system has no locks, so studies do not see each other.
            pass
        return file

    def take(self) -> tuple[int, IO[bytes]] | None:
        """Lock a free slot, and return its number and its lock file, or None. Closing the file frees the slot."""
        return next(((slot, lock) for slot in range(self._count) if (lock := self._lock(str(slot)))), None)

    def set_hungry(self, hungry: bool) -> None:
        """Say whether this study is waiting for a slot for a run that it needs now."""
        if hungry and self._hungry is None:
            self._hungry = self._lock("hungry", shared=True)
        elif not hungry and self._hungry is not None:
            self._hungry.close()
            self._hungry = None

    def anyone_hungry(self) -> bool:
        lock = self._lock("hungry")
        if lock is not None:
            lock.close()
        return lock is None

    def close(self) -> None:
        """Remove the locks that nobody holds. A race with another study can at worst start one run too many."""
        self.set_hungry(False)
        with suppress(OSError):
            for path in self._folder.iterdir():
                if lock := self._lock(path.name):
                    with lock:
                        path.unlink()
            self._folder.rmdir()
