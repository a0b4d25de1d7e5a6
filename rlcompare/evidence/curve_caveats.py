"""The caveats of the scores that read a whole learning curve. Studies and users' files share them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.spec.curve import Curve
from rlcompare.spec.grid import Grid
from rlcompare.spec.score import Rule

ABOUT_CURVES = (
    *(Kind.SHARED_GRID, Kind.NEAR_GRID, Kind.SHARED_BUDGET),
    *(Kind.UNLIKE_POINTS, Kind.CURVE_SPACING, Kind.REACHED_AT_ONCE),
)


def about_the_grid(rule: Rule, grid: Grid) -> Iterator[Caveat]:
    if grid.steps:
        figures = {"points": len(grid.steps), "start": grid.steps[0], "end": grid.steps[-1], "offset": grid.offset}
        yield Caveat(Kind.NEAR_GRID if grid.offset else Kind.SHARED_GRID, subjects=(str(rule),), figures=figures)
    elif grid.end is not None:
        yield Caveat(Kind.SHARED_BUDGET, subjects=(str(rule),), figures={"end": grid.end})


def about_the_points(rule: Rule, episodes: Mapping[str, int]) -> Iterator[Caveat]:
    """Warn if the agents' points are means over different numbers of episodes. A number of 0 is not known."""
    if len(set(episodes.values())) > 1 and rule.kind != "area":  # Noise does not bias a mean height.
        counts = (f"{count or 'an unknown number'} for {agent}" for agent, count in episodes.items())
        yield Caveat(Kind.UNLIKE_POINTS, subjects=(str(rule), *counts))


def about_the_spacing(curves: Sequence[Curve], steps_to_reach: Sequence[float]) -> Iterator[Caveat]:
    """Say how coarse the curves behind `reach` are, and warn if they begin beyond the value."""
    if not curves:
        return
    steps = min((curve.smoothed()[0] for curve in curves), key=len)
    spacing = float(np.median(np.diff(steps))) if len(steps) > 1 else float(steps[0])
    yield Caveat(Kind.CURVE_SPACING, figures={"points": len(steps), "spacing": spacing})
    if steps_to_reach and max(steps_to_reach) <= steps[0]:
        yield Caveat(Kind.REACHED_AT_ONCE)
