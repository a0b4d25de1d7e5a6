"""Find the role of each column in a table: from the user's keys, then from its title, and then from its values."""

from collections.abc import Sequence

import numpy as np

from rlcompare.readers import curves, known_names, metrics, vocabulary
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns
from rlcompare.readers.options import Options

FINE_STEPS = frozenset({"step", "steps", "timestep", "timesteps", "frame", "frames", "interacts", "interactions"})
MOST_LABELS = 1000
FEW_VALUES = 8


def groups(sheet: Sheet, keys: Sequence[int], rows: Sequence[int] | None = None) -> list[list[int]]:
    """Group the rows that agree in the key columns. The groups are in the order of their first rows."""
    rows = range(len(sheet)) if rows is None else rows
    found: dict[object, list[int]] = {}
    cells = zip(*(map(sheet.columns[key].__getitem__, rows) for key in keys), strict=True) if keys else [()] * len(rows)
    for row, key in zip(rows, cells, strict=True):
        found.setdefault(key, []).append(row)
    return list(found.values())


def passes(steps: np.ndarray) -> list[np.ndarray]:
    """Split the positions of these steps into stretches, wherever the step decreases."""
    return np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps) < 0) + 1)


def _may_be_steps(title: str) -> bool:
    return vocabulary.is_step(title) or title.lower() in ("x", "xs", "t")


class Roles:
    """The roles of a table's columns.

    The attribute for each role, such as `agent` or `step`, is a column's index or None. `values` are the numeric
    columns that have no other role, and `texts` are the text columns that have none.
    """

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self.options = sheet, options
        self.agent, self.env, self.seed, self.run, self.step, self.episode, self.tag, self.index = (
            columns.find(sheet, role, options)
            for role in ("agent", "env", "seed", "run", "step", "episode", "metric", "index")
        )
        if not sheet.header[0]:
            self.index = 0
        if self.tag is not None and sheet.rough(self.tag) is not None:
            self.tag = None
        # A column of numbers named `model` is an agent's scores, unless a score stands beside it.
        if self.agent is not None and options.agent_column is None and sheet.rough(self.agent) is not None:
            self.agent = self.agent if any(map(metrics.could_be_score, filter(None, sheet.header))) else None
        if self.env is None:
            self.env = next((i for i in self.labels() if all(map(known_names.is_env, set(sheet.columns[i])))), None)

    def _free(self) -> list[int]:
        taken = (self.agent, self.env, self.seed, self.run, self.step, self.episode, self.tag, self.index)
        return [i for i in range(len(self.sheet.header)) if i not in taken]

    @property
    def values(self) -> list[int]:
        return [i for i in self._free() if self.sheet.rough(i) is not None]

    @property
    def texts(self) -> list[int]:
        return [i for i in self._free() if self.sheet.rough(i) is None and any(self.sheet.columns[i])]

    def labels(self) -> list[int]:
        """Return the text columns that have no empty cell, and that differ between rows.

        In a log of episodes, a column of true and false is the episodes' outcome, and so labels nothing.
        """
        cells = {i: set(self.sheet.columns[i]) for i in self.texts if all(self.sheet.columns[i])}
        found = [i for i, own in cells.items() if 1 < len(own) <= MOST_LABELS]
        if found and self._counts_episodes():
            return [i for i in found if {cell.lower() for cell in cells[i]} != {"true", "false"}]
        return found

    def _counts_episodes(self) -> bool:
        """Tell whether each row is the episode after that of the row before."""
        episodes = None if self.episode is None else self.sheet.rough(self.episode)
        return episodes is not None and bool((np.diff(episodes) == 1).all())

    def varies(self, column: int | None) -> bool:
        return column is not None and len(set(self.sheet.columns[column]) - {""}) > 1

    def keys(self) -> list[int]:
        return [i for i in (self.env, self.agent, self.run, self.seed, self.tag) if i is not None]

    def _within(self, column: int, members: list[list[int]]) -> list[np.ndarray]:
        values = self.sheet.rough(column)
        return [] if values is None else [part[~np.isnan(part)] for part in (values[rows] for rows in members)]

    def _rises(self, column: int, members: list[list[int]]) -> bool:
        """Tell whether a column mostly rises within each group of rows.

        It may sometimes fall, since a log may restart.
        """
        gaps = np.concatenate([np.diff(part) for part in self._within(column, members)] or [np.empty(0)])
        return bool((gaps > 0).any() and (gaps > 0).sum() >= (1 if len(gaps) < 12 else 2) * (gaps < 0).sum())

    def rises(self, column: int) -> bool:
        return self._rises(column, groups(self.sheet, self.keys()))

    def _is_axis(self, column: int, members: list[list[int]], of_one_run: bool) -> bool:
        """Tell from its values whether a column with an uninformative title holds the steps.

        A single pass of evenly spaced numbers needs further evidence, because it could also be the seeds of runs.
        """
        parts = [part for part in self._within(column, members) if len(part)]
        spells = [part[positions] for part in parts for positions in passes(part)]
        if not spells or len({spell[0] for spell in spells}) > max(1, len(spells) // 2):
            return False
        longest = max(spells, key=len)
        shares_a_grid = len(spells) > 1 and all(np.array_equal(spell, longest) for spell in spells)
        has_distinct_steps = len(longest) > 1 and len(set(longest)) == len(longest)
        if not (curves.rises_steadily(longest) or (shares_a_grid and has_distinct_steps)):
            return False
        are_final = any("final" in vocabulary.words(self.sheet.header[i]) for i in self.values)
        if len(longest) < FEW_VALUES and (are_final or (longest % 1).any()):
            return False  # It is more likely a setting that was swept.
        if of_one_run or self.seed is not None or self.run is not None or len(spells) > len(parts):
            return True
        others = [part for other in self.values if other != column for part in self._within(other, members)]
        is_long = len(longest) >= 10 or (len(longest) > 2 and longest[1] - longest[0] >= 1000)
        return curves.look_like_curves(others) or (is_long and not curves.counts_rows(longest))

    def _holds_lengths_of_episodes(self, members: list[list[int]]) -> bool:
        """Tell whether the rows are one run's episodes in order, while the column for steps does not count up."""
        if self.step is None or len(members) != 1 or self.varies(self.seed) or not self._counts_episodes():
            return False
        steps = self.sheet.rough(self.step)
        return steps is not None and bool((np.diff(steps) < 0).any() or not np.diff(steps).any())

    def find_step(self, of_one_run: bool, labels: Sequence[int] = ()) -> None:
        """Set `step` to the column that holds the training steps, if there is one.

        The title is not enough: a column named steps may hold episode lengths, and one with any name may hold the
        steps.
        """
        sheet, options = self.sheet, self.options
        if options.step_column is not None:
            return
        if self.step is not None and self.episode is None and not self.values[1:]:
            return
        wanted = columns.named(sheet, options.wanted_metric) if options.wanted_metric else None
        members = [rows for rows in groups(sheet, [*self.keys(), *labels], range(min(len(sheet), 200_000))) if rows[1:]]
        titled = [i for i in self.values if _may_be_steps(sheet.header[i]) and i != wanted]
        titled.sort(key=lambda i: not vocabulary.has(sheet.header[i], FINE_STEPS))
        if self._holds_lengths_of_episodes(members):
            self.step = None
        for column in titled if self.step is None else [self.step, *titled]:
            is_a_setting = len(sheet) > 20 and len(set(sheet.columns[column])) < 3  # An example is n_step.
            if self._rises(column, members) and (column == self.step or (len(self.values) > 1 and not is_a_setting)):
                self.step = column
                return
        if self.episode is not None and self.step is not None and self._rises(self.episode, members):
            self.step = None if any(len(set(part)) > 1 for part in self._within(self.step, members)) else self.step
        if self.step is not None or self.episode is not None or options.rows == "runs":
            return
        nameless = [i for i in self.values if i != wanted and not vocabulary.is_return(sheet.header[i])]
        axes = [i for i in nameless if self._is_axis(i, members, of_one_run or options.rows == "steps")]
        axes = axes[: len(self.values) - 1]  # One must be left to be the score.
        if self.index is not None and not axes and self._is_axis(self.index, members, False):
            axes = [self.index]
        if axes:
            self.step = min(axes, key=lambda i: vocabulary.is_time(sheet.header[i]))

    def measured(self) -> list[int]:
        """Return the numeric columns that do not count steps or time, or all of them if that leaves none."""
        header = self.sheet.header
        kept = [i for i in self.values if not vocabulary.is_step(header[i]) and not vocabulary.is_time(header[i])]
        return kept or self.values
