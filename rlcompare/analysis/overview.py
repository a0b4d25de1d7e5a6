"""Findings on several envs, taken together. In every total, an env and a run count once."""

import functools
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rlcompare.controllers.result import Verdict
from rlcompare.evidence.caveats import Kind
from rlcompare.evidence.findings import Finding
from rlcompare.stats import aggregate

MOST_PAIRS = 21
MOST_RUNS = 200  # The aggregates use at most this many runs of each agent on each env.
Estimate = tuple[float, float, float]  # A point estimate, and the two ends of its confidence interval.


def outcomes(finding: Finding) -> dict[str, Counter[Verdict]]:
    by_agent: dict[str, Counter[Verdict]] = {agent: Counter() for agent in finding.result.scores}
    for pair in finding.result.pairs:
        by_agent[pair.agent_a][pair.verdict] += 1
        by_agent[pair.agent_b][pair.verdict.reversed()] += 1
    return by_agent


class Marked(NamedTuple):
    task: str
    marks: set[tuple[float, ...]]


def _marks(finding: Finding) -> dict[tuple[float, ...], str]:
    """Map each agent's first three scores to its name, if they are too precise to recur by chance."""
    firsts = {tuple(scores[:3]): agent for agent, scores in finding.evidence.scores().items()}
    return {first: agent for first, agent in firsts.items() if len({x for x in first if round(x, 4) != x}) == 3}


def _are_of_one_env(a: Marked, b: Marked) -> bool:
    """Tell whether two findings are about the same env, judging by its name or by the runs that they share.

    If their names differ, they must share the runs of two agents. One agent's are more likely to be copied by mistake.
    """
    shared = len(a.marks & b.marks)
    if a.task and b.task:
        return a.task == b.task or shared > 1
    return shared > 0


def _standing(finding: Finding) -> tuple[bool, bool, int]:
    """Return the sort key that decides which of an env's studies counts in the totals.

    The choice must not depend on their verdicts. Finished studies come first, then those that are not re-analyses, and
    then those with more agents.
    """
    is_reanalysis = any(caveat.kind is Kind.REANALYSIS for caveat in finding.caveats)
    return not finding.result.finished, is_reanalysis, -len(finding.evidence.agents)


@dataclass
class Overview:
    """The totals and aggregate metrics of findings on several envs.

    `scales` gives the scores that count as 0 and 1 on each env. By default those are the worst and the best run's.
    """

    findings: Sequence[Finding]
    scales: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @functools.cached_property
    def by_score(self) -> dict[str, "Overview"]:
        """An overview for each score, by its name. The given scales are those of the first score."""
        if not any(finding.by_score for finding in self.findings):
            return {"": self}
        found: dict[str, list[Finding]] = {}
        for own in (own for finding in self.findings for own in finding.each_score):
            found.setdefault(own.score_name or "the only score", []).append(own)
        return {name: Overview(own, {} if i else self.scales) for i, (name, own) in enumerate(found.items())}

    @property
    def first_score(self) -> "Overview":
        return next(iter(self.by_score.values()))

    @functools.cached_property
    def counted(self) -> list[Finding]:
        """The findings that count in the totals, one for each env."""
        chosen: dict[str, Marked] = {}
        for finding in sorted(self.findings, key=_standing):
            marked = Marked(finding.evidence.task, set(_marks(finding)))
            if not any(_are_of_one_env(marked, other) for other in chosen.values()):
                chosen[finding.env] = marked
        return [finding for finding in self.findings if finding.env in chosen]

    @functools.cached_property
    def copies(self) -> list[tuple[str, str, str]]:
        """Each case of an agent with identical scores on two envs, as the agent and the two envs."""
        homes: dict[tuple[float, ...], str] = {}
        copies = []
        for finding in self.counted:
            for first, agent in _marks(finding).items():
                if homes.setdefault(first, finding.env) != finding.env:
                    copies.append((agent, homes[first], finding.env))
        return copies

    @functools.cached_property
    def uncounted(self) -> list[Finding]:
        counted = {finding.env for finding in self.counted}
        return [finding for finding in self.findings if finding.env not in counted]

    @functools.cached_property
    def agents(self) -> list[str]:
        return list(dict.fromkeys(agent for finding in self.findings for agent in finding.result.scores))

    @functools.cached_property
    def runs(self) -> dict[str, int]:
        return {agent: sum(each.result.runs.get(agent, 0) for each in self.counted) for agent in self.totals}

    @functools.cached_property
    def totals(self) -> dict[str, Counter[Verdict]]:
        """The counts of each agent's verdicts. The agent with the most net wins comes first."""
        totals: dict[str, Counter[Verdict]] = {}
        for finding in self.counted:
            for agent, own in outcomes(finding).items():
                totals[agent] = totals.get(agent, Counter()) + own
        return dict(sorted(totals.items(), key=lambda item: item[1][Verdict.WORSE] - item[1][Verdict.BETTER]))

    def _normalised(self, finding: Finding, agent: str) -> np.ndarray:
        everyone = [score for scores in finding.result.scores.values() for score in scores]
        worst_and_best = (min(everyone), max(everyone)) if finding.maximize else (max(everyone), min(everyone))
        zero, one = self.scales.get(finding.env) or worst_and_best
        scores = np.array(finding.result.scores[agent])
        return (scores - zero) / (one - zero) if one != zero else np.full(len(scores), 0.5)

    @functools.cached_property
    def matrices(self) -> dict[str, np.ndarray]:
        """The normalised scores, as runs × envs, of each agent that ran on every env.

        Each agent's are cut to the fewest runs that it has on any env.
        """
        matrices = {}
        for agent in self.agents:
            if runs := min(len(finding.result.scores.get(agent, ())) for finding in self.counted):
                matrices[agent] = np.column_stack([self._normalised(each, agent)[:runs] for each in self.counted])
        return matrices

    @functools.cached_property
    def resamples(self) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(0)
        return {agent: aggregate.resampled(scores[:MOST_RUNS], rng) for agent, scores in self.matrices.items()}

    @functools.cached_property
    def means(self) -> dict[str, Estimate]:
        """Each agent's interquartile mean with its confidence interval, the highest first."""
        means = {}
        for agent, scores in self.matrices.items():
            low, high = aggregate.band(aggregate.interquartile_mean(self.resamples[agent]))
            means[agent] = float(aggregate.interquartile_mean(scores[:MOST_RUNS])), low, high
        return dict(sorted(means.items(), key=lambda item: -item[1][0]))

    @functools.cached_property
    def improvements(self) -> dict[tuple[str, str], Estimate]:
        pairs = list(itertools.combinations(self.means, 2))
        if len(pairs) > MOST_PAIRS:
            pairs = list(itertools.pairwise(self.means))
        chances = {}
        for a, b in pairs:
            low, high = aggregate.band(aggregate.improvement(self.resamples[a], self.resamples[b]))
            chance = aggregate.improvement(self.matrices[a][:MOST_RUNS], self.matrices[b][:MOST_RUNS])
            chances[a, b] = float(chance), low, high
        return chances
