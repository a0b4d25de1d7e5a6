"""The main job: one study, from its config to its tables."""

import shlex
from contextlib import closing, suppress
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from rlcompare.cli import config as configs
from rlcompare.cli.exits import reported
from rlcompare.cli.overrides import DODGED
from rlcompare.errors import InputError
from rlcompare.executors.local import LocalExecutor
from rlcompare.executors.pool import Pool
from rlcompare.report.progress import Progress, announce
from rlcompare.report.tables import write_study
from rlcompare.report.terminal import new_console
from rlcompare.study.loop import drive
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


def conduct(study: Study, executor: Any, where: str) -> None:
    """Drive a study with progress on the terminal. However it ends, its processes stop and its tables are written."""
    console = new_console()
    announce(console, study, where)
    progress = Progress(console, study, executor.workers)
    try:
        with closing(executor), closing(progress):
            drive(study, executor, progress)
    except BaseException:
        with suppress(OSError):
            # An interrupt may have struck in the middle of an interim, so the tables come from a fresh replay.
            write_study(Study.open(study.out))
        raise
    progress.conclude()


def run_job(config: DictConfig) -> dict[str, Any]:
    """Returns plain data, and raises only for a bug: it may be running in a launcher's process."""
    out = None
    with reported() as result, closing(Pool()) as pool:
        study = prepare(config, pool)
        study.begin()
        out = str(study.out)
        executor = LocalExecutor(study, pool)
        conduct(study, executor, f"{executor.workers} at a time")
    return {"status": result.status, "message": result.message, "out": out}
