"""Select the best agent while the summed shortfall against a baseline stays within a budget."""

import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from rlcompare.controllers.base import Controller, per_agent
from rlcompare.controllers.result import DecisionPath, Result, Trial, Verdict
from rlcompare.controllers.statement import Statement
from rlcompare.errors import number, whole
from rlcompare.stats.allocation import optimal_shares, top_two

RETUNE_GROWTH = 1.3
POOLED_WEIGHT = 3  # Degrees of freedom that the pooled variance lends to each agent's own.
GUARANTEE = (
    "This method shares the runs so as to make a wrong choice unlikely, but it gives no bound on that probability, and "
    "no verdict on any pair."
)


class SafetyBudget(Controller):
    """Selects the best agent when poor scores have a real cost. It stops at `horizon` runs or when `budget` is spent.

    Args:
        agents: Their names.
        baseline_score: What a run would have scored without the experiment.
        budget: The most that the scores may fall short of it, summed over all runs. Better scores earn budget back.
        horizon: The most runs, over all agents.
        group_size: How many runs go at once. Those still under way when the budget is spent add to the overshoot.
        sigma: The scores' standard deviation if known, or a mapping with each agent's own; 0 marks a known control.
        maximize: False where lower scores are better.
        seed: Fixes the sampler's choices.
    """

    name = "safety"
    _stride = 1

    def __init__(
        self,
        agents: Iterable[str],
        *,
        baseline_score: float,
        budget: float,
        horizon: int,
        group_size: int = 1,
        sigma: float | Mapping[str, float] | None = None,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__(agents, maximize, seed)
        self._baseline, self._budget = number("baseline_score", baseline_score), number("budget", budget, 0)
        self._horizon = whole("horizon", horizon, len(self.agents))
        self._group_size = whole("group_size", group_size)
        self._known = None
        if sigma is not None:
            sigmas = per_agent("sigma", sigma, self.agents, lambda name, value: number(name, value, 0, zero=True))
            self._known = np.array(list(sigmas.values())) ** 2
        self._rng = np.random.default_rng(self._seed)
        self._counts, self._means, self._squares = np.zeros((3, len(self.agents)))
        self._spent: list[float] = []
        self._leader_share, self._retune_at = 0.5, 4.0 * len(self.agents)
        self._cut_short: list[Trial] = []
        self._batch = self._choose()

    def _gain(self, score: float) -> float:
        return self._sign * (score - self._baseline)

    def look(self) -> list[Trial]:
        trial, *rest = self._batch
        i, gain = self.agents.index(trial.agent), self._gain(self._told[trial])
        self._counts[i] += 1
        step = gain - self._means[i]
        self._means[i] += step / self._counts[i]
        self._squares[i] += step * (gain - self._means[i])
        self._spent.append((self._spent[-1] if self._spent else 0.0) - gain)
        if self._spent[-1] >= self._budget:
            self._cut_short = rest
            return []
        return rest or self._choose()

    def _variances(self) -> np.ndarray:
        if self._known is not None:
            return self._known
        pooled = self._squares.sum() / (self._counts - 1).sum()
        return (self._squares + POOLED_WEIGHT * pooled) / (self._counts - 1 + POOLED_WEIGHT)

    def _choose(self) -> list[Trial]:
        counts, batch = self._counts.copy(), []
        warming_up = self._counts.min() < (2 if self._known is None else 1)
        if not warming_up and self.looks >= self._retune_at:
            self._retune_at = self.looks * RETUNE_GROWTH
            shares = optimal_shares(self._means, self._variances(), self._horizon / self._budget)
            # The share is rounded, so that another machine's last digits do not change the replay.
            self._leader_share = min(0.95, max(0.1, round(float(shares[np.argmax(self._means)]), 2)))
        for _ in range(min(self._group_size, self._horizon - self.looks)):
            if warming_up:
                i = int(np.argmin(counts))
            else:
                i = top_two(self._means, np.sqrt(self._variances() / counts), self._leader_share, self._rng)
            batch.append(Trial(self.agents[i], int(counts[i])))
            counts[i] += 1
        return batch

    def _finding(self, best: str | None, spent: float) -> str:
        account = f"{max(0.0, spent):.4g} of the safety budget of {self._budget:g} spent"
        if not self.finished:
            return account
        if best is None:
            return f"no agent is selected: the budget was gone before each had run, with {account}"
        return f"{best} is selected for the best mean score, after {self.looks} runs and with {account}"

    def result(self, *, intervals: bool = True) -> Result:
        best = self.agents[int(np.argmax(self._means))] if self.finished and self._counts.all() else None
        late = [self._told[trial] for trial in self._cut_short if trial in self._told]
        spent = self._spent[-1] if self._spent else 0.0
        overshoot = max(0.0, spent - self._budget + max(0.0, -math.fsum(map(self._gain, late))))
        note = f"The budget was overshot by {overshoot:.4g}."
        if self._cut_short:
            note += f" {len(self._cut_short)} more runs had been asked for; the {len(late)} that ended count in that."
        verdict = Verdict.UNDECIDED if self.finished else Verdict.OPEN
        pairs = itertools.combinations(self.agents, 2)
        return self._conclude(
            (self._pair(names, verdict, "this controller tests no pairs", None, None) for names in pairs),
            GUARANTEE,
            with_paths=True,
            best=best,
            finding=self._finding(best, spent),
            notes=(note,) if overshoot or self._cut_short else (),
            details={"budget": self._budget, "spent": spent, "overshoot": overshoot},
        )

    def paths(self) -> Iterable[DecisionPath]:
        runs = list(range(1, self.looks + 1))
        return [DecisionPath((), runs, self._spent[:], [None] * len(runs), [self._budget] * len(runs))]

    def statement(self) -> Statement:
        return Statement(
            design=f"selection under a safety budget ({self._budget:g} of summed shortfall against "
            f"{self._baseline:g}, up to {self._horizon} runs, {self._group_size} at a time)",
            guarantee=GUARANTEE,
            most_runs=self._horizon,
            most_each=self._horizon,
            method="Runs are allotted by top-two Thompson sampling (Russo, 2020), tuned to the allocation that is "
            "optimal under the budget (Si et al., 2022).",
            tests_pairs=False,
            path_axis="Summed shortfall",
            path_caption="Scores worse than the baseline spend the budget, and better ones earn it back. The study "
            "stops at the dashed line, or at the right edge.",
        )
