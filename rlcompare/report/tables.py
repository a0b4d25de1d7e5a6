"""Build a finding's tables as cells of plain text, which each output format then escapes."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rlcompare.controllers.extended import EARLIER_PAIRS
from rlcompare.controllers.result import Pair, Verdict
from rlcompare.evidence.findings import Finding, runs_that_reached
from rlcompare.report.numbers import chance, figure, figures, interval, percentage_points, successes
from rlcompare.report.sentences import on_env

WINS = "P(A beats B)"


@dataclass(frozen=True)
class Table:
    """A table of plain text. `align` has a letter for each column: l for left-aligned, or r for right-aligned."""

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


def stacked(title: str, label: str, tables: Mapping[str, Table]) -> Table:
    """Stack tables into one, with their names in a first column. Cells are empty where a table lacks a column."""
    sides = {name: side for table in tables.values() for name, side in zip(table.header, table.align, strict=True)}
    widest = max((table.header for table in tables.values()), key=len)
    header = [*widest, *(name for name in sides if name not in widest)]
    rows = [
        [key, *(dict(zip(table.header, row, strict=True)).get(name, "") for name in header)]
        for key, table in tables.items()
        for row in table.rows
    ]
    return Table(title, [label, *header], "l" + "".join(sides[name] for name in header), rows)


def _for_each_score(finding: Finding, make: Callable[[Finding], Table]) -> Table:
    tables = {own.score_name: make(own) for own in finding.each_score}
    return (
        stacked(next(iter(tables.values())).title, "Score", tables) if finding.by_score else tables[finding.score_name]
    )


def _reached(finding: Finding, pair: Pair) -> str:
    a, b = runs_that_reached(finding.evidence, finding.result, pair)
    return f"{a} of {pair.runs_a}, {b} of {pair.runs_b}"


def _further_columns(finding: Finding) -> dict[str, Callable[[Pair], str]]:
    """Return the extra columns for a `reach` score or an extended study, each with a function that gives its cell."""
    columns: dict[str, Callable[[Pair], str]] = {}
    if finding.counts_steps:
        columns["Reached (A, B)"] = functools.partial(_reached, finding)
    earlier = {(a, b): Verdict(verdict) for a, b, verdict in finding.result.details.get(EARLIER_PAIRS, ())}
    earlier |= {(b, a): verdict.reversed() for (a, b), verdict in earlier.items()}
    if earlier and finding.method.controller.settled_agents(finding.method.envs):
        columns["Study"] = lambda pair: "earlier" if (pair.agent_a, pair.agent_b) in earlier else "this one"
    elif earlier:
        columns["On the earlier envs"] = lambda pair: earlier.get((pair.agent_a, pair.agent_b), "–")
    return columns


def _decisions_on_one_score(finding: Finding) -> Table:
    rows, further = [], _further_columns(finding)
    for p in finding.result.pairs:
        of_means = [*figures([p.mean_a, p.mean_b]), interval(p.low, p.high)]
        if finding.counts_successes:
            of_means = [successes(p.mean_a, p.runs_a), successes(p.mean_b, p.runs_b), percentage_points(p.low, p.high)]
        of_wins = [chance(p.improvement), "–" if p.low is None else f"{chance(p.low)} to {chance(p.high)}"]
        cells = [*(of_wins if finding.is_suite else of_means), *(cell(p) for cell in further.values())]
        rows.append([p.agent_a, p.agent_b, p.verdict, runs_taken(p), *cells, p.reason])
    measures = [*([WINS, "Interval"] if finding.is_suite else ["Mean A", "Mean B", "Interval of A − B"]), *further]
    title = f"Decisions{on_env(finding)}{'' if finding.result.finished else ' (unfinished)'}"
    return Table(
        title,
        [*map(finding.words, ["Agent A", "Agent B", "A is", "Runs"]), *measures, "Reason"],
        f"lllr{'r' * len(measures)}l",
        rows,
    )


def decisions(finding: Finding) -> Table:
    return _for_each_score(finding, _decisions_on_one_score)


def _shares(finding: Finding) -> Table:
    """Tabulate each pair of a suite env by env. Only the last column is a test, and the others are descriptive."""
    rows, tests_envs = [], not finding.method.controller.is_a_gate
    for pair in finding.result.pairs:
        names = (pair.agent_a, pair.agent_b)
        for part in finding.parts:
            for p in part.result.pairs:
                if (p.agent_a, p.agent_b) != names:
                    continue
                was_tested = tests_envs and finding.result.verdict(*names) in (Verdict.BETTER, Verdict.WORSE)
                cells = runs_taken(p), *figures([p.mean_a, p.mean_b]), chance(p.improvement)
                rows.append([*names, part.env, *cells, p.verdict if was_tested else "not tested"])
    header = ["Agent A", "Agent B", "Env", "Runs", "Mean A", "Mean B", WINS, "There, A is"]
    return Table("Each env's share", header, "lllrrrrl", rows)


def _verdicts_side_by_side(finding: Finding) -> Table:
    by_pair = zip(*(own.result.pairs for own in finding.each_score), strict=True)
    rows = [[pairs[0].agent_a, pairs[0].agent_b, *(pair.verdict for pair in pairs)] for pairs in by_pair]
    header = [*map(finding.words, ["Agent A", "Agent B"]), *(f"For {name}, A is" for name in finding.by_score)]
    return Table("Verdicts side by side", header, "l" * len(header), rows)


def _means_side_by_side(finding: Finding) -> Table:
    rows = {agent: [agent, str(runs)] for agent, runs in finding.result.runs.items()}
    header = [finding.words("Agent"), finding.words("Runs")]
    for name, own in finding.by_score.items():
        header.append(f"{name} ({'higher' if own.maximize else 'lower'} is better)")
        by_agent = own.evidence.by_agent()
        for rank, mean in zip(own.ranking, figures([rank.mean for rank in own.ranking]), strict=True):
            reached = sum(not run.unreached for run in by_agent[rank.agent] if own.uses(run))
            note = f" ({reached} reached it)" if own.counts_steps else ""
            spread_out = f"{mean} ± {figure(rank.spread)}{note}"
            rows[rank.agent].append(successes(rank.mean, rank.runs) if own.counts_successes else spread_out)
    title = finding.words("Scores side by side (mean ± SD over all of an agent's runs)")
    return Table(title, header, "l" + "r" * (len(header) - 1), list(rows.values()))


def _ranking_over_a_suite(finding: Finding) -> Table:
    rows = [[str(rank.rank), rank.agent, rank.groups, str(rank.runs), chance(rank.mean)] for rank in finding.ranking]
    others = finding.method.controller.baseline or "another agent"
    title = "Ranking (agents that share a letter were compared and not told apart)"
    return Table(title, ["Rank", "Agent", "Groups", "Runs", f"P(it beats {others})"], "rllrr", rows)


def beside_decisions(finding: Finding) -> list[Table]:
    """Return the tables that accompany the table of decisions, such as the ranking or the results on each env."""
    if finding.by_score:
        details = _for_each_score(finding, _shares) if finding.is_suite else _means_side_by_side(finding)
        return [_verdicts_side_by_side(finding), details]
    if not finding.is_suite:
        return [_ranking_by_mean(finding)]
    has_a_ranking = len(finding.ranking) > 2 and not finding.result.has_gaps
    return [_ranking_over_a_suite(finding), _shares(finding)] if has_a_ranking else [_shares(finding)]


def _ranking_by_mean(finding: Finding) -> Table:
    result, rows = finding.result, []
    for rank, mean in zip(finding.ranking, figures([rank.mean for rank in finding.ranking]), strict=True):
        span = interval(*result.intervals.get(rank.agent, (None, None)))
        left = f"after {result.left_at[rank.agent]} runs" if rank.agent in result.left_at else "no"
        mean = successes(rank.mean, rank.runs) if finding.counts_successes else mean
        rows.append([str(rank.rank), rank.agent, rank.groups, str(rank.runs), mean, figure(rank.spread), span, left])
    header = ["Rank", "Agent", "Groups", "Runs", "Mean", "SD", "Interval of the mean", "Left the race"]
    letters = "agents that share a letter were not told apart"
    if len(result.pairs) < math.comb(len(rows), 2):
        letters = "agents that share a letter were compared and not told apart; not all pairs were compared"
    table = Table(finding.words(f"Ranking by mean ({letters})"), list(map(finding.words, header)), "rllrrrrl", rows)
    if finding.counts_successes:
        table = table.without("SD")
    if not finding.statement.tests_pairs:
        table = dataclasses.replace(table.without("Groups"), title="Ranking by mean")
    return table if result.intervals else table.without(*header[-2:])


def worth_showing(finding: Finding) -> list[Table]:
    """Return the tables to show on a screen, without the tables and columns that would hold nothing."""
    if not any(finding.result.runs.values()):
        return []
    pairs = decisions(finding)
    if all(pair.low is None and pair.high is None for pair in finding.result.pairs):
        pairs = pairs.without("Interval of A − B")
    return [pairs, *beside_decisions(finding)] if finding.statement.tests_pairs else beside_decisions(finding)
