"""Let a controller of episodes ask for them in blocks, since a worker process is too costly for a single episode."""

import math
from collections.abc import Iterator, Sequence

from rlcompare.controllers.base import Controller
from rlcompare.controllers.result import Result, Trial
from rlcompare.controllers.statement import Statement


class InBlocks(Controller):
    """Wraps a test of episodes, so that trial k stands for `size` episodes of a policy, from episode k * size on.

    The test still looks after each episode.
    """

    plans_ahead = True

    def __init__(self, test: Controller, size: int) -> None:
        super().__init__(test.agents)
        self._test, self._size = test, size
        self._blocks = math.ceil((test.statement().most_each or 0) / size)
        self._batch = self._needed_blocks()

    def _needed_blocks(self) -> list[Trial]:
        return [Trial(trial.agent, trial.index // self._size) for trial in self._test._batch]

    def tell_all(self, trial: Trial, scores: Sequence[float]) -> None:
        """Give a block's values: those of the first score in the order of the episodes, then of the next, and so on."""
        for place in range(self._size):
            self._test.tell_all(Trial(trial.agent, trial.index * self._size + place), scores[place :: self._size])
        self._told[trial] = scores[0]
        self._batch, self.looks = self.look(), self._test.looks

    def look(self) -> list[Trial]:
        return self._needed_blocks()

    def _later_batches(self) -> Iterator[list[Trial]]:
        for index in range(self._batch[0].index + 1, self._blocks):
            yield [Trial(trial.agent, index) for trial in self._batch]

    def run_limits(self) -> tuple[int, int]:
        least_each = self._test.statement().least_runs / len(self.agents)
        return math.ceil(least_each / self._size) * len(self.agents), self._blocks * len(self.agents)

    def result(self, *, intervals: bool = True) -> Result:
        return self._test.result(intervals=intervals)

    def statement(self) -> Statement:
        return self._test.statement()

    def statement_on(self, score_name: str) -> Statement:
        return self._test.statement_on(score_name)
