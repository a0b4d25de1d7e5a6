"""Register `hydra/sweeper=rlcompare` with Hydra.

Every Hydra app imports this file, so it imports rlcompare only when a sweep starts.
"""

from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.plugins.sweeper import Sweeper

# The keys of all the controllers are declared, so that none needs a + on the command line. Each is null at first,
# which keeps the controller's default.
CONTROLLER_KEYS = """alpha group_size interims baseline futility beta margin margin_runs permutations maximize
tolerance absolute_tolerance risk score_range bound sigma adaptive max_runs baseline_score budget horizon
each_env shared_seeds"""


class LazySweeper(Sweeper):
    def __init__(self, **_: Any) -> None:
        """Ignore the arguments. The settings are read later, from the app's config."""

    def setup(self, *, hydra_context: Any, task_function: Any, config: Any) -> None:
        self.hydra_context, self.task_function, self.config = hydra_context, task_function, config


class RlcompareSweeper(LazySweeper):
    """Sweeps any app whose main function returns a score. The swept combinations are the agents of one study."""

    def sweep(self, arguments: list[str]) -> None:
        from rlcompare.cli.sweeper import sweep

        sweep(self, arguments)


class StudySweeper(LazySweeper):
    """Runs rlcompare's own multirun, in which each job is a whole study."""

    def sweep(self, arguments: list[str]) -> None:
        from rlcompare.cli.multirun import sweep

        sweep(self, arguments)


ConfigStore.instance().store(
    group="hydra/sweeper",
    name="rlcompare",
    provider="rlcompare",
    node={
        "_target_": f"{__name__}.RlcompareSweeper",
        "params": None,
        "controller": dict.fromkeys(["name", *CONTROLLER_KEYS.split()]),
        "seed_key": "seed",
        "score_key": None,
        "score": None,
        "require": None,
        "extends": None,
        "max_cpu_hours": None,
        "env_key": None,
        "seed": 0,
        "name": None,
        "root": "results",
        "out": None,
        "failed_score": None,
        "keep_runs": False,
        "version": None,
        "retries": 2,
        "report": True,
    },
)
