"""The work of one SLURM task.

A task trains its own run. If no attached process drives the study, it also manages the queue and writes the tables.
"""

import abc
import os
import time

from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.searching import StoredSearch
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError, StudyHalted
from rlcompare.executors.slurm import commands, jobs, task, unattended
from rlcompare.running.halts import halt_message
from rlcompare.running.listener import Listener
from rlcompare.running.publishing import Publisher
from rlcompare.running.searching import comparison_after, publish_search
from rlcompare.spec.design import planned_trials
from rlcompare.spec.encoding import read
from rlcompare.spec.settings import Slurm
from rlcompare.store import tables


class ClusterTask(abc.ABC):
    """One SLURM task of a study or of a search."""

    def __init__(self, study: Workload, listener: Listener) -> None:
        self._study, self._listener, executor = study, listener, study.settings.executor
        self._submits = isinstance(executor, Slurm) and executor.mode == "unattended"
        self._seconds_between_looks = unattended.POLLS_BETWEEN_LOOKS * getattr(executor, "poll_seconds", 30)
        self._next_look = 0.0

    def _tend_the_queue(self, *, as_watcher: bool = False) -> None:
        """Submit the runs that the study lacks, and cancel those that it no longer needs.

        Some clusters refuse that on their compute nodes, so a failure gives only a warning.
        """
        study = self._study
        try:
            study.sync()
            if self._submits:
                unattended.make_good(study, as_watcher=as_watcher)
            if study.controller.finished or study.failures:
                unattended.cancel_the_rest(study)
        except (InputError, StudyHalted, OSError) as error:
            self._listener.note(f"The study's queue could not be looked after: {error}", is_warning=True)

    def _tend_the_queue_now_and_then(self) -> None:
        if self._submits and time.monotonic() >= self._next_look:
            self._tend_the_queue()
            self._next_look = time.monotonic() + self._seconds_between_looks

    def _conclude(self) -> None:
        """Update the queue and the tables, and repeat that for as long as new scores arrive in the meantime.

        The repeat is needed because this task may have overwritten newer tables that another task wrote.
        """
        study, written = self._study, None
        while study.outcomes != written:
            self._tend_the_queue()
            written = study.outcomes
            self._publish()
            study.sync()

    @abc.abstractmethod
    def _publish(self) -> None:
        """Write the tables."""

    @abc.abstractmethod
    def _lacks_its_verdict(self) -> bool:
        """Tell whether the work has finished, and the task that finished it may have died before writing the result."""

    def unattended(self, trial: Trial) -> None:
        study = self._study
        if task.is_needed(study, trial, unattended=True):
            if task.train(study, trial, self._tend_the_queue_now_and_then) or study.is_settled(trial):
                self._conclude()
        elif self._lacks_its_verdict():
            self._conclude()
        elif commands.own_job():
            self._tend_the_queue()

    def watch(self) -> None:
        """Act as the watcher, a short job that runs after all the others in case the last of them was lost."""
        self._tend_the_queue(as_watcher=True)
        if self._study.failures or self._lacks_its_verdict():
            self._conclude()

    def of_array(self, name: str) -> None:
        """Act as a task of an array that rlcompare submitted."""
        submission = read(jobs.submission_file(self._study, name), jobs.Submission)
        trial = submission.trial_of(commands.own_job() or "") if submission else None
        if submission is None or trial is None:
            raise InputError(f"{self._study.out} has no run for this task of {name}.")
        if submission.unattended:
            self.unattended(trial)
        else:
            task.train_if_needed(self._study, trial, unattended=False)


class StudyTask(ClusterTask):
    _study: StoredStudy

    def _publish(self) -> None:
        Publisher(self._study, self._listener).write_everything()

    def _lacks_its_verdict(self) -> bool:
        return self._study.controller.finished and not tables.show_a_finished_study(self._study.out)

    def take_over(self) -> None:
        """Submit the study's first runs, and write its tables, once its search has finished."""
        self._conclude()

    def numbered(self, number: int) -> None:
        """Act as a task of an array that the user submitted."""
        study, plan = self._study, planned_trials(self._study.design)
        if number >= len(plan):
            return self._listener.note(f"The study plans only {len(plan)} runs, so task {number} has nothing to do.")
        if (job := commands.own_job()) and "_" in job:
            array, _, index = job.partition("_")
            offset = number - int(index)
            siblings = {f"{array}_{i - offset}": trial for i, trial in enumerate(plan) if i >= offset}
            jobs.remember(study, os.environ["SLURM_JOB_NAME"], siblings)
        self.unattended(plan[number])
        study.sync(store=False)
        if plan[number] in study.failures:
            raise StudyHalted(halt_message(study))


class SearchTask(ClusterTask):
    """One SLURM task of a search.

    Whichever task finds the search finished starts the comparison. It does no harm if several do so at once.
    """

    _study: StoredSearch

    def _publish(self) -> None:
        publish_search(self._study, self._listener, page=True)

    def _lacks_its_verdict(self) -> bool:
        return self._study.controller.finished

    def _tend_the_queue(self, *, as_watcher: bool = False) -> None:
        self._study.sync()
        if self._study.controller.finished and not self._study.cancelled:
            self._start_the_comparison()  # This comes first, since the search's watcher is cancelled next.
        super()._tend_the_queue(as_watcher=as_watcher)

    def _start_the_comparison(self) -> None:
        search, out = self._study, self._study.users_folder
        tuning = publish_search(search, self._listener)
        if not tuning.request.is_alone:
            if not (out / "settings.json").exists():
                comparison_after(search, tuning, {}).begin()
            StudyTask(StoredStudy.open(out), self._listener).take_over()
