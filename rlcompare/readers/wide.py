"""Tables with a column for each agent, and bare lists of numbers."""

import math
from pathlib import Path

import numpy as np

from rlcompare.controllers.base import MOST_AGENTS
from rlcompare.errors import InputError
from rlcompare.readers import columns, names, numbers
from rlcompare.readers.records import Notes, NotScores, Options, Record
from rlcompare.readers.sheets import Sheet

BOUNDS = ("lower", "upper", "std", "sem", "stderr")


def read_list(sheet: Sheet, options: Options, notes: Notes) -> list[Record]:
    """One number to a line; the file's name is the agent's."""
    columns.drop_summaries(sheet, [0], notes)
    lines = [line for line, _ in sheet.rows]
    scores = numbers.parse(sheet.cells(0), lines, sheet.name, sheet.delimiter, options.decimal)
    agent, env = names.of_file(Path(sheet.name), options)
    return [Record(agent, env, sheet.name, line, score) for line, score in zip(lines, scores, strict=True)]


def _refuse_curves(sheet: Sheet, options: Options) -> None:
    titles = {columns.plain(title) for title in sheet.header}
    bounded = [title for title in sheet.header if title and any(columns.plain(title) + end in titles for end in BOUNDS)]
    index = [] if sheet.header[0] else [numbers.whole_number(cell) or 0 for cell in sheet.cells(0)]
    by_step = len(index) > 2 and len(gaps := set(np.diff(index))) == 1 and gaps.pop() >= 1000
    if bounded or by_step or any(columns.find(sheet, role, options) is not None for role in ("step", "episode")):
        raise NotScores(
            f"{sheet.name}: its rows are steps of learning curves{', with bounds,' if bounded else ''} and not runs. "
            "A test needs one score for each training run."
        )


def _counts_rows(cells: list[str]) -> bool:
    return len(cells) > 3 and any(cells == [str(i) for i in range(start, start + len(cells))] for start in (0, 1))


def _drop_unlabelled_mean(sheet: Sheet, scores: np.ndarray, notes: Notes) -> np.ndarray:
    """A row, perhaps with one of spreads below it, that is the mean of all rows above in every column."""
    for end in (len(scores) - 1, len(scores) - 2):
        if end >= 4 and scores.shape[1] > 1 and np.isfinite(scores).all():
            above = scores[:end]
            varied = all(len(set(column)) >= 4 for column in above.T)
            if varied and (np.abs(scores[end] - above.mean(axis=0)) < 0.003 * above.std(axis=0)).all():
                for line, _ in sheet.rows[end:]:
                    notes.skip(f"{sheet.name}, line {line}", "it is a summary of the rows above, not a run")
                return above
    return scores


def read_wide(sheet: Sheet, options: Options, notes: Notes) -> list[Record]:
    env, seed, run, index = (columns.find(sheet, role, options) for role in ("env", "seed", "run", "index"))
    columns.drop_summaries(sheet, [i for i in (0, seed, run, index) if i is not None], notes)
    _refuse_curves(sheet, options)
    if not sheet.header[0] or (len(sheet.header) > 2 and _counts_rows(sheet.cells(0))):
        index = 0
    agents = []
    for i, title in enumerate(sheet.header):
        if i in (env, seed, run, index):
            continue
        if not any(numbers.VALUE.match(cell) for cell in sheet.cells(i)):
            notes.skip(f"{sheet.name}, column {title or i + 1}", "it holds no numbers")
        elif not title:
            raise InputError(f"{sheet.name}, line {sheet.rows[0][0]}: column {i + 1} has numbers but no name.")
        else:
            agents.append(i)
    if not agents:
        raise NotScores(f"{sheet.name}: no column holds scores. {columns.listing(sheet)}")
    if len(agents) > MOST_AGENTS and not options.agents:
        raise InputError(f"{sheet.name}: {len(agents):,} agents are too many; the limit is {MOST_AGENTS}.")
    cells, lines = [row[i] for _, row in sheet.rows for i in agents], [line for line, _ in sheet.rows for _ in agents]
    flat = numbers.parse(cells, lines, sheet.name, sheet.delimiter, options.decimal)
    scores = _drop_unlabelled_mean(sheet, np.reshape(flat, (-1, len(agents))), notes)
    order = run if run is not None else index
    records: list[Record] = []
    for i, column in zip(agents, scores.T.tolist(), strict=True):
        by_env: dict[str, list[tuple[Record, str]]] = {}
        for (line, row), score in zip(sheet.rows, column, strict=False):
            record = Record(sheet.header[i], "" if env is None else row[env], sheet.name, line, score)
            record.number = None if order is None else numbers.whole_number(row[order])
            record.seed = None if seed is None else row[seed]
            by_env.setdefault(record.env, []).append((record, row[i]))
        for entries in by_env.values():
            # A column may end early. What pads it is no score, unless the user says what a failure counts as.
            while (
                entries
                and math.isnan(entries[-1][0].score)
                and not (entries[-1][1] and options.failed_score is not None)
            ):
                record, text = entries.pop()
                if text:
                    notes.skip(record.place, f"{text} at the foot of {record.agent}'s column", a_run=True)
            records += [record for record, _ in entries]
    return records
