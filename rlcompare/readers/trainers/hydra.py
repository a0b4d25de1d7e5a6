"""Read a Hydra job's settings from <job>/.hydra/overrides.yaml, which may be beside or above any log."""

from pathlib import Path

from rlcompare.readers import settings
from rlcompare.readers.containers import trees
from rlcompare.readers.records import Facts
from rlcompare.readers.trainers.base import Trainer, facts_in

MOST_FOLDERS_UP = 3
SOURCE = "Hydra's overrides"


class Hydra(Trainer):
    def owns(self, path: Path) -> bool:
        return path.parent.name == ".hydra"

    def facts(self, folder: Path) -> Facts | None:
        homes = (each / ".hydra" for each in (folder, *folder.parents[:MOST_FOLDERS_UP]))
        home = next((home for home in homes if (home / "overrides.yaml").is_file()), None)
        overrides = None if home is None else trees.read_metadata(home / "overrides.yaml")
        if home is None or not isinstance(overrides, list):
            return None
        pairs = (trees.cell(override).partition("=") for override in overrides)
        facts = settings.facts_of(SOURCE, {key.lstrip("+"): value.strip("'\"") for key, _, value in pairs})
        facts.only_changes = True
        # A job that overrides nothing has the defaults, which only its whole config shows.
        if config := facts_in(home / "config.yaml", SOURCE):
            defaults = config.settings
            facts.defaults = {key: value for key, value in defaults.items() if key not in facts.settings}
            facts.config_agent, facts.config_env = config.agent, config.env
            facts.seed = facts.seed or config.seed
        return facts
