"""One run on disk: its attempts and its score. docs/storage.md describes the layout."""

import enum
import os
import shutil
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlcompare.study import claims
from rlcompare.study.files import create_json, read_json

SPARE_BYTES = 32_768


class Status(enum.StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    NAN = "nan"
    ERROR = "error"  # The agent raised.
    TIMEOUT = "timeout"
    BLOCKED = "blocked"  # Not the agent's doing: a full disk, or source code that changed.
    KILLED = "killed"  # For an attempt. For a run: so often that its retries are used up.
    CANCELLED = "cancelled"  # Only for an attempt: stopped on purpose, which uses no retry.


AGENT_FAILURES = (Status.NAN, Status.ERROR)
FAILURES = (*AGENT_FAILURES, Status.TIMEOUT, Status.BLOCKED, Status.KILLED)


@dataclass(frozen=True)
class State:
    status: Status
    detail: str = ""
    attempt: "Attempt | None" = None


@dataclass(frozen=True)
class Attempt:
    """One try at a run. Whoever creates its folder holds the claim on the run, until it ends or they die."""

    folder: Path

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    @property
    def heartbeat(self) -> Path:
        return self.folder / "owner.json"

    @property
    def spare(self) -> Path:
        return self.folder / ".spare"

    def owner(self) -> dict[str, Any]:
        return read_json(self.heartbeat) or {}

    def progress(self) -> dict[str, Any] | None:
        with suppress(OSError):  # NFS may report a stale handle for a file that is being replaced.
            return read_json(self.folder / "progress.json")
        return None

    def ending(self) -> dict[str, Any] | None:
        """How the attempt ended without a score; None while it runs."""
        recorded = read_json(self.folder / "end.json")
        if recorded is None and not ((owner := self.owner()) and claims.is_alive(owner, self.heartbeat)):
            lost = {"status": Status.KILLED, "detail": "the process in charge of it died", "cpu_seconds": None}
            return read_json(self.folder / "end.json") or lost
        return recorded

    def end(self, status: Status, detail: str, cpu_seconds: float | None = None) -> None:
        """Record why there is no score. The first word on that stands."""
        if not (self.folder / "end.json").exists():
            ending = {"status": status, "detail": detail, "cpu_seconds": cpu_seconds}
            create_json(self.folder / "end.json", ending, self.spare)
        self.spare.unlink(missing_ok=True)

    def score(self, record: dict[str, Any]) -> None:
        """Store the run's outcome, unless another attempt was first."""
        create_json(self.folder.parent / "score.json", record | {"attempt": self.folder.name}, self.spare)
        self.spare.unlink(missing_ok=True)


@dataclass(frozen=True)
class StoredRun:
    folder: Path

    def record(self) -> dict[str, Any] | None:
        """The outcome, whose `score` is None for NaN."""
        return read_json(self.folder / "score.json")

    def attempts(self) -> list[Attempt]:
        try:
            names = os.listdir(self.folder)
        except FileNotFoundError:
            return []
        count = max((int(name[8:]) for name in names if name.startswith("attempt-") and name[8:].isdigit()), default=0)
        return [Attempt(self.folder / f"attempt-{number}") for number in range(1, count + 1)]

    def state(self, retries: int) -> State:
        attempts = self.attempts()
        # Look at the claim before the score: an owner may store its score and exit in between.
        running = bool(attempts) and attempts[-1].ending() is None
        if record := self.record():
            attempt = Attempt(self.folder / record["attempt"])
            return State(Status.NAN if record["score"] is None else Status.DONE, attempt=attempt)
        if running:
            return State(Status.RUNNING, attempt=attempts[-1])
        killed = 0
        for attempt in reversed(attempts):
            ending = attempt.ending()
            if ending is None or (attempt.folder / "retry").exists():
                break
            killed += ending["status"] == Status.KILLED
            if ending["status"] not in (Status.KILLED, Status.CANCELLED):
                return State(Status(ending["status"]), ending["detail"], attempt)
            if killed > retries:
                return State(Status.KILLED, (attempts[-1].ending() or ending)["detail"], attempts[-1])
        return State(Status.WAITING, attempt=attempts[-1] if attempts else None)

    def allow_retry(self, state: State) -> None:
        """Let the failures up to `state` no longer count. They stay on disk."""
        if state.attempt is not None and state.attempt.folder.exists():
            (state.attempt.folder / "retry").touch()

    def claim(self, state: State, study: str, job: str | None = None) -> Attempt | None:
        """Begin the attempt after that of a waiting `state`, or return None if another process just did.

        Renaming a folder onto one that has files fails, atomically and on NFS too, so only one process wins.
        """
        number = int(state.attempt.folder.name[8:]) + 1 if state.attempt else 1
        attempt, draft = Attempt(self.folder / f"attempt-{number}"), Attempt(self.folder / f".{uuid.uuid4().hex}.tmp")
        try:
            draft.folder.mkdir(parents=True)
            create_json(draft.heartbeat, claims.this_process(job) | {"study": study, "started": time.time()})
            draft.spare.write_bytes(os.urandom(SPARE_BYTES))
            os.rename(draft.folder, attempt.folder)
        except OSError:
            shutil.rmtree(draft.folder, ignore_errors=True)
            if attempt.folder.exists():
                return None
            raise
        return attempt
