"""Decide which kind of table a sheet is, and read it.

Each kind needs its own evidence, and other sheets are refused.
"""

import re

import numpy as np

from rlcompare.readers import curves, metrics, vocabulary
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns, long, one_run, own_exports, run_columns, series, wandb, wide
from rlcompare.readers.meaning.roles import Roles
from rlcompare.readers.records import Found, Hint, NoNumbers, NotScores, Series

ARE_EPISODES = "it lists the episodes of trained policies, and not training runs. To compare those, add unit=episode"
EPISODE_NUMBERS = ("episode", "ep", "episode_ix", "episode_idx", "episode_index", "episode_id", "episode_number")


def _has_a_seed_for_each_episode(sheet: Sheet, file: File) -> bool:
    """Tell whether a table counts episodes and gives each its own seed.

    Such seeds fix initial states, and are not runs.
    """
    episode = next((found for title in EPISODE_NUMBERS if (found := columns.named(sheet, title)) is not None), None)
    seed, is_stated = columns.find(sheet, "seed", file.options), file.options.unit or file.options.rows
    if episode is None or seed is None or is_stated or (numbers := sheet.rough(episode)) is None:
        return False
    distinct, seeds = np.unique(numbers), sheet.columns[seed]
    counts_up = len(distinct) > 2 and distinct[0] in (0, 1) and bool((np.diff(distinct) == 1).all())
    return counts_up and len(set(zip(seeds, sheet.columns[episode], strict=True))) == len(set(seeds))


def _bare_numbers(sheet: Sheet, file: File, chosen: list[int], metric: str = "") -> list[Found]:
    values = np.column_stack([sheet.scores(i, file.options.decimal) for i in chosen])
    lines = sheet.lines
    if not sheet.titled and len(values) > 1 and curves.counts_rows(values[0]) and values[0, 0] == 0:
        values, lines = values[1:], lines[1:]  # pandas' default header.
    return [
        Series(file.path, file.parts, values[:, 0] if len(chosen) == 1 else values, file.hint, lines, metric=metric)
    ]


def _evaluation_rows(roles: Roles, file: File) -> Sheet | None:
    """Return only the evaluation rows if a column tells them from training rows, and otherwise None."""
    sheet = roles.sheet
    for column in (sheet.columns[i] for i in roles.labels()):
        phases = set(column)
        tests = {phase for phase in phases if phase.lower() in vocabulary.EVALUATION}
        if len(tests) == 1 and all(phase.lower() in vocabulary.TRAINING for phase in phases - tests):
            file.notes.skip(f"{sheet.name}, rows of training", "it has rows of evaluation too")
            return sheet.take([row for row, phase in enumerate(column) if phase in tests])
    return None


def _is_numbered_run(roles: Roles, file: File) -> bool:
    """Tell whether the path marks a table as one run, as with sac_1.csv beside ppo_1.csv, and no column names runs."""
    return file.hint is Hint.NUMBERED and file.among_agents and not roles.keys() and not roles.labels()


def _refuse_named_rows(roles: Roles) -> None:
    """Refuse a table whose rows each have a name and are all at one step. It sums up other runs, and is no log."""
    sheet = roles.sheet
    is_at_one_step = roles.step is not None and not roles.varies(roles.step) and not roles.varies(roles.episode)
    if is_at_one_step and any(len(set(sheet.columns[i])) == len(sheet) for i in long.naming_columns(roles)):
        raise NotScores(sheet.name, "each of its rows has a name of its own, so it is not the log of one run")


def _is_one_run(roles: Roles, file: File) -> bool:
    if any(map(roles.varies, (roles.agent, roles.env, roles.seed))) or file.options.rows == "runs":
        return False
    if file.hint is Hint.ONE_RUN:
        _refuse_named_rows(roles)
        return True
    axis = roles.episode if roles.step is None else roles.step
    if axis is None and _is_numbered_run(roles, file):
        logged = [values for i in roles.values if (values := roles.sheet.rough(i)) is not None]
        if len(roles.sheet) > 1 and file.options.rows is None and curves.trend(logged) < series.SEEDED_TREND:
            raise NotScores(roles.sheet.name, series.ONE_OR_MANY)
        return True
    if axis is None or roles.varies(roles.run) or roles.tag is not None:
        return False
    steps = roles.sheet.rough(axis)
    if steps is None or not roles.varies(axis):
        return False
    gaps = np.diff(steps[~np.isnan(steps)])
    is_sparse = any(not all(roles.sheet.columns[i]) for i in roles.values)
    return bool((gaps > 0).all() or ((gaps >= 0).all() and is_sparse))


def _is_a_list(roles: Roles) -> bool:
    """Tell whether a table is a single column of numbers, whose title names a metric and not an agent."""
    if len(roles.values) != 1 or roles.texts or roles.keys() or roles.step is not None or roles.episode is not None:
        return False
    title = roles.sheet.header[roles.values[0]]
    return vocabulary.is_measure(title) or title == "0" or roles.sheet.name.lower().endswith(".txt")


def _without_summaries(sheet: Sheet, file: File) -> Sheet:
    agent, *others = (columns.find(sheet, role, file.options) for role in ("agent", "seed", "run", "index"))
    labelled = [i for i in dict.fromkeys((0, agent, *others)) if i is not None]
    sheet = columns.without_summaries(sheet, labelled, file.notes, agent)
    if not len(sheet):
        raise NotScores(sheet.name, "it holds only summaries, and no single runs")
    return sheet


def _refuse_lone_curves(roles: Roles, file: File) -> None:
    """Refuse a table of several curves if none is clearly the score and its path does not mark it as an agent's run.

    Its columns are then more likely the mean curves of several agents.
    """
    titles = [roles.sheet.header[i] for i in roles.measured()]
    is_alone = file.hint is Hint.NONE and not file.among_agents
    if is_alone and len(titles) > 1 and metrics.likeliest(titles) is None and file.options.wanted_metric is None:
        raise NotScores(
            roles.sheet.name,
            "its rows are steps of learning curves, and not runs. A test needs one score for each training run. If "
            "each column is a run, add rows=steps",
        )


def _read_plain(sheet: Sheet, file: File) -> list[Found]:
    """Read a table that is not the export of a known tool."""
    everything = list(range(len(sheet.header)))
    is_bare = not sheet.titled and (len(everything) == 1 or all(sheet.rough(i) is not None for i in everything))
    if is_bare and file.options.wanted_metric not in sheet.header:
        return _bare_numbers(sheet, file, everything)
    roles = Roles(sheet, file.options)
    if (tests := _evaluation_rows(roles, file)) is not None:
        sheet, roles = tests, Roles(tests, file.options)
    roles.find_step(
        file.hint is Hint.ONE_RUN or _is_numbered_run(roles, file), roles.labels() if roles.agent is None else []
    )
    titles = [sheet.header[i] for i in roles.values]
    if (melted := run_columns.melted(roles, file)) is not None:
        return [*long.read_long(melted, file)]
    if _is_a_list(roles):
        return _bare_numbers(sheet, file, roles.values, titles[0] if vocabulary.is_measure(titles[0]) else "")
    if len(titles) > 1 and titles == list(map(str, range(len(titles)))):  # pandas' default titles.
        return _bare_numbers(sheet, file, roles.values)
    if wide.is_wide(roles, file):
        return [*wide.read_wide(roles, file)]
    if _is_one_run(roles, file):
        _refuse_lone_curves(roles, file)
        return [one_run.log_of(roles, file)]
    return [*long.read_long(roles, file)]


def _has_a_header_row_of_summaries(file: File) -> bool:
    """Tell whether the second line has only words such as mean and std, as after pandas' groupby and agg."""
    lines = file.head.splitlines()[1:2] if file.path.is_file() else []
    cells = [cell for line in lines for cell in re.split(r"[,;\t]", line) if cell]
    return len(cells) > 1 and all(map(columns.SUMMARY.fullmatch, cells))


def read_sheet(sheet: Sheet, file: File) -> list[Found]:
    """Recognise which kind of table a sheet is, and return the logs, batches or series in it."""
    if sheet.cut_short and len(sheet) > 1 and file.hint is not Hint.NONE:
        file.notes.skip(sheet.place(-1), "it was cut short")
        sheet = sheet.take(range(len(sheet) - 1))
    if not len(sheet) or not sheet.header:
        raise NoNumbers(sheet.name, "it has no rows below its header")
    if wandb.is_chart(sheet):
        return [*wandb.read_chart(sheet, file)]
    if _has_a_header_row_of_summaries(file):
        raise NotScores(sheet.name, long.SUMMARY)
    columns.refuse_twins(sheet)
    if own_exports.is_ours(sheet):
        sheet = own_exports.without_added_rows(sheet, file.notes)
        sheet, score_name = own_exports.of_one_score(sheet, file.options, file.notes)
        return [*long.read_long(Roles(sheet, file.options), file, score_name=score_name)]
    if wandb.is_table(sheet):
        return [*wandb.read_table(sheet, file)]
    if _has_a_seed_for_each_episode(sheet, file):
        raise NotScores(sheet.name, ARE_EPISODES)
    return _read_plain(_without_summaries(sheet, file), file)
