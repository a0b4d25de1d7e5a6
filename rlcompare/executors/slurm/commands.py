"""SLURM's commands, and what their answers mean. It asks squeue, never sacct, whose database some clusters lack."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rlcompare.errors import InputError, StudyHalted

ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED"),
    *("REVOKED", "TIMEOUT"),
}
# Reasons for which a job would stay in the queue for good. One that was only held may yet be released.
HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|DependencyNeverSatisfied|Invalid(Account|QOS)|"
    r"(Account|QOS)NotAllowed|MaxMemPerLimit|QOSMin|(QOS|Assoc)Max\w+Per(Job|Node)|Reservation(Deleted|Invalid)|"
    r"JobHoldMaxRequeue|.*requeued.(held|in.held|in.special)"
)
OF_THE_JOB_ITSELF = re.compile(r"Dependency|Invalid|Reservation|JobHold|.*requeued")
ORDINARY = re.compile(r"None|Priority|Resources|Dependency|JobArrayTaskLimit|BeginTime|Prolog|Cleaning|SchedDefer")
# A user's defaults for these commands would hide jobs, or spare them. The cluster is always named outright.
USERS_DEFAULTS = ("SQUEUE_", "SCANCEL_", "SCONTROL_", "SLURM_CLUSTERS")


class SlurmSilent(StudyHalted):
    """A SLURM command failed or did not answer."""


@dataclass(frozen=True)
class Queued:
    id: str
    state: str
    reason: str
    name: str

    @property
    def live(self) -> bool:
        return self.state not in ENDED

    @property
    def is_ending(self) -> bool:
        return self.state == "COMPLETING"

    @property
    def is_waiting(self) -> bool:
        return self.state in ("PENDING", "REQUEUE_HOLD", "SPECIAL_EXIT", "RESV_DEL_HOLD")

    @property
    def hopeless(self) -> bool:
        return self.is_waiting and HOPELESS.match(self.reason) is not None

    @property
    def is_beyond_any_partition(self) -> bool:
        """Whether its reason is one that no other partition could change."""
        return self.hopeless and OF_THE_JOB_ITSELF.match(self.reason) is not None

    @property
    def is_held_up(self) -> bool:
        """Whether it waits for something other than its turn."""
        return self.is_waiting and ORDINARY.match(self.reason) is None

    @property
    def timed_out(self) -> bool:
        """While a job is being ended its state is COMPLETING, and only the reason tells why."""
        return self.state == "TIMEOUT" or self.reason == "TimeLimit"


def call(*command: str, clusters: str = "", seconds: float = 120, environ: Mapping[str, str] | None = None) -> str:
    words = [command[0], *([f"--clusters={clusters}"] if clusters else []), *command[1:]]
    if environ is None:
        environ = {name: value for name, value in os.environ.items() if not name.startswith(USERS_DEFAULTS)}
    try:
        done = subprocess.run(words, capture_output=True, errors="replace", timeout=seconds, env=environ, input="")
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SlurmSilent(f"{command[0]} did not answer ({type(error).__name__})") from None
    if done.returncode:
        raise SlurmSilent(f"{command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout


def require_slurm(clusters: str) -> None:
    if missing := [command for command in ("sbatch", "squeue", "scancel") if not shutil.which(command)]:
        raise InputError(
            f"executor=slurm needs SLURM, but {missing[0]} is not on the PATH. "
            "Run this on a cluster's login node, or use executor=local."
        )
    try:
        queue(clusters)
    except SlurmSilent as error:
        raise InputError(f"executor=slurm needs a working SLURM, but {error}") from None


def queue(clusters: str = "", seconds: float = 120) -> list[Queued]:
    """This user's jobs, one entry for each array task. Ended ones are listed for a few minutes."""
    options = "--noheader", "--array", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j"
    lines = call("squeue", *options, clusters=clusters, seconds=seconds).splitlines()
    return [Queued(*row) for row in (line.strip().split("|", 3) for line in lines) if len(row) == 4]


def cancel(jobs: Sequence[str], name: str, clusters: str) -> None:
    """The name keeps it from any other job with one of these ids."""
    for start in range(0, len(jobs), 500):
        some = jobs[start : start + 500]
        try:
            call("scancel", f"--name={name}", *some, clusters=clusters)
        except SlurmSilent:  # It fails also if one of them has just ended.
            left = {each.id for each in queue(clusters) if each.name == name and each.live and not each.is_ending}
            if some := [job for job in some if job in left]:
                call("scancel", f"--name={name}", *some, clusters=clusters)


def largest_array(clusters: str) -> int:
    try:
        config = call("scontrol", "show", "config", clusters=clusters.partition(",")[0])
    except SlurmSilent:
        config = ""
    return max(1, min(map(int, re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config)), default=1000))


def users_clusters() -> str:
    """Those to which the user's environment sends sbatch."""
    return os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS", "")


def own_job() -> str | None:
    """The id of the job that this process is in, as squeue prints it."""
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ.get("SLURM_JOB_ID")
