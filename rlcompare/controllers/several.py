"""Several scores of the same runs, with one family-wise error over all pairs and scores."""

import dataclasses
from collections.abc import Mapping, Sequence

from rlcompare.controllers.base import Controller
from rlcompare.controllers.pairwise import PairTests, look_together
from rlcompare.controllers.result import Result, Trial
from rlcompare.controllers.statement import Statement


def joined(by_score: Mapping[str, Result], guarantee: str) -> Result:
    """Join the results on each score. An agent is the best only if it is so on every score."""
    results = list(by_score.values())
    pairs = (dataclasses.replace(pair, score_name=name) for name, own in by_score.items() for pair in own.pairs)
    winners = {result.best for result in results}
    return dataclasses.replace(
        results[0],
        best=winners.pop() if len(winners) == 1 else None,
        pairs=tuple(pairs),
        guarantee=guarantee,
        notes=tuple(dict.fromkeys(note for result in results for note in result.notes)),
        details={},
        _paths=(),
        by_score=dict(by_score),
    )


class SeveralScores(Controller):
    """Joins a test for each score. An agent gets more runs while any of its pairs is open on any score."""

    plans_ahead = True

    def __init__(self, tests: Mapping[str, PairTests]) -> None:
        self._tests, self._first = dict(tests), next(iter(tests.values()))
        super().__init__(self._first.agents)
        self._batch = self._first.ask()
        self.uses_ranks = self._first.uses_ranks  # type: ignore[misc]
        for test in tests.values():
            test.step_down = self._first.step_down

    def tell_all(self, trial: Trial, scores: Sequence[float]) -> None:
        for test, score in zip(self._tests.values(), scores, strict=True):
            test._record(trial, score)
        self.tell(trial, scores[0])

    def look(self) -> list[Trial]:
        tests = list(self._tests.values())
        for test in tests:
            test._use(self._batch)
        batch = look_together(tests)
        for test in tests:
            test._batch = batch
        return batch

    def _later_batches(self) -> list[list[Trial]]:
        return self._first.later_batches({cell for test in self._tests.values() for cell in test.wanted()})

    def result(self, *, intervals: bool = True) -> Result:
        by_score = {name: test.result(intervals=intervals) for name, test in self._tests.items()}
        return joined(by_score, self.statement().guarantee)

    def statement_on(self, score_name: str) -> Statement:
        return dataclasses.replace(self.statement(), margin=self._tests[score_name].statement().margin)

    def statement(self) -> Statement:
        statements = {name: test.statement() for name, test in self._tests.items()}
        margins = {name: each.margin for name, each in statements.items() if each.margin is not None}
        # Prefer the statement of a score with a margin, since it includes the guarantee about equivalence.
        shared = statements[next(iter(margins or statements))]
        design = f"{shared.design} on {len(statements)} scores"
        if margins:
            design += ", with a margin of " + " and ".join(f"{width:g} for {name}" for name, width in margins.items())
        least_runs = max(each.least_runs for each in statements.values())
        return dataclasses.replace(shared, design=design, least_runs=least_runs, margin=None)
