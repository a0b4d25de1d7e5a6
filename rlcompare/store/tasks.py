"""A piece of work on disk, which is a training or an evaluation, and the attempts at it."""

import errno
import os
import shutil
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from rlcompare.spec.encoding import Damaged, encode, read, read_if_sound
from rlcompare.spec.measurements import Plan
from rlcompare.spec.records import Ending, RunRecord, Source, Status
from rlcompare.store import claims
from rlcompare.store.files import create, write

SPARE_BYTES = 131_072


class Progress(Struct, frozen=True):
    """The contents of progress.json: the step of a run under way, and its recent speed."""

    step: int
    seconds: float
    rate: float
    warming_up: bool = False


class Saved(Struct, frozen=True):
    """The contents of saved.json: the step of the attempt's last snapshot or checkpoint."""

    step: int


@dataclass(frozen=True)
class Attempt:
    """One try at a task. Whoever creates its folder holds the claim on the task, until it ends or they die."""

    folder: Path

    @property
    def number(self) -> int:
        return int(self.folder.name.removeprefix("attempt-"))

    @property
    def agents_folder(self) -> Path:
        """The folder that the agent gets as `run.folder`. rlcompare keeps nothing of its own in it."""
        return self.folder.with_name(f"files-{self.number}")

    @property
    def log(self) -> Path:
        return self.folder / "log.txt"

    @property
    def heartbeat(self) -> Path:
        return self.folder / "owner.json"

    @property
    def progress_file(self) -> Path:
        return self.folder / "progress.json"

    @property
    def curve_file(self) -> Path:
        return self.folder / "curve.csv"

    @property
    def plan_file(self) -> Path:
        return self.folder / "plan.json"

    @property
    def reported_file(self) -> Path:
        return self.folder / "reported.npz"

    @property
    def observations(self) -> Path:
        """The file that lists what the Python processes of a command have loaded."""
        return self.folder / "observed.jsonl"

    def note_wanted(self) -> None:
        """Tell the study that started this attempt that another study is waiting for it."""
        with suppress(OSError):
            (self.folder / "wanted").touch()

    def is_wanted(self) -> bool:
        """Tell whether another study has lately waited for this attempt. The file server's clock times both files."""
        try:
            return self.heartbeat.stat().st_mtime - (self.folder / "wanted").stat().st_mtime < claims.EXPIRY_SECONDS
        except OSError:
            return False

    @property
    def policies(self) -> Path:
        return self.folder / "policies"

    def measurement_file(self, name: str) -> Path:
        """Return the file for a measurement that was taken after this attempt had stored the run."""
        return self.folder / "measurements" / f"{name}.json"

    @property
    def spare(self) -> Path:
        return self.folder / ".spare"

    @property
    def listening_mark(self) -> Path:
        """A file that exists if the run will respond to `ask_to_stop`."""
        return self.folder / "listening"

    @property
    def stop_file(self) -> Path:
        return self.folder / "stop"

    def ask_to_stop(self) -> bool:
        """Ask the run to save its state and exit. Returns whether it will hear that."""
        with suppress(OSError):
            if self.listening_mark.exists():
                self.stop_file.touch()
                return True
        return False

    def note_saved(self, step: int) -> None:
        write(self.folder / "saved.json", encode(Saved(step)))

    def saved_step(self) -> int:
        with suppress(OSError):
            return (read_if_sound(self.folder / "saved.json", Saved) or Saved(0)).step
        return 0

    def owner(self) -> claims.Owner | None:
        return read_if_sound(self.heartbeat, claims.Owner)

    def progress(self) -> Progress | None:
        with suppress(OSError):  # NFS may report a stale handle for a file that is being replaced.
            return read_if_sound(self.progress_file, Progress)
        return None

    def _recorded_ending(self) -> Ending | None:
        try:
            return read(self.folder / "end.json", Ending)
        except Damaged as error:
            return Ending(Status.KILLED, str(error))

    def ending(self) -> Ending | None:
        """Say how the attempt ended, given that it stored no run. Returns None while it runs."""
        if recorded := self._recorded_ending():
            return recorded
        owner = self.owner()
        if owner is not None and claims.is_alive(owner, self.heartbeat):
            return None
        if owner is None and not self.folder.exists() and self.folder.name in os.listdir(self.folder.parent):
            return None  # NFS still remembers that there was no such folder.
        return self._recorded_ending() or Ending(Status.KILLED, "the process in charge of it died")

    def end(self, ending: Ending) -> None:
        """Record how the attempt ended. If that was already recorded, the first record stands."""
        if not (self.folder / "end.json").exists():
            create(self.folder / "end.json", ending, self.spare)
        self.spare.unlink(missing_ok=True)


@dataclass(frozen=True)
class State:
    status: Status
    detail: str = ""
    attempt: Attempt | None = None
    record: RunRecord | None = None
    ending: Ending | None = None

    @property
    def source(self) -> Source | None:
        """The code that gave this outcome."""
        outcome = self.record or self.ending
        return outcome.source if outcome else None


@dataclass(frozen=True)
class Task:
    """A folder of attempts."""

    folder: Path

    def _finished(self) -> State | None:
        """Return the state of a task that needs no more attempts, or None.

        For an evaluation this is always None, since its stored measurements show whether it is done.
        """
        return None

    def attempts(self) -> list[Attempt]:
        try:
            names = os.listdir(self.folder)
        except FileNotFoundError:
            return []
        count = max((int(name[8:]) for name in names if name.startswith("attempt-") and name[8:].isdigit()), default=0)
        return [Attempt(self.folder / f"attempt-{number}") for number in range(1, count + 1)]

    def saved_step(self, before: Attempt | None = None) -> int:
        """Return the step of the last save, among all attempts or among those before the given one."""
        earlier = self.attempts()[: before.number - 1 if before else None]
        return next(filter(None, (attempt.saved_step() for attempt in reversed(earlier))), 0)

    def state(self, retries: int) -> State:
        if finished := self._finished():
            return finished
        attempts = self.attempts()
        if attempts and attempts[-1].ending() is None:
            return State(Status.RUNNING, attempt=attempts[-1])
        if finished := self._finished():  # Its owner may have stored the run and exited since the first look.
            return finished
        killed = 0
        for attempt in reversed(attempts):
            ending = attempt.ending()
            if ending is None or ending.status is Status.EVALUATED or (attempt.folder / "retry").exists():
                break
            if ending.status not in (Status.KILLED, Status.CANCELLED, Status.DAMAGED):
                return State(ending.status, ending.detail, attempt, ending=ending)
            if attempt.saved_step() > self.saved_step(before=attempt):  # It got further, so the count starts afresh.
                break
            killed += ending.status is not Status.CANCELLED
            if killed > retries:
                return State(Status.KILLED, (attempts[-1].ending() or ending).detail, attempts[-1])
        return State(Status.WAITING, attempt=attempts[-1] if attempts else None)

    def allow_retry(self) -> None:
        """Let the task be tried again, by no longer counting its failures so far. They stay on disk."""
        if attempts := self.attempts():
            (attempts[-1].folder / "retry").touch()

    def claim(self, state: State, study: str, job: str | None = None, plan: Plan | None = None) -> Attempt | None:
        """Begin the attempt after that of a waiting `state`, or return None if another process just did.

        Renaming a folder onto one that has files fails, atomically and on NFS too, so only one process wins.
        """
        number = state.attempt.number + 1 if state.attempt else 1
        attempt, draft = Attempt(self.folder / f"attempt-{number}"), Attempt(self.folder / f".{uuid.uuid4().hex}.tmp")
        owner = claims.this_process(job, study)
        try:
            draft.folder.mkdir(parents=True)
            create(draft.heartbeat, owner)
            if plan is not None:
                write(draft.plan_file, encode(plan), durable=False)
            draft.spare.write_bytes(os.urandom(SPARE_BYTES))
            os.rename(draft.folder, attempt.folder)
        except OSError as error:
            shutil.rmtree(draft.folder, ignore_errors=True)
            if attempt.owner() == owner:  # NFS can do a rename, lose its answer, and fail when it is asked again.
                return attempt
            if error.errno in (errno.EEXIST, errno.ENOTEMPTY) or attempt.folder.exists():
                return None
            raise
        return attempt
