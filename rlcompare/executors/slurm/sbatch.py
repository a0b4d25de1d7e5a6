"""Submit one job array with sbatch, whose answer may be a job id, a refusal, or unclear."""

import os
import re
import shlex
import sys
import time

from rlcompare.analysis.workload import Workload
from rlcompare.errors import InputError
from rlcompare.executors.slurm import commands, jobs
from rlcompare.executors.slurm.options import Request, settings_of
from rlcompare.store.files import write

CLUSTER_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT")
# sbatch(1) lists these among its input variables. All the other SLURM_ variables describe a job.
SBATCH_INPUTS = ("SLURM_UMASK", "SLURM_HINT", "SLURM_DEBUG_FLAGS", "SLURM_EXIT_ERROR", "SLURM_STEP_KILLED_MSG_NODE_ID")
OF_THE_PRESENT_JOB = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "TMPDIR")
# These say that SLURM could not be reached, and not that it refused. It may even have taken the job.
UNCLEAR = re.compile(
    r"did not answer|timed out|Unable to contact|Zero Bytes|Communication|connect|Transport endpoint|standby mode|"
    r"(send|receive) failure|temporarily un|failed: $|sack|munge|authentication|credential|try again",
    re.IGNORECASE,
)
TRIES = 3


class QueueFull(InputError):
    """The site limits how many jobs a user may have queued, and counts each task of an array."""


def _environment(clusters: str) -> dict[str, str]:
    """Return the environment for sbatch.

    It is the user's own, with their SBATCH_ defaults, but without the variables that describe a job that this process
    is in.
    """
    dropped = {"SBATCH_WAIT"}
    if commands.own_job():
        dropped.update(OF_THE_PRESENT_JOB)
    kept = {name: value for name, value in os.environ.items() if name not in dropped}
    passed_on = (*CLUSTER_VARIABLES, *SBATCH_INPUTS)
    kept = {name: value for name, value in kept.items() if name in passed_on or not name.startswith("SLURM")}
    return kept | ({"SBATCH_CLUSTERS": clusters} if clusters else {})


def _script(study: Workload, request: Request, argument: str) -> str:
    """Return the job's batch script. It ignores the warning signals, which would kill a task that is still starting."""
    command = shlex.join([sys.executable, "-u", "-m", "rlcompare", "task", str(study.out), argument])
    return "\n".join(["#!/bin/bash", *request.setup, "trap '' USR1 USR2", f"exec {command}", ""])


def _look_up(study: Workload, name: str, clusters: str, before: set[str]) -> str | None:
    """Return the id of a new array with this name, or None if none appears in the queue within `grace_seconds`."""
    config = settings_of(study)
    deadline = time.monotonic() + config.grace_seconds
    while True:
        is_last = time.monotonic() >= deadline
        try:
            if arrays := _arrays_named(name, clusters) - before:
                return min(arrays)
        except commands.SlurmSilent:
            if is_last:
                raise
        if is_last:
            return None
        time.sleep(min(5, config.poll_seconds))


def _arrays_named(name: str, clusters: str) -> set[str]:
    return {queued.id.partition("_")[0] for queued in commands.queue(clusters) if queued.name == name}


def submit_array(study: Workload, request: Request, name: str, indices: str, argument: str) -> str:
    """Submit a job array and return its id. Each of its tasks runs `rlcompare task FOLDER ARGUMENT`."""
    log, script = jobs.log_file(study, "%A_%a"), study.out / "slurm" / f"{name}.sh"
    log.parent.mkdir(parents=True, exist_ok=True)
    write(script, os.fsencode(_script(study, request, argument)))
    words = request.with_options({"job-name": name, "array": indices, "output": log, "error": log}).words()
    clusters, before = request.clusters, set() if argument == name else _arrays_named(name, request.clusters)
    for _ in range(TRIES):
        try:
            answer = commands.call(
                "sbatch", "--parsable", *words, str(script), clusters=clusters, environ=_environment(clusters)
            )
        except commands.SlurmSilent as error:
            answer = str(error)
            if not UNCLEAR.search(answer):
                refusal = QueueFull if "SubmitJob" in answer else InputError
                raise refusal(
                    f"SLURM rejected the submission: {answer.partition(': ')[2]}\n"
                    "Change the executor's settings and run again; finished runs and queued jobs are kept."
                ) from None
        else:
            if found := re.search(r"^(?:Submitted batch job )?(\d+)(;\S+| on cluster \S+)?$", answer, re.MULTILINE):
                return found[1]
        if array := _look_up(study, name, clusters, before):
            return array
    raise commands.SlurmSilent(f"SLURM took none of {TRIES} submissions ({answer.strip()}). Run again once it answers.")
