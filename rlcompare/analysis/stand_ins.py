"""What a failed run counts as. A failure must never win."""

from collections.abc import Collection

from msgspec import Struct

from rlcompare.controllers.base import LARGEST_SCORE, WORST
from rlcompare.spec.records import Source, Status
from rlcompare.spec.settings import Settings


class StandIn(Struct, frozen=True):
    """The `failed_score` that a study gave a run. It stays while `source` does, even if another study retries it.

    `is_for_this_env` says that the user chose the value for this env, and not for the whole study.
    """

    score: float
    status: Status
    source: Source | None = None
    is_for_this_env: bool = False

    def is_acceptable(self, real_scores: Collection[float], maximize: bool) -> bool:
        """Tell whether a test can use it. A value for the whole study must not beat every real run on its env."""
        if not abs(self.score) < LARGEST_SCORE:
            return False
        if self.is_for_this_env or not real_scores:
            return True
        return self.score <= max(real_scores) if maximize else self.score >= min(real_scores)


def new_stand_in(settings: Settings, env: str, status: Status, source: Source | None, maximize: bool) -> StandIn | None:
    """Make the stand-in that the settings give a failed run on this env, if they give one."""
    given = settings.failed_score_on(env)
    if given is None:
        return None
    score = (-WORST if maximize else WORST) if isinstance(given, str) else given
    return StandIn(score, status, source, is_for_this_env=env in settings.failed_scores)
