"""rlcompare task DIR NUMBER

Train one planned run of a study, if it is still needed, and update the tables. Runs are numbered from 0, interim by
interim. This is what each task of scripts/array.sbatch calls.
"""

import os
import time
from pathlib import Path

from rlcompare.cli.publishing import publish_study, study_finding
from rlcompare.compat import require_posix
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError, StudyHalted
from rlcompare.evidence import decisions_json
from rlcompare.evidence.design import planned_trials
from rlcompare.evidence.encoding import read, read_if_sound
from rlcompare.executors.slurm import commands, jobs, task, unattended
from rlcompare.report.terminal import new_console
from rlcompare.study.halts import halt_message
from rlcompare.study.settings import Slurm
from rlcompare.study.study import Study


class Caretaker:
    """Keeps the queue as the study needs it. If SLURM refuses, as some sites do on their nodes, the run goes on."""

    def __init__(self, study: Study) -> None:
        self._study, config = study, study.settings.executor
        self._submits = isinstance(config, Slurm) and config.mode == "unattended"
        self._pause = unattended.POLLS_BETWEEN_LOOKS * getattr(config, "poll_seconds", 30)
        self._next = 0.0

    def now_and_then(self) -> None:
        if self._submits and time.monotonic() >= self._next:
            self.look()
            self._next = time.monotonic() + self._pause

    def look(self, *, as_watcher: bool = False) -> None:
        study = self._study
        try:
            study.sync()
            if self._submits:
                unattended.make_good(study, as_watcher=as_watcher)
            if study.controller.finished or study.failures:
                unattended.cancel_the_rest(study)
        except (InputError, StudyHalted, OSError) as error:
            print(f"The study's queue could not be looked after: {error}")


def _conclude(study: Study) -> None:
    """Update the tables, and again if a score came in meanwhile: another task's newer tables may be overwritten."""
    written = None
    while len(study.scores) != written:
        Caretaker(study).look()
        written = len(study.scores)
        publish_study(new_console(), study, study_finding(study, page=True), page=True)
        study.sync()


def _lacks_its_verdict(study: Study) -> bool:
    """Whether the task that completed the decision did not live to write it."""
    stored = read_if_sound(study.out / "decisions.json", decisions_json.Stored)
    return study.controller.finished and (stored is None or not stored.finished)


def run_unattended(out: str, trial: Trial) -> None:
    """Jobs that an earlier release has queued hold this function's name and its arguments."""
    _unattended_task(Study.open(Path(out)), trial)


def _unattended_task(study: Study, trial: Trial) -> None:
    if task.is_needed(study, trial, unattended=True):
        if task.train(study, trial, Caretaker(study).now_and_then) or study.run(trial).record():
            _conclude(study)
    elif _lacks_its_verdict(study):
        _conclude(study)
    elif commands.own_job():
        Caretaker(study).look()


def _watch(study: Study) -> None:
    Caretaker(study).look(as_watcher=True)
    if study.failures or _lacks_its_verdict(study):
        _conclude(study)


def _submitted_task(study: Study, name: str) -> None:
    submission = read(jobs.submission_file(study, name), jobs.Submission)
    trial = submission.trial_of(commands.own_job() or "") if submission else None
    if submission is None or trial is None:
        raise InputError(f"{study.out} has no run for this task of {name}.")
    if submission.unattended:
        _unattended_task(study, trial)
    elif task.is_needed(study, trial, unattended=False):
        task.train(study, trial)


def _numbered_task(study: Study, number: int) -> None:
    plan = planned_trials(study.design)
    if number >= len(plan):
        print(f"The study plans only {len(plan)} runs, so task {number} has nothing to do.")
        return
    if (job := commands.own_job()) and "_" in job:
        array, _, index = job.partition("_")
        offset = number - int(index)
        siblings = {f"{array}_{i - offset}": trial for i, trial in enumerate(plan) if i >= offset}
        jobs.remember(study, os.environ["SLURM_JOB_NAME"], siblings)
    _unattended_task(study, plan[number])
    study.sync(store=False)
    if plan[number] in study.failures:
        raise StudyHalted(halt_message(study))


def main(arguments: list[str]) -> None:
    """In the arrays that rlcompare submits, the second argument is the array's name, or `watch`."""
    require_posix()
    which = arguments[1] if len(arguments) == 2 else ""
    if which.isdigit():
        _numbered_task(Study.open(Path(arguments[0])), int(which))
    elif which == "watch":
        _watch(Study.open(Path(arguments[0])))
    elif which.startswith("rlcompare-"):
        _submitted_task(Study.open(Path(arguments[0])), which)
    else:
        raise InputError("Usage: rlcompare task DIR NUMBER")
