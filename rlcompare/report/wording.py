"""Numbers and verdicts as words. Every output takes its sentences from here."""

import math
from collections.abc import Sequence

from rlcompare.controllers.result import Pair, Verdict
from rlcompare.report.summary import Summary

MOST_PAIRS_IN_PROSE = 10


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def figure(value: float | None) -> str:
    """Four significant digits, without an exponent where scores usually lie."""
    if value is None:
        return "–"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def interval(low: float | None, high: float | None) -> str:
    if low is None and high is None:
        return "–"
    return f"{'-∞' if low is None else figure(low)} to {'∞' if high is None else figure(high)}"


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5)):
        if seconds >= size * least:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{math.ceil(seconds)} s"


def pair_phrase(pair: Pair) -> str:
    a, b = pair.agent_a, pair.agent_b
    return {
        Verdict.BETTER: f"{a} is most likely better than {b}",
        Verdict.WORSE: f"{b} is most likely better than {a}",
        Verdict.EQUIVALENT: f"{a} and {b} are equivalent within the margin",
        Verdict.UNDECIDED: f"{a} and {b} could not be told apart",
        Verdict.OPEN: f"{a} against {b} is still open",
    }[pair.verdict]


def _findings(summary: Summary) -> str:
    result = summary.result
    pairs = result.pairs
    if len(pairs) == 1:
        (pair,) = pairs
        means = [figure(pair.mean_a), figure(pair.mean_b)][:: -1 if pair.verdict is Verdict.WORSE else 1]
        runs = (
            f"{count(pair.runs_a, 'run')} each"
            if pair.runs_a == pair.runs_b
            else f"{pair.runs_a} and {pair.runs_b} runs"
        )
        return f"{pair_phrase(pair)} (mean score {' against '.join(means)}, {runs})"
    beaten: dict[str, list[str]] = {rank.agent: [] for rank in summary.ranking}
    for pair in pairs:
        if pair.verdict is Verdict.BETTER:
            beaten[pair.agent_a].append(pair.agent_b)
        elif pair.verdict is Verdict.WORSE:
            beaten[pair.agent_b].append(pair.agent_a)
    decided = sum(map(len, beaten.values()))
    if decided > MOST_PAIRS_IN_PROSE:
        leader = summary.ranking[0].agent
        clauses = [
            f"{leader} has the best mean score and is most likely better than {len(beaten[leader])} of the "
            f"{len(beaten) - 1} other agents",
            f"{decided} of the {len(pairs)} pairs most likely differ",
        ]
    else:
        clauses = [f"{agent} is most likely better than {listed(rest)}" for agent, rest in beaten.items() if rest]
    for verdict, words in (
        (Verdict.EQUIVALENT, "were found equivalent"),
        (Verdict.UNDECIDED, "could not be told apart"),
    ):
        rest = [pair for pair in pairs if pair.verdict is verdict]
        clauses += [f"{len(rest)} pairs {words}"] if len(rest) > 2 else map(pair_phrase, rest)
    return "; ".join(clauses)


def what_is_needed(summary: Summary) -> str:
    first, *rest = summary.result.needed.items()
    head = f"{first[1]} more run{'' if first[1] == 1 else 's'} of {first[0]}"
    return ", ".join([head, *(f"{runs} of {agent}" for agent, runs in rest)])


def answer(summary: Summary) -> str:
    """The result in one sentence."""
    result, place = summary.result, f"On {summary.env}, " if summary.env else ""
    if not result.finished:
        still = sum(pair.verdict is Verdict.OPEN for pair in result.pairs)
        state = result.finding or f"{still} of {count(len(result.pairs), 'pair')} open"
        return f"{place}{'the' if place else 'The'} study is unfinished ({state}): it needs {what_is_needed(summary)}."
    return f"{place}{result.finding or _findings(summary)}."


def about_score(summary: Summary) -> str:
    return f"A run's score is {summary.score}{'' if summary.maximize else '; lower is better'}."


def for_a_paper(summary: Summary) -> str:
    return f"{answer(summary)} The method is {summary.design}. {about_score(summary)} {summary.result.guarantee}"


def cost(summary: Summary) -> str:
    used = sum(summary.result.runs.values())
    text = f"{used:,} of at most {count(summary.cap, 'run')} were used ({used / summary.cap:.0%})."
    if spare := sum(not row.used for row in summary.rows):
        why = (
            "after a stop; scores.csv marks them"
            if summary.result.finished
            else "ahead of their interim or after a stop"
        )
        text += f" Another {spare:,} came {why}."
    timed: dict[str, list[float]] = {}
    for row in summary.rows:
        if row.cpu_seconds is not None and (row.used or not summary.result.finished):
            timed.setdefault(row.agent, []).append(row.cpu_seconds)
    if len(timed) < len(summary.result.scores):
        return text
    at_cap = summary.cap / len(timed) * sum(sum(seconds) / len(seconds) for seconds in timed.values())
    spent = sum(map(sum, timed.values()))
    text += f" They took {duration(spent)} of CPU time, against about {duration(at_cap)} at the cap."
    if summary.extra_cpu_seconds >= 1:
        text += f" Another {duration(summary.extra_cpu_seconds)} went to runs that were started early or cut short."
    return text
