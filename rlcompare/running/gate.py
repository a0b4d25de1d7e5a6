"""Turn the key `require` into the exit status."""

from collections.abc import Callable, Sequence

from rlcompare.errors import RequirementNotMet
from rlcompare.evidence.findings import Finding
from rlcompare.report import requirement


def enforce(
    findings: Sequence[Finding], require: str | None, say: Callable[[str], None], untested: Sequence[str] = ()
) -> None:
    """Raise `RequirementNotMet` unless the requirement was shown for every pair. Otherwise say that it was.

    `untested` names the agents that lack runs on an env, each with that env.
    """
    if require is None:
        return
    if not requirement.is_met(findings, require):
        raise RequirementNotMet(requirement.outcome(findings, require))
    if untested:
        raise RequirementNotMet(requirement.about_missing_runs(untested, require))
    say(requirement.outcome(findings, require))
