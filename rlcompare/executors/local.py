"""Execute runs as processes on this machine."""

import math
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from msgspec.structs import replace

from rlcompare.agents import blame
from rlcompare.agents.outcome import stored_run
from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.executors.memory import Memory, usable_megabytes
from rlcompare.executors.pool import Pool, Worker
from rlcompare.executors.processes import kill_strays
from rlcompare.executors.resources import Slots, least_busy, usable_cores, visible_gpus
from rlcompare.spec.job import Job
from rlcompare.spec.records import Ending, Status
from rlcompare.store.claims import Heartbeat
from rlcompare.store.tasks import Attempt

POLL_SECONDS = 0.25
SAVING_SECONDS = 60
RUNS_PER_GPU = 4


@dataclass(frozen=True)
class Running:
    job: Job
    worker: Worker
    slot: IO[bytes]
    gpu: str | None

    @property
    def attempt(self) -> Attempt:
        return Attempt(self.job.folder)

    def has_done_its_work(self) -> bool:
        if self.job.only_evaluates:
            ending = self.attempt.ending()
            return ending is not None and ending.status is Status.EVALUATED
        record = stored_run(self.job).record()
        return record is not None and record.attempt == self.job.folder.name

    def discard_work(self) -> None:
        """Delete what a run that proved unnecessary has saved, unless another study is waiting for it."""
        if not self.job.only_evaluates and not self.attempt.is_wanted():
            stored_run(self.job).discard_work_of(self.attempt)


class LocalExecutor:
    """Keeps `workers` processes busy. `job` is the SLURM task that this process is, if any."""

    def __init__(self, study: Workload, pool: Pool, job: str | None = None) -> None:
        config = study.settings.executor
        room = max(1, usable_cores() // config.threads)
        self.workers: int = 1 if job else config.workers or room
        self.active: dict[Trial, Running] = {}
        self._study, self._pool, self._job = study, pool, job
        self._limit = math.inf if job or config.timeout_min is None else config.timeout_min * 60
        # A SLURM task has already been given its core, so it must not skip its run because no slot is free.
        self._slots = Slots(None if job else study.settings.root, max(room, self.workers))
        self._gpus = [] if job else visible_gpus(study.settings.gpus, study.settings.gpu_instances)
        # Unless the user says how many runs there are to be at once, they are kept from filling a GPU's memory.
        self.gpu_room = RUNS_PER_GPU * len(self._gpus) if self._gpus and not config.workers else self.workers
        users = [self._may_use_a_gpu(*series) for series in study.agents_on_envs]
        self.spares_gpus = any(users) and self.gpu_room < self.workers
        if all(users):
            self.workers = min(self.workers, self.gpu_room)
        # Unless the user says how many runs there are to be at once, they must also fit into the memory.
        expected = {series: study.settings.of_agent(*series).megabytes for series in study.agents_on_envs}
        self._memory = Memory(math.inf if job or config.workers else usable_megabytes(), expected)
        self.workers = int(min(self.workers, self._memory.most_runs()))
        self._heartbeat = Heartbeat()
        self.latest: Running | None = None
        self._seconds: dict[tuple[str, str], float] = {}

    def _may_use_a_gpu(self, env: str, name: str) -> bool:
        return self._study.settings.of_agent(env, name).may_use_a_gpu

    def start(self, needed: Sequence[Trial], early: Sequence[Trial]) -> None:
        # The slowest runs go first, so that an interim does not end on one long run.
        hungry = not self._fill(sorted(needed, key=self._cost, reverse=True))
        self._slots.set_hungry(hungry)
        if not hungry and len(self.active) < self.workers and not self._slots.anyone_hungry():
            self._fill(early)

    def _cost(self, trial: Trial) -> tuple[float, int]:
        """Return a sort key for how long a run will take.

        An agent that has not yet been timed on this env counts as the slowest. The step budget breaks ties.
        """
        return self._seconds.get(trial.series, math.inf), self._study.parts[trial.env].steps or 0

    def _fill(self, trials: Sequence[Trial]) -> bool:
        """Start as many of these runs as fit. Return False if one must wait for a core that another study uses."""
        for trial in trials:
            if len(self.active) >= self.workers:
                break
            if trial in self.active or self._study.state(trial).status is not Status.WAITING:
                continue
            in_use = [running.gpu for other, running in self.active.items() if self._may_use_a_gpu(*other.series)]
            if self._may_use_a_gpu(*trial.series) and len(in_use) >= self.gpu_room:
                continue
            if not self._memory.has_room(trial.series, [other.series for other in self.active]):
                continue
            if (slot := self._slots.take()) is None:
                return False
            if (job := self._study.claim(trial, self._job)) is None:
                slot[1].close()
                continue
            gpu = least_busy(self._gpus, in_use, slot[0])
            attempt, environ = Attempt(job.folder), {} if gpu is None else {"CUDA_VISIBLE_DEVICES": gpu}
            worker = self._pool.spawn("rlcompare.agents.worker", job, attempt.log, self._study.settings, environ)
            self.active[trial] = self.latest = Running(job, worker, slot[1], gpu)
            self._heartbeat.files.add(attempt.heartbeat)
        return True

    def wait(self) -> None:
        if all(running.worker.code is None for running in self.active.values()):
            self._pool.wait(POLL_SECONDS)
        for trial, running in list(self.active.items()):
            worker = running.worker
            if worker.pid is not None and worker.code is None:
                self._memory.observe(trial.series, worker.pid)
            seconds = 0.0 if worker.began is None else time.monotonic() - worker.began
            if worker.code is not None:
                self._seconds[trial.series] = seconds
                self.stop(trial, self._why_it_ended(running.attempt, worker.code))
            elif seconds > self._limit:
                self.let_save([trial])
                self.stop(trial, Ending(Status.TIMEOUT, f"the limit is {self._limit / 60:g} minutes"))

    def _why_it_ended(self, attempt: Attempt, code: int) -> Ending:
        return blame.for_process(code)

    def let_save(self, trials: Collection[Trial]) -> None:
        """Ask the runs to save their state and exit, and wait a while for those that can."""
        deadline = time.monotonic() + SAVING_SECONDS
        saving = [self.active[trial].worker for trial in trials if self.active[trial].attempt.ask_to_stop()]
        while any(worker.code is None for worker in saving) and time.monotonic() < deadline:
            self._pool.wait(POLL_SECONDS)

    def stop(self, trial: Trial, ending: Ending) -> None:
        """End the run's process; `ending` is recorded only if the run has no outcome."""
        running = self.active[trial]
        self._pool.kill(running.worker)
        del self.active[trial]
        running.slot.close()
        self._heartbeat.files.discard(running.attempt.heartbeat)
        if not running.has_done_its_work():
            kill_strays(running.worker.mark)
            running.attempt.end(replace(ending, cpu_seconds=running.worker.cpu_seconds))

    def cancel(self, trials: Collection[Trial]) -> None:
        controller = self._study.controller
        # After a halt, runs that the controller still wants are cancelled too. They may save their state first.
        wanted = set(trials) & {*controller.ask(), *controller.upcoming()} if trials else set()
        self.let_save(wanted)
        for trial in trials:
            running = self.active[trial]
            self.stop(trial, Ending(Status.CANCELLED, "it was no longer needed"))
            if trial not in wanted:
                running.discard_work()

    def hand_over(self, trials: Collection[Trial]) -> None:
        """Stop the runs that can save their state, so that another study can resume them. The others finish here."""
        self.let_save(trials)
        for trial in trials:
            if self.active[trial].worker.code is not None:
                self.stop(trial, Ending(Status.CANCELLED, "another study took it over"))

    def close(self) -> None:
        with suppress(KeyboardInterrupt):  # A second Ctrl-C does not wait.
            self.let_save(self.active.keys() - self._study.scores.keys())
        # A worker that has stored its score gets a moment to run its exit handlers.
        deadline = time.monotonic() + 10
        for trial, running in list(self.active.items()):
            with suppress(OSError):
                while running.worker.code is None and trial in self._study.scores and time.monotonic() < deadline:
                    self._pool.wait(POLL_SECONDS)
                self.stop(trial, Ending(Status.CANCELLED, "the study was stopped"))
        self._slots.close()
        self._heartbeat.stop()
