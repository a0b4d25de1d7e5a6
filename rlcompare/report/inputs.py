"""Show what was read from users' files, and what was not."""

from rich.console import Console

from rlcompare.analysis.verdicts import score_definition
from rlcompare.readers.records import Options, Record
from rlcompare.readers.scores import Reading
from rlcompare.report.layout import Table
from rlcompare.report.terminal import say, show_table
from rlcompare.report.wording import count, figure

MOST_ROWS, MOST_SCORES, MOST_PLACES = 24, 5, 3


def _first(words: list[str], most: int) -> str:
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")


def _row(env: str, agent: str, records: list[Record]) -> list[str]:
    first = records[: MOST_SCORES + 1]
    seeds = _first([record.seed for record in first if record.seed], 2)
    return [env, agent, f"{len(records):,}", _first([f"{record.score:.6g}" for record in first], MOST_SCORES), seeds]


def show_reading(console: Console, reading: Reading, options: Options) -> None:
    rows = [_row(env, agent, records) for env, agents in reading.table.items() for agent, records in agents.items()]
    records = [record for agents in reading.table.values() for each in agents.values() for record in each]
    title = f"Read {count(len(records), 'run')}" + (f" on {len(reading.table)} envs" if len(reading.table) > 1 else "")
    if len(rows) <= MOST_ROWS or len(reading.table) == 1:
        table = Table(title, ["Env", "Agent", "Runs", "Scores, in order", "Seeds"], "llrll", rows)
        show_table(
            console, table.without(*(name for i, name in enumerate(table.header) if not any(r[i] for r in rows)))
        )
    else:
        runs: dict[str, list[int]] = {}
        for agents in reading.table.values():
            for agent, each in agents.items():
                runs.setdefault(agent, []).append(len(each))
        cells = [[a, str(len(n)), " to ".join(map(figure, sorted({min(n), max(n)})))] for a, n in runs.items()]
        show_table(console, Table(title, ["Agent", "Envs", "Runs on each"], "lrr", cells))
        say(console, f"Envs: {', '.join(reading.table)}")
    say(console, f"A run's score is {score_definition(records, options)}.")
    reasons: dict[str, list[str]] = {}
    lonely = [(env, "it has only one agent") for env, agents in reading.table.items() if len(agents) < 2]
    for place, reason in reading.notes.skipped + (lonely if len(reading.table) > 1 else []):
        reasons.setdefault(reason, []).append(place)
    for reason, places in reasons.items():
        shown = places[:MOST_PLACES] if reason == "it is not a score file" else places
        more = f" and {len(places) - len(shown):,} more" if len(places) > len(shown) else ""
        say(console, f"Skipped {'; '.join(shown)}{more}: {reason}.", "yellow")
