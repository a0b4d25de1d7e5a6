"""The main job: one study, from its config to its tables."""

import shlex
from contextlib import closing, suppress
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from rich.console import Console

from rlcompare.cli import config as configs
from rlcompare.cli.cluster import leave_to_slurm
from rlcompare.cli.exits import reported
from rlcompare.cli.overrides import DODGED
from rlcompare.errors import InputError
from rlcompare.executors.local import LocalExecutor
from rlcompare.executors.pool import Pool
from rlcompare.executors.slurm.attached import SlurmExecutor
from rlcompare.report.progress import Progress, announce
from rlcompare.report.publish import study_page
from rlcompare.report.tables import write_study
from rlcompare.report.terminal import new_console, short_path
from rlcompare.report.wording import count
from rlcompare.study.loop import Executor, drive
from rlcompare.study.study import Study


def prepare(config: DictConfig, pool: Pool) -> Study:
    """The study of the Hydra job in progress."""
    hydra = HydraConfig.get()
    with open_dict(config):
        config.merge_with(config.pop(DODGED, {}))
    try:
        plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    folders = [source.path for source in hydra.runtime.config_sources if source.provider == "command-line"]
    words = [word.removeprefix(f"++{DODGED}.") for word in hydra.overrides.task] + [
        word for path in folders for word in ("--config-dir", path)
    ]
    return configs.prepare(plain, shlex.join(["python", "-m", "rlcompare", *words]), folders, pool)


def conduct(console: Console, study: Study, executor: Executor, where: str) -> None:
    """Drive a study with progress on the terminal. However it ends, its processes stop and its tables are written."""
    announce(console, study, where)
    progress = Progress(console, study, executor.workers)
    try:
        with closing(executor), closing(progress):
            drive(study, executor, progress)
    except BaseException:
        with suppress(OSError):
            # An interrupt may have struck in the middle of an interim, so the tables come from a fresh replay.
            replayed = Study.open(study.out)
            study_page(replayed, write_study(replayed))
        raise
    progress.conclude()


def _on_slurm(console: Console, study: Study) -> None:
    if study.settings.executor["mode"] != "attached" and not study.controller.finished:
        return leave_to_slurm(console, study)
    executor = SlurmExecutor(study)
    adopted = f", with {count(len(executor.active), 'job')} adopted from the queue" if executor.active else ""
    try:
        conduct(console, study, executor, f"on SLURM{adopted}")
    except KeyboardInterrupt:
        raise KeyboardInterrupt(
            "Interrupted, but the SLURM jobs go on. Run the same command to adopt them, or stop them with: "
            f"rlcompare cancel {shlex.quote(short_path(study.out))}"
        ) from None


def run_job(config: DictConfig) -> dict[str, Any]:
    """Returns plain data, and raises only for a bug: it may be running in a launcher's process."""
    hydra = HydraConfig.get()
    in_parallel = hydra.mode == RunMode.MULTIRUN and not hydra.launcher._target_.endswith("BasicLauncher")
    console = new_console(label=f"[{hydra.job.num}] " if in_parallel else None)
    with reported() as result, closing(Pool()) as pool:
        study = prepare(config, pool)
        study.begin()
        if study.settings.executor["name"] == "slurm":
            pool.close()
            _on_slurm(console, study)
        else:
            executor = LocalExecutor(study, pool)
            conduct(console, study, executor, f"{executor.workers} at a time")
    return {"status": result.status, "message": result.message}
