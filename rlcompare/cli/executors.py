"""The executors that `executor=NAME` can name."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console

from rlcompare.cli import cluster
from rlcompare.cli.conduct import conduct
from rlcompare.evidence.design import StudyDesign
from rlcompare.executors.local import LocalExecutor
from rlcompare.executors.pool import Pool
from rlcompare.study.settings import Local, Slurm
from rlcompare.study.study import Study


@dataclass(frozen=True)
class Entry:
    """The type of an executor's settings, how it runs a study, and what it refuses before any training."""

    settings: type[Local] | type[Slurm]
    run: Callable[[Console, Study, Pool], None]
    check: Callable[[StudyDesign, Any, Path], None] = lambda *_: None


def _run_locally(console: Console, study: Study, pool: Pool) -> None:
    executor = LocalExecutor(study, pool)
    where = f"{executor.workers} at a time"
    if executor.spares_gpus:
        where += f", and at most {executor.gpu_room} on the GPUs unless executor.workers is set"
    conduct(console, study, executor, where)


EXECUTORS = {
    "local": Entry(Local, _run_locally),
    "slurm": Entry(Slurm, cluster.run, cluster.check),
}
