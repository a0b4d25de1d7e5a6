"""Turn whatever happens in a run into a stored outcome."""

import math
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.study.files import NO_SPACE
from rlcompare.study.store import Attempt, Status
from rlcompare.training.sources import hash_files, library_versions


class NotTheAgentsFault(Exception):
    """A failure that `failed_score` must not turn into a score."""

    def __init__(self, status: Status, detail: str) -> None:
        super().__init__(detail)
        self.status = status


def as_score(value: Any) -> float | None:
    """`value` if it is one number, be it Python's, NumPy's or torch's."""
    if isinstance(value, bool | str | bytes):
        return None
    with suppress(TypeError, ValueError, RuntimeError):
        return float(value.item() if hasattr(value, "item") else value)
    return None


def finite_or_none(value: float) -> float | None:
    return value if math.isfinite(value) and abs(value) < LARGEST_SCORE else None


def _cpu_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _blame(error: BaseException) -> Status:
    if isinstance(error, NotTheAgentsFault):
        return error.status
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, MemoryError) or (isinstance(cause, OSError) and cause.errno in NO_SPACE):
            return Status.BLOCKED
        cause = cause.__cause__ or cause.__context__
    return Status.ERROR


def _disk_is_full(folder: Path) -> bool:
    """Libraries and commands report a full disk in many ways of their own."""
    return os.statvfs(folder).f_bavail == 0


@contextmanager
def recording(job: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yields the run's record, in which the body sets `score`. Stores it, or else the reason why there is none."""
    attempt = Attempt(Path(job["folder"]))
    began, cpu_before = time.monotonic(), _cpu_seconds()
    record = {key: job[key] for key in ("seed", "study", "steps", "source")}
    record["versions"] = library_versions()
    try:
        yield record
        record["score"] = finite_or_none(record["score"])
        record["wall_seconds"] = round(time.monotonic() - began, 3)
        record["cpu_seconds"] = round(_cpu_seconds() - cpu_before, 3)
        attempt.score(record)
    except (Exception, SystemExit) as error:
        status, detail = _blame(error), f"{type(error).__name__}: {error}".strip().splitlines()[0][:300]
        if isinstance(error, NotTheAgentsFault):
            detail = str(error)
        elif status is Status.ERROR and _disk_is_full(attempt.folder):
            status, detail = Status.BLOCKED, f"the disk is full ({detail})"
        with suppress(OSError):
            traceback.print_exc(file=sys.stderr)
        attempt.end(status, detail, _cpu_seconds() - cpu_before)


def check_source(job: dict[str, Any], record: dict[str, Any]) -> None:
    """Runs load the user's code afresh, so an edit in mid-study would mix two agents under one name."""
    if (source := job["source"]) and (current := hash_files(source["files"])) != source["hash"]:
        if not job["keep_runs"]:
            raise NotTheAgentsFault(Status.BLOCKED, f"{', '.join(source['files'])} changed while the study was running")
        record["source"] = source | {"hash": current}
