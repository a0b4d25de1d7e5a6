"""Check the key `require` against a study's findings. The outcome sets the exit status."""

from collections.abc import Callable, Sequence

from rlcompare.errors import RequirementNotMet
from rlcompare.evidence.findings import Finding
from rlcompare.report import requirement


def enforce(
    findings: Sequence[Finding], require: str | None, say: Callable[[str], None], untested: Sequence[str] = ()
) -> None:
    """Report through `say` that the requirement was shown for every pair, or else raise `RequirementNotMet`.

    `untested` names the agents that lack runs on an env, each with that env. If there are any, it raises too.
    """
    if require is None:
        return
    if not requirement.is_met(findings, require):
        raise RequirementNotMet(requirement.outcome(findings, require))
    if untested:
        raise RequirementNotMet(requirement.about_missing_runs(untested, require))
    say(requirement.outcome(findings, require))
