"""The registry of executors that `executor=NAME` can choose, and `run_spec`, which runs a `Spec` on any of them."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rlcompare.analysis.workload import Workload
from rlcompare.errors import RequirementNotMet
from rlcompare.executors.local import LocalExecutor
from rlcompare.executors.pool import Pool
from rlcompare.running import cluster
from rlcompare.running.conduct import conduct, one_by_one
from rlcompare.running.listener import Listener
from rlcompare.running.preparing import prepare
from rlcompare.running.searching import SearchStart, comparison_after, finished_summary, publish_search
from rlcompare.running.starting import Start
from rlcompare.spec.design import Design
from rlcompare.spec.job import Spec
from rlcompare.spec.settings import Local, Slurm


@dataclass(frozen=True)
class Entry:
    """One executor in the registry.

    Attributes:
        settings: The type of its settings.
        run: The function that runs a study or a search on it.
        check: The function that refuses, before any training, a design or settings that it cannot run.
    """

    settings: type[Local] | type[Slurm]
    run: Callable[[Workload, Pool, Listener], None]
    check: Callable[[Design, Any, Path], None] = lambda *_: None


def _run_locally(work: Workload, pool: Pool, listener: Listener) -> None:
    executor = LocalExecutor(work, pool)
    where = f"{executor.workers} at a time"
    if executor.spares_gpus:
        where += f", and at most {executor.gpu_room} on the GPUs unless executor.workers is set"
    conduct(work, executor, where, listener)


EXECUTORS = {
    "local": Entry(Local, _run_locally),
    "slurm": Entry(Slurm, cluster.run, cluster.check),
}


def _after_its_search(start: SearchStart, run: Callable[[Workload], None], listener: Listener) -> Start | None:
    """Run a search, and return the study that compares its winners.

    Returns None if this process has no study to run, because the search was left to SLURM or is only for tuning.
    """
    search = start.begin()
    if finished_summary(search) is None:
        run(search)
    if finished_summary(search) is None:  # It was left to SLURM, whose last task will start the study.
        return None
    tuning = publish_search(search, listener, page=True)
    listener.search_finished(search, tuning)
    return None if tuning.request.is_alone else comparison_after(search, tuning, start.recordings)


def run_spec(spec: Spec, listener: Listener) -> list[Path]:
    """Check and run the study of a spec, or one for each of its envs. Returns their folders."""
    entry = next(entry for entry in EXECUTORS.values() if isinstance(spec.settings.executor, entry.settings))
    with closing(Pool()) as pool:

        def run(work: Workload) -> None:
            entry.run(work, pool, listener)

        prepared = prepare(spec, pool)
        folders = [start.out for start in prepared]
        starts = [each if isinstance(each, Start) else _after_its_search(each, run, listener) for each in prepared]
        try:
            if None not in starts:
                one_by_one(list(filter(None, starts)), run, listener)
            elif spec.settings.require:
                raise RequirementNotMet(f"require={spec.settings.require} was not shown: no comparison has been made.")
        except RequirementNotMet as error:
            error.folders = folders
            raise
    return folders
