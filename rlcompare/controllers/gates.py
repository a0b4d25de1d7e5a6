"""`require=no_worse`: one-sided tests of whether each agent is worse than the baseline by the margin or more.

A gate passes only if every agent passes on every score. So each test is at the full alpha, with no step-down.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rlcompare.controllers.adastop import AdaStop
from rlcompare.controllers.base import Names
from rlcompare.controllers.fixed import SET_BEFOREHAND, Fixed
from rlcompare.controllers.groups import BUDGET_SPENT, GroupSequential
from rlcompare.controllers.margin import Margin
from rlcompare.controllers.paired import ONLY_THESE_POLICIES, Paired
from rlcompare.controllers.pairwise import PairTests
from rlcompare.controllers.result import DecisionPath, Pair, Verdict
from rlcompare.controllers.statement import Statement
from rlcompare.controllers.suite import Question, Suite
from rlcompare.errors import InputError, number, whole
from rlcompare.stats import welch
from rlcompare.stats.boundary import PairTest
from rlcompare.stats.intervals import welch_interval
from rlcompare.stats.multiplicity import Ladder

NO_WORSE = "a loss as large as the margin was ruled out"
WORSE = "it was shown to lose by more than the margin"
SHIFTED = (
    "Each agent's scores are shifted by the margin in its favour, and tested against the baseline's by a one-sided"
)


def _one_test(alpha: float) -> Ladder:
    """Make a ladder with a single level. A two-sided test at twice alpha spends alpha on each side."""
    return Ladder(2 * number("With require=no_worse, alpha", alpha, 0, 0.5), 2, all_pairs=False, coarse=False)


def _promise(alpha: float, tests: int, null: str) -> str:
    uncorrected = " The single verdicts are uncorrected for their number; the gate needs no correction."
    return f"If {null}, the probability that the gate passes is at most {alpha:g}.{uncorrected if tests > 1 else ''}"


def _about_one_sided_bounds(alpha: float) -> str:
    return f"Each end of an interval is a one-sided bound at {(1 - alpha) * 100:g}%, for that pair alone."


def _as_a_gate(statement: Statement, alpha: float, tests: int, method: str, null: str, limit: str) -> Statement:
    """Reword a two-sided test's statement for a gate. `null` describes the agent that must not pass."""
    return dataclasses.replace(
        statement,
        guarantee=_promise(alpha, tests, null),
        method=method,
        limits=(limit,),
        about_intervals=_about_one_sided_bounds(alpha),
        path_caption="The grey bar spans what chance could explain if the agent lost by exactly the margin. A star "
        "marks the interim at which the pair was decided.",
    )


def _on_means(statement: Statement, alpha: float, tests: int, method: str) -> Statement:
    null = "any agent's scores are those of the baseline, shifted for the worse by the margin or more"
    limit = "A rare collapse is not a shift, and can pass the gate unseen."
    return _as_a_gate(statement, alpha, tests, method, null, limit)


class GateMargin(Margin):
    verdict, kind = Verdict.NO_WORSE, "one-sided margin"


class _WithoutStepDown(GroupSequential):
    """The base of the sequential gates, which test each pair at the full alpha and reach their verdicts themselves."""

    _margin_type = GateMargin

    def _new_ladder(self) -> Ladder:
        return _one_test(self._alpha)

    def _interval_level(self) -> float:
        return self.step_down.level

    def hypotheses(self) -> list[Names]:
        return []


class SequentialGate(_WithoutStepDown, AdaStop):
    """The gate of `controller=adastop`."""

    def _shifted_test(self, names: Names) -> PairTest:
        a, b = self._samples(names)
        return PairTest(self._labels[names], a + (self._margin.width or 0), b, self.step_down.level)

    def _test(self, fresh: list[Names]) -> None:
        """Judge the latest interim alone. A crossing before `margin_runs` must not outweigh a later collapse."""
        for names in fresh:
            test, standing = self._shifted_test(names), self._standings[names]
            lead, boundary = test.observed[-1], self._boundaries(names)[-1]
            if lead < -boundary:
                standing.settle(Verdict.WORSE, WORSE)
            elif lead > boundary and self._margin.applies(standing.runs):
                standing.settle(Verdict.NO_WORSE, NO_WORSE)

    def after_step_down(self) -> None:
        """Do nothing, since a gate never stops for futility."""

    def _boundaries(self, names: Names) -> np.ndarray:
        return self._shifted_test(names).boundaries(self.step_down.level)

    def _null_difference(self) -> float:
        return -self._sign * (self._margin.width or 0)

    def _guarantee(self) -> str:
        return self.statement().guarantee

    def statement(self) -> Statement:
        method = f"{SHIFTED} group-sequential permutation test (Mathieu et al., 2024)."
        two_sided = self._statement(self._named_design(), "", method, self._first_stop(), self._margin.width)
        return _on_means(two_sided, self._alpha, len(self._standings) * self._scope.scores, method)


class PairedGate(_WithoutStepDown, Paired):
    """The gate for trained policies."""

    def after_step_down(self) -> None:
        for names in self._fresh:
            side, standing = self._differences[names].side_of(-(self._margin.width or 0)), self._standings[names]
            if side < 0:
                standing.settle(Verdict.WORSE, WORSE)
            elif side > 0 and self._margin.applies(standing.runs):
                standing.settle(Verdict.NO_WORSE, NO_WORSE)

    def paths(self) -> Iterable[DecisionPath]:
        return ()

    def _guarantee(self) -> str:
        tests = len(self._standings) * self._scope.scores
        promise = _promise(
            self._alpha, tests, "any policy's mean score is worse than the baseline's by the margin or more"
        )
        return f"{promise} {self._assumption()} {ONLY_THESE_POLICIES}"

    def statement(self) -> Statement:
        two_sided = super().statement()
        method = (
            "A policy passes if a one-sided bound on its mean difference from the baseline is within the margin. For "
            "bounded scores the bound comes from a betting confidence sequence (Waudby-Smith and Ramdas, 2024), and "
            "otherwise from a sequential sign-flip test (Mathieu et al., 2024)."
        )
        return dataclasses.replace(two_sided, method=method, about_intervals=_about_one_sided_bounds(self._alpha))


class FixedGate(Fixed):
    """The gate of `controller=fixed`."""

    _margin_type = GateMargin

    def _new_ladder(self) -> Ladder:
        return _one_test(self._alpha)

    def take_interim(self) -> None:
        """Do nothing, since `_finished_row` computes the verdicts."""

    def hypotheses(self) -> list[Names]:
        return []

    def _finished_row(self, names: Names, intervals: bool) -> Pair:
        a, b, members = self._arrays(names)
        span = welch_interval(a, b, members, self._alpha, self._margin.probes, one_sided=True) if intervals else None
        ahead, behind = (welch.p_value(a + (self._margin.width or 0), b, members, side) for side in (1, -1))
        if ahead <= self._alpha:
            return self._pair(names, Verdict.NO_WORSE, f"{NO_WORSE} (p = {ahead:.2g})", None, span)
        if behind <= self._alpha:
            return self._pair(names, Verdict.WORSE, f"{WORSE} (p = {behind:.2g})", None, span)
        return self._pair(names, Verdict.UNDECIDED, f"{BUDGET_SPENT} (p = {ahead:.2g})", None, span)

    def statement(self) -> Statement:
        method = f"{SHIFTED} permutation test of Welch's t."
        gate = _on_means(super().statement(), self._alpha, len(self._names) * self._scope.scores, method)
        return dataclasses.replace(gate, guarantee=f"{gate.guarantee} {SET_BEFOREHAND}")


class SuiteGate(Suite):
    """The gate of `controller=suite`. It asks whether the probability of improvement exceeds 1/2 less the margin."""

    def __init__(
        self, agents: Iterable[str], envs: Iterable[str], *, margin: float, margin_runs: int | None, **options: Any
    ) -> None:
        self._margin = number("In a suite, the margin is in the probability of improvement. It", margin, 0, 0.5)
        self._least_runs = 0 if margin_runs is None else whole("margin_runs", margin_runs)
        if options.get("each_env"):
            raise InputError("require=no_worse is about the whole suite, and cannot be combined with each_env.")
        super().__init__(agents, envs, **options)
        most = min(min(self._runs(each, each.interims)) for each in self._pairs.values())
        if most < self._least_runs:
            raise InputError(f"margin_runs is {margin_runs}, and this design has only {most} runs of an agent.")

    def _new_ladder(self, pairs: int) -> Ladder:
        return _one_test(self._alpha)

    def _interval_level(self) -> float:
        return self.step_down.level

    def hypotheses(self) -> list[Names]:
        return []

    def after_step_down(self) -> None:
        for question in self._fresh:
            low, high = self._interval(question, question.looks)
            if high < 0.5 - self._margin:
                question.standing.settle(Verdict.WORSE, WORSE)
            elif low > 0.5 - self._margin and min(self._runs(question, question.looks)) >= self._least_runs:
                question.standing.settle(Verdict.NO_WORSE, NO_WORSE)

    def _verdict_on(self, names: Names, env: str) -> tuple[Verdict, str]:
        if len(self.envs) == 1:
            return super()._verdict_on(names, env)
        return Verdict.UNDECIDED if self.finished else Verdict.OPEN, "a gate tests no single env"

    def _path(self, question: Question, runs: list[int]) -> DecisionPath:
        reaches = [self._reach(question, look) for look in range(1, question.looks + 1)]
        lows, highs = ([min(0.5, max(-0.5, side * x - self._margin)) for x in reaches] for side in (-1, 1))
        values = [estimate - 0.5 for estimate, _ in question.test.estimates]
        return DecisionPath(question.names, runs, values, list(lows), list(highs))

    def paths(self) -> Iterator[DecisionPath]:
        return (self._path(question, self._runs_at_each_look(question)) for question in self._pairs.values())

    def statement(self) -> Statement:
        two_sided, bound = super().statement(), 0.5 - self._margin
        margin = f", one-sided margin {self._margin:g}" if self._scope.scores == 1 else ""
        gate = _as_a_gate(
            two_sided,
            self._alpha,
            len(self._pairs) * self._scope.scores,
            method="An agent passes if a one-sided lower bound on its probability of improvement over the baseline "
            "(Agarwal et al., 2021) exceeds one half less the margin. The bound rests on a normal approximation.",
            null="any agent's probability of improvement is below one half by the margin or more",
            limit=f"A margin of {self._margin:g} accepts a probability of improvement just above {bound:g}. So it "
            f"tolerates an agent that collapses on up to {2 * self._margin:.0%} of its seeds.",
        )
        return dataclasses.replace(
            gate,
            design=gate.design.replace("permutation test", "test").removesuffix(")") + f"{margin})",
            guarantee=gate.guarantee.replace("is at most", "is approximately at most"),
            margin=self._margin,
            path_axis="Probability of improvement, less one half",
        )


GATES: dict[str, type[PairTests]] = {
    AdaStop.name: SequentialGate,
    Fixed.name: FixedGate,
    Suite.name: SuiteGate,
    Paired.name: PairedGate,
}
