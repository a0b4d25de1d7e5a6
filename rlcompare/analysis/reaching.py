"""What follows from runs that never reached the value of `reach`."""

import dataclasses

from rlcompare.controllers.result import Pair, Result, Verdict
from rlcompare.evidence.findings import Evidence, runs_that_reached, stored_rule

NEVER_REACHED = "no run of either agent reached the value"


def without_empty_verdicts(result: Result, evidence: Evidence) -> Result:
    """Make a pair undecided if none of its runs reached the value. Their equal scores are no sign of equivalence."""
    if stored_rule(evidence.score).kind != "reach":
        return result

    def judged(pair: Pair) -> Pair:
        is_empty = (
            pair.verdict is not Verdict.OPEN and pair.runs_a and runs_that_reached(evidence, result, pair) == (0, 0)
        )
        if is_empty:
            return dataclasses.replace(pair, verdict=Verdict.UNDECIDED, reason=NEVER_REACHED, low=None, high=None)
        return pair

    return dataclasses.replace(result, pairs=tuple(map(judged, result.pairs)))
