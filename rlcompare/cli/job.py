"""The main job, as Hydra calls it."""

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from rlcompare.cli.exits import Exit, reported
from rlcompare.compat import chdir
from rlcompare.config.reading import spec_of
from rlcompare.report.progress import TerminalListener
from rlcompare.running.executors import run_spec


def run_job(config: DictConfig) -> Exit:
    """Run the study that a job's config describes, and return its exit status and message.

    Errors are reported and not raised, since this may be running in a launcher's process. Only a bug raises.
    """
    hydra = HydraConfig.get()
    in_parallel = hydra.mode == RunMode.MULTIRUN and not hydra.launcher._target_.endswith("BasicLauncher")
    listener = TerminalListener(label=f"[{hydra.job.num}] " if in_parallel else None)
    # Return to the original directory, so that hydra.job.chdir does not change what relative paths mean.
    with reported() as result, chdir(hydra.runtime.cwd):
        spec, warnings = spec_of(config, GlobalHydra.instance().config_loader())
        for warning in warnings:
            listener.note(warning, is_warning=True)
        run_spec(spec, listener)
    return result
