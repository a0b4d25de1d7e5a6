"""Call SLURM's commands and interpret their output. It uses squeue, never sacct, whose database some clusters lack."""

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
# With these reasons, a job would stay in the queue for ever. A job that is merely held may yet be released.
HOPELESS = re.compile(
    r"Partition(TimeLimit|NodeLimit|Config)|BadConstraints|DependencyNeverSatisfied|Invalid(Account|QOS)|"
    r"(Account|QOS)NotAllowed|MaxMemPerLimit|QOSMin|(QOS|Assoc)Max\w+Per(Job|Node)|Reservation(Deleted|Invalid)|"
    r"JobHoldMaxRequeue|.*requeued.(held|in.held|in.special)"
)
OF_THE_JOB_ITSELF = re.compile(r"Dependency|Invalid|Reservation|JobHold|.*requeued")
ORDINARY = re.compile(r"None|Priority|Resources|Dependency|JobArrayTaskLimit|BeginTime|Prolog|Cleaning|SchedDefer")
# These variables could hide jobs from squeue or keep scancel from cancelling them. The cluster is passed as an option.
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
        """Whether the job can never start, for a reason that would hold in every partition."""
        return self.hopeless and OF_THE_JOB_ITSELF.match(self.reason) is not None

    @property
    def is_held_up(self) -> bool:
        """Whether it waits for something other than its turn."""
        return self.is_waiting and ORDINARY.match(self.reason) is None

    @property
    def timed_out(self) -> bool:
        """Whether the job reached its time limit. While it is still COMPLETING, only its reason shows that."""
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
    """List this user's jobs, with one entry for each array task. Ended jobs stay listed for a few minutes."""
    options = "--noheader", "--array", "--all", "--states=all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j"
    lines = call("squeue", *options, clusters=clusters, seconds=seconds).splitlines()
    return [Queued(*row) for row in (line.strip().split("|", 3) for line in lines) if len(row) == 4]


def cancel(jobs: Sequence[str], name: str, clusters: str) -> None:
    """Cancel the jobs with these ids. They must also have this name, which protects other jobs with the same id."""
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
    """Return the clusters to which the user's environment variables send sbatch, or "" if they name none."""
    return os.environ.get("SLURM_CLUSTERS") or os.environ.get("SBATCH_CLUSTERS", "")


def own_job() -> str | None:
    """Return the id of the job that this process is in, as squeue prints it, or None outside a job."""
    if "SLURM_ARRAY_JOB_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ.get("SLURM_JOB_ID")
