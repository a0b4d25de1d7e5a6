"""The attempts at a study's runs, and what they cost."""

import os
from collections.abc import Iterator

from msgspec.structs import replace

from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.standing import Standing
from rlcompare.controllers.result import Trial
from rlcompare.evidence.runs import AttemptRow
from rlcompare.spec.records import Status
from rlcompare.store.runs import StoredRun
from rlcompare.store.tasks import Attempt


def _is_ours(attempt: Attempt, study: StoredStudy) -> bool:
    owner = attempt.owner()
    return owner is not None and owner.study == study.key


def _row(trial: Trial, attempt: Attempt, run: StoredRun, standing: Standing) -> AttemptRow:
    row = AttemptRow(trial.agent, trial.index, Status.RUNNING, "", None, None, False, "")
    is_used = run.folder == standing.run.folder
    record = standing.record if is_used else run.record()
    if record is not None and attempt == run.attempt_of(record):
        seconds = round(record.cpu_seconds - record.earlier_cpu_seconds, 3)
        row = replace(row, outcome=Status.DONE, detail=record.warning, cpu_seconds=seconds)
        if is_used and standing.answer is not None:
            is_finite = standing.state.status is Status.DONE
            row = replace(row, outcome=standing.state.status, score=standing.answer.score if is_finite else None)
    elif ending := attempt.ending():
        row = replace(row, outcome=ending.status, detail=ending.detail, cpu_seconds=ending.cpu_seconds)
    return row


def _rows_of(study: StoredStudy, trial: Trial, is_needed: bool) -> Iterator[AttemptRow]:
    """Yield the study's own attempts at a run and, if it needs the run, every attempt at the training that it uses."""
    standing, asked = study.standing(trial), [study.parts[trial.env].question, study.questions[trial.env]]
    for run in study.series[trial.series].trainings(trial.index):
        is_used = is_needed and run.folder == standing.run.folder
        attempts = [attempt for attempt in run.attempts() if is_used or _is_ours(attempt, study)]
        for question in {each.key(): each for each in asked}.values():
            attempts += [attempt for attempt in run.evaluation(question).attempts() if _is_ours(attempt, study)]
        for attempt in attempts:
            row = _row(trial, attempt, run, standing)
            yield replace(row, needed=is_used, log=os.path.relpath(attempt.log, study.out))


def attempt_rows(study: StoredStudy, env: str) -> list[AttemptRow]:
    """List every attempt at a training that the study needs, and every other attempt that the study itself made."""
    needed, agents = {*study.scores, *study.controller.ask()}, study.parts[env].agents
    trained = [trial for trial in study.stored_trials(env) if not agents[trial.agent].is_recorded]
    return [row for trial in trained for row in _rows_of(study, trial, trial in needed)]


def own_cpu_seconds(study: StoredStudy, trial: Trial) -> float:
    """Add up what the study itself has spent on a run, in finished and in lost attempts."""
    return sum(row.cpu_seconds or 0 for row in _rows_of(study, trial, is_needed=False))
