"""The path to the decision, for each kind of controller."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rlcompare.controllers.result import Verdict
from rlcompare.report.figures.style import FAINT, INK, WIDTH, Drawing, lines_plot, pair_label, palette, plot
from rlcompare.report.figures.verdicts import closest_first
from rlcompare.report.summary import Summary

TITLE = "Path to the decision"
MOST_PANELS = 12


def _filled(ends: Sequence[float | None], limit: float) -> np.ndarray:
    return np.array([limit if end is None else end for end in ends])


def _boundaries(summary: Summary) -> Drawing:
    paths = {path.label: path for path in summary.result._paths}
    pairs, note = closest_first(summary, MOST_PANELS)
    columns = min(3, len(pairs))
    lines, order = math.ceil(len(pairs) / columns), [rank.agent for rank in summary.ranking]
    titles = [pair_label((pair.agent_a, pair.agent_b), "−", order, 72 // columns) for pair in pairs]
    tallest = max(title.count("\n") for title in titles)
    figure = Figure((WIDTH, 0.9 + lines * (1.7 + 0.15 * tallest)), layout="constrained")
    cap = summary.controller["group_size"] * summary.controller["interims"]
    for i, (pair, title) in enumerate(zip(pairs, titles, strict=True)):
        names, axes = (pair.agent_a, pair.agent_b), figure.add_subplot(lines, columns, i + 1)
        path = paths.get(names) or paths[names[::-1]]
        values = np.array(path.value) * (1 if names in paths else -1)
        reach = 1.15 * max([*np.abs(values), *(end for end in path.high if end is not None)], default=1) or 1
        limits = _filled(path.high, reach)
        axes.bar(path.runs, 2 * limits, 0.8 * summary.controller["group_size"], -limits, color="#dddddd")
        axes.axhline(0, color=FAINT, lw=0.6)
        axes.plot(path.runs, values, "o-", color=INK, mfc="white", ms=3.5, lw=1.2)
        if pair.verdict in (Verdict.BETTER, Verdict.WORSE):
            crossed = int(np.argmax(np.abs(values) > limits))
            axes.plot(path.runs[crossed], values[crossed], "*", color=INK, ms=10)
        axes.set(xlim=(0, cap + summary.controller["group_size"]), ylim=(-reach, reach))
        axes.set_title(f"{title}\n{pair.verdict}")
        axes.xaxis.set_major_locator(MaxNLocator(4 if columns > 1 else 8, integer=True, steps=[1, 2, 3, 5, 10]))
    figure.supxlabel("Runs per agent", size=9)
    figure.supylabel("Difference in mean score", size=9)
    caption = (
        "At each interim, the grey bar spans the differences that chance could explain. A pair is told apart where its "
        "difference leaves the bar, which a star marks."
    )
    return Drawing("path", TITLE, caption + note, figure)


def _race(summary: Summary, agents: Sequence[str]) -> Drawing:
    paths, look = summary.result._paths, palette(agents)
    figure, axes = lines_plot([path.label[0] for path in paths], look)
    seen = [row.score for row in summary.rows if row.used]
    seen += [end for path in paths for end in (path.low[-1], path.high[-1]) if end is not None]
    pad = 0.15 * (np.ptp(seen) or 1)
    bottom, top = min(seen) - pad, max(seen) + pad
    for path in paths:
        style, low, high = look(path.label[0]), _filled(path.low, np.nan), _filled(path.high, np.nan)
        axes.fill_between(path.runs, low, high, color=style["color"], alpha=0.3 / len(paths), lw=0)
        axes.plot(path.runs, path.value, **style)
        axes.plot(path.runs, low, path.runs, high, color=style["color"], lw=0.5)
        axes.plot(path.runs[-1], path.value[-1], "o", color=style["color"], ms=4)
    axes.set(xlabel="Runs of the agent", ylabel="Mean score", ylim=(bottom, top))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = "Each agent's mean, and the interval that narrows around it. A line ends at that agent's last run."
    return Drawing("path", TITLE, caption, figure)


def _budget(summary: Summary) -> Drawing:
    (path,), budget = summary.result._paths, summary.result.details["budget"]
    figure, axes = plot(3)
    axes.step([0, *path.runs], [0, *path.value], where="post", color=INK, label="Spent")
    axes.axhline(budget, color="#D55E00", ls="--", label="Budget")
    axes.set(xlabel="Runs, over all agents", ylabel="Summed shortfall", xlim=(0, summary.cap))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid()
    figure.legend(loc="outside right upper")
    caption = "Scores worse than the baseline spend the budget, and better ones earn it back."
    return Drawing("path", TITLE, f"{caption} The study stops at the dashed line, or at the right edge.", figure)


def path_to_decision(summary: Summary, agents: Sequence[str]) -> Drawing | None:
    if not summary.result._paths:
        return None
    name = summary.controller["name"]
    return _race(summary, agents) if name == "pac" else _budget(summary) if name == "safety" else _boundaries(summary)
