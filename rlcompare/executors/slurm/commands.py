"""What SLURM says of our jobs. It asks squeue, never sacct, which needs a database that some clusters lack."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from rlcompare.errors import InputError, StudyHalted

ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED"),
    *("REVOKED", "TIMEOUT"),
}
# Reasons for which a job would stay in the queue for good. A job that its user holds is left alone.
HOPELESS = re.compile(
    r"PartitionTimeLimit|PartitionNodeLimit|PartitionConfig|BadConstraints|DependencyNeverSatisfied|InvalidAccount|"
    r"InvalidQOS|AccountNotAllowed|QOSNotAllowed|JobHoldMaxRequeue|launch.failed.requeued.held|(QOS|Assoc)Max\w+PerJob"
)


class SlurmSilent(StudyHalted):
    """A SLURM command failed or did not answer."""


@dataclass(frozen=True)
class Queued:
    state: str
    reason: str
    name: str

    @property
    def live(self) -> bool:
        return self.state not in ENDED

    @property
    def hopeless(self) -> bool:
        return self.state == "PENDING" and HOPELESS.match(self.reason) is not None

    @property
    def timed_out(self) -> bool:
        """While a job is being ended its state is COMPLETING, and only the reason tells why."""
        return self.state == "TIMEOUT" or self.reason == "TimeLimit"


def _call(*command: str, seconds: float = 120) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=seconds)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SlurmSilent(f"{command[0]} did not answer: {error}") from None
    if done.returncode:
        raise SlurmSilent(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def require_slurm() -> None:
    if missing := [command for command in ("sbatch", "srun", "squeue", "scancel") if not shutil.which(command)]:
        raise InputError(
            f"executor=slurm needs SLURM, but {missing[0]} is not on the PATH. "
            "Run this on a cluster's login node, or use executor=local."
        )
    try:
        queue()
    except SlurmSilent as error:
        raise InputError(f"executor=slurm needs a working SLURM, but {error}") from None


def queue(seconds: float = 120) -> dict[str, Queued]:
    """This user's jobs, one entry for each array task. Ended ones are listed for a few minutes."""
    options = "--noheader", "--array", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j"
    rows = (line.strip().split("|", 3) for line in _call("squeue", *options, seconds=seconds).splitlines())
    return {row[0]: Queued(*row[1:]) for row in rows if len(row) == 4}


def cancel(jobs: Sequence[str]) -> None:
    for start in range(0, len(jobs), 500):
        _call("scancel", "--quiet", *jobs[start : start + 500])


def largest_array() -> int:
    try:
        config = _call("scontrol", "show", "config")
    except SlurmSilent:
        config = ""
    return max(1, min(map(int, re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)), default=1000))


def own_job() -> str | None:
    """The id of the job that this process is in, as squeue prints it."""
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ.get("SLURM_JOB_ID")
