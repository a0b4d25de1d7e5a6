"""Agents in order of mean score, with letters for the groups that could not be told apart."""

import itertools
import math
from dataclasses import dataclass
from string import ascii_lowercase

from rlcompare.controllers.base import WORST
from rlcompare.controllers.result import Pair, Result, Verdict


@dataclass(frozen=True)
class Rank:
    rank: int
    agent: str
    runs: int
    mean: float | None
    spread: float | None
    groups: str


def _moments(scores: list[float]) -> tuple[float | None, float | None]:
    if not scores or WORST in map(abs, scores):
        return None, None
    mean = math.fsum(scores) / len(scores)
    if len(scores) == 1:
        return mean, None
    return mean, math.sqrt(math.fsum((x - mean) ** 2 for x in scores) / (len(scores) - 1))


def letter(place: int) -> str:
    """Name a place, counted from 0, by a letter: a to z, then a1 to z1, and so on."""
    return ascii_lowercase[place % 26] + (str(place // 26) if place >= 26 else "")


def _letters(order: list[str], pairs: tuple[Pair, ...]) -> dict[str, str]:
    """Two agents share a letter exactly when they were compared, and neither was found better than the other."""
    alike = {agent: {agent} for agent in order}
    for pair in pairs:
        if pair.verdict not in (Verdict.BETTER, Verdict.WORSE) and pair.runs_a and pair.runs_b:
            alike[pair.agent_a].add(pair.agent_b)
            alike[pair.agent_b].add(pair.agent_a)
    groups: list[set[str]] = []
    for a, b in itertools.combinations_with_replacement(order, 2):
        if b in alike[a] and not any(a in group and b in group for group in groups):
            group = {a, b}
            for other in order:
                if group <= alike[other]:
                    group.add(other)
            groups.append(group)
    named = {letter(place): group for place, group in enumerate(groups)}
    return {agent: " ".join(name for name, group in named.items() if agent in group) for agent in order}


def _mean_improvements(result: Result) -> dict[str, tuple[float | None, float | None]]:
    """Each agent's probability of improvement, averaged over its pairs. A baseline's is one half, as against itself."""
    chances: dict[str, list[float]] = {agent: [] for agent in result.scores}
    for pair in result.pairs:
        if pair.improvement is not None:
            chances[pair.agent_a].append(pair.improvement)
            chances[pair.agent_b].append(1 - pair.improvement)
    if len(result.pairs) < math.comb(len(chances), 2):
        chances[result.pairs[0].agent_b] = [0.5]
    return {agent: (_moments(own)[0], None) for agent, own in chances.items()}


def _net_losses(result: Result) -> dict[str, float]:
    losses = dict.fromkeys(result.scores, 0.0)
    for pair in result.pairs:
        lost = {Verdict.BETTER: -1, Verdict.WORSE: 1}.get(pair.verdict, 0)
        losses[pair.agent_a] += lost
        losses[pair.agent_b] -= lost
    return losses


def ranking(result: Result, maximize: bool, tests_pairs: bool) -> list[Rank]:
    moments = {agent: _moments(scores) for agent, scores in result.scores.items()}
    if result.by_env:  # A mean over the scores of different envs would say nothing.
        moments, maximize = _mean_improvements(result), True
    keys = {agent: math.inf if mean is None else -mean if maximize else mean for agent, (mean, _) in moments.items()}
    if result.has_gaps:  # Nor would one over different envs and opponents, so the verdicts alone count.
        moments, keys = dict.fromkeys(moments, (None, None)), _net_losses(result)
    order = sorted(keys, key=keys.__getitem__)
    letters = _letters(order, result.pairs) if tests_pairs else dict.fromkeys(order, "")
    ranks = []
    for agent in order:
        ahead = sum(key < keys[agent] for key in keys.values())
        ranks.append(Rank(1 + ahead, agent, len(result.scores[agent]), *moments[agent], letters[agent]))
    return ranks
