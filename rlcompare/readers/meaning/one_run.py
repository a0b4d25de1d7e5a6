"""Read a table that is the log of one run, with a row for each step or episode and a column for each metric."""

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import curves, vocabulary
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.curves import EPISODE_WINDOW
from rlcompare.readers.meaning import columns
from rlcompare.readers.meaning.roles import Roles, groups
from rlcompare.readers.records import Curves, Facts, Log
from rlcompare.spec.curve import Curve

LEAST_EPISODES = 200


def is_raw_return(name: str) -> bool:
    """Tell whether a metric's name is free of words that mark it as averaged or smoothed."""
    return not vocabulary.has(name, vocabulary.MEANS | vocabulary.SMOOTHED | {"eprewmean"})


def counted_curve(name: str, values: np.ndarray) -> Curve:
    """Make a curve from values that have no steps.

    Raw returns are taken as single episodes, and averaged over a window, if their name says so or there are hundreds.
    """
    is_evaluation = vocabulary.has(name, vocabulary.EVALUATION)
    are_many = len(values) >= LEAST_EPISODES and not is_evaluation
    are_named_so = vocabulary.has(name, vocabulary.EPISODES) and not (is_evaluation and curves.trend([values]) > 2)
    are_episodes = (are_many or are_named_so) and vocabulary.is_return(name) and is_raw_return(name)
    return Curve.counted(values, EPISODE_WINDOW if are_episodes else 1).without_gaps()


def steps_of(sheet: Sheet, column: int) -> np.ndarray:
    steps = sheet.rough(column)
    if steps is None:
        cells = sheet.columns[column]
        row = next((row for row in range(len(sheet)) if cells[row] and sheet.take([row]).rough(column) is None), 0)
        raise InputError(f"{sheet.place(row)}: the step {cells[row]!r} is not a number.")
    return steps


def _logged(sheet: Sheet, step: int, column: int, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that have a value, and those values. An empty cell means that nothing was logged at that step."""
    rows = np.flatnonzero(np.array(list(map(bool, sheet.columns[column]))) & ~np.isnan(steps_of(sheet, step)))
    return rows, sheet.scores(column, decimal)[rows]


def column_curve(sheet: Sheet, step: int, column: int, decimal: str | None) -> Curve:
    rows, values = _logged(sheet, step, column, decimal)
    return Curve.of_log(steps_of(sheet, step)[rows], values).without_gaps()


def window_of(roles: Roles, name: str, rows: np.ndarray, label: str = "") -> int:
    """Return how many consecutive points are averaged to give a score.

    It is `EPISODE_WINDOW` if each row is the next episode, because one episode alone would be a noisy score. It is 1
    for a table of several runs with ordinary titles and regular steps, even if that also numbers its episodes.
    """
    sheet = roles.sheet
    episodes = None if roles.episode is None else sheet.rough(roles.episode)
    if episodes is None or len(rows) < 2 or np.median(np.diff(np.sort(episodes[rows]))) != 1:
        return 1
    if roles.step is None:
        return EPISODE_WINDOW if is_raw_return(name) or vocabulary.has(label, vocabulary.EVALUATION) else 1
    gaps = np.diff(np.sort(steps_of(sheet, roles.step)[rows]))
    is_one_runs_log = len(rows) == len(sheet) and np.median(gaps) > 1  # Its episodes may all be equally long.
    is_on_a_grid = len(gaps) < 20 or (len(np.unique(gaps)) <= 3 and not is_one_runs_log)
    is_long_table = (
        is_on_a_grid and columns.is_alias(sheet.header[roles.step], "step") and columns.is_alias(name, "score")
    )
    is_training = is_raw_return(name) and not vocabulary.has(name, vocabulary.EVALUATION)
    return EPISODE_WINDOW if is_training and not is_long_table else 1


def _curve(roles: Roles, sheet: Sheet, column: int, name: str, label: str) -> Curve:
    decimal, axis = roles.options.decimal, roles.episode if roles.step is None else roles.step
    if axis is None:
        filled = np.array(list(map(bool, sheet.columns[column])))
        return counted_curve(f"{label} {name}", sheet.scores(column, decimal)[filled])
    rows, values = _logged(sheet, axis, column, decimal)
    steps = steps_of(sheet, axis)[rows]
    if roles.step is not None and len(steps) > 1 and curves.is_sorted(steps) and 2 * len(set(steps)) <= len(steps):
        return Curve.of_means(steps, values).without_gaps()  # Each evaluation has a row for each of its episodes.
    if len(set(steps)) == len(steps) and (np.diff(steps) < 0).sum() > len(steps) / 4:  # The rows are out of order.
        return Curve.of(steps, values).without_gaps()
    window = window_of(roles, name, rows, label) if sheet is roles.sheet else 1
    return Curve.of_log(steps, values, window).without_gaps()


def curves_of(roles: Roles, label: str) -> Curves:
    """Return the curve of the wanted metric if the table has that column, and otherwise those of all its metrics."""
    sheet, options = roles.sheet, roles.options
    wanted = columns.named(sheet, options.wanted_metric) if options.wanted_metric else None
    if wanted is None:
        # Include a column of returns that has a stray word in it, so that this is reported and no other column is used.
        titled = [i for i in roles.texts if columns.is_alias(sheet.header[i], "score")]
        chosen = [*roles.measured(), *titled]
    else:
        chosen = [wanted]
    if roles.tag is None or len(chosen) != 1:
        return {sheet.header[i]: _curve(roles, sheet, i, sheet.header[i], label) for i in chosen}
    by_tag = {sheet.columns[roles.tag][rows[0]]: sheet.take(rows) for rows in groups(sheet, [roles.tag])}
    return {tag: _curve(roles, part, chosen[0], tag, label) for tag, part in by_tag.items()}


def log_of(roles: Roles, file: File) -> Log:
    sheet = roles.sheet
    agent, env, seed = ("" if i is None else max(sheet.columns[i]) for i in (roles.agent, roles.env, roles.seed))
    found = curves_of(roles, file.stem)
    facts = Facts("its columns", env=env, seed=seed or None) if env or seed else None
    return Log(
        file.path,
        file.parts,
        lambda: found,
        facts=facts,
        agent=agent,
        has_spreads=columns.has_spreads(sheet.header),
        step_column="" if roles.step is None else sheet.header[roles.step],
    )
