"""A search's own folder, OUT/search: its frozen design, the settings that were proposed, and its summary."""

from pathlib import Path

from msgspec import Struct

from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Space
from rlcompare.controllers.tuner import Wish, with_optuna
from rlcompare.evidence.searches import Tuning
from rlcompare.spec.encoding import digest, encode, plain, read, read_if_sound
from rlcompare.spec.search import SearchDesign
from rlcompare.store.files import create, write

FOLDER = "search"
DESIGN_FILE = "search.json"
SUMMARY_FILE = "summary.json"


def is_a_search(folder: Path) -> bool:
    return (folder / DESIGN_FILE).is_file() and (folder / "settings.json").is_file()


def is_only_a_search(out: Path) -> bool:
    """Tell whether a study's folder holds a search, and no comparison yet."""
    return is_a_search(out / FOLDER) and not (out / "design.json").exists()


def read_search(folder: Path) -> SearchDesign | None:
    return read(folder / DESIGN_FILE, SearchDesign)


def read_summary(folder: Path, key: str) -> Tuning | None:
    """Read what the search with this key found, if it has finished. A replay makes a damaged summary again."""
    summary = read_if_sound(folder / SUMMARY_FILE, Tuning)
    return summary if summary is not None and summary.key == key else None


class Proposed(Struct, frozen=True):
    settings: list[FreeForm]


class Proposals:
    """Proposes settings and stores them, so that a resumed search gets the same ones under any version of Optuna.

    Unless `may_propose`, it only gives the settings that are stored.
    """

    def __init__(self, folder: Path, *, may_propose: bool) -> None:
        self._folder, self._may_propose = folder / "proposals", may_propose
        self._unstored: dict[Path, Proposed] = {}

    def __call__(self, space: Space, wish: Wish) -> list[FreeForm]:
        path = self._folder / f"{digest(plain([space.as_config(), wish]))}.json"
        proposed = self._unstored.get(path) or read_if_sound(path, Proposed)
        if proposed is None and self._may_propose:
            proposed = self._unstored[path] = Proposed(with_optuna(space, wish))
        return [] if proposed is None else proposed.settings

    def store(self) -> None:
        """Store the new proposals. This must come before any of them is trained."""
        for path, proposed in list(self._unstored.items()):
            path.parent.mkdir(exist_ok=True)
            if not create(path, proposed) and read_if_sound(path, Proposed) is None:
                write(path, encode(proposed))
            del self._unstored[path]
