"""What a reader must know about a result: where its assumptions visibly fail, and what it cannot show."""

import re
from collections.abc import Iterator

import numpy as np

from rlcompare.controllers.result import Verdict
from rlcompare.report.summary import Summary
from rlcompare.report.wording import count, listed

SPREAD_RATIO = 5
OUTLIER_SPREADS = 6
MOST_NAMED = 4


def _some(names: list[str]) -> str:
    rest = len(names) - MOST_NAMED
    return "; ".join(names[:MOST_NAMED]) + (f"; and {rest} more" if rest > 0 else "")


def _has_outliers(scores: list[float]) -> bool:
    """Whether a run lies far beyond the spread of the middle half."""
    if len(scores) < 6:
        return False
    low, middle, high = np.percentile(scores, [25, 50, 75])
    return bool(np.abs(np.array(scores) - middle).max() > OUTLIER_SPREADS * (high - low) / 1.35 + 1e-9 * abs(middle))


def _assumptions(summary: Summary) -> Iterator[str]:
    result = summary.result
    spreads = {rank.agent: rank.spread or 0.0 for rank in summary.ranking if rank.runs >= 4}
    unequal = [
        f"{pair.agent_a} and {pair.agent_b}"
        for pair in result.pairs
        if len(both := sorted(spreads[agent] for agent in (pair.agent_a, pair.agent_b) if agent in spreads)) == 2
        and both[1] > SPREAD_RATIO * both[0]
    ]
    if unequal and "alpha" in summary.controller:
        yield (
            f"Spreads differ more than {SPREAD_RATIO}-fold ({_some(unequal)}). The test is exact for equal "
            "distributions; for equal means with unequal spreads its error can exceed α."
        )
    if lopsided := [agent for agent, scores in result.scores.items() if _has_outliers(scores)]:
        yield f"Some runs lie far from the rest ({_some(lopsided)}), so the means rest on a few runs."
    for agent, scores in result.scores.items():
        if len(scores) > 2 and len(set(scores)) == 1:
            yield f"Every run of {agent} has the same score. That is fine at a task's ceiling; else check its seeding."


def warnings(summary: Summary) -> list[str]:
    return [*summary.warnings, *summary.result.notes, *_assumptions(summary)]


def limits(summary: Summary) -> list[str]:
    """How to read the table."""
    result, notes = summary.result, []
    if fewest := min(result.runs.values()):
        notes.append(
            f"{count(fewest, 'run')} of an agent cannot rule out failures that strike fewer than "
            f"{1 - 0.05 ** (1 / fewest):.0%} of its seeds."
        )
    if any(pair.verdict is Verdict.UNDECIDED for pair in result.pairs) and summary.controller["name"] != "safety":
        notes.append("Undecided does not mean equal.")
    bounded = any(pair.low is not None for pair in result.pairs)
    if bounded and summary.controller["name"] == "fdr":
        notes.append(
            f"Only discoveries have intervals. Of those, the expected share that miss is at most "
            f"{summary.controller['alpha']:g}, if each pair's scores differ by a shift."
        )
    elif bounded and "alpha" in summary.controller:
        level = f"{(1 - summary.controller['alpha']) * 100:g}%"
        notes.append(
            f"The intervals hold for all pairs together at {level}, wherever the study stops, if each pair's scores "
            "differ by a shift."
        )
        straddling = [
            f"{pair.agent_a} against {pair.agent_b}"
            for pair in result.pairs
            if pair.verdict in (Verdict.BETTER, Verdict.WORSE) and (pair.low or 0) <= 0 <= (pair.high or 0)
            if (pair.low, pair.high) != (None, None)
        ]
        if any(pair.low is None and pair.high is None for pair in result.pairs):
            notes.append("Where a dash stands for one, the runs are too few to bound the difference at that level.")
        if straddling:
            which = listed(straddling) if len(straddling) <= 2 else count(len(straddling), "pair")
            notes.append(
                f"For {which}, the interval includes zero although the verdict is a difference: the intervals divide "
                "α evenly among the pairs, which is stricter than the step-down test."
            )
    return notes


def without_names(warning: str) -> str:
    return re.sub(
        r" \(.*\)(?=[.,])", "", re.sub(r"^Every run of .* has the same", "Every run of an agent has the same", warning)
    )
