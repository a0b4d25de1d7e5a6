"""Read nested data from JSON and NPZ.

The keys that lead to some numbers are taken as further parts of the file's path.
"""

import copy
import re
from contextlib import suppress

import numpy as np

from rlcompare.readers import curves, known_names, metrics, settings, vocabulary
from rlcompare.readers.containers import trees
from rlcompare.readers.containers.opening import File
from rlcompare.readers.meaning import columns, long, marl_eval, one_run, tables
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Curves, Found, Hint, Log, NotScores, Series
from rlcompare.spec.curve import Curve

Keys = tuple[str, ...]
Fields = dict[str, trees.Tree]
AXES = ("x", "xs")
SETTINGS = re.compile(r"(config|cfg|args|settings|h(yper)?param\w*|params)\.")


def _as_list(tree: trees.Tree) -> trees.Tree:
    """Convert a column that pandas wrote as {"0": ..., "1": ...} to a list. Return anything else unchanged."""
    is_column = isinstance(tree, dict) and tree and list(tree) == list(map(str, range(len(tree))))
    if is_column and not any(isinstance(value, dict | list) for value in tree.values()):
        return list(tree.values())
    return tree


def _is_axis(name: str) -> bool:
    return vocabulary.is_step(name) or name in AXES or columns.is_alias(name, "episode")


def _within(file: File, keys: Keys) -> File:
    """Return a copy of the file whose path and hint take these keys into account."""
    inner = copy.copy(file)
    inner.parts = (*file.parts, *keys)
    if any(pieces.parse(key).seed is not None for key in keys):
        inner.hint = Hint.ONE_RUN
    elif any(map(str.isdecimal, keys)):
        inner.hint = max(inner.hint, Hint.NUMBERED)
    inner.among_agents = file.among_agents or bool(keys)
    return inner


def _curves(fields: Fields, file: File) -> Curves:
    """Return the curves in the fields of one run.

    A metric's steps are a rising list of the same length, named like steps.
    """
    found = {"/".join(keys): trees.as_array(_as_list(value)) for keys, value in trees.leaves(fields, str(file.path))}
    arrays = {name: values for name, values in found.items() if values is not None and values.size}
    axes = {name: values for name, values in arrays.items() if values.ndim == 1 and _is_axis(name.rpartition("/")[2])}
    means = [values for name, values in arrays.items() if vocabulary.has(name, vocabulary.MEANS)]
    result = {}
    for name, values in arrays.items():
        if name in axes or not values.ndim:
            continue
        fitting = [axis for axis, steps in axes.items() if len(steps) == len(values) and (np.diff(steps) > 0).all()]
        axis = max(fitting, key=lambda axis: len(set(vocabulary.words(axis)) & set(vocabulary.words(name))), default="")
        if axis and not (columns.is_alias(axis, "episode") and np.median(np.diff(axes[axis], prepend=0)) == 1):
            result[name] = Curve.of(axes[axis], values.reshape(len(values), -1).mean(axis=1)).without_gaps()
        elif any(not each.ndim and np.isclose(each, values.mean(), rtol=1e-3) for each in means) and len(values) > 1:
            # Another field holds the mean of these values, so they are the episodes of one evaluation.
            result[name] = Curve.counted(values.ravel(), values.size)
        elif values.size == len(values):
            result[name] = one_run.counted_curve(f"{file.stem} {name}", values.ravel())
    has_test = any(vocabulary.has(name, vocabulary.EVALUATION) for name in result if vocabulary.is_return(name))
    has_return = any(map(vocabulary.is_return, result))
    for name, values in arrays.items():  # A single number counts if it was asked for, or no curve is as useful.
        adds_to_them = not has_return or (vocabulary.has(name, vocabulary.EVALUATION) and not has_test)
        if not values.ndim and (name == file.options.metric or (vocabulary.is_return(name) and adds_to_them)):
            result[name] = Curve.counted([values])
    return result


def _is_list(value: trees.Tree) -> bool:
    return isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _as_rows(fields: Fields) -> list[Fields]:
    """Convert a mapping of lists to rows, if they are equally long and one names each row's agent, seed or run."""
    lists = {name: list(value) for name, value in fields.items() if _is_list(value) and len(value)}
    has_key = any(columns.is_alias(name, role) for name in lists for role in ("agent", "seed", "run"))
    if not has_key or len(lists) < 2 or len(set(map(len, lists.values()))) > 1:
        return []
    rows = (dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True))
    return [
        fields | {name: cell.tolist() if hasattr(cell, "tolist") else cell for name, cell in row.items()}
        for row in rows
    ]


def _as_log(fields: Fields, file: File) -> Log | None:
    """Return a log if the keys are the metrics of one run, and otherwise None."""
    lists = {key: value for key, value in fields.items() if _is_list(value)}
    are_metrics = any(vocabulary.is_measure(key) or key in AXES for key in fields)
    are_runs = any(known_names.has_algorithm(key) or pieces.parse(key).seed is not None for key in lists or fields)
    is_marked = file.hint is Hint.NUMBERED or "seed" in fields.keys() - lists.keys() or any(map(_is_axis, lists))
    if (
        are_runs
        or any(map(trees.is_records, lists.values()))
        or not (file.hint is Hint.ONE_RUN or (are_metrics and is_marked))
    ):
        return None
    has_matrices = any(array is not None and array.ndim > 1 for array in map(trees.as_array, lists.values()))
    found = {} if has_matrices and file.hint is Hint.NONE else _curves(fields, file)
    if not found:
        return None
    scalars = trees.flat_settings({key: fields[key] for key in fields if key not in lists}, str(file.path))
    facts = settings.facts_of("the keys of its file", scalars)
    # A top-level number may be a result. So keep only the keys in a mapping of settings, or with a setting's name.
    facts.settings = {
        key: value
        for key, value in facts.settings.items()
        if SETTINGS.match(key) or vocabulary.has(key, vocabulary.SETTINGS)
    }
    return Log(file.path, file.parts, lambda: found, facts=facts, has_spreads=columns.has_spreads(list(found)))


def _as_series(tree: trees.Tree, file: File, keys: Keys) -> list[Found]:
    """Return the numbers under these keys as a series. A single number counts only if its path or key numbers a run."""
    values = trees.as_array(tree)
    is_a_runs = file.hint is not Hint.NONE and (not keys or not pieces.without_number(pieces.parse(keys[-1]).name))
    if values is None or not values.size or not (values.ndim or is_a_runs):
        return []
    return [Series(file.path, file.parts, values, file.hint, keys=len(keys))]


def _without_needless_lists(records: list[Fields], file: File) -> list[Fields]:
    """Drop the records' lists if each record is a run with its own score. A list would add a row for each value."""
    scalars, options = [key for key, value in records[0].items() if not _is_list(value)], file.options
    lists = records[0].keys() - set(scalars)
    if options.wanted_metric:
        has_its_score = options.wanted_metric in scalars
    else:
        finals = [
            key
            for key in scalars
            if vocabulary.is_return(key) and (options.rows == "runs" or "final" in vocabulary.words(key))
        ]
        has_its_score = bool(finals) and not any(map(_is_axis, lists)) and options.rule.kind == "final"
    return (
        [{key: value for key, value in record.items() if key not in lists} for record in records]
        if has_its_score
        else records
    )


def _with_lists_as_curves(records: list[Fields], file: File) -> list[Fields]:
    """Prepare records that each hold one run's lists of metrics, but no list of steps. Others are left as they are.

    Only the score's list is kept, because a table would take a list such as `epsilons` for a setting.
    """
    lists = [key for key, value in records[0].items() if _is_list(value)]
    wanted = file.options.wanted_metric
    score = metrics.matching(wanted, lists) if wanted else metrics.likeliest(list(filter(vocabulary.is_return, lists)))
    if score is None or len(records) < 2 or any(map(_is_axis, lists)) or file.options.rows == "runs":
        return records
    series = [trees.as_array(record.get(score)) for record in records]
    flat = [values for values in series if values is not None and values.ndim == 1]
    are_episodes = vocabulary.has(score, vocabulary.EPISODES)
    if len(flat) < len(records) or not (are_episodes or curves.look_like_curves(flat)):
        return records
    is_numbered = any(columns.is_alias(key, role) for key in records[0] for role in ("seed", "run"))
    return [
        {key: value for key, value in record.items() if key == score or key not in lists}
        | ({} if is_numbered else {"run": number})
        | ({"episode": list(range(1, len(values) + 1))} if are_episodes else {})
        for number, (record, values) in enumerate(zip(records, flat, strict=True))
    ]


def _holds_steps(key: str, value: trees.Tree) -> bool:
    """Tell whether a key's name and its numbers both say that they are steps, of one run or of several."""
    values = trees.as_array(value) if vocabulary.is_step(key) else None
    return values is not None and values.ndim == 2 and values.size > 0 and curves.rises_steadily(values[0])


def _read(tree: trees.Tree, top: File, keys: Keys) -> list[Found]:
    file, name = _within(top, keys), str(top.path)
    trees.check_depth(keys, name)
    if isinstance(tree, dict) and tree.keys() == {"columns", "index", "data"}:  # pandas' orient="split".
        with suppress(TypeError, ValueError):
            tree = [dict(zip(tree["columns"], row, strict=True)) for row in tree["data"]]
    if trees.is_records(tree):
        records = _with_lists_as_curves(_without_needless_lists(tree, file), file)
        return tables.read_sheet(trees.sheet_of_records(records, name), file)
    if not isinstance(tree, dict):
        return _as_series(tree, file, keys)
    fields = {str(key): _as_list(value) for key, value in tree.items()}
    if rows := _as_rows(fields):
        return tables.read_sheet(trees.sheet_of_records(rows, name), file)
    if log := _as_log(fields, file):
        return [log]
    lists = [key for key, value in fields.items() if _is_list(value)]
    has_scores = any(vocabulary.is_return(key) and one_run.is_raw_return(key) for key in lists)
    if file.hint is Hint.NONE and columns.has_spreads(lists or list(fields)) and not has_scores:
        raise NotScores(top.path, long.SUMMARY)
    wanted = [key for key in fields if not (vocabulary.is_quantity(key) or key in AXES) or metrics.could_be_score(key)]
    wanted = [key for key in wanted if not (SETTINGS.fullmatch(f"{key}.") and isinstance(fields[key], dict))] or wanted
    wanted = [key for key in wanted if not _holds_steps(key, fields[key])]
    if top.options.metric in fields:
        wanted = [top.options.metric]
    return [each for key in wanted for each in _read(fields[key], top, (*keys, key))]


def read_tree(tree: trees.Tree, file: File) -> list[Found]:
    if marl_eval.is_marl_eval(tree):
        return [*marl_eval.read(tree, file)]
    if found := _read(tree, file, ()):
        return found
    raise NotScores(file.path, "it holds no list of scores and no learning curve")
