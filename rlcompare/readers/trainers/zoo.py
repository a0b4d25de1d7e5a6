"""Read RL Zoo's runs, which are folders <algo>/<EnvId>_<n>[_<uuid>]/ with SB3's logs and <EnvId>/args.yml.

The number `n` is not the seed.
"""

from pathlib import Path

from rlcompare.readers.records import Facts
from rlcompare.readers.trainers.base import Trainer, facts_in

# These arguments are for hyperparameter searches and bookkeeping. They do not affect a run, so they are dropped.
IDLE = ("n_trials", "n_jobs", "n_startup_trials", "n_evaluations", "max_total_trials", "sampler", "pruner", "storage")


class Zoo(Trainer):
    def owns(self, path: Path) -> bool:
        return path.name in ("args.yml", "command.txt", "best_model.zip")

    def facts(self, folder: Path) -> Facts | None:
        path = next(folder.glob("*/args.yml"), None)
        if path is None or not folder.name.startswith(path.parent.name.rpartition("-v")[0] or path.parent.name):
            return None
        facts = facts_in(path, "RL Zoo's args.yml")
        if facts is not None:
            facts.continues = facts.settings.pop("trained_agent", "")
            facts.settings = {key: value for key, value in facts.settings.items() if key not in IDLE}
        return facts
