"""Compute the score of each run that was read on one env."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rlcompare.controllers.base import LARGEST_SCORE
from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.curve_caveats import about_the_grid, about_the_points, about_the_spacing
from rlcompare.evidence.findings import Evaluated, LoggedReach, ScoreDefinition, stored_rule
from rlcompare.readers.options import Options
from rlcompare.readers.records import Notes, Record
from rlcompare.spec.curve import Curve
from rlcompare.spec.grid import AS_LOGGED, budget_for_reaching, shared_grid

Agents = Mapping[str, list[Record]]


@dataclass(frozen=True)
class Scored:
    """The runs that have a score.

    Attributes:
        lowest_is_best: Whether lower values of the metric are better.
        budget: Under `reach`, what a run counts as if it never reached the value.
        was_reach: Whether these runs are from rlcompare's own export of a score under `reach`.
    """

    agents: dict[str, list[Record]]
    caveats: list[Caveat]
    lowest_is_best: bool
    budget: float
    was_reach: bool


def _stored_definition(records: Sequence[Record]) -> ScoreDefinition | None:
    """Return what rlcompare's own export says that these scores are."""
    meanings = (record.exported.meaning for record in records if record.exported)
    return next((meaning.score for meaning in meanings if meaning), None)


def _is_lowest_best(records: Sequence[Record], maximize: bool) -> bool:
    """Tell whether lower values of the metric are better.

    An export of a `reach` score states the direction of its steps, so the metric's is taken from its definition.
    """
    stored = _stored_definition(records)
    if isinstance(stored, Evaluated | LoggedReach) and stored_rule(stored).kind == "reach":
        return stored.lowest_is_best or not maximize
    return not maximize or any(record.exported and record.exported.maximize is False for record in records)


class _Scorer:
    def __init__(self, agents: Agents, options: Options, notes: Notes, maximize: bool, can_be_tested: bool) -> None:
        self._options, self._notes, self._rule = options, notes, options.rule
        records = [record for own in agents.values() for record in own]
        self.lowest_is_best, stored = _is_lowest_best(records, maximize), _stored_definition(records)
        self._curves = {agent: [record.curve for record in own if record.curve] for agent, own in agents.items()}
        ends = [max(curve.steps[-1] for curve in own) for own in self._curves.values() if own]
        # A study measures its built-in agents at the same planned steps, though their last rollouts may overshoot.
        self._is_measured_alike = isinstance(stored, Evaluated) and not stored.own and not stored.recorded
        self._grid, budget = AS_LOGGED, min(ends, default=0)
        if isinstance(stored, Evaluated):
            budget = stored.budget
        elif self._rule.kind == "reach":
            budget = budget_for_reaching(self._rule, self._curves, not self.lowest_is_best)
        if self._rule.reads_the_whole_curve and can_be_tested and not self._is_measured_alike:
            self._grid = shared_grid(self._rule, self._curves, budget=budget)
        budget = max(ends, default=0) if math.isinf(budget) else budget
        self.budget = float(budget if isinstance(stored, Evaluated) else self._grid.end or budget)
        self._counts_steps = bool(ends) and self._rule.kind == "reach"
        self.was_reach = stored is not None and stored_rule(stored).kind == "reach"
        # A run with no curve has only a bare number. It is unusable where counts of steps and a metric would be mixed.
        self._needs_curves = self._counts_steps or (bool(ends) and self.was_reach)

    def _reduce(self, curve: Curve) -> tuple[float, float] | None:
        on_the_grid = self._grid.applied(curve, self._rule)
        reduced = on_the_grid.reduce(self._rule, not self.lowest_is_best)
        if reduced and self._rule.reads_the_whole_curve and math.isnan(curve.values.sum()):
            return math.nan, reduced[1]  # It diverged, perhaps between the grid's steps or after its end.
        return reduced

    def score(self, agent: str, record: Record) -> bool:
        """Set the record's score, and return False if the run has to be left out."""
        if record.curve is not None:
            if (reduced := self._reduce(record.curve)) is None:
                self._notes.skip(record.place, f"a curve of {agent} does not reach score={self._rule}", a_run=True)
                return False
            record.score, record.steps = reduced[0], float(reduced[1])
        elif self._counts_steps and record.has_failed:
            record.score = math.inf
        elif self._needs_curves:
            record.score = math.nan
        if self._counts_steps and record.score > self.budget:
            record.is_unreached = record.score == math.inf or not self._is_measured_alike
            record.score = self.budget
        if not abs(record.score) < LARGEST_SCORE:
            self._count_as_failed(agent, record)
        return True

    def _count_as_failed(self, agent: str, record: Record) -> None:
        if self._options.failed_score is None:
            raise InputError(
                f"{record.place}: a score of {agent} is empty, NaN or infinite. Leaving out a failed run would "
                "flatter its agent: mend it, or say what such a run counts as with failed_score=VALUE."
            )
        record.score = self.budget if self._counts_steps else self._options.failed_score
        record.is_missing, record.is_unreached = True, self._counts_steps
        self._notes.caveats.append(Caveat(Kind.MISSING_SCORES, (agent,), figures={"score": record.score}))

    def caveats(self, scored: Agents) -> Iterator[Caveat]:
        curves = {agent: own[0] for agent, own in self._curves.items() if own}
        if not curves or not self._rule.reads_the_whole_curve:
            return
        yield from about_the_grid(self._rule, self._grid)
        yield from about_the_points(
            self._rule, {a: c.window if c.window > 1 else c.episodes for a, c in curves.items()}
        )
        if self._counts_steps:
            scores = [record.score for own in scored.values() for record in own]
            yield from about_the_spacing([self._grid.applied(curve, self._rule) for curve in curves.values()], scores)


def scored(agents: Agents, options: Options, notes: Notes, maximize: bool, *, is_the_only_env: bool) -> Scored:
    """Score each agent's runs. An agent is left out if none of its runs has a score.

    A single run of each agent on a single env allows no verdict, so such curves are not put on a shared grid of steps.
    """
    can_be_tested = not is_the_only_env or any(len(own) > 1 for own in agents.values())
    scorer = _Scorer(agents, options, notes, maximize, can_be_tested)
    kept = {agent: [record for record in own if scorer.score(agent, record)] for agent, own in agents.items()}
    kept = {agent: own for agent, own in kept.items() if own}
    return Scored(kept, list(scorer.caveats(kept)), scorer.lowest_is_best, scorer.budget, scorer.was_reach)
