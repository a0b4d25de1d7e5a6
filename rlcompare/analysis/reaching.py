"""What follows from runs that never reached the value of `reach`."""

import dataclasses

from rlcompare.controllers.result import Pair, Result, Verdict
from rlcompare.evidence.findings import Evidence, runs_that_reached, stored_rule

NEVER_REACHED = "no run of either agent reached the value"
TOO_NEAR_THE_BUDGET = "an agent that never reaches the value would pass too"


def _why_empty(pair: Pair, result: Result, evidence: Evidence, margin: float | None) -> str:
    """Say why a verdict is meaningless, or return an empty string if it stands."""
    if pair.verdict is Verdict.OPEN or not pair.runs_a:
        return ""
    reached = runs_that_reached(evidence, result, pair)
    if reached == (0, 0):
        return NEVER_REACHED
    if pair.verdict not in (Verdict.NO_WORSE, Verdict.EQUIVALENT):
        return ""
    # An unreached run counts as the budget, which hides how much slower than that its agent is.
    is_a_gate = pair.verdict is Verdict.NO_WORSE
    if reached[0] == 0 or (reached[1] == 0 and not is_a_gate):
        return TOO_NEAR_THE_BUDGET
    if margin is None or pair.mean_a is None or pair.mean_b is None:  # A suite's margin is not a number of steps.
        return ""
    reference = pair.mean_b if is_a_gate else min(pair.mean_a, pair.mean_b)
    counted_as = [run.score for run in evidence.runs if run.unreached and run.agent in (pair.agent_a, pair.agent_b)]
    return TOO_NEAR_THE_BUDGET if counted_as and reference + margin > max(counted_as) else ""


def without_empty_verdicts(result: Result, evidence: Evidence, margin: float | None) -> Result:
    """Make a pair undecided if its agents look alike only because their runs never reached the value.

    Such runs all have the same score.
    """
    if stored_rule(evidence.score).kind != "reach":
        return result

    def judged(pair: Pair) -> Pair:
        if reason := _why_empty(pair, result, evidence, margin):
            return dataclasses.replace(pair, verdict=Verdict.UNDECIDED, reason=reason, low=None, high=None)
        return pair

    return dataclasses.replace(result, pairs=tuple(map(judged, result.pairs)))
