"""Controllers that test each pair on its own, and join the tests by a step-down."""

import abc
from collections.abc import Collection, Sequence
from typing import Any

from rlcompare.controllers.base import Controller, Names
from rlcompare.controllers.result import Trial
from rlcompare.controllers.scope import WHOLE, Scope
from rlcompare.stats.multiplicity import Ladder

Cell = tuple[str, str]  # An env and an agent. The env is empty outside a suite.


class StepDown:
    """The state of a family's step-down. The tests of several scores share one."""

    def __init__(self, ladder: Ladder) -> None:
        self.ladder, self.rejected = ladder, 0

    @property
    def level(self) -> float:
        """The level that is in force now."""
        return self.ladder.levels(self.rejected)[0]


class PairTests(Controller):
    """Tests pairs on one score. A look has steps, so that the tests of several scores can take each step together."""

    plans_ahead = True
    step_down: StepDown
    _scope: Scope = WHOLE

    @classmethod
    def within(cls, scope: Scope, *arguments: Any, **options: Any) -> "PairTests":
        """Build the test as part of a study with this scope. The scope is kept out of the public constructors."""
        test = cls.__new__(cls)
        test._scope = scope
        test.__init__(*arguments, **options)  # type: ignore[misc]
        return test

    def look(self) -> list[Trial]:
        return look_together([self])

    @abc.abstractmethod
    def take_interim(self) -> None:
        """Take in the scores of the batch that has just been completed."""

    def hypotheses(self) -> list[Names]:
        """List the pairs that the step-down may still reject."""
        return []

    def crossing(self, names: Names, levels: list[float]) -> int:
        """Return the sign of the pair's difference if its test rejects at all of these levels, and otherwise 0."""
        raise NotImplementedError

    def reject(self, names: Names, sign: int, level: float) -> None:
        raise NotImplementedError

    def after_step_down(self) -> None:
        """Stop the pairs for which more runs would be of no use."""

    def wanted(self) -> set[Cell]:
        """Return the envs and agents of which this score needs another interim."""
        return set()

    def trials(self, cells: Collection[Cell], interim: int) -> list[Trial]:
        """List the runs that an interim adds to these envs and agents. Interims are counted from 0."""
        return []

    def later_batches(self, cells: Collection[Cell]) -> list[list[Trial]]:
        """List the batches that may follow the present one."""
        return []

    def close(self) -> None:
        """Settle the pairs that are still open, since no more runs will come."""

    def _later_batches(self) -> list[list[Trial]]:
        return self.later_batches(self.wanted())


def look_together(tests: Sequence[PairTests]) -> list[Trial]:
    """Take one look at every score, and return the runs that any of them needs next."""
    for test in tests:
        test.take_interim()
    step_down = tests[0].step_down
    hypotheses = [(test, names) for test in tests for names in test.hypotheses()]

    def crossing(hypothesis: tuple[PairTests, Names], levels: list[float]) -> int:
        return hypothesis[0].crossing(hypothesis[1], levels)

    for (test, names), sign, level in step_down.ladder.step_down(hypotheses, step_down.rejected, crossing):
        test.reject(names, sign, level)
        step_down.rejected += 1
    for test in tests:
        test.after_step_down()
    batch = tests[0].trials({cell for test in tests for cell in test.wanted()}, tests[0].looks)
    if not batch:
        for test in tests:
            test.close()
    return batch
