"""The scores that stand in for a failed run. A failure must never beat the real runs."""

from collections.abc import Collection, Sequence

from msgspec import Struct

from rlcompare.controllers.base import LARGEST_SCORE, WORST
from rlcompare.spec.design import Design
from rlcompare.spec.records import Source, Status
from rlcompare.spec.score_list import would_win
from rlcompare.spec.settings import FailedScore, Settings


class StandIn(Struct, frozen=True, omit_defaults=True):
    """The values that a study has given a failed run. They hold until the code in `source` changes.

    Attributes:
        score: What the run counts as on the study's first score.
        is_for_this_env: Whether the user chose the value for this env, and not for the whole study.
        other_scores: What it counts as on the other scores.
    """

    score: float
    status: Status
    source: Source | None = None
    is_for_this_env: bool = False
    other_scores: tuple[float, ...] = ()

    @property
    def scores(self) -> tuple[float, ...]:
        return self.score, *self.other_scores


class FailedScores:
    """What the settings say that a failed run on one env counts as. `lacking` names the scores that have no value."""

    def __init__(self, design: Design, settings: Settings, env: str) -> None:
        part, own = design.parts[env], settings.own_failed_scores.get(env, {})
        self._names = list(part.named_scores)
        self._directions = [design.controller.on_score(name).maximize for name in self._names]
        self._is_for_this_env = env in settings.failed_scores and not own
        given = {name: own.get(name, settings.failed_score_on(env)) for name in self._names}
        if any(value is not None for value in given.values()):
            # A failed run never reaches a value, so it takes the whole budget, whatever number was given.
            never = [name for name, score in part.named_scores.items() if score.parsed_rule.kind == "reach"]
            given |= {name: float(part.steps or 0) for name in never}
        self.given: dict[str, FailedScore] = {name: value for name, value in given.items() if value is not None}
        self.lacking = [name for name in self._names if name not in self.given]

    def stand_in(self, status: Status, source: Source | None) -> StandIn | None:
        """Make the stand-in for a failed run, if every score has a value for it."""
        if self.lacking:
            return None
        values = []
        for value, maximize in zip(self.given.values(), self._directions, strict=True):
            worst = -WORST if maximize else WORST
            values.append(worst if isinstance(value, str) else value)
        first, *others = values
        return StandIn(first, status, source, self._is_for_this_env, tuple(others))

    def winning(self, stand_in: StandIn, real_runs: Collection[Sequence[float]]) -> dict[str, float]:
        """Return those of a stand-in's values that would beat every real run, by the names of their scores."""
        if stand_in.is_for_this_env or not real_runs:
            return {}
        columns = zip(self._names, stand_in.scores, self._directions, zip(*real_runs, strict=True), strict=True)
        return {
            name: value
            for name, value, maximize, real in columns
            if would_win(value, real, maximize, is_one_of_several=len(self._names) > 1)
        }

    def accepts(self, stand_in: StandIn, real_runs: Collection[Sequence[float]]) -> bool:
        is_usable = len(stand_in.scores) == len(self._names) and max(map(abs, stand_in.scores)) < LARGEST_SCORE
        return is_usable and not self.winning(stand_in, real_runs)
