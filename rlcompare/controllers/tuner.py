"""The method of a search: try many settings on one seed each, drop the poor ones early, and race the leaders.

Every decision depends on a fixed earlier part of the plan, so the order in which scores arrive changes nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rlcompare.controllers.race import Race, Scores, merits
from rlcompare.controllers.result import FreeForm
from rlcompare.controllers.space import Observation, Space, Wish
from rlcompare.errors import InputError, number

LEAST_BUDGET = 5
EXPLORING = 0.8  # The share of the budget that goes to new settings.
PASSING = 0.25  # The share of them that pass the cut.
UNCUT = 3  # This many settings pass the cut at the start, since there are too few to compare them with.
AT_RANDOM = 8  # Settings are drawn at random until this many have scores to learn from.
BATCH = 4  # This many settings are proposed at a time.
# A batch is proposed from the early scores of all but the latest EARLY_LAG settings, and from the final scores of all
# but the latest FINAL_LAG. The runs in between keep the workers busy.
EARLY_LAG, FINAL_LAG = 4, 12
ROUNDING = 1e-9


Proposer = Callable[[Space, Wish], list[FreeForm]]


def with_optuna(space: Space, wish: Wish) -> list[FreeForm]:
    from rlcompare.controllers.proposing import propose

    return propose(space, wish)


@dataclass(frozen=True)
class Early:
    """A run's scores at the cut, and the share of its steps that it had taken by then.

    Without scores, the run has failed or, if its share is 1, it has no curve by which it could be cut.
    """

    scores: Scores | None
    share: float


class Tuner:
    """Searches one space. Settings are known by their number, and their runs by that and an index. Higher is better.

    Attributes:
        settings: Those proposed so far.
        passed: For each of the first settings, whether its first run passed the cut.
        finals: The scores of full runs. None stands for a failure.
    """

    def __init__(
        self,
        space: Space,
        budget: float,
        cut: float | None,
        seed: int,
        first: FreeForm | None,
        proposer: Proposer = with_optuna,
    ) -> None:
        self.space, self.budget, self.cut, self._seed, self._proposer = space, budget, cut, seed, proposer
        self.settings: list[FreeForm] = [] if first is None else [first]
        self._most_settings = space.size + (first is not None and not space.holds(first))
        self._is_exhaustive = self._most_settings <= EXPLORING * budget
        if self._is_exhaustive:  # All the settings can have a full run, so none is judged by its start.
            self.cut = None
            self.settings += [each for each in space.every_setting() if each not in self.settings]
        self.early: dict[int, Early] = {}
        self.finals: dict[tuple[int, int], Scores | None] = {}
        self.passed: list[bool] = []
        self._costs: list[float] = []
        self._admitted = 0  # How many settings have been proposed, and are certain to fit into the budget.
        self._race: Race | None = None
        self._advance()

    @property
    def is_racing(self) -> bool:
        return self._race is not None

    @property
    def finished(self) -> bool:
        return self._race is not None and not self._race.wanted(self.finals)

    @property
    def winner(self) -> int | None:
        """The number of the winning settings. It is None until the end, and if all of them failed."""
        return self._race.winner(self.finals) if self._race is not None and self.finished else None

    def unfinished(self) -> list[tuple[int, int]]:
        """List the runs that are needed, or that may yet be dropped, by number and index."""
        if self._race is not None:
            return self._race.wanted(self.finals)
        return [(n, 0) for n in range(self._admitted) if not self.was_dropped(n) and (n, 0) not in self.finals]

    def was_dropped(self, number: int) -> bool:
        """Tell whether these settings lost at the cut, or failed before it."""
        return number < len(self.passed) and not self.passed[number]

    def lacks_an_early_score(self, number: int) -> bool:
        return self.cut is not None and number not in self.early

    def awaits_the_cut(self, number: int) -> bool:
        """Tell whether these settings have an early score, which cannot be judged until earlier ones have theirs."""
        return number in self.early and number >= len(self.passed)

    def tell_early(self, number: int, early: Early) -> None:
        if self.early.setdefault(number, early) != early:
            raise InputError(f"Trial {number} already has another score at the cut.")
        if early.scores is None and early.share < 1:
            self.finals[number, 0] = None
        self._advance()

    def tell_final(self, number: int, index: int, scores: Scores | None) -> None:
        if self.finals.setdefault((number, index), scores) != scores:
            raise InputError(f"Run {index} of trial {number} already has another score.")
        self._advance()

    def _advance(self) -> None:
        """Decide the cuts and propose the settings for which enough is known. Then begin the race if it is due."""
        while self._race is None and (self._decide_the_next_cut() or self._admit_the_next_settings()):
            pass
        is_explored = len(self.passed) == self._admitted and not self._has_room()
        if self._race is None and is_explored and all(map(self._has_ended, range(self._admitted))):
            finishers = [number for number, has_passed in enumerate(self.passed) if has_passed]
            self._race = Race(finishers, self.budget - sum(self._costs), self._is_exhaustive, self.finals)

    def _decide_the_next_cut(self) -> bool:
        """Decide whether the next settings pass the cut, and return whether that could be decided yet.

        A run passes if it is among the best of the runs before it in the plan. So it never waits for a later one.
        """
        number = len(self.passed)
        if number >= self._admitted or self.lacks_an_early_score(number):
            return False
        early = self.early.get(number, Early(None, 1.0))
        if early.scores is None:
            passes = early.share == 1
        else:
            rivals = merits([own.scores for other in range(number + 1) if (own := self.early[other]).scores])
            passes = len(rivals) <= UNCUT or bool(rivals[-1] >= np.quantile(rivals, 1 - PASSING))
        self.passed.append(passes)
        self._costs.append(1.0 if passes else early.share)
        return True

    def _has_room(self) -> bool:
        """Tell whether one more run fits, even if it and every undecided one pass the cut."""
        at_most = sum(self._costs) + self._admitted - len(self._costs) + 1
        return at_most <= EXPLORING * self.budget + ROUNDING and self._admitted < self._most_settings

    def _has_ended(self, number: int) -> bool:
        return self.was_dropped(number) or (number, 0) in self.finals

    def _admit_the_next_settings(self) -> bool:
        if not self._has_room():
            return False
        if self._admitted == len(self.settings):
            seen = self._seen()
            if seen is None:
                return False
            count = int(min(BATCH, self._most_settings - len(self.settings)))
            seed = int(np.random.SeedSequence([self._seed, len(self.settings)]).generate_state(1)[0])
            self.settings += self._proposer(self.space, Wish(seen, list(self.settings), count, seed))
        if self._admitted == len(self.settings):  # A proposer may leave its work to another process.
            return False
        self._admitted += 1
        return True

    def _seen(self) -> list[Observation] | None:
        """Gather what the next batch is proposed from, or return None if some of that is not yet known."""
        scale = max(1.0, self.budget / 80)  # A larger search can keep more workers busy.
        known, old = (max(0, self._admitted - round(lag * scale)) for lag in (EARLY_LAG, FINAL_LAG))
        if known < AT_RANDOM:
            return []
        if len(self.passed) < known:
            return None
        early = _merits_of({n: self.early[n].scores for n in range(known) if n in self.early})
        ended = [n for n in range(known) if self.passed[n] and (n < old or n not in early)]
        if not all(map(self._has_ended, ended)):
            return None
        final = _merits_of({n: self.finals[n, 0] for n in ended})
        failed = set(ended) - final.keys()
        return [
            Observation(self.settings[n], None if n in failed else early.get(n), final.get(n)) for n in range(known)
        ]


def _merits_of(by_number: Mapping[int, Scores | None]) -> dict[int, float]:
    scored = {number: scores for number, scores in by_number.items() if scores is not None}
    return dict(zip(scored, merits(list(scored.values())).tolist(), strict=True))


def checked_budget(key: str, budget: object) -> float:
    runs = number(key, budget, below=100_000)
    if runs < LEAST_BUDGET:
        raise InputError(f"{key}={budget} is too small to search with: it must be at least {LEAST_BUDGET} full runs.")
    return runs
