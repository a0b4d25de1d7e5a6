"""A search: its best score against the budget spent, and the score against each setting."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from rlcompare.controllers.space import Choices, Dimension
from rlcompare.errors import is_number
from rlcompare.evidence.searches import AgentSearch, Tuning
from rlcompare.report.figures import style
from rlcompare.report.searching import name_of, shown

MOST_COLUMNS, LEAST_INCHES = 3, 1.6
MOST_TICKS = 8
GREY = "#555555"  # Colours stand for agents, and a search has only one.
LOOKS: dict[str, dict[str, Any]] = {
    "cut": {"marker": "o", "markersize": 3.5, "color": style.FAINT, "markerfacecolor": "none", "label": "at the cut"},
    "finished": {"marker": "o", "markersize": 4, "color": GREY, "label": "at the end"},
    "winner": {"marker": "*", "markersize": 10, "color": style.INK, "label": "the winner, at the end"},
    "failed": {"marker": "x", "markersize": 5, "color": style.INK, "label": "failed"},
}
Point = tuple[int, float, float, str]  # The settings' number, the budget spent by then, the score, and the look.


def _points(search: AgentSearch, tuning: Tuning) -> list[Point]:
    """Give each seed of each setting one point. Over several envs, its score is its mean percentile on them."""
    envs, spent = len(search.envs), 0.0
    points: list[Point] = []
    for start in range(0, len(search.runs), envs):
        runs = search.runs[start : start + envs]
        spent += sum(run.share for run in runs) / envs
        kind = "failed" if any(run.score is None for run in runs) else runs[0].outcome
        values = [run.score or 0.0 for run in runs]
        for position, run in enumerate(runs if envs > 1 and kind != "failed" else ()):
            rivals = [
                other.score or 0.0 for other in search.runs if (other.env, other.outcome) == (run.env, run.outcome)
            ]
            values[position] = 100 * float(np.mean(np.sign(values[position] - np.array(rivals)) + 1)) / 2
        is_the_winner = kind == "finished" and runs[0].number == search.winner
        is_comparable = kind != "cut" or tuning.cut_is_in_the_scores_units
        score = float(np.mean(values)) if kind != "failed" and is_comparable else math.nan
        points.append((runs[0].number, spent, score, "winner" if is_the_winner else kind))
    return points


def _scatter(axes: Axes, places: list[float | None], points: list[Point]) -> None:
    """Draw the points that have a place. Failures have no score, so they go on the axis."""
    for kind, look in LOOKS.items():
        own = [(x, point[2]) for x, point in zip(places, points, strict=True) if x is not None and point[3] == kind]
        if own and kind == "failed":
            xs = [x for x, _ in own]
            axes.plot(xs, [0] * len(xs), linestyle="", transform=axes.get_xaxis_transform(), clip_on=False, **look)
        elif own:
            axes.plot(*zip(*own, strict=True), linestyle="", **look)
    axes.grid()


def _against_the_budget(axes: Axes, points: list[Point], tuning: Tuning) -> None:
    _scatter(axes, [point[1] for point in points], points)
    full = [point for point in points if point[3] in ("finished", "winner")]
    best = (np.maximum if tuning.maximize else np.minimum).accumulate([point[2] for point in full])
    axes.step([point[1] for point in full], best, where="post", color=GREY, linewidth=1, zorder=1)
    axes.set_xlim(0, tuning.request.budget * 1.03)
    axes.set_xlabel("Budget spent, in full runs")


def _against_a_setting(axes: Axes, key: str, dimension: Dimension, search: AgentSearch, points: list[Point]) -> None:
    values = [search.settings[point[0]].get(key, math.nan) for point in points]
    if isinstance(dimension, Choices):
        places: list[float | None] = [dimension.values.index(v) if dimension.holds(v) else None for v in values]
        ticks = range(0, len(dimension.values), math.ceil(len(dimension.values) / MOST_TICKS))
        labels = [style.label(shown(dimension.values[tick]), 12) for tick in ticks]
        is_crowded = sum(len(label) + 1 for label in labels) > min(24, 5 * style.inches())
        axes.set_xticks(ticks, labels, rotation=45 if is_crowded else 0, ha="right" if is_crowded else "center")
        axes.set_xlim(-0.5, len(dimension.values) - 0.5)
    else:
        places = [v if is_number(v) and (v > 0 or not dimension.log) else None for v in values]
        axes.plot([dimension.low, dimension.high], [0, 0], alpha=0, transform=axes.get_xaxis_transform())
        if dimension.log:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.set_xticks([dimension.low, float(f"{dimension.at(0.5):.1g}"), dimension.high])
    _scatter(axes, places, points)
    axes.set_xlabel(style.label(key))


def of_one_agent(tuning: Tuning, position: int) -> style.Drawing:
    search = tuning.searches[position]
    dimensions, points = tuning.space_of(search).dimensions, _points(search, tuning)
    columns = max(1, min(MOST_COLUMNS, len(dimensions) + 1, int(style.inches() / LEAST_INCHES)))
    rows = math.ceil((len(dimensions) + 1) / columns)
    figure = Figure((style.inches(), 0.6 + min(2.1, 0.5 + 0.7 * style.inches() / columns) * rows), layout="constrained")
    first, *others = figure.subplots(rows, columns, sharey=True, squeeze=False).flat
    _against_the_budget(first, points, tuning)
    for axes, (key, dimension) in zip(others, dimensions.items(), strict=False):
        _against_a_setting(axes, key, dimension, search, points)
    for axes in others[len(dimensions) :]:
        axes.remove()
    figure.supylabel("Score" if len(search.envs) == 1 else "Mean percentile over the envs", size=9)
    drawn = {kind for _, _, score, kind in points if kind == "failed" or not math.isnan(score)}
    handles = [Line2D([], [], linestyle="", **look) for kind, look in LOOKS.items() if kind in drawn]
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), int(style.inches() / 1.5)))
    caption = (
        "Each point is one run of the search, and the line is the best score so far. These scores chose the winner, "
        "so they overstate how good it is."
    )
    return style.Drawing(f"search-{position + 1}", f"The search for {name_of(search, tuning)}", caption, figure)
