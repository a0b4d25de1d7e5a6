"""The decision matrix, and the differences with their intervals."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from rlcompare.controllers.result import Pair, Verdict
from rlcompare.evidence.findings import Finding
from rlcompare.report.figures.style import FAINT, INK, Drawing, inches, label, pair_label, rows
from rlcompare.report.tables import runs_taken

FILLS = {
    Verdict.BETTER: "#9ecae1",
    Verdict.WORSE: "#fdc086",
    Verdict.EQUIVALENT: "#c7e9c0",
    Verdict.UNDECIDED: "#e3e3e3",
    Verdict.OPEN: "#fff7cc",
    Verdict.NO_WORSE: "#c7e9c0",
    Verdict.NO_BETTER: "#e5f5e0",
}
MOST_PAIRS = 21
DECIDED = (Verdict.BETTER, Verdict.WORSE, Verdict.NO_WORSE)


def closest_first(finding: Finding, most: int) -> tuple[list[Pair], str]:
    """Pairs with the higher-ranked agent first: all, or else the nearest in rank, with a sentence that says so."""
    place = {rank.agent: i for i, rank in enumerate(finding.ranking)}
    pairs = list(finding.result.pairs)
    if not finding.method.controller.is_a_gate:  # A gate is always read from the agent's side.
        pairs = [p if place[p.agent_a] < place[p.agent_b] else p.flipped() for p in pairs]
    kept = sorted(pairs, key=lambda p: (place[p.agent_b] - place[p.agent_a], place[p.agent_a]))[:most]
    note = f" Shown are the {most} of {len(pairs)} pairs that are nearest in rank." if len(pairs) > most else ""
    return sorted(kept, key=lambda p: (place[p.agent_a], place[p.agent_b])), note


def matrix(finding: Finding) -> Drawing | None:
    if not finding.statement.tests_pairs:
        return None
    order = [rank.agent for rank in finding.ranking]
    names, size = [label(agent) for agent in order], len(order)
    widest = max(len(line) for name in names for line in name.splitlines())
    cell = min(1.1, max(0.62, (inches() - 0.085 * widest - 0.7) / size)) if size <= 16 else 0.25
    numbered = widest * 0.075 > cell  # Names that would not fit above their columns.
    height = max(0.45 if size <= 16 else 0.2, 0.15 * max(name.count("\n") + 1 for name in names) + 0.06)
    figure = Figure((max(inches() / 2, 0.085 * widest + 0.7 + cell * size), 0.7 + height * size), layout="constrained")
    axes = figure.subplots()
    for pair in (each for row in finding.result.pairs for each in (row, row.flipped())):
        y, x = order.index(pair.agent_a), order.index(pair.agent_b)
        axes.add_artist(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=FILLS[pair.verdict], edgecolor="white", lw=2))
        if size <= 16:
            text = f"{pair.verdict}\n{runs_taken(pair)} {finding.words('runs')}"
            axes.text(x, y, text, ha="center", va="center", size=9 if cell > 0.8 else 7, in_layout=False)
    numbers = [str(i + 1) for i in range(size)]
    axes.set_xticks(range(size), numbers if numbered else names)
    axes.set_yticks(
        range(size), [f"{name}  ({n})" for name, n in zip(names, numbers, strict=True)] if numbered else names
    )
    axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    if size > 16:
        shown = {each for pair in finding.result.pairs for each in (pair.verdict, pair.verdict.reversed())}
        handles = [Patch(color=colour, label=verdict) for verdict, colour in FILLS.items() if verdict in shown]
        figure.legend(handles=handles, ncols=5, loc="outside lower center")
    caption = "Each cell says what the row's agent is against the column's, and how many runs per agent that took."
    order_by = "their mean probability of improvement" if finding.is_suite else "mean score"
    order_by = "their wins less their losses" if finding.result.has_gaps else order_by
    return Drawing(
        "decisions", "Decision matrix", finding.words(f"{caption} Agents are in order of {order_by}."), figure
    )


def differences(finding: Finding) -> Drawing | None:
    pairs, note = closest_first(finding, MOST_PAIRS)
    pairs = [pair for pair in pairs if pair.mean_a is not None and pair.mean_b is not None]
    ends = [end for pair in pairs for end in (pair.low, pair.high) if end is not None]
    if not ends:
        return None
    gaps = [(pair.mean_a or 0) - (pair.mean_b or 0) for pair in pairs]
    margin = finding.statement.margin or 0
    band = [-margin, margin]
    if finding.method.controller.is_a_gate:
        band = [0, -margin if finding.maximize else margin]
    span = [*ends, *gaps, *band]
    left, right = np.array([min(span), max(span)]) + np.array([-0.07, 0.07]) * (np.ptp(span) or 1)
    order = [rank.agent for rank in finding.ranking]
    figure, axes = rows([pair_label((pair.agent_a, pair.agent_b), "−", order) for pair in pairs], 0.26)
    axes.axvline(0, color=INK, lw=0.8)
    if margin:
        axes.axvspan(min(band), max(band), color=FILLS[Verdict.EQUIVALENT], alpha=0.5, lw=0)
    for y, (pair, gap) in enumerate(zip(pairs, gaps, strict=True)):
        decided = pair.verdict in DECIDED
        colour = INK if decided else FAINT
        if decided or finding.statement.bounds_every_pair:
            line = left if pair.low is None else pair.low, right if pair.high is None else pair.high
            axes.plot(line, [y, y], ":" if None in (pair.low, pair.high) else "-", color=colour, lw=1.4)
            for end, x, marker in ((pair.low, left, "<"), (pair.high, right, ">")):
                if end is None:
                    axes.plot(x, y, marker, color=colour, ms=4, clip_on=False)
        axes.plot(gap, y, "o", color=colour, mfc=colour if decided else "white")
    side = axes.secondary_yaxis("right")
    side.set_ticks(range(len(pairs)), [pair.verdict for pair in pairs])
    side.tick_params(length=0, pad=7)
    side.spines["right"].set_visible(False)
    axes.set(xlim=(left, right), xlabel="Difference in mean score")
    caption = "Dots are differences of means, filled where the pair was told apart, and lines are their intervals."
    if len(ends) < 2 * len(pairs) and finding.statement.bounds_every_pair:
        caption += " An arrow marks an end that these runs cannot bound."
    if margin:
        caption += " The shaded band is the margin."
    return Drawing("differences", "Differences", finding.words(caption + note), figure)
