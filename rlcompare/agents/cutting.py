"""Stop a run of a hyperparameter search early if it loses at the cut.

At the cut's step, the run records its early score. It then keeps training unless the search drops it. The worker
replays the search itself, so that a run stops at once, even if no driver is running.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from rlcompare.agents.pausing import Dropped
from rlcompare.analysis.searching import StoredSearch
from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.errors import InputError
from rlcompare.readers.metrics import matching
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import UNNAMED
from rlcompare.spec.records import Status
from rlcompare.spec.score import RETURN
from rlcompare.spec.search import EarlyScore
from rlcompare.store.files import create
from rlcompare.store.runs import StoredRun
from rlcompare.store.tasks import Attempt

SHARE_FOR_LOOKING = 0.05  # An undecided run spends at most this share of its time on checking for the decision.


def _value_of(metric: str, values: Mapping[str, float]) -> float | None:
    """Find a metric among the values that an agent has reported. A value without a name is the return."""
    if metric == RETURN:
        return values.get(UNNAMED, values.get(RETURN))
    name = matching(metric, filter(None, values))
    return None if name is None else values[name]


class Cut:
    """Applies the cut to one run. It does nothing unless the run belongs to a search that has a cut.

    Attributes:
        is_dropped: Whether the run has lost. Nothing that it returns from then on is a score.
        is_making_way: Whether the run was asked to save its state and stop, until the cut is decided.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._run = job, StoredRun(job.run_folder, job.seed)
        self._step = job.in_search.cut_step if job.in_search else None
        self._is_noted = self._step is not None and self._run.early_file.exists()
        self._search: StoredSearch | None = None
        self._next_look = 0.0
        self.is_dropped = self.is_making_way = False

    def end(self) -> None:
        """Stop watching, since the training is over. Raise `Dropped` again if the agent caught it and continued."""
        self._step = None
        if self.is_dropped:
            raise Dropped

    def on_report(self, step: int, values: Mapping[str, float]) -> None:
        """Handle a point of the learning curve that a user's own agent has reported."""
        self.on_step(step, lambda: _value_of(self._job.plan.question.score.metric, values))

    def on_step(self, step: int, measure: Callable[[], float | None]) -> None:
        """Record the early score as soon as possible from the cut's step on. Raise `Dropped` if the run has lost."""
        if self.is_dropped:
            raise Dropped
        if self._step is None or step < self._step or step >= (self._job.recipe.steps or 0):
            return
        if not self._is_noted:
            if (value := measure()) is None:
                return
            usable = float(value) if abs(value) < LARGEST_SCORE else None
            create(self._run.early_file, EarlyScore(step, usable, self._job.source))
            self._is_noted = True
        if (began := time.monotonic()) >= self._next_look:
            with suppress(OSError, InputError):  # The run trains on, and its executor will end it if it has lost.
                self._look()
            self._next_look = began + (time.monotonic() - began) / SHARE_FOR_LOOKING
        if self.is_dropped:
            raise Dropped

    def _look(self) -> None:
        job, place = self._job, self._job.in_search
        assert place is not None
        search = self._search = self._search or StoredSearch.open(place.folder, may_propose=False)
        search.sync(store=False)
        lane = next(each for each in search.lanes if each.agent == job.recipe.agent and job.env_name in each.envs)
        self.is_dropped = lane.tuner.was_dropped(place.number)
        if place.number < len(lane.tuner.passed):
            self._step = None
        elif len(lane.envs) > 1 and not self.is_making_way:
            # The decision needs these settings' runs on the other envs, which may be waiting for this very worker.
            siblings = set(lane.trials(place.number, 0)) & set(search.controller.wanted)
            if any(search.state(trial).status is Status.WAITING for trial in siblings):
                self.is_making_way = Attempt(job.folder).ask_to_stop()
                self.is_dropped = not self.is_making_way
