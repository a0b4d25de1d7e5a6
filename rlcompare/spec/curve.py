"""A learning curve, and the rules that turn it into a score."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rlcompare.spec.score import Rule


@dataclass(frozen=True)
class Curve:
    """Values by step. Where the points are single episodes, a score is a mean over `window` of them.

    `episodes` is the number of episodes that each point is the mean of, or 0 if that is not known.
    """

    steps: np.ndarray
    values: np.ndarray
    window: int = 1
    episodes: int = 0

    @staticmethod
    def of(steps: ArrayLike, values: ArrayLike, window: int = 1) -> "Curve":
        steps, values = np.asarray(steps, dtype=float), np.asarray(values, dtype=float)
        order = np.argsort(steps, kind="stable")
        return Curve(steps[order], values[order], window)

    @staticmethod
    def of_points(points: Sequence[tuple[float, float]]) -> "Curve":
        return Curve.of([step for step, _ in points], [value for _, value in points])

    @staticmethod
    def counted(values: ArrayLike, window: int = 1) -> "Curve":
        """Make a curve of values that have no steps, by numbering them."""
        values = np.asarray(values, dtype=float)
        return Curve(np.arange(1.0, len(values) + 1), values, window)

    @staticmethod
    def of_log(steps: ArrayLike, values: ArrayLike, window: int = 1) -> "Curve":
        """Make a curve of points in the order of writing. A restart replaces what was logged from its step on.

        Episodes of parallel envs may end at one step, and all of them count.
        """
        steps, values = np.asarray(steps, dtype=float), np.asarray(values, dtype=float)
        least_later = np.append(np.minimum.accumulate(steps[::-1])[::-1][1:], np.inf)[: len(steps)]
        kept = steps < least_later if window == 1 else steps <= least_later
        return Curve(steps[kept], values[kept], window)

    @staticmethod
    def of_means(steps: ArrayLike, values: ArrayLike) -> "Curve":
        """Make a curve of the mean at each step, where each has several evaluation episodes."""
        unique, inverse = np.unique(np.asarray(steps, dtype=float), return_inverse=True)
        counts = np.bincount(inverse)
        means = np.bincount(inverse, np.asarray(values, dtype=float)) / counts
        return Curve(unique, means, episodes=int(counts.max(initial=0)))

    def without_gaps(self) -> "Curve":
        """Drop each NaN that only means "not measured".

        If the curve ends with more NaNs than any earlier gap has, the run has gone wrong, and the last NaN is kept.
        """
        measured = np.flatnonzero(~np.isnan(self.values))
        if len(measured) in (0, len(self.values)):
            return self
        last = len(self.values) - 1
        if last - measured[-1] >= np.diff(measured).max(initial=1):
            measured = np.append(measured, last)
        return Curve(self.steps[measured], self.values[measured], self.window, self.episodes)

    def then(self, later: "Curve") -> "Curve":
        """Append a continuation, whose steps may count from zero again."""
        offset = self.steps[-1] if later.steps[0] <= self.steps[0] else 0
        steps = np.append(self.steps, later.steps + offset)
        return Curve.of_log(steps, np.append(self.values, later.values), self.window)

    def smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        window = min(self.window, len(self.values))
        return self.steps[window - 1 :], np.convolve(self.values, np.ones(window), "valid") / window

    def reduce(self, rule: Rule, maximize: bool) -> tuple[float, float] | None:
        """Apply a rule. Returns the score and the step that it stands for, or None if the curve is too short.

        Under `reach`, the score is infinite if the curve never reaches the value.
        """
        steps, values, (kind, amount) = self.steps, self.values, rule
        if kind == "reach":
            return self.steps_to_reach(amount, maximize), steps[-1]
        if kind == "best":
            return float((np.max if maximize else np.min)(self.smoothed()[1])), steps[-1]
        if kind == "area" and steps[-1] > steps[0]:
            return float(np.diff(steps) @ (values[1:] + values[:-1]) / 2 / (steps[-1] - steps[0])), steps[-1]
        end = int(np.searchsorted(steps, amount, side="right")) if kind == "at" else len(steps)
        ends_before_the_step = kind == "at" and steps[-1] < 0.99 * amount  # An evaluation may fall just short of it.
        has_too_few_points = kind == "last" and amount > end
        if not end or ends_before_the_step or has_too_few_points:
            return None
        start = max(0, end - (int(amount) if kind == "last" else self.window))
        return float(values[start:end].mean()), steps[end - 1]

    def steps_to_reach(self, value: float, maximize: bool) -> float:
        """Return the first step at the value or beyond it. That is infinite if there is none."""
        steps, heights = self.smoothed()
        if not np.isfinite(heights).all():
            return math.nan
        reaching = steps[heights >= value if maximize else heights <= value]
        return float(reaching[0]) if len(reaching) else math.inf

    def thinned(self, most: int) -> "Curve":
        """Reduce the curve to at most `most` points, each the mean of the values since the previous point."""
        parts = np.array_split(np.arange(len(self.steps)), min(most, len(self.steps)))
        return Curve.of([self.steps[part[-1]] for part in parts], [self.values[part].mean() for part in parts])
