"""`rlcompare -m`: check every study of a sweep, launch the valid ones, and summarise them all in one table."""

import sys
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from omegaconf import open_dict

from rlcompare.cli.exits import BAD_INPUT, FAILED, Exit
from rlcompare.config import envs
from rlcompare.config.hydra_errors import hydra_errors
from rlcompare.config.reading import spec_of
from rlcompare.config.sweeper import expand
from rlcompare.errors import InputError
from rlcompare.executors.pool import Pool
from rlcompare.report import multirun, publish
from rlcompare.report.terminal import new_console, say, short_path, show_table
from rlcompare.running import results
from rlcompare.running.preparing import prepare


@dataclass
class Job:
    """One combination of the sweep's values.

    `studies` maps the folder of each of its studies to that study's key. It is empty if the job was refused.
    """

    label: str
    overrides: list[str]
    studies: dict[Path, str] = field(default_factory=dict)
    ending: Exit = field(default_factory=Exit)


def _check(sweeper: Any, overrides: list[str], label: str, pool: Pool) -> Job:
    """Check one combination before anything is launched. If it is invalid, report that and return a refused job."""
    try:
        with hydra_errors():
            config = sweeper.hydra_context.config_loader.load_sweep_config(sweeper.config, overrides)
        HydraConfig.instance().set_config(config)
        with open_dict(config):
            del config["hydra"]
        starts = prepare(spec_of(config, sweeper.hydra_context.config_loader)[0], pool)
    except InputError as error:
        say(new_console(stderr=True), f"Error in the study {label}, which is left out: {error}", "red")
        return Job(label, overrides, ending=Exit(BAD_INPUT, str(error)))
    return Job(label, overrides, {start.out: start.key for start in starts})


def _launch(sweeper: Any, jobs: list[Job]) -> None:
    """Run the jobs through Hydra's launcher, and record how each one ended."""
    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=sweeper.hydra_context, task_function=sweeper.task_function, config=sweeper.config
    )
    try:
        returns = launcher.launch([job.overrides for job in jobs], initial_job_idx=0)
    except Exception as error:
        # If one job is killed, every return value is lost. The studies' folders still show which ones finished.
        for job in jobs:
            job.ending = Exit(FAILED, f"the launcher failed: {' '.join(str(error).split())[:200]}")
        return
    for job, returned in zip(jobs, returns, strict=True):
        try:
            job.ending = returned.return_value
        except Exception as error:
            job.ending = Exit(FAILED, f"{type(error).__name__}: {error}")


def _swept(job: Job, out: Path | None) -> multirun.SweptStudy:
    """Describe one of a job's studies for the table. A study that has its verdict does not count as failed."""
    finding = None
    if out is not None:
        with suppress(InputError):
            finding = results.stored_finding(out)
    failed = job.ending.status and not (finding is not None and finding.result.finished)
    failure = (job.ending.message or "It gave no reason.") if failed else ""
    label = f"{job.label} on {finding.env}" if finding and len(job.studies) > 1 else job.label
    return multirun.SweptStudy(label, short_path(out) if out else "", finding, failure)


def _sum_up(jobs: list[Job], folder: Path) -> None:
    console, studies = new_console(), []
    for job in jobs:
        if job.studies:
            studies += [_swept(job, out) for out in job.studies]
        else:
            studies.append(_swept(job, None))
    show_table(console, multirun.table(studies))
    publish.put(folder, multirun.documents(studies))
    for line in ["", *multirun.notes(studies), f"Table: {short_path(folder)}/studies.{{csv,md}}"]:
        say(console, line)


def sweep(sweeper: Any, arguments: list[str]) -> None:
    folder, combinations = Path(sweeper.config.hydra.sweep.dir), expand(sweeper, arguments)
    publish.refuse_clashes(folder, publish.SWEEP_TABLES)
    swept_keys = [i for i, column in enumerate(zip(*combinations, strict=True)) if len(set(column)) > 1]
    labels = [" ".join(envs.as_typed(each[i]).lstrip("+") for i in swept_keys) or "as given" for each in combinations]
    with closing(Pool()) as pool:
        jobs = [_check(sweeper, each, label, pool) for each, label in zip(combinations, labels, strict=True)]
    HydraConfig.instance().set_config(sweeper.config)
    sound = [job for job in jobs if job.studies]
    studies = {study for job in sound for study in job.studies.items()}
    if len(dict(studies)) < len(studies):
        raise InputError("Several studies of this sweep would share one out folder. Leave out unset, and set root.")
    if sound:
        _launch(sweeper, sound)
        _sum_up(jobs, folder)
    if status := max(job.ending.status for job in jobs):
        sys.exit(status)
