"""Turn the key `require` into the exit status."""

from collections.abc import Callable, Sequence

from rlcompare.errors import RequirementNotMet
from rlcompare.evidence.findings import Finding
from rlcompare.report import requirement


def enforce(findings: Sequence[Finding], require: str | None, say: Callable[[str], None]) -> None:
    """Raise `RequirementNotMet` unless the requirement was shown for every pair. Otherwise say that it was."""
    if require is None:
        return
    if not requirement.is_met(findings, require):
        raise RequirementNotMet(requirement.outcome(findings, require))
    say(requirement.outcome(findings, require))
