"""Read the episodes in one file. A table has a row for each episode, or a column for each policy."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rlcompare.errors import InputError, suggestion
from rlcompare.readers.containers import numbers, sheets, trees
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.episodes import lerobot
from rlcompare.readers.episodes.order import Episode
from rlcompare.readers.meaning import columns
from rlcompare.readers.options import Options
from rlcompare.readers.records import NoNumbers, NotScores

# The titles for each role are in order of preference, in lower case, and without spaces or underscores.
TITLES = {
    "policy": f"policy policyname {columns.ALIASES['agent']} checkpoint ckpt controller",
    "start": "start startid startstate initialstate initstate initialcondition seed episodeseed evalseed envseed scene "
    "sceneid scenario layout condition level",
    "number": f"{columns.ALIASES['episode']} episodeix episodeindex episodeid episode# trial trial# trialno "
    f"trialid trialnumber trialindex rollout attempt {columns.ALIASES['index']}",
    "task": "task taskid taskname",
    "env": "env envid envname environment game gymid",
    "success": "success issuccess succeeded successful outcome result passed",
    "return": "return sumreward episodereturn episodereward episodicreturn totalreward reward score r value",
}
OUTCOMES = dict.fromkeys(["true", "yes", "y", "success", "succeeded", "pass", "passed", "ok", "✓"], "1")
OUTCOMES |= dict.fromkeys(["false", "no", "n", "failure", "fail", "failed", "✗"], "0")
# These columns describe an episode, so they are not policies in a table with a column for each policy.
REMARKS = re.compile(
    r"time|duration|seconds|length|steps|date|note|comment|operator|run$|diff|delta|^[lt]$", re.IGNORECASE
)


class Table(NamedTuple):
    """A file's episodes. `metric` and `start` are the titles of those columns, and are empty where it has none.

    `groups` is the title of an unused column by which the rows come in groups, as they would by their task.
    """

    episodes: list[Episode]
    metric: str = ""
    start: str = ""
    env: str = ""
    groups: str = ""


def _sheet_of_words(file: File) -> Sheet:
    """Read a table whose outcomes are all words such as yes and no, so that no number shows where its header ends."""
    header, _, body = file.text().lstrip().partition("\n")
    word = re.compile(rf"(?<![^,;\t\n])[ \"]*({'|'.join(OUTCOMES)})[ \"]*(?![^,;\t\r\n])", re.IGNORECASE)
    return sheets.from_text(
        f"{header}\n{word.sub(lambda match: OUTCOMES[match[1].lower()], body)}", str(file.path), file.notes
    )


def _sheet(file: File) -> Sheet:
    name = str(file.path)
    try:
        tree = file.open()
    except NoNumbers:
        return _sheet_of_words(file)
    if isinstance(tree, Sheet):
        return (
            tree
            if tree.titled or file.is_zip or tree.rough(len(tree.header) - 1) is not None
            else _sheet_of_words(file)
        )
    if lerobot.is_eval_info(tree):
        tree = lerobot.records(tree, name)
    if trees.is_records(tree):
        return trees.sheet_of_records(tree, name)
    lists = tree if isinstance(tree, dict) else {"score": tree}
    lists = {key: each.tolist() if isinstance(each, np.ndarray) else each for key, each in lists.items()}
    if not lists or not all(
        isinstance(each, list) and not any(isinstance(x, list | dict) for x in each) for each in lists.values()
    ):
        raise NotScores(name, "it is neither a table of episodes nor LeRobot's eval_info.json")
    rows = max(map(len, lists.values()))
    cells = [[*map(trees.cell, each), *[""] * (rows - len(each))] for each in lists.values()]
    return Sheet(name, list(map(str, lists)), cells, list(range(1, rows + 1)))


def _find(sheet: Sheet, role: str, chosen: str | None = None) -> int | None:
    if chosen is None:
        return next(
            (found for title in TITLES[role].split() if (found := columns.named(sheet, title)) is not None), None
        )
    if (column := columns.named(sheet, chosen)) is None:
        raise InputError(
            f"{sheet.name} has no column {chosen}.{suggestion(chosen, sheet.header)} {columns.listing(sheet)}."
        )
    return column


def _score_column(sheet: Sheet, options: Options) -> int | None:
    """Find the column of outcomes. A success comes before a return, unless the user asks for the return."""
    wanted = options.wanted_metric
    if wanted in ("success", "return") and (found := _find(sheet, wanted)) is not None:
        return found
    if wanted is not None:
        return _find(sheet, "", wanted)
    return next((found for role in ("success", "return") if (found := _find(sheet, role)) is not None), None)


def _scores(sheet: Sheet, column: int, options: Options) -> list[float]:
    cells = [OUTCOMES.get(cell.lower(), cell) for cell in sheet.columns[column]]
    scores = numbers.parse(cells, sheet.lines, sheet.name, sheet.delimiter, options.decimal)
    if "succe" in sheet.header[column].lower() and options.score_column is None:
        out_of_range = np.flatnonzero((scores < 0) | (scores > 1))
        if len(out_of_range):
            row = out_of_range[0]
            raise InputError(
                f"{sheet.place(row)}: {cells[row]} is neither a success nor a failure. A row must be one episode. If "
                f"the column holds a score of another kind, add score_column={sheet.header[column]}."
            )
    if set(scores[:-1]) == {0, 1} and abs(scores[-1] - scores[:-1].mean()) < 0.005 and scores[-1] not in (0, 1):
        raise InputError(f"{sheet.place(len(sheet) - 1)} looks like the mean of the rows above it. Remove that row.")
    return scores.tolist()


def _column_of_groups(sheet: Sheet, taken: set[int | None], policies: list[str]) -> str:
    """Return the title of an unused column by which a policy's episodes come in consecutive groups, if any."""
    rows = [row for row, policy in enumerate(policies) if policy == policies[0]]
    for column in (column for column, title in enumerate(sheet.header) if title and column not in taken):
        groups = [list(same) for _, same in itertools.groupby(sheet.columns[column][row] for row in rows)]
        values_are_distinct = len({group[0] for group in groups}) == len(groups)
        is_in_groups = values_are_distinct and len(groups) > 1 and len(rows) >= 4 * len(groups)
        if is_in_groups and not REMARKS.search(sheet.header[column]):
            return sheet.header[column]
    return ""


def _of_one_env(sheet: Sheet, column: int | None, options: Options) -> tuple[Sheet, str]:
    """Keep the rows of the env that was asked for, and return its name."""
    names = [] if column is None else sheet.columns[column]
    if options.env is not None and options.env in names:
        return sheet.take([row for row, name in enumerate(names) if name == options.env]), options.env
    if len(set(names)) > 1 or (names and options.env is not None):
        raise InputError(
            f"{sheet.name} has episodes on {', '.join(list(dict.fromkeys(names))[:10])}. Choose one with env=NAME. To "
            "pool them, rename that column to task."
        )
    return sheet, names[0] if names else ""


def _policy_columns(sheet: Sheet, taken: set[int | None], options: Options) -> list[int]:
    """Find the policies of a table that has a column for each."""
    others = [column for column in range(len(sheet.header)) if column not in taken and sheet.header[column]]
    if options.agents is not None:
        return [column for column in others if sheet.header[column] in map(str, options.agents)]
    if columns.has_spreads(sheet.header):
        raise NotScores(sheet.name, "it is a summary, and the test needs each episode's outcome")
    outcomes = (
        column
        for column in others
        if all(cell.lower() in OUTCOMES or numbers.is_value(cell) for cell in sheet.columns[column])
    )
    found = [column for column in outcomes if any(sheet.columns[column])]
    if remarks := [sheet.header[column] for column in found if REMARKS.search(sheet.header[column])]:
        raise InputError(
            f"{sheet.name}: the column {remarks[0]} does not look like a policy. List the policies' columns, as in "
            "'agents=[old,new]', or name the column of outcomes with score_column=NAME."
        )
    return found


def _refuse_several_checkpoints(sheet: Sheet, taken: set[int | None], policies: list[str]) -> None:
    """Refuse a table in which one name covers several policies, as in the logs of a training or of several seeds."""
    for title in ("checkpoint", "ckpt", "trainseed", "trainingseed", "timestep", "timesteps", "globalstep", "epoch"):
        column = columns.named(sheet, title)
        if (
            column is not None
            and column not in taken
            and len(set(zip(policies, sheet.columns[column], strict=True))) > len(set(policies))
        ):
            raise InputError(
                f"{sheet.name}: {sheet.header[column]} varies within one policy, so these may be the episodes of "
                "several policies. If it tells them apart, name it as agent_column. Otherwise remove that column."
            )


def read_table(file: File, name_from_path: str, sheet: Sheet | None = None) -> Table:
    """Read a file's episodes, or those of a sheet in memory. If nothing names their policy, it is `name_from_path`."""
    sheet, options = _sheet(file) if sheet is None else sheet, file.options
    if not len(sheet):
        raise NotScores(sheet.name, "it has no episodes")
    columns.refuse_twins(sheet)
    env, task = _find(sheet, "env"), _find(sheet, "task", options.env_column)
    is_a_task = task is not None and options.env in sheet.columns[task]
    env_column = None if env == task else env
    if is_a_task:
        env_column = task
    sheet, env_name = _of_one_env(sheet, env_column, options)
    policy, start = _find(sheet, "policy", options.agent_column), _find(sheet, "start", options.seed_column)
    score, number = _score_column(sheet, options), _find(sheet, "number")
    if number is None and sheet.header[0] == "":
        number = 0
    taken = {env, task, policy, start, number, score}
    sheet = columns.without_summaries(
        sheet, [each for each in (0, policy, number, start) if each is not None], file.notes, policy
    )

    def cells(column: int | None) -> list[str]:
        return [""] * len(sheet) if column is None else sheet.columns[column]

    def episodes(policies: list[str], column: int) -> Iterator[Episode]:
        numbered = map(numbers.whole_number, cells(number))
        rows = zip(
            policies, _scores(sheet, column, options), sheet.lines, cells(task), cells(start), numbered, strict=True
        )
        for name, value, line, *rest in rows:
            if not name:
                raise InputError(f"{sheet.name}, line {line}: it names no policy.")
            yield Episode(name, value, sheet.name, line, *rest)

    start_title = "" if start is None else sheet.header[start]
    wide: list[int] = []
    if score is None:
        wide = _policy_columns(sheet, taken, options) if sheet.titled else list(range(len(sheet.header)))
    if score is None and len(wide) == 1 and (policy is not None or not sheet.titled):
        (score,) = wide
    if score is not None:
        policies = [name_from_path] * len(sheet) if policy is None else cells(policy)
        _refuse_several_checkpoints(sheet, taken, policies)
        metric, groups = sheet.header[score] if sheet.titled else "", _column_of_groups(sheet, taken, policies)
        return Table(list(episodes(policies, score)), metric, start_title, env_name, groups)
    if policy is not None or not wide or not sheet.titled:
        raise NotScores(
            sheet.name,
            f"it is not clear which column has the outcomes. Name it with score_column=NAME. {columns.listing(sheet)}",
        )
    _refuse_several_checkpoints(sheet, taken, [""] * len(sheet))
    found = []
    for column in wide:
        own = list(episodes([sheet.header[column]] * len(sheet), column))
        while own and math.isnan(own[-1].score) and not sheet.columns[column][len(own) - 1]:
            own.pop()  # Empty cells at the end are episodes that have not been played yet.
        found += own
    return Table(found, "", start_title, env_name, _column_of_groups(sheet, {*taken, *wide}, [""] * len(sheet)))
