"""Group the rows of a long table into runs."""

import itertools
import math

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import curves
from rlcompare.readers.meaning import one_run
from rlcompare.readers.meaning.roles import Roles, groups, passes
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import NotScores, Record
from rlcompare.spec.curve import Curve

CURVE_OR_RUNS = (
    "its values follow each other as a learning curve's do, and no column gives steps. Add rows=steps if they are "
    "the points of curves, or rows=runs if each is the score of a run"
)
Found = tuple[list[Record], list[int], str]  # The runs, the first row of each, and the grounds.


def _records(roles: Roles, rows: list[int], scores: np.ndarray, steps: np.ndarray | None) -> list[Record]:
    sheet, nothing = roles.sheet, itertools.repeat(None)
    seeds = nothing if roles.seed is None else [sheet.columns[roles.seed][row] or None for row in rows]
    numbers = nothing if roles.run is None else map(pieces.run_number, map(sheet.columns[roles.run].__getitem__, rows))
    reached = nothing if steps is None else [None if math.isnan(step) else step for step in steps[rows].tolist()]
    lines = map(sheet.lines.__getitem__, rows)
    return list(map(Record, itertools.repeat(sheet.name), lines, scores[rows].tolist(), seeds, numbers, reached))


def _refuse_twice(roles: Roles, runs: list[list[int]]) -> None:
    sheet = roles.sheet
    for rows in runs:
        if len(rows) > 1 and roles.run is not None and sheet.columns[roles.run][rows[0]]:
            raise InputError(
                f"{sheet.place(rows[1])}: this run already has a score, on line {sheet.lines[rows[0]]}. A table needs "
                "one score for each run, or a column for steps or episodes (step_column=NAME)."
            )


def _curve(roles: Roles, rows: list[int], scores: np.ndarray, axis: int, metric: str) -> Curve:
    sheet, steps = roles.sheet, one_run.steps_of(roles.sheet, axis)[rows]
    if np.isnan(steps).any():
        raise InputError(f"{sheet.place(rows[np.isnan(steps).argmax()])}: the step is not a number.")
    unique, first = np.unique(steps, return_index=True)
    if len(unique) == len(steps):
        return Curve.of(steps, scores[rows], one_run.window_of(roles, metric, np.array(rows)))
    if roles.episode is not None and axis != roles.episode:
        return Curve.of_means(steps, scores[rows])
    # A resumed run logs a few steps again. A second pass from the start is another run.
    repeated = len(np.unique(np.column_stack([steps, scores[rows]]), axis=0)) - len(unique)
    if 2 * repeated >= len(unique) or (repeated and roles.seed is None and roles.run is None):
        again = min(set(range(len(steps))) - set(first.tolist()))
        advice = "If a column tells the runs apart, name it with seed_column=NAME."
        if roles.seed is not None:
            advice = f"If these are two runs, give them different seeds, or leave the file out with exclude. {advice}"
        raise InputError(
            f"{sheet.place(rows[again])}: this run already has a score for step {steps[again]:g}. {advice}"
        )
    order = np.argsort(steps, kind="stable")
    return Curve.of_log(steps[order], scores[rows][order])


def _restarted(steps: np.ndarray, rows: list[int]) -> list[list[int]]:
    """Split rows into runs wherever the step starts again. This is for tables with no column for the seed."""
    spells = passes(steps[rows])
    starts = {steps[rows[spell[0]]] for spell in spells}
    is_regular = len(starts) == 1 or max(starts) < min(steps[rows[spell[-1]]] for spell in spells) / 10
    if is_regular and min(map(len, spells)) > 1:
        return [[rows[at] for at in spell] for spell in spells]
    return [rows]


def records_of(roles: Roles, rows: list[int], scores: np.ndarray, metric: str, plain_rows: bool) -> Found:
    """Group the rows of one agent on one env into runs. Return their records, their first rows, and the grounds."""
    sheet, axis = roles.sheet, roles.episode if roles.step is None else roles.step
    steps = None if axis is None else sheet.rough(axis)
    keys = [i for i in (roles.run, roles.seed) if i is not None]
    are_distinct = any(len(set(map(sheet.columns[key].__getitem__, rows))) == len(rows) for key in keys)
    if plain_rows or are_distinct or (roles.options.rows == "runs" and axis is None):
        return _records(roles, rows, scores, steps), rows, "a row each"
    runs = groups(sheet, keys, rows)
    grounds = f"the column {sheet.header[keys[-1]]}" if keys else "a step that starts again"
    is_stepped = axis is not None and any(len({sheet.columns[axis][row] for row in run}) > 1 for run in runs)
    if axis is not None and is_stepped:
        runs = runs if keys else _restarted(one_run.steps_of(sheet, axis), rows)
        found = [_curve(roles, run, scores, axis, metric) for run in runs]
    elif roles.options.rows == "steps" or (keys and curves.look_like_curves([scores[run] for run in runs])):
        found = [one_run.counted_curve(metric, scores[run]) for run in runs]
    else:
        _refuse_twice(roles, runs)
        if keys and len(runs) > 1 and min(map(len, runs)) > 2:
            raise NotScores(
                sheet.place(runs[0][1]),
                "each seed has several rows, and no column gives steps. Add rows=steps if they are the points of "
                "one run (with score=area for their mean), or rows=runs if each is a run",
            )
        return _records(roles, rows, scores, steps), rows, "a row each"
    firsts = [run[0] for run in runs]
    records = _records(roles, firsts, scores, None)
    for record, curve in zip(records, found, strict=True):
        record.curve = curve.without_gaps()
    return records, firsts, grounds
