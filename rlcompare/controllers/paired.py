"""The controller whose samples are episodes: every policy plays the same starts."""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from rlcompare.controllers import words
from rlcompare.controllers.base import Names, checked_score
from rlcompare.controllers.differences import Differences
from rlcompare.controllers.groups import DIFFERENT, GroupSequential
from rlcompare.controllers.margin import MARGIN_RUNS, Margin
from rlcompare.controllers.result import Pair, Result, Trial, Verdict
from rlcompare.controllers.statement import Statement, about_the_step_down
from rlcompare.errors import InputError, number, whole
from rlcompare.stats.sign_flips import MOST_ROWS, first_possible

MOST_EPISODES = 10_000
# This key of `Result.details` estimates how many more episodes would decide the only open pair.
LIKELY_EPISODES = "likely_episodes"
ONLY_THESE_POLICIES = "The verdict is about these policies, and not about the algorithms that trained them."
NEEDS_A_RANGE = (
    "Most starts gave both policies of a pair the same score, so its difference has no interval and cannot be held "
    "against a margin. Give the lowest and the highest possible score as controller.score_range=[LOW,HIGH]."
)


def _checked_range(given: Sequence[float] | None, scores: int) -> tuple[float, float] | None:
    if given is None:
        return None
    if isinstance(given, str) or not isinstance(given, Sequence) or len(given) != 2:
        raise InputError(
            f"score_range must be the lowest and the highest possible score, as in [0,500], not {given!r}."
        )
    if scores > 1:
        raise InputError("One score_range cannot serve several scores. Scores of 0 and 1 need none.")
    low = number("The low end of score_range", given[0])
    return low, number("The high end of score_range", given[1], low)


class Paired(GroupSequential):
    """Finds which trained policies differ. It asks for one episode of each at a time, and may stop after any episode.

    `trial.index` is the number of a start. Every policy must get the same start for the same number.

    Args:
        agents: The policies' names.
        alpha: The family-wise error rate.
        max_episodes: The most episodes of each policy. It must be chosen before any score is seen.
        baseline: Compare every other policy with this one, instead of all pairs.
        futility: A pair stops asking for episodes once its chance of ever being decided is below this; 0 never stops.
        margin: A pair whose interval lies within ±margin stops as equivalent. It turns futility off.
        margin_runs: The fewest episodes of each policy for that verdict.
        score_range: The lowest and the highest possible score. Intervals and margins then assume nothing else.
            Scores of 0 and 1 are known to have that range.
        maximize: False where lower scores are better.
        seed: Fixes the sampled signs.
    """

    name = "paired"
    takes_episodes = True
    _most_interims_allowed = MOST_EPISODES
    _margin_type = Margin

    def __init__(
        self,
        agents: Iterable[str],
        *,
        alpha: float = 0.05,
        max_episodes: int = 200,
        baseline: str | None = None,
        futility: float = 0.02,
        margin: float | None = None,
        margin_runs: int = MARGIN_RUNS,
        score_range: Sequence[float] | None = None,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        looks = whole("max_episodes", max_episodes, 1, MOST_EPISODES)
        super().__init__(agents, alpha, 1, looks, baseline, maximize, seed)
        self._futility = number("futility", futility, 0, 1, zero=True) if margin is None else 0.0
        self._margin = self._margin_type(margin, margin_runs, looks, self._scope, words.of_episodes)
        self._range = _checked_range(score_range, self._scope.scores)
        first_stop = first_possible(self.step_down.level, looks)
        if first_stop is None or self.step_down.level * MOST_ROWS < 1:
            raise InputError(
                f"With max_episodes={looks} and alpha={alpha:g}, no scores could ever decide a pair. Raise one of them."
            )
        self._first_stop = first_stop
        width = None if self._range is None else self._range[1] - self._range[0]
        self._differences = {
            names: Differences(self._interval_level(), looks, self._seed, width) for names in self._standings
        }
        self._rejected_at: dict[Names, float] = {}

    def _record(self, trial: Trial, score: float) -> None:
        if self._range is not None and not self._range[0] <= checked_score(trial, score) <= self._range[1]:
            raise InputError(
                f"Episode {trial.index} of {trial.label!r} scored {score:g}, which is outside "
                f"score_range=[{self._range[0]:g},{self._range[1]:g}]."
            )
        super()._record(trial, score)

    def _test(self, fresh: list[Names]) -> None:
        for a, b in fresh:
            self._differences[a, b].add(self._used[a][-1], self._used[b][-1], self._sign)

    def hypotheses(self) -> list[Names]:
        return self._open()

    def crossing(self, names: Names, levels: list[float]) -> int:
        differences = self._differences[names]
        differences.forget_tests_below(levels[0])
        sign = differences.test(levels[0]).crossing
        return sign if sign and all(differences.test(level).crossing for level in levels[1:]) else 0

    def reject(self, names: Names, sign: int, level: float) -> None:
        self._rejected_at[names] = level
        self._standings[names].settle(Verdict.BETTER if sign > 0 else Verdict.WORSE, DIFFERENT)

    def _is_within_the_margin(self, names: Names) -> bool:
        differences, width = self._differences[names], self._margin.width
        if width is None:
            return False
        return differences.side_of(-width) > 0 and differences.side_of(width) < 0

    def after_step_down(self) -> None:
        for names in self._fresh:
            standing = self._standings[names]
            if not standing.wants_runs:
                continue
            if self._margin.applies(standing.runs) and self._is_within_the_margin(names):
                standing.settle(Verdict.EQUIVALENT, self._margin.reason)
            elif self._futility:
                chance = self._differences[names].chance_of_decision(self.step_down.level)
                standing.wants_runs = chance >= self._futility

    def _span(self, names: Names) -> tuple[float, float] | None:
        episodes = self._standings[names].runs
        if names not in self._spans or self._spans[names][0] != episodes:
            span = self._differences[names].interval(self._margin.probes)
            if span is None:
                return None
            self._spans[names] = episodes, span
        return self._spans[names][1]

    def _boundaries(self, names: Names) -> np.ndarray:
        return np.array(self._differences[names].test(self._rejected_at.get(names, self.step_down.level)).limits)

    def _row(self, names: Names, intervals: bool) -> Pair:
        row = super()._row(names, intervals)
        remark = (
            f", but {self._margin.reason}" if names in self._rejected_at and self._is_within_the_margin(names) else ""
        )
        return dataclasses.replace(row, reason=words.of_episodes(row.reason) + remark)

    def result(self, *, intervals: bool = True) -> Result:
        lacks_a_range = self.looks >= self._first_stop and any(own.needs_a_range for own in self._differences.values())
        notes = (NEEDS_A_RANGE,) if lacks_a_range else ()
        return dataclasses.replace(super().result(intervals=intervals), notes=notes, details=self._outlook())

    def _outlook(self) -> dict[str, int]:
        open_pairs = self.hypotheses()
        if len(open_pairs) != 1 or self.looks < self._first_stop:
            return {}
        more = self._differences[open_pairs[0]].likely_to_decide_after(self.step_down.level)
        return {} if more is None else {LIKELY_EPISODES: more}

    def _guarantee(self) -> str:
        promise = (
            "The probability of declaring any difference between policies whose scores have the same distribution "
            f"from each start is at most {self._alpha:g}, over {self._scope.family} together."
        )
        if self._margin.width is not None:
            promise += (
                f" The probability of calling any pair equivalent that differs by the margin or more is at most "
                f"{self._alpha:g}. {self._assumption()}"
            )
        return f"{promise} {ONLY_THESE_POLICIES}"

    def _assumption(self) -> str:
        """State the assumption that the intervals and the margin depend on."""
        if self._range is not None:
            return f"That holds for any scores from {self._range[0]:g} to {self._range[1]:g}."
        return (
            "For successes that needs no assumption. For other scores it assumes that a pair's differences are "
            "symmetric about their mean, which rare failures break."
        )

    def statement(self) -> Statement:
        against = f", each policy against {self._baseline}" if self._baseline else ""
        design = (
            f"a sequential paired test (α = {self._alpha:g}, up to {self._interims:,} episodes per policy{against}"
            f"{self._margin.phrase})"
        )
        method = (
            "The signs of the differences between two policies' episodes are flipped at random, with α spent linearly "
            "as in AdaStop (Mathieu et al., 2024). For bounded scores, intervals come from a betting confidence "
            "sequence (Waudby-Smith and Ramdas, 2024). "
        ) + about_the_step_down(len(self._standings), self._scope.scores)
        shared = self._statement(design, self._guarantee(), method.strip(), self._first_stop, self._margin.width)
        return dataclasses.replace(
            shared,
            assumes_like_spreads=False,
            about_intervals=f"The intervals hold for {self._scope.family} together at {(1 - self._alpha) * 100:g}%, "
            f"wherever the test stops. {self._assumption()}",
            path_caption="After each episode, the grey band spans the differences that chance could explain. A pair "
            "is told apart where its difference leaves the band, which a star marks.",
        )
