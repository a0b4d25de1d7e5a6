"""The path to the decision, from the paths that the controller gives: one for each pair, for each agent, or in all."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rlcompare.evidence.findings import Finding
from rlcompare.report.figures.style import FAINT, INK, Drawing, inches, lines_plot, pair_label, palette, plot
from rlcompare.report.figures.verdicts import DECIDED, closest_first

TITLE = "Path to the decision"
MOST_PANELS = 12


def _filled(ends: Sequence[float | None], limit: float) -> np.ndarray:
    return np.array([limit if end is None else end for end in ends])


def _of_pairs(finding: Finding) -> Drawing:
    paths = {path.label: path for path in finding.result._paths}
    pairs, note = closest_first(finding, MOST_PANELS)
    drawable = {frozenset(names) for names, path in paths.items() if path.runs}
    pairs = [pair for pair in pairs if {pair.agent_a, pair.agent_b} in drawable]
    columns = min(3, len(pairs))
    lines, order = math.ceil(len(pairs) / columns), [rank.agent for rank in finding.ranking]
    word = "against" if finding.is_suite else "−"
    titles = [pair_label((pair.agent_a, pair.agent_b), word, order, 72 // columns) for pair in pairs]
    tallest = max(title.count("\n") for title in titles)
    figure = Figure((inches(), 0.9 + lines * (1.7 + 0.15 * tallest)), layout="constrained")
    step = min(path.runs[0] for path in paths.values() if path.runs)
    cap = finding.statement.most_each or max(finding.result.runs.values())
    for i, (pair, title) in enumerate(zip(pairs, titles, strict=True)):
        names, axes = (pair.agent_a, pair.agent_b), figure.add_subplot(lines, columns, i + 1)
        path = paths.get(names) or paths[names[::-1]]
        values, lows, highs = np.array(path.value), _filled(path.low, -np.inf), _filled(path.high, np.inf)
        if names not in paths:
            values, lows, highs = -values, -highs, -lows
        reach = 1.15 * max((abs(end) for end in (*values, *lows, *highs) if np.isfinite(end)), default=1) or 1
        bottoms, tops = np.maximum(lows, -reach), np.minimum(highs, reach)
        is_dense = finding.evidence.is_of_episodes
        if is_dense:
            axes.fill_between(path.runs, bottoms, tops, step="mid", color="#dddddd", lw=0)
        else:
            axes.bar(path.runs, tops - bottoms, 0.8 * step, bottoms, color="#dddddd")
        axes.axhline(0, color=FAINT, lw=0.6)
        axes.plot(path.runs, values, "-" if is_dense else "o-", color=INK, mfc="white", ms=3.5, lw=1.2)
        if pair.verdict in DECIDED:
            is_a_gate = finding.method.controller.is_a_gate  # It may have to wait for margin_runs.
            crossed = -1 if is_a_gate else int(np.argmax((values < lows) | (values > highs)))
            axes.plot(path.runs[crossed], values[crossed], "*", color=INK, ms=10)
        axes.set(xlim=(0, 1.1 * path.runs[-1] if is_dense else cap + step), ylim=(-reach, reach))
        axes.set_title(f"{title}\n{pair.verdict}")
        axes.xaxis.set_major_locator(MaxNLocator(4 if columns > 1 else 8, integer=True, steps=[1, 2, 3, 5, 10]))
    figure.supxlabel(finding.words("Runs per agent") + (" and env" if finding.is_suite else ""), size=9)
    figure.supylabel(finding.statement.path_axis, size=9)
    return Drawing("path", TITLE, finding.statement.path_caption + note, figure)


def _of_agents(finding: Finding, agents: Sequence[str]) -> Drawing:
    paths, look = finding.result._paths, palette(agents)
    figure, axes = lines_plot([path.label[0] for path in paths], look)
    seen = [score for scores in finding.result.scores.values() for score in scores]
    seen += [value for path in paths for value in path.value]
    seen += [end for path in paths for end in (path.low[-1], path.high[-1]) if end is not None]
    pad = 0.15 * (np.ptp(seen) or 1)
    bottom, top = min(seen) - pad, max(seen) + pad
    for path in paths:
        style, low, high = look(path.label[0]), _filled(path.low, np.nan), _filled(path.high, np.nan)
        axes.fill_between(path.runs, low, high, color=style["color"], alpha=0.3 / len(paths), lw=0)
        axes.plot(path.runs, path.value, **style)
        axes.plot(path.runs, low, path.runs, high, color=style["color"], lw=0.5)
        axes.plot(path.runs[-1], path.value[-1], "o", color=style["color"], ms=4)
    axes.set(xlabel="Runs of the agent", ylabel=finding.statement.path_axis, ylim=(bottom, top))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return Drawing("path", TITLE, finding.statement.path_caption, figure)


def _of_the_study(finding: Finding) -> Drawing:
    path, statement = finding.result._paths[0], finding.statement
    figure, axes = plot(3)
    axes.step([0, *path.runs], [0, *path.value], where="post", color=INK)
    for ends in (_filled(path.low, np.nan), _filled(path.high, np.nan)):
        axes.step([0, *path.runs, statement.most_runs], [ends[0], *ends, ends[-1]], color="#D55E00", ls="--")
    axes.set(xlabel="Runs, over all agents", ylabel=statement.path_axis, xlim=(0, statement.most_runs))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid()
    return Drawing("path", TITLE, statement.path_caption, figure)


def path_to_decision(finding: Finding, agents: Sequence[str]) -> Drawing | None:
    if not finding.result._paths:
        return None
    label = finding.result._paths[0].label
    if len(label) == 2:
        return _of_pairs(finding)
    return _of_agents(finding, agents) if label else _of_the_study(finding)
