"""Read Lightning's <name>/version_<n>/hparams.yaml, which is beside a sparse metrics.csv or TensorBoard's events."""

from pathlib import Path

from rlcompare.readers.records import Facts
from rlcompare.readers.trainers.base import Trainer, facts_in


class Lightning(Trainer):
    def owns(self, path: Path) -> bool:
        return path.name == "hparams.yaml"

    def facts(self, folder: Path) -> Facts | None:
        return facts_in(folder / "hparams.yaml", "Lightning's hparams")
