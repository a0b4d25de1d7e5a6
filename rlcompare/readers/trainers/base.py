"""The interface through which rlcompare reads a trainer's files. Most trainers implement only part of it."""

from pathlib import Path

from rlcompare.readers import settings
from rlcompare.readers.containers import trees
from rlcompare.readers.containers.opening import File
from rlcompare.readers.records import Facts, Log


class Trainer:
    # The trainer's names for the return, the likeliest first. They are needed where the usual words do not identify it.
    returns: tuple[str, ...] = ()
    episodic: tuple[str, ...] = ()  # The trainer's metrics that have a point for each training episode.

    def owns(self, path: Path) -> bool:
        """Tell whether a file belongs to one of this trainer's runs but holds no scores, as a file of settings does."""
        return False

    def log(self, file: File) -> Log | None:
        """Return the file as a run's log, or None if it is not in one of this trainer's formats.

        Plain tables are read without any trainer.
        """
        return None

    def facts(self, folder: Path) -> Facts | None:
        """Return what this trainer has recorded about the run in a folder, or None if that is not one of its runs."""
        return None


def facts_in(path: Path, source: str) -> Facts | None:
    """Read a run's facts from a JSON or YAML file of settings. Return None if it is missing or holds no mapping."""
    tree = trees.read_metadata(path)
    return settings.facts_of(source, trees.flat_settings(tree, str(path))) if isinstance(tree, dict) else None
