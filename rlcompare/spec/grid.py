"""One grid of steps and one budget for all agents' learning curves.

A curve that is logged more often crosses a value sooner and peaks higher, although the agent has learnt no faster. So
`reach`, `best` and `area` read every curve at the same steps.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct

from rlcompare.errors import InputError
from rlcompare.spec.curve import Curve
from rlcompare.spec.score import Rule

NEAR = 0.005  # A point stands for a step that is at most this share of the budget away.
ALIKE_RATES = 1.25  # Where the steps are irregular, numbers of points within this factor count as one rate.
ALIKE_BUDGETS = 1.05
AMPLE_POINTS = 10
LEAST_POINTS = 3


def _nearest(steps: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Find the position of the step that is nearest to each wanted one."""
    return np.searchsorted((steps[1:] + steps[:-1]) / 2, wanted)


class Grid(Struct, frozen=True, omit_defaults=True):
    """How curves are made comparable. The default leaves them as they are.

    Attributes:
        steps: Where every curve is read. Without any, each curve keeps its own steps.
        end: The last step that counts, if some curves go further than others.
        offset: How far a curve's nearest point may be from one of the `steps`.
    """

    steps: tuple[float, ...] = ()
    end: float | None = None
    offset: float = 0.0

    def applied(self, curve: Curve, rule: Rule) -> Curve:
        """Read a curve at the steps of this grid.

        Only `area` interpolates. The other rules take the nearest point, since interpolation would smooth away noise in
        peaks and crossings.
        """
        if not self.steps:
            kept = len(curve.steps) if self.end is None else max(1, np.count_nonzero(curve.steps <= self.end))
            return Curve(curve.steps[:kept], curve.values[:kept], curve.window)
        steps, values = curve.smoothed()
        covered = steps[-1] + np.diff(steps).max(initial=0) / 2  # A run that ended early lacks the later steps.
        if rule.kind == "reach":  # A run may stop once it has reached the value, which then counts at the next step.
            covered = max(covered, min((step for step in self.steps if step >= steps[-1]), default=0))
        wanted = np.array([step for step in self.steps if step <= covered] or self.steps[:1])
        if rule.kind == "area":
            return Curve(wanted, np.interp(wanted, steps, values))
        return Curve(wanted, values[_nearest(steps, wanted)])


AS_LOGGED = Grid()


def _agree(series: Sequence[np.ndarray]) -> bool:
    """Tell whether these curves have the same steps, as far as each of them goes."""
    longest = max(series, key=len)
    return all(np.array_equal(steps, longest[: len(steps)]) for steps in series)


def _are_only_counted(steps: np.ndarray) -> bool:
    return steps[0] in (0, 1) and bool((np.diff(steps) == 1).all())


def _no_grid(rule: Rule, typical: Mapping[str, np.ndarray]) -> InputError:
    by_rate = sorted(typical, key=lambda agent: len(typical[agent]))
    sparse, dense = (
        f"{agent} has {len(typical[agent]):,} points from {typical[agent][0]:,.0f} to {typical[agent][-1]:,.0f}"
        for agent in (by_rate[0], by_rate[-1])
    )
    return InputError(
        f"score={rule} needs all learning curves at the same steps, since a curve with more points peaks higher and "
        f"crosses sooner. These have too few steps in common: {sparse}, and {dense}. Log the same steps for every "
        "agent, or use score=final"
    )


def _on_the_sparsest(rule: Rule, typical: Mapping[str, np.ndarray], is_regular: bool) -> Grid:
    """Make a grid from the steps of the agent with the fewest points.

    It takes the steps that all agents have. If those are few, it takes the steps near which all agents have a point.
    """
    start, end = max(steps[0] for steps in typical.values()), min(steps[-1] for steps in typical.values())
    shared = [steps[(steps >= start - NEAR * end) & (steps <= end + NEAR * end)] for steps in typical.values()]
    sparsest = np.unique(min(shared, key=len))
    offsets = np.max([np.abs(steps[_nearest(steps, sparsest)] - sparsest) for steps in typical.values()], axis=0)
    # Irregular steps miss the grid by chance, which favours no agent, and an area can be interpolated.
    tolerance = NEAR * end if is_regular and rule.kind != "area" else math.inf
    exact, near = offsets == 0, offsets <= tolerance
    chosen = exact if exact.sum() >= min(AMPLE_POINTS, near.sum() / 2) else near
    if chosen.sum() < max(2, min(LEAST_POINTS, len(sparsest))):
        raise _no_grid(rule, typical)
    steps = tuple(sparsest[chosen].tolist())
    return Grid(steps, steps[-1], float(offsets[chosen].max()))


def _continued(grid: Grid, budget: float, longest: float) -> Grid:
    """Add steps at the grid's own spacing, up to the budget or, if that is infinite, past the longest curve."""
    spacing = float(np.median(np.diff(grid.steps)))
    more = (
        math.ceil((longest - grid.steps[-1]) / spacing) if math.isinf(budget) else (budget - grid.steps[-1]) // spacing
    )
    steps = (*grid.steps, *(grid.steps[-1] + spacing * np.arange(1, more + 1)).tolist())
    return Grid(steps, steps[-1], grid.offset)


def budget_for_reaching(rule: Rule, curves: Mapping[str, Sequence[Curve]], maximize: bool) -> float:
    """Find the last step by which it is known of every agent's runs whether they have reached the value.

    An agent whose runs have all reached it sets no limit, however early they stopped. So it may be infinite.
    """
    ends = {agent: float(max(curve.steps[-1] for curve in own)) for agent, own in curves.items() if own}
    falling_short = (
        a for a in ends if any(curve.steps_to_reach(rule.amount, maximize) == math.inf for curve in curves[a])
    )
    return min((ends[agent] for agent in falling_short), default=math.inf)


def shared_grid(
    rule: Rule, curves: Mapping[str, Sequence[Curve]], *, budget: float | None = None, is_a_study: bool = False
) -> Grid:
    """Choose the grid for these agents' curves, from their steps alone. Raises an InputError if there is none.

    Curves are read up to the end of the shortest agent's. Under `reach` they are read up to the `budget`, since a run
    may stop once it has reached the value.
    """
    typical = {agent: max(own, key=lambda curve: curve.steps[-1]).steps for agent, own in curves.items() if own}
    if len(typical) < 2:
        return AS_LOGGED
    ends, counts = [steps[-1] for steps in typical.values()], [len(steps) for steps in typical.values()]
    are_episodes = all(curve.window > 1 for own in curves.values() for curve in own)
    if all(map(_are_only_counted, typical.values())) and not is_a_study:
        # Without steps, more points may mean a higher rate or a larger budget.
        if max(counts) > ALIKE_RATES * min(counts) and not are_episodes:
            raise _no_grid(rule, typical)
        return AS_LOGGED
    end = float(budget if rule.kind == "reach" and budget is not None else min(ends))
    if _agree(list(typical.values())):
        return Grid(end=end) if max(ends) > end and not (is_a_study and rule.kind == "reach") else AS_LOGGED
    is_regular = all(_agree([curve.steps for curve in own]) for own in curves.values() if own)
    rates = [count / max(last, 1) for count, last in zip(counts, ends, strict=True)]
    # Where each point is an episode, the rate follows from the agent's play, and not from its logging.
    if are_episodes or (not is_regular and min(counts) >= 100 and max(rates) <= ALIKE_RATES * min(rates)):
        return Grid(end=end) if max(ends) > ALIKE_BUDGETS * end else AS_LOGGED
    grid = _on_the_sparsest(rule, typical, is_regular)
    return _continued(grid, end, max(ends)) if end > min(ends) else grid
