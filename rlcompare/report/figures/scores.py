"""Every run's score, and the learning curves."""

from collections.abc import Mapping, Sequence

import numpy as np

from rlcompare.report.figures.style import INK, Drawing, label, lines_plot, palette, rows
from rlcompare.report.summary import Curve, Summary
from rlcompare.stats.aggregate import band

GOLDEN = 0.6180339887  # Its multiples spread points evenly, and alike on every drawing.


def distributions(summary: Summary, agents: Sequence[str]) -> Drawing | None:
    if not summary.rows:
        return None
    ranks, look = summary.ranking, palette(agents)
    figure, axes = rows([label(rank.agent) for rank in ranks], 0.55 if len(ranks) <= 6 else 0.4)
    for y, rank in enumerate(ranks):
        colour = look(rank.agent)["color"]
        for used in (True, False):
            runs = [row for row in summary.rows if row.agent == rank.agent and row.used == used]
            heights = [y + 0.6 * ((0.5 + row.run * GOLDEN) % 1 - 0.5) for row in runs]
            style = {"mfc": colour if used else "none", "mec": colour, "alpha": 0.8 if used else 0.45}
            axes.plot([row.score for row in runs], heights, "o", ms=4.5, rasterized=len(runs) > 2000, **style)
        if rank.mean is not None:
            axes.plot([rank.mean] * 2, [y - 0.4, y + 0.4], color=INK, lw=1.8)
    axes.set_xlabel("Score" + ("" if summary.maximize else " (lower is better)"))
    hollow = " Hollow dots are runs that the test did not use." * any(not row.used for row in summary.rows)
    return Drawing("scores", "Scores", f"Each dot is one run, and the bar is the agent's mean.{hollow}", figure)


def learning_curves(curves: Mapping[str, Sequence[Curve]], agents: Sequence[str]) -> Drawing | None:
    drawable = {agent: runs for agent in agents if (runs := [np.array(c) for c in curves.get(agent, ()) if len(c) > 1])}
    if not drawable:
        return None
    look, rng = palette(agents), np.random.default_rng(0)
    figure, axes = lines_plot(list(drawable), look)
    for agent, runs in drawable.items():
        # Only where all its runs have a value: a mean over those that lasted would jump.
        first, last = max(run[0, 0] for run in runs), min(run[-1, 0] for run in runs)
        steps = np.linspace(first, max(first, last), 200)
        heights = np.array([np.interp(steps, *run.T) for run in runs])
        weights = rng.multinomial(len(runs), np.full(len(runs), 1 / len(runs)), 1000) / len(runs)
        axes.fill_between(steps, *band(weights @ heights), color=look(agent)["color"], alpha=0.16, lw=0)
        axes.plot(steps, heights.mean(axis=0), **look(agent))
    axes.set(xlabel="Environment steps", ylabel="Mean over runs")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=5)
    caption = "Bands are 95% bootstrap intervals over runs, point by point. They describe, and are no test."
    return Drawing("curves", "Learning curves", caption, figure)
