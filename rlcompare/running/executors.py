"""The executors that `executor=NAME` can name, and the one way to run a `Spec` on them."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlcompare.analysis.replay import StoredStudy
from rlcompare.errors import RequirementNotMet
from rlcompare.executors.local import LocalExecutor
from rlcompare.executors.pool import Pool
from rlcompare.running import cluster
from rlcompare.running.conduct import conduct, one_by_one
from rlcompare.running.listener import Listener
from rlcompare.running.preparing import prepare
from rlcompare.spec.design import Design
from rlcompare.spec.job import Spec
from rlcompare.spec.settings import Local, Slurm


@dataclass(frozen=True)
class Entry:
    """The type of an executor's settings, how it runs a study, and what it refuses before any training."""

    settings: type[Local] | type[Slurm]
    run: Callable[[StoredStudy, Pool, Listener], None]
    check: Callable[[Design, Any, Path], None] = lambda *_: None


def _run_locally(study: StoredStudy, pool: Pool, listener: Listener) -> None:
    executor = LocalExecutor(study, pool)
    where = f"{executor.workers} at a time"
    if executor.spares_gpus:
        where += f", and at most {executor.gpu_room} on the GPUs unless executor.workers is set"
    conduct(study, executor, where, listener)


EXECUTORS = {
    "local": Entry(Local, _run_locally),
    "slurm": Entry(Slurm, cluster.run, cluster.check),
}


def run_spec(spec: Spec, listener: Listener) -> list[Path]:
    """Check and run the study of a spec, or one for each of its envs. Returns their folders."""
    entry = next(entry for entry in EXECUTORS.values() if isinstance(spec.settings.executor, entry.settings))
    with closing(Pool()) as pool:
        starts = prepare(spec, pool)
        folders = [start.study.out for start in starts]
        try:
            one_by_one(starts, lambda study: entry.run(study, pool, listener), listener)
        except RequirementNotMet as error:
            error.folders = folders
            raise
    return folders
