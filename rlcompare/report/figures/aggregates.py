"""A suite's interquartile means, probabilities of improvement and performance profiles."""

import numpy as np

from rlcompare.analysis.overview import Overview
from rlcompare.report.figures.style import INK, Drawing, label, lines_plot, pair_label, palette, rows
from rlcompare.stats import aggregate

BARS = "with 95% stratified bootstrap intervals. Descriptive, not a test."


def interquartile_means(overview: Overview) -> Drawing | None:
    if not overview.means:
        return None
    figure, axes = rows([label(agent) for agent in overview.means])
    for y, (agent, (mean, low, high)) in enumerate(overview.means.items()):
        axes.barh(y, high - low, 0.55, low, color=palette(overview.agents)(agent)["color"], alpha=0.7)
        axes.plot([mean] * 2, [y - 0.36, y + 0.36], color=INK)
    axes.use_sticky_edges = False
    axes.set_xlabel("IQM of normalised scores")
    return Drawing("iqm", "Interquartile mean", f"The mean of the middle half of all runs, {BARS}", figure)


def improvements(overview: Overview) -> Drawing | None:
    if not overview.improvements:
        return None
    figure, axes = rows([pair_label(names, "beats", list(overview.means), 48) for names in overview.improvements], 0.26)
    for y, ((first, _), (chance, low, high)) in enumerate(overview.improvements.items()):
        colour = palette(overview.agents)(first)["color"]
        axes.plot([low, high], [y, y], color=colour, lw=2)
        axes.plot(chance, y, "o", color=colour, ms=5)
    axes.axvline(0.5, color=INK, lw=0.8)
    axes.set(xlim=(-0.02, 1.02), xlabel="Probability of improvement")
    caption = f"The chance that a run of one agent beats a run of the other on a random env, {BARS}"
    return Drawing("improvement", "Probability of improvement", caption, figure)


def profiles(overview: Overview) -> Drawing | None:
    if not overview.matrices:
        return None
    everyone, look = np.concatenate(list(overview.matrices.values())), palette(overview.agents)
    least, most = np.percentile(everyone, [2, 95] if overview.scales else [0, 100])
    thresholds = np.linspace(least, most, 81)
    figure, axes = lines_plot(list(overview.means), look)
    for agent, scores in overview.matrices.items():
        low, high = aggregate.band(aggregate.profile(overview.resamples[agent], thresholds))
        axes.fill_between(thresholds, low, high, color=look(agent)["color"], alpha=0.16, lw=0)
        axes.plot(thresholds, aggregate.profile(scores, thresholds), **look(agent))
    axes.set(xlabel="Normalised score", ylabel="Share of runs above it", ylim=(-0.02, 1.02))
    return Drawing("profiles", "Performance profiles", f"A higher curve is better. Shares of all runs, {BARS}", figure)
