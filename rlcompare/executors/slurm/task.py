"""What one SLURM task does. Like the driver, it never imports torch: the run is a child process."""

import signal
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from rlcompare.analysis.compute_cap import allowance
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.executors.local import LocalExecutor
from rlcompare.executors.pool import Pool
from rlcompare.executors.slurm import commands, jobs
from rlcompare.spec.records import Ending, Status
from rlcompare.store.tasks import Attempt

NO_JOB = "no job"


class TaskExecutor(LocalExecutor):
    """Trains or evaluates one run.

    At SLURM's warning, a run that can save its state does so. Any other uses the time that is left.
    """

    def __init__(self, study: Workload, pool: Pool, job: str) -> None:
        super().__init__(study, pool, job)
        self._id = job
        self._terminated = self._warned = self._paused = self._goes_on = False
        signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_terminated", True))
        for number in (signal.SIGUSR1, signal.SIGUSR2):
            signal.signal(number, lambda *_: setattr(self, "_warned", True))

    @property
    def was_interrupted(self) -> bool:
        return self._terminated or self._paused

    def _own_entry(self) -> commands.Queued | None:
        for _ in range(3):  # The signals that are ending the task can hit squeue too.
            with suppress(commands.SlurmSilent):
                return next((queued for queued in commands.queue(seconds=5) if queued.id == self._id), None)
            time.sleep(0.3)
        return None

    def _why_it_ended(self, attempt: Attempt, code: int) -> Ending:
        if code < 0 and not self.was_interrupted:
            time.sleep(1)  # SLURM signals all of a job's processes, in no set order.
        if not self.was_interrupted:
            return super()._why_it_ended(attempt, code)
        if not self._terminated:
            self._goes_on = True
            return Ending(Status.KILLED, f"SLURM job {self._id} was near its time limit, or pre-empted")
        queued = self._own_entry()
        # SLURM requeues a job only if it is the one to end it. In a pre-emption's grace time, it is still running.
        self._goes_on = queued is not None and (queued.timed_out or queued.state == "RUNNING")
        if queued is not None and queued.timed_out:
            return jobs.at_the_time_limit(attempt, self._id)
        return Ending(Status.KILLED, f"SLURM job {self._id} was cancelled, pre-empted or requeued")

    def train(self, trial: Trial, meanwhile: Callable[[], None]) -> None:
        while not self.was_interrupted:
            self.start([trial], [])
            if not self.active:
                return
            while self.active and not self._terminated:
                if self._warned and not self._paused:
                    self._paused = self.active[trial].attempt.ask_to_stop()
                if not self._warned:
                    meanwhile()
                self.wait()
        if self.active:
            self.let_save([trial])
            self.stop(trial, self._why_it_ended(self.active[trial].attempt, -signal.SIGTERM))
        if self._goes_on and not self._study.cancelled and self._study.state(trial).status is Status.WAITING:
            self._requeue()

    def _requeue(self) -> None:
        try:
            commands.call("scontrol", "requeue", self._id, seconds=20)
        except commands.SlurmSilent as error:
            print(f"The job may not have been requeued, and then its run is submitted anew. {error}")


def _is_wanted(study: Workload, trial: Trial) -> bool:
    cap = allowance(study)
    return trial in cap.needed() + ([] if study.failures else cap.early())


def is_needed(study: Workload, trial: Trial, unattended: bool) -> bool:
    """Tell whether this task should train its run. If the job was requeued, first end its earlier attempts.

    With a driver attached, the run is needed unless the study was cancelled, since the driver cancels needless tasks.
    """
    job = commands.own_job()
    if job and not study.is_settled(trial):
        for attempt in jobs.attempts_of(study, trial, job):
            attempt.end(Ending(Status.KILLED, f"SLURM job {job} was requeued"))
    if study.cancelled or (unattended and not _is_wanted(study, trial)):
        print(f"This task has nothing to do: {study.describe(trial)} is not needed now.")
        return False
    return True


def train(study: Workload, trial: Trial, meanwhile: Callable[[], None] = lambda: None) -> bool:
    """Train one run, and return False if SLURM cut the task short. `meanwhile` is called several times a second."""
    job = commands.own_job() or NO_JOB
    with closing(Pool(study.settings.executor.threads)) as pool, closing(TaskExecutor(study, pool, job)) as executor:
        executor.train(trial, meanwhile)
    state = study.state(trial)
    print(f"The state of {study.describe(trial)}: {state.status}. Its log: {state.attempt and state.attempt.log}")
    if executor.was_interrupted and state.record is None and executor.latest is not None:
        study.sync(store=False)
        if study.controller.finished:
            executor.latest.discard_work()
    return not executor.was_interrupted


def train_if_needed(study: Workload, trial: Trial, unattended: bool) -> None:
    if is_needed(study, trial, unattended):
        train(study, trial)


def run_task(out: str, trial: Trial, unattended: bool = False) -> None:
    """Train one run of the study in the folder `out`, if it is still needed.

    Keep this name and these arguments, since jobs that an earlier release has queued call this function.
    """
    train_if_needed(StoredStudy.open(Path(out)), trial, unattended)
