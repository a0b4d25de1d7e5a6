"""Read the folders that W&B keeps on disk. Each run-<time>-<id>/files/ holds config.yaml and wandb-summary.json."""

import dataclasses
from pathlib import Path

from rlcompare.readers import settings
from rlcompare.readers.containers import trees
from rlcompare.readers.records import Facts
from rlcompare.readers.trainers.base import Trainer


class Wandb(Trainer):
    def owns(self, path: Path) -> bool:
        return path.parent.name == "files" and path.name in ("wandb-metadata.json", "requirements.txt")

    def facts(self, folder: Path) -> Facts | None:
        if folder.name != "files" or not folder.parent.name.startswith(("run-", "offline-run-")):
            return None
        config = trees.read_metadata(folder / "config.yaml")
        if not isinstance(config, dict):
            return None
        values = {key: entry["value"] for key, entry in config.items() if isinstance(entry, dict) and "value" in entry}
        values.pop("_wandb", None)
        facts = settings.facts_of("W&B's config", trees.flat_settings(values, str(folder)))
        return dataclasses.replace(facts, opaque_path=True)
