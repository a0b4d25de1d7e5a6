"""Where an agent's runs on one env are stored."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from rlcompare.spec.design import Recipe
from rlcompare.spec.measurements import Question
from rlcompare.store import earlier_formats
from rlcompare.store.files import create, slug
from rlcompare.store.runs import StoredRun


class Series:
    """The runs of one recipe, as a study with a given question finds them.

    Run N is in `home`, under N. Where that training cannot answer a question, the run is trained again from the same
    seed, in the folder whose name ends in .2, and so on. A stored training is never replaced for another question.
    """

    def __init__(self, root: Path, recipe: Recipe, question: Question) -> None:
        self.root, self.recipe = root, recipe
        parent = root / "runs" / slug(recipe.env.id) / ("search" if recipe.search else "")
        self.home = parent / f"{slug(recipe.agent)}-{recipe.key()}"
        self.earlier = [] if recipe.search else earlier_formats.series_like(self.home, recipe, question)
        self._seeds: dict[int, int] = {}

    @property
    def known_folders(self) -> list[Path]:
        """The folders under whose names other records may refer to these runs."""
        return [self.home, *(each.folder for each in self.earlier)]

    def seed(self, index: int) -> int:
        if index not in self._seeds:
            self._seeds[index] = self.recipe.run_seed(index)
        return self._seeds[index]

    def _folders(self) -> Iterator[Path]:
        yield self.home
        for number in itertools.count(2):
            yield self.home.with_name(f"{self.home.name}.{number}")

    def trainings(self, index: int) -> Iterator[StoredRun]:
        """Yield every training of a run that was ever begun, the oldest first."""
        for each in self.earlier:
            if (each.folder / str(index)).is_dir():
                yield earlier_formats.EarlierRun(each.folder / str(index), self.seed(index), each)
        for folder in itertools.takewhile(Path.is_dir, self._folders()):
            if (folder / str(index)).is_dir():
                yield StoredRun(folder / str(index), self.seed(index))

    def new_training(self, index: int, taken: list[StoredRun]) -> StoredRun:
        """Return the place for a training beside those that cannot be used. Nothing is written."""
        used = {run.folder.parent for run in taken}
        folder = next(folder for folder in self._folders() if folder not in used)
        return StoredRun(folder / str(index), self.seed(index))

    def indices(self) -> list[int]:
        """List the numbers of the runs that were ever begun."""
        folders = [*(each.folder for each in self.earlier), *itertools.takewhile(Path.is_dir, self._folders())]
        return sorted({int(name) for folder in folders for name in os.listdir(folder) if name.isdigit()})

    def create(self, folder: Path) -> None:
        """Make one of its folders, with the recipe in it."""
        if not (folder / "recipe.json").exists():
            folder.mkdir(parents=True, exist_ok=True)
            create(folder / "recipe.json", self.recipe)
