"""A search as an ask-and-tell object, for users who train the runs themselves."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, SupportsFloat

from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Space
from rlcompare.controllers.tuner import Early, Tuner, checked_budget
from rlcompare.errors import InputError, flag, number, whole


@dataclass(frozen=True)
class SearchTrial:
    """One run to train, up to `share` of its steps.

    Attributes:
        number: Which of the search's settings these are, counted from 0.
        index: Counts the seeds of these settings, from 0.
        share: It is the search's `cut`, or 1.0. A run that passes the cut is asked for again with 1.0.
    """

    number: int
    index: int
    share: float
    settings: FreeForm = field(compare=False)


class Search:
    """Searches for the best hyperparameters. It asks for runs and is told their scores, until `budget` is spent.

    What it asks for depends only on its arguments and the scores. The order of the `tell` calls changes nothing.

    Args:
        space: For each setting, a list of choices, or a range as `{"low": 1e-5, "high": 1e-2, "log": True}`.
        budget: The number of full runs that it may spend. A run that is dropped at the cut costs that share of one.
        cut: The share of a run's steps after which poor settings are dropped, or None for never.
        seed: Fixes the proposals.
        maximize: False where lower scores are better.
        first: The settings to try first, such as the present ones. They need not lie in the space.
    """

    def __init__(
        self,
        space: Mapping[str, Any],
        *,
        budget: float,
        cut: float | None = 0.2,
        seed: int = 0,
        maximize: bool = True,
        first: Mapping[str, Any] | None = None,
    ) -> None:
        self._sign = 1 if flag("maximize", maximize) else -1
        self._tuner = Tuner(
            Space(space, first),
            checked_budget("budget", budget),
            None if cut is None else number("cut", cut, 0, 1),
            whole("seed", seed, 0),
            None if first is None else dict(first),
        )
        self._asked: set[SearchTrial] = set()

    @property
    def finished(self) -> bool:
        return self._tuner.finished

    @property
    def best(self) -> FreeForm | None:
        """The winning settings. It is None until the search has finished, and if all the settings failed."""
        winner = self._tuner.winner
        return None if winner is None else copy.deepcopy(self._tuner.settings[winner])

    def ask(self) -> list[SearchTrial]:
        """List the trials that are needed now and have no score yet. They can all run at once."""
        tuner, trials = self._tuner, []
        for position, index in tuner.unfinished():
            if not tuner.awaits_the_cut(position):
                share = tuner.cut if tuner.cut and tuner.lacks_an_early_score(position) else 1.0
                trials.append(SearchTrial(position, index, share, copy.deepcopy(tuner.settings[position])))
        self._asked.update(trials)
        return trials

    def tell(self, trial: SearchTrial, score: float | None) -> None:
        """Give a trial's score. A run that crashed or diverged is told as None or NaN, and its settings lose."""
        if trial not in self._asked and trial not in self.ask():
            raise InputError(f"The search has not asked for {trial!r:.200}.")
        scores = self._turned(score)
        if trial.share < 1:
            self._tuner.tell_early(trial.number, Early(scores, trial.share))
        else:
            self._tuner.tell_final(trial.number, trial.index, scores)

    def _turned(self, score: float | None) -> tuple[float] | None:
        """Give a score the sign that makes higher better. Return None for a failure."""
        if score is None:
            return None
        if not isinstance(score, SupportsFloat):
            raise InputError(f"A score must be a number, or None for a failed run, not {score!r:.80}.")
        return (self._sign * float(score),) if abs(float(score)) < LARGEST_SCORE else None
