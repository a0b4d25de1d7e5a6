"""rlcompare task DIR NUMBER

Train one planned run of a study, if it is still needed, and update the tables. Runs are numbered from 0, interim by
interim. This is what each task of scripts/array.sbatch calls.
"""

import os
from pathlib import Path

from rlcompare.errors import InputError, StudyHalted
from rlcompare.executors.slurm import commands, jobs
from rlcompare.executors.slurm.task import run_task
from rlcompare.study.loop import halt_message
from rlcompare.study.study import Study


def main(arguments: list[str]) -> None:
    if len(arguments) != 2 or not arguments[1].isdigit():
        raise InputError("Usage: rlcompare task DIR NUMBER")
    study, number = Study.open(Path(arguments[0])), int(arguments[1])
    plan = study.design.plan()
    if number >= len(plan):
        print(f"The study plans only {len(plan)} runs, so task {number} has nothing to do.")
        return
    if (job := commands.own_job()) and "_" in job:
        array, _, task = job.partition("_")
        offset = number - int(task)
        siblings = {f"{array}_{i - offset}": trial for i, trial in enumerate(plan) if i >= offset}
        jobs.remember(study, os.environ["SLURM_JOB_NAME"], siblings)
    run_task(str(study.out), plan[number], unattended=True)
    study.sync(store=False)
    if plan[number] in study.failures:
        raise StudyHalted(halt_message(study))
