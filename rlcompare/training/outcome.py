"""Turn whatever happens in a run into a stored outcome."""

import os
import signal
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from msgspec.structs import replace

from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.evidence.runs import Ending, Engine, RunRecord, Source, Status
from rlcompare.study.edits import Edits
from rlcompare.study.store import Attempt
from rlcompare.study.study import Job
from rlcompare.training import blame, signals
from rlcompare.training.clock import Clock
from rlcompare.training.pausing import Paused
from rlcompare.training.sources import Loaded, library_versions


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


def as_score(value: Any) -> float | None:
    """`value` if it is one number, be it Python's, NumPy's or torch's."""
    if isinstance(value, bool | str | bytes):
        return None
    with suppress(TypeError, ValueError, RuntimeError):
        return float(value.item() if hasattr(value, "item") else value)
    return None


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
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


def _source(job: Job, loaded: Loaded, error: BaseException | None) -> Source:
    if isinstance(error, SyntaxError) and error.filename:  # It never came to be executed.
        loaded.add_module(error.filename)
    return replace(job.source or Source([], ""), loaded=loaded.files())


def record(job: Job, loaded: Loaded, train: Callable[[Facts], float]) -> float | None:
    """Call `train`, and store its score or else the reason why there is none."""
    attempt, facts, process = Attempt(job.folder), Facts(), os.getpid()
    # Runs load the user's code afresh, so an edit in mid-study would mix two agents under one name.
    if edits := Edits(job.search).among(job.expected):
        attempt.end(Ending(Status.BLOCKED, f"{edits[0].name} changed while the study was running"))
        return None
    loaded.include(job.source)
    score, error = 0.0, None
    with signals.listening() as caught:
        try:
            score = train(facts)
        except BaseException as raised:
            error = raised
    if os.getpid() != process:
        _end_forked_child(error)
    cpu_seconds, total = round(facts.clock.own().cpu_seconds, 3), facts.clock.total()
    if isinstance(error, KeyboardInterrupt) or signal.SIGINT in caught:
        raise KeyboardInterrupt
    if isinstance(error, Paused):
        raise error  # Its executor knows why, and records that.
    if error is None and facts.outlives_sigterm:
        caught.discard(signal.SIGTERM)
    if error is not None:
        with suppress(OSError):
            traceback.print_exception(error)
    ending = blame.for_signals(caught) if error is None else blame.for_error(error, caught, attempt.folder)
    if ending is not None and ending.status is Status.ERROR and facts.inherited:
        ending = blame.for_doubtful_checkpoint(ending, facts.inherited)
    if ending is not None:
        attempt.end(replace(ending, cpu_seconds=cpu_seconds, source=_source(job, loaded, error)))
        if ending.status in (Status.KILLED, Status.TIMEOUT) and error is not None:
            raise error  # Whoever is ending this process may count on it.
        return None
    stored = RunRecord(
        score=score if is_usable(score) else None,
        not_finite="" if is_usable(score) else f"{score:g}",
        seed=job.seed,
        study=job.study,
        attempt=attempt.folder.name,
        steps=job.recipe.steps if facts.steps is None else facts.steps,
        steps_counted=facts.steps is not None,
        updates=facts.updates,
        evaluated=facts.evaluated,
        beneath_wrappers=facts.evaluated,
        wall_seconds=round(total.wall_seconds, 3),
        cpu_seconds=round(total.cpu_seconds, 3),
        earlier_cpu_seconds=round(facts.clock.earlier.cpu_seconds, 3),
        source=_source(job, loaded, None),
        versions=library_versions(),
        warning=facts.warning,
        engine=facts.engine,
    )
    try:
        attempt.score(stored)
    except OSError as trouble:
        attempt.end(Ending(Status.BLOCKED, f"its score of {score} could not be stored: {trouble}", cpu_seconds))
    return score
