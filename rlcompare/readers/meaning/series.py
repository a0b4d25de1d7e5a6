"""Decide whether a list of bare numbers is a learning curve or the scores of runs.

Similar lists are judged together.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rlcompare.readers import curves, metrics, vocabulary
from rlcompare.readers.meaning import long_runs, one_run
from rlcompare.readers.naming import pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Curves, Custom, Hint, Log, NotScores, Record, Series
from rlcompare.spec.curve import Curve

LONG_CURVE = 100
SEEDED_TREND = 2.5  # This is below `CLEAR_TREND`, because numbered file names already suggest one run each.
ONE_OR_MANY = (
    "its name or one of its keys is numbered like one run, but its values are no learning curve. "
    "Add rows=steps if they are of one run "
    "(with score=area for their mean), or rows=runs if each is the score of a run"
)


def log(series: Series, found: Curves) -> Log:
    return Log(series.file, series.parts, lambda: found, kind="list")


def _curve(series: Series, values: np.ndarray) -> Curve:
    return one_run.counted_curve(" ".join([*series.parts[-1 - series.keys :], series.metric]), values)


def _batch(series: Series, records: list[Record], grounds: str, env: str = "") -> Batch:
    parts, keys, metric = series.parts, series.keys, series.metric or "score"
    if keys and vocabulary.is_measure(parts[-1]) and (keys > 1 or vocabulary.is_return(parts[-1])):
        parts, keys, metric = parts[:-1], keys - 1, parts[-1]
    custom = {0: Custom.FILE, 1: Custom.TITLE}.get(keys, Custom.RLIABLE)
    return Batch(series.file, parts, records, env=env, metric=metric, custom=custom, grounds={"Runs": grounds})


def list_of_runs(series: Series, values: np.ndarray, env: str = "") -> Batch:
    file, scores = str(series.file), values.tolist()
    if series.lines is None or len(series.lines) != len(scores):
        records = [Record(file, score=score, number=number) for number, score in enumerate(scores)]
    else:
        records = [Record(file, line, score) for line, score in zip(series.lines, scores, strict=True)]
    return _batch(series, records, "a number each", env)


def curves_of_runs(series: Series, rows: np.ndarray, steps: np.ndarray | None, env: str = "") -> Batch:
    records = []
    for number, row in enumerate(rows):
        end = len(row) - int(np.isfinite(row[::-1]).argmax())  # Shorter rows are padded with NaN.
        curve = _curve(series, row[:end]) if steps is None else Curve.of(steps[:end], row[:end]).without_gaps()
        records.append(Record(str(series.file), number=number, curve=curve))
    return _batch(series, records, "a curve each in a matrix", env)


def _are_numbered_like_runs(family: Sequence[Series]) -> bool:
    """Tell whether names are numbered like runs, as ppo_0, ppo_1 and sac_0 are.

    variant_1 and variant_2 may be agents.
    """
    names = [pieces.parse(series.parts[-1]).name for series in family]
    return len({name.rstrip("0123456789") for name in names}) > 1 or len(set(names)) < len(names)


def _are_curves(family: Sequence[Series], hint: Hint, options: Options) -> bool | None:
    """Return True if the lists are learning curves, False if they are scores of runs, and None if that is unclear."""
    values = [series.values for series in family]
    if options.rows is not None:
        return options.rows == "steps"
    if hint is Hint.ONE_RUN:
        return True
    if hint is Hint.NUMBERED and _are_numbered_like_runs(family):
        return True if max(map(len, values)) == 1 or curves.trend(values) > SEEDED_TREND else None
    if curves.look_like_curves(values):
        return True if hint is Hint.NUMBERED or np.median(list(map(len, values))) >= LONG_CURVE else None
    return hint is Hint.NUMBERED and max(map(len, values)) == 1


def _is_something_else(series: Series, options: Options) -> bool:
    """Tell whether a list's name says that it holds no scores, as seeds.txt and losses.npy do."""
    name = series.metric or series.parts[-1]
    return vocabulary.is_quantity(name) and not metrics.could_be_score(name) and name != options.wanted_metric


def read(family: Sequence[Series], hint: Hint, options: Options, alone: bool) -> Iterator[Log | Batch | NotScores]:
    """Read lists whose paths give the same hint, either all as curves or all as scores of runs.

    `alone` is whether nothing but these lists was found.
    """
    scores = [series for series in family if not _is_something_else(series, options)]
    are_curves = _are_curves(scores or family, hint, options)
    for series in family:
        if are_curves:
            yield log(series, {series.metric: _curve(series, series.values)})
        elif (scores or not alone) and _is_something_else(series, options):
            yield NotScores(series.file, "its name says that it holds something other than scores")
        elif are_curves is None:
            yield NotScores(series.file, long_runs.CURVE_OR_RUNS if hint is Hint.NONE else ONE_OR_MANY)
        else:
            yield list_of_runs(series, series.values)
