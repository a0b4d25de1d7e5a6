"""Read d3rlpy's runs, which are folders named <experiment>_<time>/.

Each metric has a file with no header, whose columns are the epoch, the step and the value.
"""

import re
from pathlib import Path

from rlcompare.readers.records import Facts
from rlcompare.readers.trainers.base import Trainer


class D3rlpy(Trainer):
    returns = ("environment",)

    def facts(self, folder: Path) -> Facts | None:
        """Recognize a run's folder, but take no settings from it.

        Its params.json is not read, because it varies with the env and the data set, and names neither.
        """
        has_its_files = any((folder / name).is_file() for name in ("environment.csv", "time_step.csv"))
        return Facts("d3rlpy's folders") if has_its_files and re.search(r"_\d{14}$", folder.name) else None
