"""Which SLURM jobs belong to a study. Each submission leaves one file, so that any later process can find them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rlcompare.controllers.result import Trial
from rlcompare.executors.slurm import commands
from rlcompare.study.files import create_json, read_json
from rlcompare.study.store import Attempt, Status
from rlcompare.study.study import Study


@dataclass(frozen=True)
class Job:
    id: str
    trial: Trial
    queued: commands.Queued


def remember(study: Study, name: str, trials: Mapping[str, Trial]) -> None:
    """`trials` maps the ids of one submission's jobs to their runs."""
    folder = study.out / "slurm"
    folder.mkdir(exist_ok=True)
    path = folder / f"{next(iter(trials)).partition('_')[0]}.json"
    if not path.exists():
        create_json(path, {"name": name, "jobs": {job: [trial.agent, trial.index] for job, trial in trials.items()}})


def live_jobs(study: Study) -> list[Job]:
    """SLURM reuses ids in time, so a job must also have the name under which it was submitted."""
    submissions = list(filter(None, map(read_json, sorted(study.out.glob("slurm/*.json")))))
    queue = commands.queue() if submissions else {}
    return [
        Job(job, Trial(*trial), queue[job])
        for submission in submissions
        for job, trial in submission["jobs"].items()
        if job in queue and queue[job].live and queue[job].name == submission["name"]
    ]


def attempts_of(study: Study, trial: Trial, job: str) -> list[Attempt]:
    return [attempt for attempt in study.run(trial).attempts() if attempt.owner().get("job") == job]


def cancel(study: Study, jobs: Collection[tuple[Trial, str]], why: str) -> None:
    """The attempts are marked first, so that the tasks do not count their end as a kill."""
    for trial, job in jobs:
        if study.run(trial).record() is None:
            for attempt in attempts_of(study, trial, job):
                attempt.end(Status.CANCELLED, why)
    commands.cancel([job for _, job in jobs])
