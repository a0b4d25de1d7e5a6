"""Read Spinning Up's runs, which are folders <exp>/<exp>_s<seed>/ with progress.txt and config.json."""

import re
from pathlib import Path

from rlcompare.readers.records import Facts
from rlcompare.readers.trainers.base import Trainer, facts_in

# These settings are dropped. They hold whole objects, under keys that show the objects' memory addresses.
OBJECTS = ("logger", "env_fn", "ac_kwargs.action_space")


class SpinningUp(Trainer):
    returns = ("AverageTestEpRet", "AverageEpRet")

    def facts(self, folder: Path) -> Facts | None:
        if not (folder / "progress.txt").is_file():
            return None
        facts = facts_in(folder / "config.json", "Spinning Up's config.json")
        if facts is not None:
            facts.settings = {key: value for key, value in facts.settings.items() if not key.startswith(OBJECTS)}
            facts.env = facts.env if re.fullmatch(r"[\w./:-]+", facts.env) else ""
        return facts
