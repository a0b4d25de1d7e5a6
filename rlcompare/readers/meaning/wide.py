"""Read wide tables, which have a column for each agent and a row for each run."""

import itertools
import math
import re

import numpy as np

from rlcompare.controllers.base import MOST_AGENTS
from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.readers import curves, known_names, vocabulary
from rlcompare.readers.containers import numbers
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns, long, long_runs
from rlcompare.readers.meaning.roles import Roles, groups
from rlcompare.readers.records import Batch, Custom, Hint, Notes, NotScores, Record

# A last row that matches the mean is dropped, or gets a warning, if the chance of a coincidence is below these values.
OUT_OF_THE_QUESTION, WORTH_A_WARNING = 1e-5, 0.05
RUN_LABEL = re.compile(r"(seed|run|trial|rep|repeat|exp|experiment|s|r|#)?[-_ #]?\d+", re.IGNORECASE)


def _numeric(roles: Roles) -> list[int]:
    """Return the numeric columns, apart from a first column that counts the rows.

    A column with a stray word among its numbers is included, so that the word is reported as an error.
    """
    sheet = roles.sheet
    spoilt = [i for i in roles.texts if any(numbers.VALUE.fullmatch(cell) for cell in set(sheet.columns[i]))]
    found = sorted([*roles.values, *spoilt])
    first = sheet.rough(0)
    counts_rows = first is not None and len(first) > 3 and curves.counts_rows(first) and len(sheet.header) > 2
    return [i for i in found if i or not counts_rows]


def _are_of_one_quantity(titles: list[str]) -> bool:
    """Tell whether the titles are statistics of one quantity, as HNS and Max HNS are."""
    qualifiers = {"min", "max", "best", "final", "last", "mean", "avg", "average", "median"}
    subjects = {tuple(word for word in vocabulary.words(title) if word not in qualifiers) for title in titles}
    is_qualified = any(vocabulary.has(title, frozenset(qualifiers)) for title in titles)
    return is_qualified and len(subjects) == 1 and len(titles) > 1 and not known_names.has_algorithm(titles[0])


def is_wide(roles: Roles, file: File) -> bool:
    """Tell whether a table is wide. Its titles must name agents, and nothing may suggest that its rows are not runs."""
    sheet, options = roles.sheet, file.options
    titles = [sheet.header[i] for i in _numeric(roles)]
    has_other_roles = any(each is not None for each in (roles.agent, roles.step, roles.episode, roles.tag))
    if has_other_roles or not titles or not sheet.titled or options.wanted_metric or options.rows == "steps":
        return False
    if options.agents and set(options.agents) <= set(titles):
        return True
    if any(columns.is_alias(title, "score") for title in titles) or _are_of_one_quantity(titles):
        return False
    names = [title for title in titles if not vocabulary.is_quantity(title)]
    if 2 * sum(map(known_names.has_algorithm, names)) > len(titles):
        return True
    texts = [i for i in range(len(sheet.header)) if i not in _numeric(roles) and i != roles.env and roles.varies(i)]
    labels = [i for i in texts if sheet.rough(i) is None and not all(map(RUN_LABEL.fullmatch, sheet.columns[i]))]
    labels = [i for i in labels if all(sheet.columns[i]) and i not in (roles.seed, roles.run)]
    if options.rows == "runs":
        return len(names) > 1
    if labels and (labels[0] < _numeric(roles)[-1] or len(titles) == 1):
        return False
    if file.among_agents and (file.hint is Hint.ONE_RUN or (len(titles) == 1 and roles.seed is not None)):
        return False
    return len(names) == len(titles) or (len(names) > 1 and 2 * len(names) > len(titles))


def _chance_of_a_coincidence(above: np.ndarray, row: np.ndarray) -> float:
    """Estimate how often a further run would come as near to the mean of those above, in every column."""
    distances = np.abs(row - above.mean(axis=0))
    last_digits = [next((10.0**-n for n in range(9) if round(value, n) == value), 1e-9) for value in row.tolist()]
    if not (distances <= np.maximum(np.array(last_digits) / 2, 0.003 * above.std(axis=0))).all():
        return 1.0
    return float(np.prod(np.minimum(1, np.maximum(2 * distances, last_digits) / (2.5 * above.std(axis=0)))))


def _without_unlabelled_mean(sheet: Sheet, scores: np.ndarray, notes: Notes) -> np.ndarray:
    """Drop a last row of means, and any row of spreads below it, where a coincidence is out of the question."""
    for end in (len(scores) - 1, len(scores) - 2):
        above = scores[:end]
        may_end_so = end >= 4 and scores.shape[1] > 1 and np.isfinite(scores).all() and above.std(axis=0).all()
        chance = _chance_of_a_coincidence(above, scores[end]) if may_end_so else 1.0
        if chance < OUT_OF_THE_QUESTION:
            for row in range(end, len(scores)):
                notes.skip(sheet.place(row), "it is a summary of the rows above, not a run")
            return above
        if chance < WORTH_A_WARNING:
            notes.caveats.append(Caveat(Kind.MAY_BE_A_MEAN, subjects=(sheet.place(end),)))
    return scores


def _agent_columns(roles: Roles, file: File) -> list[int]:
    sheet, asked = roles.sheet, file.options.agents or ()
    found = []
    for i in sorted({*_numeric(roles), *roles.texts}):
        place, title = f"{sheet.name}, column {sheet.header[i] or i + 1}", sheet.header[i]
        if i not in _numeric(roles):
            file.notes.skip(place, "it holds no numbers")
        elif not title:
            raise InputError(f"{sheet.place(0)}: column {i + 1} has numbers but no name.")
        elif vocabulary.is_quantity(title) and title not in asked:
            file.notes.skip(place, "its title names no agent; if it does, name it in agents=[...]")
        else:
            found.append(i)
    if len(found) > MOST_AGENTS and not asked:
        raise InputError(f"{sheet.name}: {len(found):,} agents are too many; the limit is {MOST_AGENTS}.")
    return found


def _is_derived(scores: np.ndarray, column: int) -> bool:
    """Tell whether a column is the mean of the other columns, or the difference of two of them."""
    own, others = scores[:, column], np.delete(scores, column, axis=1).T
    if len(own) < 4 or not 1 < len(others) <= 10 or not np.isfinite(scores).all() or len(set(own)) < 4:
        return False
    made = [others.mean(axis=0), *(a - b for a, b in itertools.permutations(others, 2))]
    return any((np.abs(own - each) < 0.003 * own.std()).all() for each in made)


def _refuse_stacked(sheet: Sheet, agents: list[int], roles: Roles) -> None:
    """Refuse a sheet in which a row with an env's name and no scores begins another table."""
    labels = [i for i in range(len(sheet.header)) if i not in agents and i != roles.env]
    for row in range(len(sheet) - 1):
        has_scores = any(numbers.is_number(sheet.columns[i][row]) for i in agents)
        if not has_scores and any(known_names.is_env(sheet.columns[i][row]) for i in (*labels, *agents)):
            raise InputError(f"{sheet.place(row)}: another table begins here. Give each a file, or add a column env.")


def _scores(sheet: Sheet, agents: list[int], file: File) -> np.ndarray:
    """Return the scores, with the shape (rows, agents).

    The columns are parsed together, since they share a decimal mark.
    """
    cells = [cell for row in zip(*(sheet.columns[i] for i in agents), strict=True) for cell in row]
    lines = [line for line in sheet.lines for _ in agents]
    flat = numbers.parse(cells, lines, sheet.name, sheet.delimiter, file.options.decimal)
    scores = flat.reshape(-1, len(agents))
    return scores if file.options.rows == "runs" else _without_unlabelled_mean(sheet, scores, file.notes)


def read_wide(roles: Roles, file: File) -> list[Batch]:
    sheet, options = roles.sheet, file.options
    agents = _agent_columns(roles, file)
    if set(options.agents or [""]) <= {sheet.header[i] for i in agents}:
        agents = [i for i in agents if sheet.header[i] in (options.agents or ())]
    elif columns.has_spreads([sheet.header[i] for i in _numeric(roles)]):
        raise NotScores(
            sheet.name, f"its columns are means and spreads, and not runs. {long.SUMMARY.partition('. ')[2]}"
        )
    if len(sheet) < 1000:
        _refuse_stacked(sheet, agents, roles)
    scores = _scores(sheet, agents, file)
    if sheet.header[agents[-1]] not in (options.agents or ()) and _is_derived(scores, len(agents) - 1):
        file.notes.skip(f"{sheet.name}, column {sheet.header[agents.pop()]}", "it is worked out from the other columns")
        scores = scores[:, :-1]
    members = groups(sheet, [] if roles.env is None else [roles.env], range(len(scores)))
    series = [column[rows] for column in scores.T for rows in members]
    if options.rows is None and not roles.varies(roles.seed) and curves.look_like_curves(series):
        raise NotScores(sheet.name, long_runs.CURVE_OR_RUNS)
    order = roles.index if roles.run is None else roles.run
    places = [None] * len(sheet) if order is None else list(map(numbers.whole_number, sheet.columns[order]))
    seeds = [None] * len(sheet) if roles.seed is None else sheet.columns[roles.seed]
    batches = []
    for i, column in zip(agents, scores.T.tolist(), strict=True):
        title, cells = sheet.header[i], sheet.columns[i]
        for rows in map(list, members):
            env = "" if roles.env is None else sheet.columns[roles.env][rows[0]]
            # A column may end early. Trailing cells such as NaN are padding, unless the user gives `failed_score`.
            while rows and math.isnan(column[rows[-1]]) and not (cells[rows[-1]] and options.failed_score is not None):
                if cells[row := rows.pop()]:
                    file.notes.skip(sheet.place(row), f"{cells[row]} at the foot of {title}'s column", a_run=True)
            records = [Record(sheet.name, sheet.lines[row], column[row], seeds[row], places[row]) for row in rows]
            grounds = {"Runs": "a row each", "Agents": "the columns' titles"}
            batches.append(
                Batch(file.path, (*file.parts, title), records, env=env, custom=Custom.TITLE, grounds=grounds)
            )
    return [batch for batch in batches if batch.records]
