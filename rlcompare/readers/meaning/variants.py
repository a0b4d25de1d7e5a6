"""Find the hyperparameter columns of a long table. They tell apart runs that the agent column alone would pool."""

from collections import Counter

import numpy as np

from rlcompare.readers import metrics, settings, vocabulary
from rlcompare.readers.meaning import columns
from rlcompare.readers.meaning.roles import Roles, groups

OF_THE_ENV = ("domain", "domainname", "dataset", "datasettype", "level", "map", "scenario", "difficulty")
BATCHES = ("batch", "interim", "round", "part", "fold")  # These number the runs.
NEARLY_EVEN = 1.5


def is_of_the_env(title: str) -> bool:
    return columns.plain(title) in OF_THE_ENV


def _axes(roles: Roles) -> list[int]:
    return [i for i in (roles.step, roles.episode) if i is not None]


def _where_seeds_repeat(roles: Roles, candidates: list[int], keys: list[int]) -> list[int]:
    """Return the candidate columns that tell apart several scores of one seed at one step."""
    sheet, found = roles.sheet, list[int]()
    keys = [*keys, *_axes(roles)]
    distinct = len(groups(sheet, keys))
    for column in candidates:
        is_setting = sheet.rough(column) is None or not vocabulary.is_measure(sheet.header[column])
        may_tell = is_setting and distinct < 0.75 * len(sheet)
        if may_tell and (more := len(groups(sheet, [*keys, *found, column]))) > distinct:
            found, distinct = [*found, column], more
    return found


def _run_starts(roles: Roles, keys: list[int]) -> tuple[list[int], list[list[int]]]:
    """Return the first row of each run, and the groups of rows that are known to be one run each."""
    sheet, axes = roles.sheet, _axes(roles)
    steps = sheet.rough(axes[0]) if axes else None
    if steps is None:
        return list(range(len(sheet))), []
    runs = groups(sheet, keys)
    if roles.seed is None and roles.run is None:  # Agents that ran in parallel may have interleaved their rows.
        runs = [
            part.tolist() for rows in runs for part in np.split(rows, np.flatnonzero(np.diff(steps[rows]) <= 0) + 1)
        ]
    return [rows[0] for rows in runs], runs


def _is_by_design(title: str, values: Counter[str], is_along_curves: bool) -> bool:
    """Tell whether a column is a setting that the experimenter chose, as opposed to an outcome.

    A setting has a setting's name, or has the same number of runs for each of its values, which an outcome would not. A
    value that stays constant along whole curves is unlikely to be an outcome, so there the numbers of runs need only be
    nearly equal.
    """
    if vocabulary.has(title, vocabulary.SETTINGS) or is_of_the_env(title) or vocabulary.is_n_step(title):
        return True
    is_even = max(values.values()) <= (NEARLY_EVEN if is_along_curves else 1) * min(values.values())
    return is_even and not vocabulary.is_measure(title)


def find(roles: Roles, score: int, labels: list[int]) -> list[int]:
    """Return the columns that hold settings by which the runs of one agent differ."""
    sheet, keys = roles.sheet, [*roles.keys(), *labels]
    candidates = [
        i
        for i in (*roles.labels(), *roles.values)
        if i not in (score, *labels) and not metrics.could_be_score(sheet.header[i]) and all(sheet.columns[i])
        if 1 < len(set(sheet.columns[i])) <= len(sheet) / 2
    ]
    if not candidates:
        return []
    found = _where_seeds_repeat(roles, candidates, keys) if roles.seed is not None or roles.run is not None else []
    starts, runs = _run_starts(roles, [*keys, *found])
    namers = [i for i in (roles.env, roles.agent, *labels) if i is not None]
    for column in (i for i in candidates if i not in found):
        title, cells = sheet.header[column], sheet.columns[column]
        is_a_name = sheet.rough(column) is None and cells[0].lower() not in ("true", "false")
        if (is_a_name and not is_of_the_env(title)) or settings.is_incidental(title) or columns.plain(title) in BATCHES:
            continue
        stays_in_a_run = all(len({cells[row] for row in rows}) == 1 for rows in runs)
        before, after = (groups(sheet, [*namers, *found, *more], starts) for more in ([], [column]))
        splits_a_group = len(after) > len(before)
        leaves_several_runs = len(after) <= len(starts) / 2
        if (
            stays_in_a_run
            and splits_a_group
            and leaves_several_runs
            and _is_by_design(title, Counter(cells[row] for row in starts), len(sheet) > 2 * len(starts))
        ):
            found.append(column)
    return found
