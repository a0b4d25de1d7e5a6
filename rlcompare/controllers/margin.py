"""The equivalence margin. A pair is equivalent if its confidence interval lies within ±margin."""

from rlcompare.controllers.result import Verdict
from rlcompare.controllers.scope import Scope
from rlcompare.controllers.words import Words, of_runs
from rlcompare.errors import InputError, number, whole

# A few runs look alike even if one agent collapses on some seeds. docs/validation.md has the trade-off behind this.
MARGIN_RUNS = 20


class Margin:
    """One score's margin. With several scores, the wording leaves out its width, since it describes all of them."""

    verdict, kind = Verdict.EQUIVALENT, "equivalence margin"

    def __init__(self, width: float | None, least_runs: int, cap: int, scope: Scope, words: Words = of_runs) -> None:
        self.width = None if width is None else number("margin", width, 0)
        self._least_runs, self._is_alone = whole("margin_runs", least_runs), scope.scores == 1
        self.probes = (0.0,) if self.width is None else (0.0, -self.width, self.width)
        if self.width is not None and cap < self._least_runs:
            raise InputError(
                words(
                    f"With a margin, `{self.verdict}` takes at least {least_runs} runs per agent, and this design has "
                    f"{cap}. Allow more runs, or lower margin_runs and accept that rare failures will go unseen."
                )
            )

    def applies(self, runs: int) -> bool:
        return self.width is not None and runs >= self._least_runs

    def holds(self, span: tuple[float, float] | None) -> bool:
        """Tell whether the interval lies within ±margin.

        Its ends may equal the margin, since they are shifts that the test rejected.
        """
        if span is None or self.width is None:
            return False
        return max(-span[0], span[1]) <= self.width * (1 + 1e-12)

    @property
    def reason(self) -> str:
        return f"the interval lies within ±{self.width:g}"

    @property
    def phrase(self) -> str:
        return f", {self.kind} {self.width:g}" if self.width is not None and self._is_alone else ""

    def guarantee(self, alpha: float) -> str:
        if self.width is None:
            return ""
        width = f"{self.width:g}" if self._is_alone else "the margin"
        return (
            f" The probability of calling any pair equivalent whose scores differ by a shift of {width} or more "
            f"is at most {alpha:g}; rare failures are not a shift, and can go unseen."
        )
