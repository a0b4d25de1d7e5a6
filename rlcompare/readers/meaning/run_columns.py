"""Reshape tables with a column for each run into long tables."""

from rlcompare.readers import known_names, metrics, vocabulary
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns
from rlcompare.readers.meaning.roles import Roles
from rlcompare.readers.naming import pieces
from rlcompare.readers.records import Hint


def _are_numbered(titles: list[str], has_steps: bool) -> bool:
    """Tell whether column titles number runs.

    Titles with a seed or a run number always do. Titles that merely end in a digit do so only if the table has steps,
    because otherwise ppo_1 and ppo_2 could be two agents. Even with steps, reward_1 and reward_2 could be two metrics,
    so the caller checks what they measure.
    """
    if all(pieces.parse(title).seed is not None for title in titles):
        return True
    return has_steps and all(title[-1].isdecimal() and not known_names.is_algorithm(title) for title in titles)


def _run_columns(roles: Roles, file: File) -> list[int]:
    """Return the columns that each hold runs and need reshaping, or an empty list for any other kind of table."""
    header, options = roles.sheet.header, file.options
    has_steps = roles.step is not None or roles.episode is not None
    summaries = vocabulary.MEANS | vocabulary.SPREADS | {"min", "max"}
    chosen = [i for i in roles.measured() if header[i] and not summaries.issuperset(vocabulary.words(header[i]))]
    seeded = [i for i in chosen if pieces.parse(header[i]).seed is not None]
    stems = [pieces.without_number(header[i]) for i in chosen[1:]]
    if not seeded and all(stems.count(stem) > 2 for stem in stems) and (len(set(stems)) > 1 or stems[:1] == [""]):
        seeded = chosen[1:]
    if not has_steps and len(seeded) > 1 and seeded == chosen[1:] and roles.rises(chosen[0]):
        roles.step, chosen, has_steps = chosen[0], seeded, True
    titles = [header[i] for i in chosen]
    if len(chosen) < 2 or options.wanted_metric in header:
        return []
    if not roles.sheet.titled and not has_steps and roles.texts == [0] and len(chosen) > 2:  # A row for each agent.
        return chosen
    if roles.agent is not None and roles.env is None and all(map(known_names.is_env, titles)):
        return chosen
    if roles.seed is None and roles.run is None and file.hint is not Hint.ONE_RUN:
        if _are_numbered(titles, has_steps) and (has_steps or not titles[0].isdecimal() or roles.agent is not None):
            measures = [pieces.split_measure(pieces.parse(title).name)[1] for title in titles]
            wanted = options.metric or metrics.likeliest(list(dict.fromkeys(measures)))
            return [i for i, measure in zip(chosen, measures, strict=True) if measure == wanted]
        if options.rows == "steps" and not any(map(vocabulary.is_measure, titles)):
            return chosen
    # The table may have a column for each agent, with a file or a block of rows for each seed.
    are_agents = all(map(known_names.has_algorithm, titles)) or set(options.agents or [""]) <= set(titles)
    has_seeds = file.hint is not Hint.NONE or roles.varies(roles.seed) or roles.varies(roles.run)
    if has_steps and has_seeds and are_agents and roles.agent is None and not columns.has_spreads(header):
        return chosen
    return []


def melted(roles: Roles, file: File) -> Roles | None:
    """Return the same runs as a table with a row for each value, or None if the columns are not runs."""
    sheet, chosen = roles.sheet, _run_columns(roles, file)
    if not chosen:
        return None
    axis = roles.episode if roles.step is None else roles.step
    kept = {"agent": roles.agent, "env": roles.env, "seed": roles.run if roles.seed is None else roles.seed}
    kept["episode" if axis == roles.episode else "step"] = axis
    if roles.agent is None and (labels := roles.labels() or [i for i in [roles.index] if i is not None]):
        kept["agent"] = labels[0] if sheet.rough(labels[0]) is None else None
    cells = {title: sheet.columns[i] for title, i in kept.items() if i is not None}
    if not cells and len(sheet) > 1:
        cells["step"] = [str(row + 1) for row in range(len(sheet))]
    places = [(row, i) for i in chosen for row in range(len(sheet)) if sheet.columns[i][row]]
    table = {title: [column[row] for row, _ in places] for title, column in cells.items()}
    are_envs = roles.agent is not None and all(known_names.is_env(sheet.header[i]) for i in chosen)
    table["env" if are_envs else "run"] = [
        pieces.split_measure(sheet.header[i])[0] or sheet.header[i] for _, i in places
    ]
    table["score"] = [sheet.columns[i][row] for row, i in places]
    lines = [sheet.lines[row] for row, _ in places]
    options = type(file.options)(agents=file.options.agents, decimal=file.options.decimal)
    return Roles(Sheet(sheet.name, list(table), list(table.values()), lines, sheet.delimiter), options)
