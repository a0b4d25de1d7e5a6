"""What the tests on the local SLURM share."""

import json

from helpers import wait_for

SLURM = ["executor=slurm", "executor.poll_seconds=0.5", "executor.grace_seconds=1"]
UNATTENDED = [*SLURM, "executor.mode=unattended"]
HANG = ["agents.good.trouble=hang", "agents.good.at=[1]"]


def hung_job(cluster, attempt=1):
    wait_for(lambda: sum(run[:2] == ("good", 1) for run in cluster.started()) >= attempt, 200)
    (owner,) = cluster.folder.glob(f"results/runs/*/good-*/1/attempt-{attempt}/owner.json")
    return json.loads(owner.read_text())["job"]


def drained(cluster):
    wait_for(lambda: not cluster.queue(), 300)


def trained_once(cluster):
    runs = [run[:2] for run in cluster.started()]
    return len(runs) == len(set(runs))


def own_rows(cluster, form):
    """What squeue says of this project's jobs, the ended ones too."""
    rows = cluster.shell("squeue", "-h", "-t", "all", "-o", f"%Z|{form}").splitlines()
    return {row.split("|", 1)[1] for row in rows if row.startswith(f"{cluster.folder}|")}
