"""One training on disk: its record, its kept policies, and the measurements of them."""

import os
import shutil
import uuid
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rlcompare.spec.curve import Curve
from rlcompare.spec.encoding import Damaged, read, read_if_sound
from rlcompare.spec.measurements import Checkpoint, Measurement, Plan, Question
from rlcompare.spec.records import Ending, RunRecord, Status
from rlcompare.spec.search import EarlyScore
from rlcompare.store.files import create, replacing
from rlcompare.store.tasks import Attempt, State, Task

UNUSABLE = ".unusable"


def _set_aside(path: Path) -> None:
    with suppress(FileNotFoundError):  # Another process was first.
        os.rename(path, path.with_name(f"set-aside-{uuid.uuid4().hex[:8]}{path.suffix}"))


@dataclass(frozen=True)
class StoredRun(Task):
    seed: int

    @property
    def record_file(self) -> Path:
        return self.folder / "score.json"

    @property
    def early_file(self) -> Path:
        """The file with its score at the cut, if it is a search's run."""
        return self.folder / "early.json"

    def early_score(self) -> EarlyScore | None:
        return read(self.early_file, EarlyScore)

    @property
    def snapshots(self) -> Path:
        """The folder in which an attempt saves everything that the next attempt needs to resume."""
        return self.folder / "snapshots"

    def _finished(self) -> State | None:
        try:
            record = read(self.record_file, RunRecord)
            if record is not None and record.seed != self.seed:
                raise Damaged(self.record_file, "it has another run's seed")
        except Damaged as error:
            return State(Status.DAMAGED, str(error))
        return None if record is None else State(Status.DONE, "", self.attempt_of(record), record)

    def record(self) -> RunRecord | None:
        """Read the record of the finished training, if there is one and it is sound."""
        finished = self._finished()
        return finished.record if finished else None

    def attempt_of(self, record: RunRecord) -> Attempt:
        return Attempt(self.folder / record.attempt)

    def finish(self, record: RunRecord) -> None:
        """Store the training's record, unless another attempt was first."""
        attempt = self.attempt_of(record)
        create(self.record_file, record, attempt.spare)
        attempt.spare.unlink(missing_ok=True)
        self.clear_up()

    def clear_up(self) -> None:
        """Delete the policy files that the stored record does not name, and then the snapshots."""
        paths, record = set(self.folder.glob("attempt-*/policies/*.npz")), self.record()
        if paths and record is not None and record.outcome is not None:
            for path in paths - {self.folder / checkpoint.policy for checkpoint in record.outcome.checkpoints}:
                with suppress(OSError):
                    path.unlink()
                    path.parent.rmdir()  # This succeeds after its last file.
        self.discard_snapshots()

    def discard_work_of(self, attempt: Attempt) -> None:
        """Delete what an attempt has saved, once that attempt is no longer needed.

        Nothing is deleted if the run is finished, or if earlier attempts saved progress, which another study may be
        waiting for.
        """
        if self.record() is None and not self.saved_step(before=attempt):
            self.discard_snapshots()
            shutil.rmtree(attempt.policies, ignore_errors=True)

    def discard_snapshots(self) -> None:
        shutil.rmtree(self.snapshots, ignore_errors=True)

    def set_aside(self, why: str) -> None:
        """Move the record out of the way, so that the run is trained again."""
        if attempts := self.attempts():
            attempts[-1].end(Ending(Status.CANCELLED, why))
        self.allow_retry()
        _set_aside(self.record_file)

    def latest_plan(self) -> Plan | None:
        plans = (read_if_sound(attempt.plan_file, Plan) for attempt in reversed(self.attempts()))
        return next(filter(None, plans), None)

    def evaluation(self, question: Question) -> Task:
        """Return the task of measuring this run's kept policies for a question."""
        return Task(self.folder / f"evaluation-{question.key()}")

    def why_not_kept(self, checkpoint: Checkpoint) -> str:
        """Say why the file of a checkpoint that was kept cannot be used now. It is empty if the file is there."""
        path = self.folder / checkpoint.policy
        if path.is_file():
            return ""
        if path.with_suffix(UNUSABLE).exists():
            return f"the policy file {path} was damaged or could not be restored"
        return f"the policy file {path} is missing"

    def mark_unusable(self, checkpoint: Checkpoint) -> None:
        path = self.folder / checkpoint.policy
        with suppress(FileNotFoundError):
            os.rename(path, path.with_suffix(UNUSABLE))

    def later_measurement(self, record: RunRecord, name: str) -> Measurement | None:
        """Read a measurement that an evaluation added. A damaged one counts as missing, and is taken again."""
        return read_if_sound(self.attempt_of(record).measurement_file(name), Measurement)

    def add_measurement(self, record: RunRecord, name: str, measurement: Measurement) -> None:
        """Store a measurement, unless another evaluation was first."""
        path = self.attempt_of(record).measurement_file(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if not create(path, measurement) and self.later_measurement(record, name) is None:
            _set_aside(path)
            create(path, measurement)


def write_reported(attempt: Attempt, curves: Sequence[Curve]) -> None:
    """Store the points of the curves that an agent reported, in the order of `Outcome.curves`."""
    with replacing(attempt.reported_file) as file:
        np.savez(file, *(np.stack([curve.steps, curve.values]) for curve in curves))


def read_reported(attempt: Attempt, number: int) -> Curve:
    try:
        with np.load(attempt.reported_file, allow_pickle=False) as arrays:
            steps, values = arrays[f"arr_{number}"]
    except FileNotFoundError:
        raise Damaged(attempt.reported_file, "it is missing") from None
    except (ValueError, KeyError, EOFError, TypeError, NotImplementedError, zipfile.BadZipFile) as error:
        raise Damaged(attempt.reported_file, error) from None
    return Curve(steps, values)
