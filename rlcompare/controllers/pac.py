"""Select an agent that is probably almost the best (Billaud-Friess et al., Algorithms 1 and 2)."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from rlcompare.controllers.base import Controller, Names, next_trials, per_agent
from rlcompare.controllers.groups import BUDGET_SPENT
from rlcompare.controllers.result import DecisionPath, FreeForm, Pair, Result, Trial, Verdict
from rlcompare.controllers.statement import Statement
from rlcompare.errors import InputError, flag, is_number, number, one_of, whole
from rlcompare.stats import sequences

Range = tuple[float, float] | list[float]
ASSUMPTIONS = {
    "betting": "for any scores within the stated range",
    "student": "if each agent's scores are normal; collapsed runs break that assumption",
    "bernstein": "for any scores within the stated range",
    "subgaussian": "if each agent's scores are sub-Gaussian, as bounded ones are",
}
SOURCES = {
    "betting": " The confidence sequences come from betting (Waudby-Smith and Ramdas, 2024).",
    "student": " The confidence sequences are those for a normal mean (Lai, 1976).",
}
PAPER_BOUNDS = ("bernstein", "subgaussian")


def _range(name: str, value: Any) -> tuple[float, float]:
    ends = list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else []
    if len(ends) != 2 or not all(map(is_number, ends)) or ends[0] >= ends[1]:
        raise InputError(f"{name} must be [lowest, highest], two finite numbers in that order, not {value!r}.")
    return float(ends[0]), float(ends[1])


class PAC(Controller):
    """Selects an agent whose mean score is within the tolerance of the best, at the given risk.

    Args:
        agents: Their names.
        tolerance: τ, as a share of the best mean's magnitude; 0.1 unless `absolute_tolerance` is given.
        absolute_tolerance: The tolerance in units of score, for means that may be near zero.
        risk: λ, the most that the probability of a worse selection may be.
        score_range: (lowest, highest), or a mapping with each agent's own. Scores outside it are clipped.
        bound: betting (the default with a range), student (without), or the paper's bernstein or subgaussian.
        sigma: The scale for bound=subgaussian, in place of a range.
        adaptive: If False, an agent that falls behind still gets runs (Algorithm 1).
        group_size: Runs of each racing agent between looks.
        max_runs: The most runs of any one agent.
        maximize: False where lower scores are better.
        seed: Unused, since nothing here is random.
    """

    name = "pac"
    plans_ahead = True

    def __init__(
        self,
        agents: Iterable[str],
        *,
        tolerance: float | None = None,
        absolute_tolerance: float | None = None,
        risk: float = 0.05,
        score_range: Range | Mapping[str, Range] | None = None,
        bound: str | None = None,
        sigma: float | None = None,
        adaptive: bool = True,
        group_size: int = 1,
        max_runs: int = 50,
        maximize: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__(agents, maximize, seed)
        if tolerance is not None and absolute_tolerance is not None:
            raise InputError("Give tolerance or absolute_tolerance, not both.")
        self._absolute = 0.0 if absolute_tolerance is None else number("absolute_tolerance", absolute_tolerance, 0)
        self._relative = 0.0
        if not self._absolute:
            self._relative = number("tolerance", 0.1 if tolerance is None else tolerance, 0, 1)
        self._risk = number("risk", risk, 1e-12, 1)
        self._bound = one_of("bound", bound or ("student" if score_range is None else "betting"), ASSUMPTIONS)
        self._racing = flag("adaptive", adaptive)
        self._group_size, self._cap = whole("group_size", group_size), whole("max_runs", max_runs)
        if self._bound == "student" and self._cap < sequences.STUDENT_START:
            raise InputError(f"bound=student needs max_runs of at least {sequences.STUDENT_START}, or a score_range.")
        if sigma is not None and self._bound != "subgaussian":
            raise InputError("sigma applies only to bound=subgaussian.")
        self._ranges = {} if score_range is None else per_agent("score_range", score_range, self.agents, _range)
        self._sequences = {agent: self._sequence(agent, sigma) for agent in self.agents}
        self._history: dict[str, list[tuple[int, float, float, float]]] = {agent: [] for agent in self.agents}
        self._parted: dict[Names, Pair] = {}
        self._apart = np.zeros((len(self.agents),) * 2, dtype=bool)
        self._race, self._leader, self._selected = list(self.agents), self.agents[0], False
        self._batch = self._following(0)

    @classmethod
    def options_for_env(cls, options: FreeForm, score_range: list[float] | None, as_preset: bool) -> FreeForm:
        """Take `score_range` from the env's preset, if the bound can use it and the user gave none.

        A preset's range fits its full training budget. For a shorter budget it is so wide that the bound would be of no
        use, so it is then taken only if the user named a bound.
        """
        if options["score_range"] is not None or options["sigma"] is not None or options["bound"] == "student":
            return {}
        return {"score_range": score_range} if as_preset or options["bound"] else {}

    def _sequence(self, agent: str, sigma: float | None) -> sequences.Sequence:
        level = self._risk / len(self.agents)
        if self._bound == "student":
            return sequences.Student(level)
        if sigma is not None:
            return sequences.SubGaussian(level, (-math.inf, math.inf), number("sigma", sigma, 0))
        if not self._ranges:
            raise InputError(f"bound={self._bound} needs score_range=[lowest,highest]. Without one, use bound=student.")
        low, high = sorted(self._sign * end for end in self._ranges[agent])
        kinds = {"betting": sequences.Betting, "bernstein": sequences.Bernstein, "subgaussian": sequences.SubGaussian}
        return kinds[self._bound](level, (low, high))

    def look(self) -> list[Trial]:
        for agent in dict.fromkeys(trial.agent for trial in self._batch):
            sequence = self._sequences[agent]
            for score in self._used[agent][sequence.count :]:
                sequence.add(self._sign * score)
            self._history[agent].append((sequence.count, sequence.mean, sequence.low, sequence.high))
        self._note_partings()
        if self._bound in PAPER_BOUNDS:
            self._papers_rule()
        else:
            self._direct_rule()
        return [] if self._selected else self._following(0)

    def _direct_rule(self) -> None:
        """Keep a rival in the race while its upper bound, less the tolerance, is above the leader's lower bound."""
        self._leader = max(self.agents, key=lambda agent: self._sequences[agent].mean)
        floor = self._sequences[self._leader].low
        self._race = [
            agent
            for agent, s in self._sequences.items()
            if agent == self._leader or math.isinf(s.high) or s.high - self._allowed(s.high) > floor
        ]
        self._selected = len(self._race) == 1

    def _allowed(self, mean: float) -> float:
        return self._absolute + self._relative * abs(mean)

    def _papers_rule(self) -> None:
        floor = max(s.low for s in self._sequences.values())
        self._race = [agent for agent, s in self._sequences.items() if s.high >= floor or not self._racing]
        self._leader = max(self._race, key=self._papers_estimate)
        self._selected = len(self._race) == 1 or all(map(self._is_precise, self._race))

    def _papers_estimate(self, agent: str) -> float:
        """Return the agent's mean, shrunk towards zero so that its relative error is bounded (equation 29)."""
        s = self._sequences[agent]
        return s.mean if self._absolute or not self._is_precise(agent) else s.mean - (s.high - s.mean) ** 2 / s.mean

    def _is_precise(self, agent: str) -> bool:
        s = self._sequences[agent]
        return s.high - s.mean <= self._allowed(s.mean) / (2 + self._relative)

    def _following(self, skipped: int) -> list[Trial]:
        running = self._race if self._racing else self.agents
        if self._bound in PAPER_BOUNDS and not self._racing and self.looks:
            running = [agent for agent in running if not self._is_precise(agent)]
        starts = {agent: len(self._used[agent]) + skipped * self._group_size for agent in running}
        return next_trials(starts, self._group_size, self._cap)

    def _later_batches(self) -> Iterator[list[Trial]]:
        return itertools.takewhile(bool, map(self._following, itertools.count(1)))

    def _span(self, names: Names) -> tuple[float, float]:
        a, b = (self._sequences[agent] for agent in names)
        return a.low - b.high, a.high - b.low

    def _note_partings(self) -> None:
        lows, highs = np.array([(s.low, s.high) for s in self._sequences.values()]).T
        above = lows[:, None] > highs
        for i, j in np.argwhere(above & ~self._apart):
            names = self.agents[min(i, j)], self.agents[max(i, j)]
            verdict = Verdict.BETTER if i < j else Verdict.WORSE
            self._parted[names] = self._pair(names, verdict, "their intervals parted", None, self._span(names))
        self._apart |= above | above.T

    def _row(self, names: Names) -> Pair:
        if names in self._parted:
            return self._parted[names]
        if not self.finished:
            return self._pair(names, Verdict.OPEN, "the race goes on", None, self._span(names))
        reason = "the selection did not need it" if self._selected else BUDGET_SPENT
        return self._pair(names, Verdict.UNDECIDED, reason, None, self._span(names))

    def _certified(self) -> tuple[float | None, float | None]:
        """Return the most by which the intervals let the leader trail the best agent, in score and as a share."""
        rival = max(s.high for agent, s in self._sequences.items() if agent != self._leader)
        gap = max(0.0, rival - self._sequences[self._leader].low)
        if math.isinf(gap):
            return None, None
        if gap == 0:
            return gap, 0.0
        if gap < abs(rival):
            return gap, gap / abs(rival)
        return gap, None

    def _tolerance(self) -> str:
        return f"{self._absolute:g}" if self._absolute else f"{self._relative * 100:g}%"

    def _finding(self) -> str:
        if self._selected:
            return f"{self._leader} is selected: its mean score is most likely within {self._tolerance()} of the best"
        gap, share = self._certified()
        racing = ", ".join(self._race) if len(self._race) <= 8 else f"{len(self._race)} agents"
        text = f"{racing} are still in the race"
        if gap is not None:
            shown = f"{gap:.4g}" if share is None or self._absolute else f"{share:.1%}"
            text += f", and the leader, {self._leader}, is shown only to be within {shown} of the best"
        return f"no agent is selected within max_runs={self._cap}: {text}" if self.finished else text

    def _path(self, agent: str) -> DecisionPath:
        points = self._history[agent]
        spans = [self._unturned(point[2:]) for point in points]
        runs, means = [point[0] for point in points], [self._sign * point[1] for point in points]
        return DecisionPath((agent,), runs, means, [span[0] for span in spans], [span[1] for span in spans])

    def paths(self) -> Iterable[DecisionPath]:
        return map(self._path, self.agents)

    def result(self, *, intervals: bool = True) -> Result:
        clipped = [f"{s.clipped} of {agent}" for agent, s in self._sequences.items() if s.clipped]
        note = f"Scores outside score_range were clipped ({', '.join(clipped)}): the guarantee is about clipped means."
        gap, share = self._certified()
        return self._conclude(
            map(self._row, itertools.combinations(self.agents, 2)),
            self.statement().guarantee,
            intervals,
            best=self._leader if self._selected else None,
            finding=self._finding(),
            notes=(note,) if clipped else (),
            intervals={agent: self._unturned((s.low, s.high)) for agent, s in self._sequences.items()},
            left_at={a: len(self._used[a]) for a in self.agents if a not in self._race and self._racing},
            details={"contenders": list(self._race), "certified_tolerance": share, "certified_absolute_tolerance": gap},
        )

    def statement(self) -> Statement:
        ranges = set(self._ranges.values()) if self._bound != "student" else set()
        within = " for scores from {:g} to {:g}".format(*ranges.pop()) if len(ranges) == 1 else ""
        first = max(self._group_size, sequences.STUDENT_START if self._bound == "student" else 1)
        return Statement(
            design=f"PAC selection (tolerance {self._tolerance()}, risk λ = {self._risk:g}, the {self._bound} "
            f"bound{within}, up to {self._cap} runs per agent)",
            guarantee=f"With probability at least {1 - self._risk:g}, every mean lies in its interval, and a selected "
            f"agent's mean is within {self._tolerance()} of the best mean. This holds {ASSUMPTIONS[self._bound]}.",
            least_runs=len(self.agents) * min(first, self._cap),
            most_runs=len(self.agents) * self._cap,
            most_each=self._cap,
            method="Agents race until one is shown to be within the tolerance of the best (Billaud-Friess et al., "
            f"2022).{SOURCES.get(self._bound, '')}",
            error_rate=self._risk,
            error_key="risk",
            path_axis="Mean score",
            path_caption="Each agent's mean, and the interval that narrows around it. A line ends at that agent's "
            "last run.",
        )
