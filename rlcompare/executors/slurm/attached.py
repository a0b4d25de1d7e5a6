"""`executor=slurm` with a driver that keeps running. It submits each interim, and watches the store and the queue."""

import time
from collections.abc import Callable, Collection, Sequence

from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.errors import StudyHalted
from rlcompare.executors.slurm import commands, jobs, options
from rlcompare.executors.slurm.submission import submit
from rlcompare.spec.records import Ending, Status

PATIENCE_SECONDS = 1800


class SlurmExecutor:
    """Submits runs to SLURM and follows their jobs. `warn` is called once for each distinct message to the user."""

    def __init__(self, study: Workload, warn: Callable[[str], None]) -> None:
        self._study, self._config, self._warn = study, options.settings_of(study), warn
        self.workers: int = self._config.workers or study.usual_width()
        self.active = jobs.by_trial(jobs.live_jobs(study))
        self._gone_since: dict[Trial, float] = {}
        self._stuck_since: dict[Trial, float] = {}
        self._said: set[str] = set()
        self._asked = self._next_submission = time.monotonic()
        self._silent_since: float | None = None
        self._is_unsure = False  # Whether SLURM may have taken a submission without saying so.

    def _tell(self, news: str) -> None:
        if news not in self._said:
            self._said.add(news)
            self._warn(news)

    def start(self, needed: Sequence[Trial], early: Sequence[Trial]) -> None:
        if time.monotonic() < self._next_submission:
            return
        unqueued = (trial for trial in [*needed, *early] if trial not in self.active)
        if not (waiting := [trial for trial in unqueued if self._study.state(trial).status is Status.WAITING]):
            return
        try:
            if self._is_unsure:
                self.active |= jobs.by_trial(job for job in jobs.live_jobs(self._study) if job.trial in waiting)
            waiting = [trial for trial in waiting if trial not in self.active]
            self.active |= jobs.by_trial(submit(self._study, waiting, self._config.workers))
        except commands.SlurmSilent as error:
            self._is_unsure, self._next_submission = True, time.monotonic() + self._config.poll_seconds
            return self._bear_with(error)
        self._is_unsure, self._silent_since = False, None
        if any(trial not in self.active for trial in waiting):
            self._tell("SLURM limits how many jobs you may queue, so the rest are submitted as room comes free.")
            self._next_submission = time.monotonic() + self._config.poll_seconds

    def _bear_with(self, error: commands.SlurmSilent) -> None:
        self._silent_since = self._silent_since or time.monotonic()
        if time.monotonic() - self._silent_since > PATIENCE_SECONDS:
            raise error
        self._tell(f"SLURM is not answering, and will be asked again for {PATIENCE_SECONDS // 60} minutes: {error}")

    def cancel(self, trials: Collection[Trial]) -> None:
        jobs.cancel(self._study, [self.active.pop(trial) for trial in trials], "it was no longer needed")

    def hand_over(self, trials: Collection[Trial]) -> None:
        """Leave these jobs running: they need no driver."""
        for trial in trials:
            del self.active[trial]

    def wait(self) -> None:
        time.sleep(min(2.0, self._config.poll_seconds))
        self.active = {trial: job for trial, job in self.active.items() if not self._study.is_settled(trial)}
        if self.active and time.monotonic() - self._asked >= self._config.poll_seconds:
            self._asked = time.monotonic()
            try:
                queue = {job.key: job for job in jobs.known_jobs(self._study)}
            except commands.SlurmSilent as error:
                return self._bear_with(error)
            self._silent_since = None
            for trial, job in list(self.active.items()):
                self._follow(trial, job.id, queue.get(job.key))

    def _follow(self, trial: Trial, job_id: str, job: jobs.Job | None) -> None:
        if job is None or not jobs.cannot_start(self._study, job):
            self._stuck_since.pop(trial, None)
        elif trial not in self._stuck_since:  # The reason may be temporary, so it must last for a while.
            self._stuck_since[trial] = time.monotonic()
        elif time.monotonic() - self._stuck_since[trial] >= self._config.grace_seconds:
            self.cancel(list(self.active))
            raise StudyHalted(jobs.hopeless_message(job))
        if job is not None and job.queued.live:
            self._gone_since.pop(trial, None)  # It was requeued.
            if job.queued.is_held_up:
                self._tell(f"SLURM is keeping some of the jobs waiting: {job.queued.reason}.")
            return
        # The job is over, but on NFS what it wrote may take a while to appear.
        waited = time.monotonic() - self._gone_since.setdefault(trial, time.monotonic())
        if waited < self._config.grace_seconds:
            return
        del self.active[trial], self._gone_since[trial]
        if self._study.is_settled(trial):
            return
        how = job.queued.state if job else "CANCELLED or unknown"
        if not (attempts := jobs.attempts_of(self._study, trial, job_id)):
            jobs.write_off(self._study, trial, job_id, how)
        for attempt in attempts:
            killed = Ending(Status.KILLED, f"SLURM job {job_id} ended as {how}")
            attempt.end(jobs.at_the_time_limit(attempt, job_id) if job and job.queued.timed_out else killed)

    def close(self) -> None:
        """Leave the jobs in the queue. They outlive their driver, and the next driver adopts them."""
