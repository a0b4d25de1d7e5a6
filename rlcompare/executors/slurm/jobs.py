"""Track which SLURM jobs belong to a study. Each submission leaves a file, so that any later process can find them."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from rlcompare.analysis.workload import Workload
from rlcompare.controllers.result import Trial
from rlcompare.executors.slurm import commands, options
from rlcompare.spec.encoding import digest, read_if_sound
from rlcompare.spec.records import Ending, Status
from rlcompare.store.files import create
from rlcompare.store.tasks import Attempt


class Submission(Struct, frozen=True):
    """The record of one job array, stored as a file in OUT/slurm.

    An array that rlcompare submitted has a unique name, and `tasks` holds the agent, run and env of each index. So it
    is found by its name, even if sbatch never returned its id. For an array that the user submitted, `jobs` and `envs`
    are keyed by the jobs' ids.
    """

    name: str
    jobs: dict[str, tuple[str, int]] = {}
    envs: dict[str, str] = {}
    tasks: list[tuple[str, int, str]] = []
    clusters: str = ""
    unattended: bool = False

    def trial_of(self, job: str) -> Trial | None:
        if job in self.jobs:
            return Trial(*self.jobs[job], self.envs.get(job, ""))
        index = job.partition("_")[2]
        return Trial(*self.tasks[int(index)]) if index.isdigit() and int(index) < len(self.tasks) else None


@dataclass(frozen=True)
class Job:
    """One of a study's jobs in the queue. If `trial` is None, it is the watcher of an unattended study."""

    queued: commands.Queued
    trial: Trial | None
    clusters: str = ""

    @property
    def id(self) -> str:
        return self.queued.id

    @property
    def key(self) -> tuple[str, str]:
        """The job's name and id. The id alone is not unique, since SLURM reuses ids and each cluster has its own."""
        return self.queued.name, self.id


def job_name(study: Workload, ending: str) -> str:
    return f"rlcompare-{digest(str(study.out))[:8]}-{ending}"


def submission_file(study: Workload, name: str) -> Path:
    return study.out / "slurm" / f"{name}.json"


def log_file(study: Workload, job: str) -> Path:
    return study.out / "slurm" / "logs" / f"{job}_0_log.out"


def remember(study: Workload, name: str, trials: Mapping[str, Trial]) -> None:
    """Record an array that the user submitted. `trials` maps the ids of its jobs to their runs."""
    runs = {job: (trial.agent, trial.index) for job, trial in trials.items()}
    envs = {job: trial.env for job, trial in trials.items() if trial.env}
    clusters = commands.users_clusters()
    path = submission_file(study, digest([name, clusters, runs]))
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        create(path, Submission(name, runs, envs, clusters=clusters))


def known_jobs(study: Workload) -> list[Job]:
    """List the study's jobs that are in the queue, including those that ended recently."""
    by_cluster: dict[str, dict[str, list[Submission]]] = {}
    for submission in filter(None, (read_if_sound(path, Submission) for path in study.out.glob("slurm/*.json"))):
        by_cluster.setdefault(submission.clusters, {}).setdefault(submission.name, []).append(submission)
    found, watcher = [], job_name(study, "watch")
    for clusters, by_name in by_cluster.items():
        for queued in commands.queue(clusters):
            trial = next(filter(None, (each.trial_of(queued.id) for each in by_name.get(queued.name, ()))), None)
            if trial or queued.name == watcher:
                found.append(Job(queued, trial, clusters))
    return found


def live_jobs(study: Workload) -> list[Job]:
    return [job for job in known_jobs(study) if job.queued.live]


def by_trial(jobs: Iterable[Job]) -> dict[Trial, Job]:
    return {job.trial: job for job in jobs if job.trial}


def attempts_of(study: Workload, trial: Trial, job: str) -> list[Attempt]:
    return [attempt for attempt in study.attempts(trial) if getattr(attempt.owner(), "job", None) == job]


def at_the_time_limit(attempt: Attempt, job: str) -> Ending:
    """Return the ending of an attempt whose job reached its time limit.

    A run that has saved its state counts as killed, and can resume in another job. Any other run has timed out, since
    it would reach the limit again.
    """
    return Ending(Status.KILLED if attempt.saved_step() else Status.TIMEOUT, f"SLURM job {job} reached its time limit")


def write_off(study: Workload, trial: Trial, job: str, how: str) -> None:
    """Record a killed attempt for a job that ended before its run began, so that it too uses up a retry.

    The job's log becomes the attempt's log, since that is where a failed setup line shows.
    """
    if claimed := study.claim(trial, job):
        attempt = Attempt(claimed.folder)
        log, detail = log_file(study, job), f"SLURM job {job} ended as {how} before the run began"
        attempt.log.write_bytes(log.read_bytes() if log.exists() else f"{detail}, with no output.\n".encode())
        attempt.end(Ending(Status.KILLED, detail))


def cancel(study: Workload, jobs: Collection[Job], why: str) -> None:
    """Cancel these jobs. Their attempts are marked as cancelled first, so that the tasks do not record a kill."""
    arrays: dict[tuple[str, str], list[str]] = {}
    for job in jobs:
        arrays.setdefault((job.queued.name, job.clusters), []).append(job.id)
        if job.trial and not study.is_settled(job.trial):
            for attempt in attempts_of(study, job.trial, job.id):
                attempt.end(Ending(Status.CANCELLED, why))
    for (name, clusters), ids in arrays.items():
        commands.cancel(ids, name, clusters)


def cannot_start(study: Workload, job: Job) -> bool:
    """Tell whether SLURM's reason means that a job will never start, if that reason lasts.

    A job that may run in several partitions shows the reason of only one, and may yet start in another.
    """
    if not job.queued.hopeless:
        return False
    config = options.settings_of(study)
    agents = [job.trial.agent] if job.trial else study.controller.agents
    partitions = [options.request(config, agent).options.get("partition") for agent in agents]
    has_a_choice = any("," in str(each or os.environ.get("SBATCH_PARTITION")) for each in partitions)
    return not has_a_choice or job.queued.is_beyond_any_partition


def hopeless_message(job: Job) -> str:
    return (
        f"SLURM would never start job {job.id} ({job.queued.reason}), so it was cancelled. "
        "Change the executor's settings, such as executor.partition or executor.timeout_min, and run again."
    )
