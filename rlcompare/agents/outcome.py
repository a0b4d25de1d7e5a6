"""Turn whatever happens in an attempt into a stored run, or into the reason why there is none."""

import math
import os
import signal
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeVar

from msgspec.structs import replace

from rlcompare.agents import blame, signals
from rlcompare.agents.clock import Clock
from rlcompare.agents.hardware import hardware
from rlcompare.agents.pausing import Dropped, Paused
from rlcompare.agents.sources import Loaded, library_versions
from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.errors import InputError
from rlcompare.evaluation.faults import forget_faults
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Outcome
from rlcompare.spec.records import Ending, Engine, RunRecord, Source, Status
from rlcompare.store.edits import Edits
from rlcompare.store.runs import StoredRun
from rlcompare.store.tasks import Attempt

T = TypeVar("T")


class Scored(NamedTuple):
    """What a training left, and its score for the job's question, if it has one."""

    outcome: Outcome
    score: float | None


@dataclass
class Facts:
    """What a run learns of itself, apart from its score. `steps` is None unless they were counted."""

    steps: int | None = None
    updates: int | None = None
    evaluated: bool = False
    warning: str = ""
    engine: Engine | None = None
    clock: Clock = field(default_factory=Clock)
    inherited: Path | None = None  # An earlier attempt's checkpoint, until this one has saved its own.
    outlives_sigterm: bool = False  # rlcompare itself handles it, and never by cutting the training short.
    model: Any = None  # A built-in agent's.

    def warn(self, warning: str) -> None:
        """Add to the run's warnings, which every report on it repeats."""
        if warning not in self.warning:
            self.warning = f"{self.warning}; {warning}" if self.warning else warning

    def note_loss(self, what: str, error: Exception) -> None:
        self.warn(f"{what} could not be stored ({getattr(error, 'strerror', None) or type(error).__name__})")

    @contextmanager
    def storing(self, what: str) -> Iterator[None]:
        """Store something that the score does not need. A full disk then costs a warning, and not the run."""
        try:
            yield
        except OSError as error:
            self.note_loss(what, error)

    def own_cpu_seconds(self) -> float:
        return round(self.clock.own().cpu_seconds, 3)


def stored_run(job: Job) -> StoredRun:
    return StoredRun(job.run_folder, job.seed)


def storable(number: float) -> float | str:
    """Return a number as `Outcome.reported` holds it. JSON has no NaN and no infinity."""
    return number if math.isfinite(number) else str(number)


def brief(error: BaseException) -> str:
    """Describe an error in one line."""
    text = " ".join(str(error).split())[:400]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def as_score(value: Any) -> float | None:
    """Return the value as a float if it is one number, be it Python's, NumPy's or torch's."""
    if isinstance(value, bool | str | bytes):
        return None
    with suppress(TypeError, ValueError, RuntimeError):
        return float(value.item() if hasattr(value, "item") else value)
    return None


def numbers_in(mapping: Mapping[Any, Any], prefix: str = "") -> dict[str, float | str]:
    """Collect a mapping's numbers as `Outcome.reported` holds them. Those of a nested mapping get dotted names."""
    numbers: dict[str, float | str] = {}
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            numbers |= numbers_in(value, f"{prefix}{key}.")
        elif (number := float(value) if isinstance(value, bool) else as_score(value)) is not None:
            numbers[f"{prefix}{key}"] = storable(number)
    return numbers


def is_usable(score: float) -> bool:
    return abs(score) < LARGEST_SCORE


def _end_forked_child(error: BaseException | None) -> NoReturn:
    """A child that the agent forked has come back here. How it ends says nothing of the run."""
    status = 0
    if isinstance(error, SystemExit):
        status = error.code if isinstance(error.code, int) else int(error.code is not None)
    elif error is not None:
        status = 1
        traceback.print_exception(error)
    signals.flush_output()
    os._exit(status)


def _source(job: Job, loaded: Loaded, error: BaseException | None) -> Source:
    if isinstance(error, SyntaxError) and error.filename:  # It never came to be executed.
        loaded.add_module(error.filename)
    return replace(job.source or Source([], ""), loaded=loaded.files(), written=loaded.written)


def _attempt(job: Job, loaded: Loaded, facts: Facts, work: Callable[[Facts], T]) -> T | None:
    """Do the job's work and return its result. If it fails, record how the attempt ended and return None."""
    attempt, process = Attempt(job.folder), os.getpid()
    # Workers load the user's code afresh, so an edit in mid-study would mix two agents under one name.
    if edits := Edits(job.search).among(job.expected):
        attempt.end(Ending(Status.BLOCKED, f"{edits[0].name} changed while the study was running"))
        return None
    loaded.include(job.source)
    forget_faults()
    result, error = None, None
    with signals.listening() as caught:
        try:
            result = work(facts)
        except BaseException as raised:
            error = raised
    if os.getpid() != process:
        _end_forked_child(error)
    if isinstance(error, KeyboardInterrupt) or signal.SIGINT in caught:
        raise KeyboardInterrupt
    if isinstance(error, Paused):
        raise error  # Its executor knows why, and records that.
    if isinstance(error, Dropped):
        attempt.end(Ending(Status.CANCELLED, "it was stopped at the cut", facts.own_cpu_seconds()))
        return None
    if error is None and facts.outlives_sigterm:
        caught.discard(signal.SIGTERM)
    if error is not None:
        with suppress(OSError):
            traceback.print_exception(error)
    ending = blame.for_signals(caught) if error is None else blame.for_error(error, caught, attempt.folder)
    if ending is None:
        return result
    if ending.status is Status.ERROR and facts.inherited:
        ending = blame.for_doubtful_checkpoint(ending, facts.inherited)
    attempt.end(replace(ending, cpu_seconds=facts.own_cpu_seconds(), source=_source(job, loaded, error)))
    if ending.status in (Status.KILLED, Status.TIMEOUT) and error is not None:
        raise error  # Whoever is ending this process may count on it.
    return None


def record_evaluation(job: Job, loaded: Loaded, evaluate: Callable[[Facts], Ending]) -> None:
    """Call `evaluate`, which stores its own measurements, and record how the attempt ended."""
    facts = Facts()
    if ending := _attempt(job, loaded, facts, evaluate):
        Attempt(job.folder).end(replace(ending, cpu_seconds=facts.own_cpu_seconds()))


def record_training(job: Job, loaded: Loaded, train: Callable[[Facts], Scored]) -> float | None:
    """Call `train`, and store the run or else the reason why there is none. Returns its score, if it has one."""
    attempt, facts = Attempt(job.folder), Facts()
    scored = _attempt(job, loaded, facts, train)
    if scored is None:
        return None
    outcome, score = scored
    is_unusable = score is not None and not is_usable(score)
    if score is not None and is_unusable and (ending := blame.for_unusable_score(score)):
        attempt.end(replace(ending, cpu_seconds=facts.own_cpu_seconds()))
        return None
    total = facts.clock.total()
    record = RunRecord(
        score=None if is_unusable else score,
        not_finite=f"{score:g}" if is_unusable else "",
        seed=job.seed,
        study=job.study,
        attempt=attempt.folder.name,
        steps=job.recipe.steps if facts.steps is None else facts.steps,
        steps_counted=facts.steps is not None,
        updates=facts.updates,
        evaluated=bool(outcome.measurements),
        wall_seconds=round(total.wall_seconds, 3),
        cpu_seconds=round(total.cpu_seconds, 3),
        earlier_cpu_seconds=round(facts.clock.earlier.cpu_seconds, 3),
        source=_source(job, loaded, None),
        versions=library_versions(),
        warning=facts.warning,
        engine=facts.engine,
        plan=job.plan,
        outcome=outcome,
        hardware=hardware(),
    )
    try:
        stored_run(job).finish(record)
    except OSError as trouble:
        detail = f"its score of {score} could not be stored: {trouble}"
        attempt.end(Ending(Status.BLOCKED, detail, facts.own_cpu_seconds()))
    return score
