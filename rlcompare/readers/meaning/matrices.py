"""Read a matrix with no column titles. It may be a curve with its steps, a curve for each run, or rliable's matrix."""

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers import curves, vocabulary
from rlcompare.readers.meaning import series as bare
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Hint, Log, NotScores, Series
from rlcompare.spec.curve import Curve

CLOCK = 1e9  # Larger values are taken for clock times, in seconds since 1970.
SAMPLE = 30  # A matrix is judged by at most this many of its rows or columns.
NO_HEADER = "there are several columns, and no header names them"


def _axes(table: np.ndarray, hint: Hint) -> list[int]:
    """Return the columns that rise steadily, as epochs, steps and clock times do.

    The check is looser for the file of a single run, which may have only two rows.
    """
    found = []
    for i, column in enumerate(table[:SAMPLE]):
        is_a_count = (column % 1 == 0).all() and (np.diff(column) > 0).all()
        is_last_column = i == len(table) - 1
        may_be_short = hint is not Hint.NONE and len(table) <= 3 and not is_last_column
        if curves.rises_steadily(column) or (may_be_short and is_a_count):
            found.append(i)
    return found


def _with_steps(series: Series, hint: Hint, options: Options) -> Log | Batch | None:
    """Read a matrix whose first column holds steps, times or run numbers. Return None for any other matrix."""
    table = series.values.T
    if len(table) == 3 and (table[0] > CLOCK).all():  # TensorBoard's JSON: time, step and value.
        return bare.log(series, {"Value": Curve.of_log(table[1], table[2]).without_gaps()})
    axes = _axes(table, hint)
    others = [i for i in range(len(table)) if i not in axes]
    if axes[:1] != [0] or not others:
        return None
    steps = max((table[i] for i in axes if table[i, 0] < CLOCK), key=np.max, default=table[0])
    is_unmarked = hint is Hint.NONE and options.rows != "steps"
    if is_unmarked and curves.counts_rows(steps) and not curves.look_like_curves(list(table[others])):
        return bare.list_of_runs(series, table[others[0]]) if len(others) == 1 else None  # It numbers the runs.
    if len(others) == 1:
        return bare.log(series, {"": Curve.of_log(steps, table[others[0]]).without_gaps()})
    if hint is not Hint.NONE:
        return bare.log(series, {f"column {i + 1}": Curve.of_log(steps, table[i]).without_gaps() for i in others})
    if is_unmarked:
        raise NotScores(series.file, f"{NO_HEADER}. If the first is the step and each other a run, add rows=steps")
    return bare.curves_of_runs(series, table[others], steps)


def _are_curves(rows: np.ndarray) -> bool:
    """Tell whether each row is a learning curve.

    The rows' mean must be a curve too, because the rows of rliable's matrix of runs × envs also resemble each other.
    """
    sample = list(rows[:SAMPLE])
    return curves.trend(sample) > curves.CLEAR_TREND and curves.trend([np.mean(sample, axis=0)]) > bare.SEEDED_TREND


def _are_alike(rows: np.ndarray) -> bool:
    """Tell whether there are at least three rows, all of a similar magnitude.

    The curves of one agent's seeds are alike in this way. Those of different metrics, or of a mean and its spread, are
    not.
    """
    sizes = np.nanmean(np.abs(rows), axis=1)
    return len(rows) > 2 and bool(sizes.max() < 3 * sizes.min())


def _as_rliable(series: Series) -> list[Batch]:
    """Read an array in one of rliable's layouts, and return an empty list if it is in none.

    The layouts are {agent: runs × tasks}, {agent: runs × tasks × time} and {agent: {task: runs × time}}.
    """
    values = series.values
    if vocabulary.is_measure(series.parts[-1]):
        return []
    if series.keys == 1 and values.ndim == 3:
        steps = np.arange(values.shape[2])
        return [bare.curves_of_runs(series, values[:, i], steps, f"task{i}") for i in range(values.shape[1])]
    if values.ndim != 2 or curves.look_like_curves(list(values.T[:SAMPLE])):
        return []
    if series.keys > 1:
        return [bare.curves_of_runs(series, values, np.arange(values.shape[1]))]
    if series.keys == 1 and not curves.look_like_curves([np.mean(values, axis=0)]):
        return [bare.list_of_runs(series, column, f"task{i}") for i, column in enumerate(values.T)]
    return []


def read(series: Series, hint: Hint, options: Options) -> list[Log | Batch]:
    """Read a matrix as logs or batches. Return an empty list if it is really a single list of numbers."""
    if hint is Hint.NONE and options.rows is None and (batches := _as_rliable(series)):
        return [*batches]
    values = series.values = series.values.squeeze()
    if values.ndim > 2:
        raise NotScores(series.file, f"it has the shape {values.shape}, and what its axes are is not known")
    if values.ndim < 2:
        return []
    if options.rows == "runs":
        first = values[:, 0]
        if values.shape[1] == 2 and len(first) > 4 and curves.rises_steadily(first) and not curves.counts_rows(first):
            raise InputError(f"{series.file}: its first column holds steps, so its rows cannot be runs.")
        return [bare.curves_of_runs(series, values, None)]
    if (stepped := _with_steps(series, hint, options)) is not None:
        return [stepped]
    if hint is not Hint.NONE and len(values) == 2 and curves.rises_steadily(values[0]):
        return [bare.log(series, {"": Curve.of(values[0], values[1])})]
    if hint is Hint.ONE_RUN and values.shape[1] > 2 and len(values) > 2 and _are_alike(values.T):
        return [bare.log(series, {"": Curve.counted(values.mean(axis=1))})]  # Evaluations × episodes.
    if hint is Hint.ONE_RUN:
        return [bare.log(series, {f"column {i + 1}": Curve.counted(each) for i, each in enumerate(values.T[:SAMPLE])})]
    along, down = _are_curves(values), _are_curves(values.T)
    if options.rows == "steps" or (down and not along and hint is Hint.NONE and _are_alike(values.T)):
        return [bare.curves_of_runs(series, values.T, None)]
    if along and not down:
        return [bare.curves_of_runs(series, values, None)]
    advice = "Add rows=runs if each row is the curve of a run, or rows=steps if each column is the curve of a run"
    raise NotScores(series.file, f"{NO_HEADER}. {advice}")
