"""A suite's interquartile means, probabilities of improvement and performance profiles."""

import numpy as np

from rlcompare.report.figures.style import INK, Drawing, label, lines_plot, pair_label, palette, rows
from rlcompare.report.suite import Suite
from rlcompare.stats import aggregate

BARS = "with 95% stratified bootstrap intervals. Descriptive, not a test."


def interquartile_means(suite: Suite) -> Drawing | None:
    if not suite.means:
        return None
    figure, axes = rows([label(agent) for agent in suite.means])
    for y, (agent, (mean, low, high)) in enumerate(suite.means.items()):
        axes.barh(y, high - low, 0.55, low, color=palette(suite.agents)(agent)["color"], alpha=0.7)
        axes.plot([mean] * 2, [y - 0.36, y + 0.36], color=INK)
    axes.use_sticky_edges = False
    axes.set_xlabel("Interquartile mean of normalised scores")
    return Drawing("iqm", "Interquartile mean", f"The mean of the middle half of all runs, {BARS}", figure)


def improvements(suite: Suite) -> Drawing | None:
    if not suite.improvements:
        return None
    figure, axes = rows([pair_label(names, "beats", list(suite.means), 48) for names in suite.improvements], 0.26)
    for y, ((first, _), (chance, low, high)) in enumerate(suite.improvements.items()):
        colour = palette(suite.agents)(first)["color"]
        axes.plot([low, high], [y, y], color=colour, lw=2)
        axes.plot(chance, y, "o", color=colour, ms=5)
    axes.axvline(0.5, color=INK, lw=0.8)
    axes.set(xlim=(-0.02, 1.02), xlabel="Probability of improvement")
    caption = f"The chance that a run of one agent beats a run of the other on a random env, {BARS}"
    return Drawing("improvement", "Probability of improvement", caption, figure)


def profiles(suite: Suite) -> Drawing | None:
    if not suite.matrices:
        return None
    everyone, look = np.concatenate(list(suite.matrices.values())), palette(suite.agents)
    least, most = np.percentile(everyone, [2, 95] if suite.scales else [0, 100])
    thresholds = np.linspace(least, most, 81)
    figure, axes = lines_plot(list(suite.means), look)
    for agent, scores in suite.matrices.items():
        low, high = aggregate.band(aggregate.profile(suite.resamples[agent], thresholds))
        axes.fill_between(thresholds, low, high, color=look(agent)["color"], alpha=0.16, lw=0)
        axes.plot(thresholds, aggregate.profile(scores, thresholds), **look(agent))
    axes.set(xlabel="Normalised score", ylabel="Share of runs above it", ylim=(-0.02, 1.02))
    return Drawing("profiles", "Performance profiles", f"A higher curve is better. Shares of all runs, {BARS}", figure)
