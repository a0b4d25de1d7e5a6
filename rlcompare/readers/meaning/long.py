"""Read long tables, which have a row for each run or for each step of each run."""

import math
import re
from dataclasses import replace

import numpy as np

from rlcompare.errors import InputError
from rlcompare.evidence.scores_csv import unguarded
from rlcompare.readers import curves, known_names, metrics, vocabulary
from rlcompare.readers.containers import numbers
from rlcompare.readers.containers.opening import File
from rlcompare.readers.meaning import columns, long_runs, own_exports, variants
from rlcompare.readers.meaning.roles import Roles, groups
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Batch, Hint, NotScores, Record
from rlcompare.readers.settings import is_incidental

MOST_ENVS = 100
NAMES = frozenset({"name", "run", "group"})
SUMMARY = "it holds a summary (means and spreads), and no single runs. A test needs one score for each training run"


def _one_tag(roles: Roles) -> tuple[Roles, str]:
    """Keep the rows of one metric, if one column names the metric and another holds its value. Also return its name."""
    sheet, wanted = roles.sheet, roles.options.metric
    if roles.tag is None:
        return roles, ""
    present = list(dict.fromkeys(sheet.columns[roles.tag]))
    tag = metrics.likeliest(present) if wanted is None else metrics.matching(wanted, present)
    if tag is None:
        raise NotScores(sheet.name, f"choose one of its metrics with metric=NAME: {metrics.listing(present)}")
    narrowed = Roles(
        sheet.take([row for row, cell in enumerate(sheet.columns[roles.tag]) if cell == tag]), roles.options
    )
    narrowed.step = roles.step
    return narrowed, tag


def _is_bookkeeping(roles: Roles, column: int, labels: list[int]) -> bool:
    """Tell whether a column numbers the runs, although its title does not say so."""
    values = roles.sheet.rough(column)
    if values is None or (values != np.round(values)).any():
        return False
    if roles.step is not None and (steps := roles.sheet.rough(roles.step)) is not None:
        return bool(np.count_nonzero(np.diff(values)) <= np.count_nonzero(np.diff(steps) < 0))
    members = groups(roles.sheet, [*roles.keys(), *labels])
    return len(members) > 1 and len({tuple(values[rows]) for rows in members}) == 1


def _score_column(roles: Roles, labels: list[int]) -> int:
    """Return the index of the score's column, and refuse the table if there is no clear choice."""
    sheet, options = roles.sheet, roles.options
    if options.score_column is not None:
        return columns.find(sheet, "score", options) or 0
    if options.metric is not None and (column := columns.named(sheet, options.metric)) is not None:
        return column
    if (column := columns.named(sheet, "score")) is not None:
        return column
    usual = [i for i in (*roles.values, *roles.texts) if columns.is_alias(sheet.header[i], "score")]
    candidates = list(dict.fromkeys([*usual, *roles.measured()]))
    is_the_only_measure = len(candidates) == 1 and roles.seed is not None  # It counts even if it is constant.
    if not is_the_only_measure and not any(metrics.could_be_score(sheet.header[i]) for i in candidates):
        candidates = [i for i in candidates if not _is_bookkeeping(roles, i, labels)]
    titles = [sheet.header[i] for i in candidates]
    title = metrics.likeliest(titles)
    rivals = [sheet.header[i] for i in usual if title and metrics.rank(sheet.header[i])[0] == metrics.rank(title)[0]]
    if options.metric is not None and roles.tag is None:
        raise NotScores(sheet.name, f"it has no column {options.metric}. {columns.listing(sheet)}")
    if len(rivals) > 1:
        raise NotScores(sheet.name, f"the score could be {' or '.join(rivals)}. Choose with score_column=NAME")
    if title is None:
        keys = "score_column=NAME" if roles.agent is not None else "agent_column=NAME score_column=NAME"
        raise NotScores(sheet.name, f"say which columns to use, with {keys}. {columns.listing(sheet)}")
    return sheet.header.index(title)


def _names_runs(cells: list[str]) -> bool:
    """Tell whether these cells name both an agent and a run. sac_seed0 and ppo_1 do, and run_3 does not."""
    names = {pieces.without_number(pieces.parse(cell).name) for cell in set(cells)}
    return len(names - {""}) > 1 and len(names) < len(set(cells))


def naming_columns(roles: Roles) -> list[int]:
    """Return the text columns that could name something, as opposed to a path or a date."""
    header = roles.sheet.header
    return [i for i in roles.labels() if not is_incidental(header[i]) or vocabulary.has(header[i], NAMES)]


def _text_columns(roles: Roles) -> list[int]:
    """Return the text columns that divide the rows into groups, or that name their runs."""
    sheet, found = roles.sheet, naming_columns(roles)
    names_runs = [i for i in found if roles.agent is None and _names_runs(sheet.columns[i])]
    return [i for i in found if i in names_runs or len(set(sheet.columns[i])) <= len(sheet) / 2]


def _label_columns(roles: Roles, file: File) -> list[int]:
    """Return the text columns that may name the agent, together with the file's path, if there is no agent column."""
    sheet = roles.sheet
    if roles.agent is not None:
        return []
    found = _text_columns(roles)
    axes = [i for i in (roles.step, roles.episode) if i is not None]
    has_own_rows = (roles.seed is not None or axes) and len(groups(sheet, [*roles.keys(), *axes])) == len(sheet)
    if file.among_agents and has_own_rows and not any(known_names.has_algorithm(sheet.columns[i][0]) for i in found):
        found = []  # The path names the agent, and the rows are distinct without these columns.
    # A constant column that repeats a word of the file's name, as in maze-mine.json, shows where the env's name ends.
    constant = (i for i in roles.texts if not roles.varies(i) and sheet.columns[i][0] in re.split(r"[-_. ]", file.stem))
    found = found or [i for i in constant if sheet.columns[i][0] != file.stem]
    if roles.run is not None and sheet.rough(roles.run) is None and not found:
        found = [roles.run]
    return found


def _add_details(roles: Roles, records: list[Record], rows: list[int], export: own_exports.Export | None) -> None:
    sheet = roles.sheet
    if (cpu := columns.named(sheet, "cpu_seconds")) is not None:
        for record, cell in zip(records, map(sheet.columns[cpu].__getitem__, rows), strict=True):
            if any(map(str.isdecimal, cell)) and numbers.FORMS["point"].fullmatch(cell):
                record.cpu_seconds = numbers.whole_number(cell) if "," in cell else float(cell)
    if export is not None:
        for record, row in zip(records, rows, strict=True):
            export.complete(record, row)


def _scores(roles: Roles, column: int, members: list[list[int]]) -> tuple[np.ndarray, dict[int, str]]:
    """Parse the scores, and return them with each group's error message under the group's first row.

    A bad cell thus affects only its own agent and env.
    """
    sheet, decimal = roles.sheet, roles.options.decimal
    try:
        return sheet.scores(column, decimal), {}
    except InputError as error:
        scores, faults = np.full(len(sheet), math.nan), {}
        for rows in members:
            try:
                scores[rows] = sheet.take(rows).scores(column, decimal)
            except InputError as own:
                faults[rows[0]] = str(own)
        return scores, faults or {rows[0]: str(error) for rows in members}


def _refuse_summary(roles: Roles, labels: list[int]) -> None:
    """Refuse a table that looks like a summary because every row has a different name.

    This is called only for a table with no column for the run or the step.
    """
    sheet = roles.sheet
    namers = [i for i in (roles.env, roles.agent) if i is not None] + roles.labels()
    if not namers or len(groups(sheet, namers)) < len(sheet) or any(_names_runs(sheet.columns[i]) for i in labels):
        return
    if columns.has_spreads(sheet.header):
        raise NotScores(sheet.name, SUMMARY)
    if roles.agent is None and not labels and len(sheet) > 1 and min(namers) == 0:
        raise NotScores(sheet.name, "each of its rows has a name of its own, and nothing says that they are runs")


def _empty_batch(roles: Roles, file: File, row: int, labels: list[int], settings: list[int]) -> Batch:
    sheet, is_ours = roles.sheet, own_exports.is_ours(roles.sheet)
    cells = {sheet.header[i]: sheet.columns[i][row] for i in labels}
    names = (f"{title}={cell}" if cell.lower() in ("true", "false") else cell for title, cell in cells.items())
    batch = Batch(file.path, (*file.parts, *names), [])
    of_env = [i for i in settings if variants.is_of_the_env(sheet.header[i])]
    batch.variant = " ".join(f"{sheet.header[i]}={sheet.columns[i][row]}" for i in settings if i not in of_env)
    for what, column in (("agent", roles.agent), ("env", roles.env)):
        if column is not None:
            cell = sheet.columns[column][row]
            if not cell and not is_ours:
                raise InputError(f"{sheet.place(row)}: the {what} is empty.")
            setattr(batch, what, unguarded(cell) if is_ours else cell)
            batch.grounds |= {f"{what.capitalize()}s": f"the column {sheet.header[column]}"} if cell else {}
    if of_env:  # As in walker-run, or hopper-medium.
        batch.env = "-".join(sheet.columns[i][row] for i in range(len(sheet.header)) if i in (*of_env, roles.env))
    return batch


def _split_by_filled_columns(roles: Roles) -> list[Roles]:
    """Split a table whose envs each leave the other's score column empty. Return nothing for any other table."""
    sheet, parts = roles.sheet, list[Roles]()
    sparse = [i for i in roles.values if not all(sheet.columns[i])]
    if roles.env is None or roles.options.wanted_metric or len(sparse) < 2:
        return []
    by_empty_columns: dict[tuple[int, ...], list[int]] = {}
    for rows in groups(sheet, [roles.env]):
        empty = tuple(i for i in sparse if not any(sheet.columns[i][row] for row in rows))
        by_empty_columns.setdefault(empty, []).extend(rows)
    if len(by_empty_columns) < 2 or not any(
        metrics.could_be_score(sheet.header[i]) for empty in by_empty_columns for i in empty
    ):
        return []
    for empty, rows in by_empty_columns.items():
        part, kept = sheet.take(sorted(rows)), [i for i in range(len(sheet.header)) if i not in empty]
        own = Roles(
            replace(part, header=[part.header[i] for i in kept], columns=[part.columns[i] for i in kept]), roles.options
        )
        own.step = None if roles.step is None or roles.step in empty else kept.index(roles.step)
        parts.append(own)
    return parts


def _stated_columns(roles: Roles, score: int, tag: str, file: File) -> dict[str, str]:
    """Return the keys that name these columns.

    There are none if the sheet was reshaped, as the file lacks its titles.
    """
    found = {"agent": roles.agent, "env": roles.env, "seed": roles.seed, "step": roles.step, "score": score}
    titles = {
        f"{role}_column": roles.sheet.header[i] for role, i in found.items() if i is not None and roles.sheet.header[i]
    }
    return titles | ({"metric": tag} if tag else {}) if roles.options is file.options else {}


def read_long(roles: Roles, file: File, *, plain_rows: bool = False, score_name: str = "") -> list[Batch]:
    """Read a long table into a batch for each agent and env.

    `plain_rows` is for a format in which each row is known to be a run. For rlcompare's own export, `score_name` says
    which score the rows hold.
    """
    if not plain_rows and (parts := _split_by_filled_columns(roles)):
        return [replace(batch, columns={}) for part in parts for batch in read_long(part, file)]
    roles, tag = _one_tag(roles)
    sheet, is_ours = roles.sheet, own_exports.is_ours(roles.sheet)
    plain_rows = plain_rows or is_ours
    labels = [] if plain_rows else _label_columns(roles, file)
    has_runs = plain_rows or roles.seed is not None or roles.run is not None or file.hint is Hint.ONE_RUN
    has_axis = roles.step is not None or roles.episode is not None
    if not has_runs and not has_axis and roles.options.rows != "runs":
        _refuse_summary(roles, labels)
    score = _score_column(roles, labels)
    settings = [] if is_ours else variants.find(roles, score, labels)
    if roles.agent is not None and roles.env is None and not plain_rows:  # These labels may turn out to be envs.
        labels = [i for i in _text_columns(roles) if i not in settings and len(set(sheet.columns[i])) <= MOST_ENVS]
    export = own_exports.Export(sheet, score, roles.options, score_name) if is_ours else None
    members = groups(sheet, [i for i in (roles.env, roles.agent, *labels, *settings) if i is not None])
    scores, faults = _scores(roles, score, members)
    if not has_runs and not has_axis and roles.options.rows is None:
        series = [scores[rows[:10_000]] for rows in members]
        if curves.look_like_curves(series):
            raise NotScores(sheet.name, long_runs.CURVE_OR_RUNS)
    batches = [_empty_batch(roles, file, rows[0], labels, settings) for rows in members]
    for batch, rows in zip(batches, members, strict=True):
        batch.columns = {} if is_ours else _stated_columns(roles, score, tag, file)
        if settings:  # Naming the agent's column would pool its variants.
            batch.columns.pop("agent_column", None)
        batch.metric, batch.fault = tag or sheet.header[score], faults.get(rows[0], "")
        try:
            batch.records, firsts, batch.grounds["Runs"] = long_runs.records_of(
                roles, rows, scores, batch.metric, plain_rows
            )
            _add_details(roles, batch.records, firsts, export)
        except InputError as error:
            batch.fault = batch.fault or str(error)
    if all(len(batch.records) == 1 for batch in batches):
        if not has_runs and not labels and columns.has_spreads(sheet.header) and roles.options.rows != "runs":
            raise NotScores(sheet.name, SUMMARY)
        for batch in batches:
            is_a_log = file.hint is not Hint.NONE and (not batch.agent or batch.records[0].curve is not None)
            batch.one_run = is_a_log or (bool(labels) and not batch.agent)
    return batches
