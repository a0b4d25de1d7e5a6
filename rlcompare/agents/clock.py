"""Measure the time that a run has taken, including the earlier attempts whose work it kept."""

import os
import time
from contextlib import suppress
from typing import NamedTuple

import psutil


class Spent(NamedTuple):
    cpu_seconds: float = 0.0
    wall_seconds: float = 0.0


def _now() -> Spent:
    times = os.times()
    return Spent(time.process_time() + times.children_user + times.children_system, time.monotonic())


class Clock:
    """Times one attempt. `earlier` is the time that the run had taken at the point from which this attempt resumes."""

    def __init__(self) -> None:
        self.earlier, self._start = Spent(), _now()

    def own(self) -> Spent:
        return Spent(*(now - start for now, start in zip(_now(), self._start, strict=True)))

    def total(self) -> Spent:
        return Spent(*(own + earlier for own, earlier in zip(self.own(), self.earlier, strict=True)))

    def so_far(self) -> Spent:
        """Return the total time while the run is in progress, including that of child processes that still run.

        The system adds a child's CPU time to its parent's only once the child has ended.
        """
        cpu_seconds, wall_seconds = self.total()
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                cpu_seconds += sum(child.cpu_times()[:4])
        return Spent(cpu_seconds, wall_seconds)
