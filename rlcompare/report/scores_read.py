"""Show what was read from users' files, and what was not."""

from msgspec.structs import replace
from rich.console import Console

from rlcompare.analysis.judge import of_first_score
from rlcompare.controllers.words import Words, of_episodes, of_runs
from rlcompare.evidence.findings import Evidence
from rlcompare.evidence.runs import ScoredRun
from rlcompare.readers.scores import Reading
from rlcompare.report.numbers import count, figure
from rlcompare.report.score_definition import score_definition
from rlcompare.report.tables import Table
from rlcompare.report.terminal import say, show_table

MOST_ROWS, MOST_SCORES, MOST_PLACES, MOST_REASONS = 24, 5, 3, 8


def _first(words: list[str], most: int) -> str:
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")


def _words(evidence: list[Evidence]) -> Words:
    return of_episodes if evidence[0].is_of_episodes else of_runs


def _row(env: str, agent: str, runs: list[ScoredRun]) -> list[str]:
    first = runs[: MOST_SCORES + 1]
    seeds = _first([str(run.seed) for run in first if run.seed], 2)
    return [env, agent, f"{len(runs):,}", _first([f"{run.score:.6g}" for run in first], MOST_SCORES), seeds]


def _show_definitions(console: Console, every: list[Evidence], envs: int) -> None:
    words = _words(every)
    has_several = len({evidence.score_name for evidence in every}) > 1
    for name, score in dict.fromkeys((evidence.score_name, evidence.score) for evidence in every):
        alike = [evidence for evidence in every if (evidence.score_name, evidence.score) == (name, score)]
        agents_of_all = tuple(dict.fromkeys(agent for evidence in alike for agent in evidence.agents))
        pooled = replace(alike[0], agents=agents_of_all, runs=[run for evidence in alike for run in evidence.runs])
        place = "" if len(alike) == envs else f" on {_first([evidence.env for evidence in alike], MOST_PLACES)}"
        subject = f"The score {name}" if has_several else f"{words('A run')}'s score"
        say(console, f"{subject}{place} is {score_definition(pooled)}.")


def show_reading(console: Console, reading: Reading) -> None:
    """Show the runs with their first score, what each score is, and what was skipped."""
    first_score = of_first_score(reading.evidence)
    table = {evidence.env: evidence.by_agent() for evidence in first_score}
    rows = [_row(env, agent, runs) for env, agents in table.items() for agent, runs in agents.items()]
    words = _words(first_score)
    title = words(f"Read {count(sum(len(evidence.runs) for evidence in first_score), 'run')}")
    if len(table) > 1:
        title += f" on {len(table)} envs"
    if len(rows) <= MOST_ROWS or len(table) == 1:
        whole = Table(
            title,
            ["Env", words("Agent"), words("Runs"), "Scores, in order", "Seeds" if words is of_runs else "Starts"],
            "llrll",
            rows,
        )
        empty = [name for i, name in enumerate(whole.header) if not any(row[i] for row in rows)]
        show_table(console, whole.without(*empty))
    else:
        counts: dict[str, list[int]] = {}
        for agents in table.values():
            for agent, runs in agents.items():
                counts.setdefault(agent, []).append(len(runs))
        cells = [[a, str(len(n)), " to ".join(map(figure, sorted({min(n), max(n)})))] for a, n in counts.items()]
        show_table(console, Table(title, ["Agent", "Envs", "Runs on each"], "lrr", cells))
        say(console, f"Envs: {', '.join(table)}")
    _show_definitions(console, reading.evidence, len(table))
    told = (f"{topic}: {'; '.join(grounds)}." for topic, grounds in reading.grounds.items())
    if reading.grounds:
        say(console, f"How they were told apart. {' '.join(told)}")
    reasons: dict[str, list[str]] = {}
    lonely = []
    if len(table) > 1:
        lonely = [(env, "it has only one agent") for env, agents in table.items() if len(agents) < 2]
    for place, reason in lonely + reading.skipped:
        # Drop the list of a file's columns, so that files that were skipped for the same reason are grouped.
        reasons.setdefault(reason.partition(". Its columns are")[0], []).append(place)
    for reason, places in list(reasons.items())[:MOST_REASONS]:
        shown = places[:MOST_PLACES]
        more = f" and {len(places) - len(shown):,} more" if len(places) > len(shown) else ""
        say(console, f"Skipped {'; '.join(shown)}{more}: {reason}.", "yellow")
    if others := sum(map(len, list(reasons.values())[MOST_REASONS:])):
        say(console, f"Skipped {others:,} more, for other reasons.", "yellow")
