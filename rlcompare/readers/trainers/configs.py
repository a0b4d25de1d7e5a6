"""Read the settings that any other trainer saves in a run's folder, as rlkit, garage, Dreamer and many scripts do."""

from pathlib import Path

from rlcompare.readers.records import Facts, NotScores
from rlcompare.readers.trainers.base import Trainer, facts_in

STEMS = ("variant", "config", "configs", "cfg", "args", "params", "hparams", "hyperparams", "hyperparameters")
NAMES = tuple(f"{stem}.{kind}" for stem in STEMS for kind in ("json", "yaml", "yml"))


class Configs(Trainer):
    def owns(self, path: Path) -> bool:
        return path.name in NAMES

    def facts(self, folder: Path) -> Facts | None:
        for name in NAMES:
            try:
                if facts := facts_in(folder / name, name):
                    return facts
            except NotScores:  # A file with such a common name may hold anything, so this is no error.
                continue
        return None
