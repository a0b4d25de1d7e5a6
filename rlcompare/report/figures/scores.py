"""Every run's score."""

from collections.abc import Sequence

from rlcompare.evidence.findings import Finding
from rlcompare.report.figures.style import INK, Drawing, label, palette, rows
from rlcompare.report.numbers import successes
from rlcompare.report.sentences import name_of_ones

GOLDEN = 0.6180339887  # Its multiples spread points evenly, and alike on every drawing.


def _success_rates(finding: Finding, agents: Sequence[str]) -> Drawing:
    ranks, look = finding.ranking, palette(agents)
    figure, axes = rows([label(rank.agent) for rank in ranks], 0.4)
    for y, rank in enumerate(ranks):
        axes.barh(y, rank.mean or 0, 0.6, color=look(rank.agent)["color"])
    side = axes.secondary_yaxis("right")
    side.set_ticks(range(len(ranks)), [successes(rank.mean, rank.runs) for rank in ranks])
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    axes.set(xlim=(0, 1), xlabel=f"Share of episodes with {name_of_ones(finding)}")
    axes.xaxis.set_major_formatter("{x:.0%}")
    return Drawing("scores", "Scores", "Each bar counts the episodes that the test used.", figure)


def distributions(finding: Finding, agents: Sequence[str]) -> Drawing | None:
    if not finding.evidence.runs:
        return None
    if finding.counts_successes:
        return _success_rates(finding, agents)
    ranks, look, by_agent = finding.ranking, palette(agents), finding.evidence.by_agent()
    figure, axes = rows([label(rank.agent) for rank in ranks], 0.55 if len(ranks) <= 6 else 0.4)
    for y, rank in enumerate(ranks):
        colour = look(rank.agent)["color"]
        for used in (True, False):
            runs = [run for run in by_agent[rank.agent] if finding.uses(run) == used]
            heights = [y + 0.6 * ((0.5 + run.index * GOLDEN) % 1 - 0.5) for run in runs]
            style = {"mfc": colour if used else "none", "mec": colour, "alpha": 0.8 if used else 0.45}
            axes.plot([run.score for run in runs], heights, "o", ms=4.5, rasterized=len(runs) > 2000, **style)
        if rank.mean is not None:
            axes.plot([rank.mean] * 2, [y - 0.4, y + 0.4], color=INK, lw=1.8)
    axes.set_xlabel(
        ("Steps to reach the value" if finding.counts_steps else "Score")
        + ("" if finding.maximize else " (lower is better)")
    )
    hollow = "" if all(map(finding.uses, finding.evidence.runs)) else " Hollow dots are runs that the test did not use."
    return Drawing(
        "scores", "Scores", finding.words(f"Each dot is one run, and the bar is the agent's mean.{hollow}"), figure
    )
