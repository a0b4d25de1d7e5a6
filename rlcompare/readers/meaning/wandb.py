"""Read the exports of Weights & Biases: a chart, which has a column for each run, and the table of runs."""

import datetime
import re

from rlcompare.errors import InputError
from rlcompare.readers import metrics
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns, long, one_run
from rlcompare.readers.meaning.roles import Roles
from rlcompare.readers.records import Batch, NotScores, Record

GROUPED = "holds no single runs. Turn grouping off in W&B and export it again"


def _step_column(sheet: Sheet) -> int:
    return next((i for i, title in enumerate(sheet.header) if "step" in title.lower() and " - " not in title), 0)


def is_chart(sheet: Sheet) -> bool:
    series = [title for title in sheet.header if " - " in title]
    has_steps = "step" in sheet.header[_step_column(sheet)].lower()
    is_mostly_series = bool(series) and 2 * len(series) >= len(sheet.header)
    return (has_steps and is_mostly_series) or any(title.upper().endswith("__MIN") for title in series)


def _refuse_grouped(sheet: Sheet, column: int) -> None:
    """Refuse a column whose __MIN and __MAX differ, since it then aggregates several runs.

    Runs may share a name, so the nearest columns with those titles are used.
    """
    titles = [title.upper() for title in sheet.header]
    bounds = []
    for end in ("__MIN", "__MAX"):
        places = [i for i, title in enumerate(titles) if title == titles[column] + end]
        bounds.append(sheet.columns[min(places, key=lambda i: (i < column, abs(i - column)), default=column)])
    for row, (low, high) in enumerate(zip(*bounds, strict=True)):
        if low != high:
            raise InputError(f"{sheet.place(row)}: __MIN and __MAX differ, so the chart was grouped and {GROUPED}.")


def read_chart(sheet: Sheet, file: File) -> list[Batch]:
    by_metric: dict[str, list[tuple[str, int]]] = {}
    for i, title in enumerate(sheet.header):
        run, _, metric = title.rpartition(" - ")
        if run and not title.upper().endswith(("__MIN", "__MAX")) and metric != "_step":
            by_metric.setdefault(metric, []).append((run, i))
    wanted = file.options.metric
    chosen = metrics.likeliest(list(by_metric)) if wanted is None else metrics.matching(wanted, by_metric)
    if chosen is None:
        raise NotScores(sheet.name, f"choose one of its metrics with metric=NAME: {metrics.listing(by_metric)}")
    batches = []
    for run, i in by_metric[chosen]:
        _refuse_grouped(sheet, i)
        curve = one_run.column_curve(sheet, _step_column(sheet), i, file.options.decimal)
        record = Record(sheet.name, curve=curve if len(curve.values) else None)
        grounds = {"Runs": "a column each"}
        batches.append(Batch(file.path, (*file.parts, run), [record], metric=chosen, one_run=True, grounds=grounds))
    return batches


def is_table(sheet: Sheet) -> bool:
    titles = set(map(columns.plain, sheet.header))
    return "name" in titles and bool(titles & {"state", "created", "runtime", "wandb"})


def _created(sheet: Sheet, row: int, column: int) -> float:
    cell = sheet.columns[column][row]
    try:
        time = datetime.datetime.fromisoformat(cell.replace("Z", "+00:00"))  # Python 3.10 does not know the Z.
    except ValueError:
        raise InputError(
            f"{sheet.place(row)}: the runs are ordered by Created, and {cell!r} is not an ISO date. Use the file as "
            "W&B exports it."
        ) from None
    return time.replace(tzinfo=time.tzinfo or datetime.timezone.utc).timestamp()


def read_table(sheet: Sheet, file: File) -> list[Batch]:
    name, state, created = (columns.named(sheet, title) for title in ("Name", "State", "Created"))
    groups = [re.match(r"([\w.]+): ", cell) for cell in sheet.columns[name or 0]]
    if all(group and group[1] in sheet.header for group in groups):
        raise NotScores(sheet.name, f"the table was grouped, and {GROUPED}")
    if state is not None:
        states = [cell.lower() for cell in sheet.columns[state]]
        for row in (row for row, each in enumerate(states) if each != "finished"):
            file.notes.skip(sheet.place(row), f"the run's state is {sheet.columns[state][row]}", a_run=True)
        sheet = sheet.take([row for row, each in enumerate(states) if each == "finished"])
    roles = Roles(sheet, file.options)
    roles.step = roles.episode = None
    for role in ("agent", "env", "seed"):  # The config's keys are dotted.
        dotted = (i for i, title in enumerate(sheet.header) if columns.is_alias(title.rpartition(".")[2], role))
        if getattr(roles, role) is None and (found := next(dotted, None)) is not None:
            setattr(roles, role, found if role == "seed" or roles.varies(found) else None)
    if roles.agent is None:
        raise NotScores(
            sheet.name, f"say which columns to use, with agent_column=NAME score_column=NAME. {columns.listing(sheet)}"
        )
    batches = long.read_long(roles, file, plain_rows=True)
    if created is not None:
        times = {line: _created(sheet, row, created) for row, line in enumerate(sheet.lines)}
        for record in (record for batch in batches for record in batch.records):
            record.number = times[record.line or 0]
    return batches
