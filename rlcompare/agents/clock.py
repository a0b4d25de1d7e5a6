"""The time that a run has taken, over the attempts whose work it kept."""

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
    """`earlier` is what the run had taken at the point from which this attempt goes on."""

    def __init__(self) -> None:
        self.earlier, self._start = Spent(), _now()

    def own(self) -> Spent:
        return Spent(*(now - start for now, start in zip(_now(), self._start, strict=True)))

    def total(self) -> Spent:
        return Spent(*(own + earlier for own, earlier in zip(self.own(), self.earlier, strict=True)))

    def so_far(self) -> Spent:
        """In mid-run. The system adds a child's time only once it has ended, so living ones are asked."""
        cpu_seconds, wall_seconds = self.total()
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                cpu_seconds += sum(child.cpu_times()[:4])
        return Spent(cpu_seconds, wall_seconds)
