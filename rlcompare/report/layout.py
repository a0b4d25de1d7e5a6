"""Tables as plain text cells, before any format's escaping."""

import dataclasses
from dataclasses import dataclass

from rlcompare.controllers.result import Pair
from rlcompare.report.summary import Summary
from rlcompare.report.wording import figure, interval


@dataclass(frozen=True)
class Table:
    """`align` has an l or an r for each column."""

    title: str
    header: list[str]
    align: str
    rows: list[list[str]]

    def without(self, *names: str) -> "Table":
        kept = [i for i, name in enumerate(self.header) if name not in names]
        rows = [[row[i] for i in kept] for row in [self.header, *self.rows]]
        return Table(self.title, rows[0], "".join(self.align[i] for i in kept), rows[1:])


def runs_taken(pair: Pair) -> str:
    return str(pair.runs_a) if pair.runs_a == pair.runs_b else f"{pair.runs_a}/{pair.runs_b}"


def decisions(summary: Summary) -> Table:
    rows = [
        [p.agent_a, p.agent_b, p.verdict, runs_taken(p), figure(p.mean_a), figure(p.mean_b)]
        + [interval(p.low, p.high), p.reason]
        for p in summary.result.pairs
    ]
    header = ["Agent A", "Agent B", "A is", "Runs", "Mean A", "Mean B", "Interval of A − B", "Reason"]
    title = (
        f"Decisions{f' on {summary.env}' if summary.env else ''}{'' if summary.result.finished else ' (unfinished)'}"
    )
    return Table(title, header, "lllrrrrl", rows)


def ranking(summary: Summary) -> Table:
    result = summary.result
    rows = [
        [
            *(str(rank.rank), rank.agent, rank.groups, str(rank.runs), figure(rank.mean), figure(rank.spread)),
            interval(*result.intervals.get(rank.agent, (None, None))),
            f"after {result.left_at[rank.agent]} runs" if rank.agent in result.left_at else "no",
        ]
        for rank in summary.ranking
    ]
    header = ["Rank", "Agent", "Groups", "Runs", "Mean", "SD", "Interval of the mean", "Left the race"]
    table = Table("Ranking by mean (agents that share a letter were not told apart)", header, "rllrrrrl", rows)
    if summary.controller["name"] == "safety":
        table = dataclasses.replace(table.without("Groups"), title="Ranking by mean")
    return table if result.intervals else table.without(*header[-2:])


def worth_showing(summary: Summary) -> list[Table]:
    """On a screen, where a table of nothing would only be in the way."""
    if not any(summary.result.runs.values()):
        return []
    pairs = decisions(summary)
    if all(pair.low is None and pair.high is None for pair in summary.result.pairs):
        pairs = pairs.without("Interval of A − B")
    return [ranking(summary)] if summary.controller["name"] == "safety" else [pairs, ranking(summary)]
