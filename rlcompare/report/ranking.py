"""Agents in order of mean score, with letters for the groups that could not be told apart."""

import itertools
import math
from dataclasses import dataclass
from string import ascii_lowercase

from rlcompare.controllers.result import Result, Verdict


@dataclass(frozen=True)
class Rank:
    rank: int
    agent: str
    runs: int
    mean: float | None
    spread: float | None
    groups: str


def _moments(scores: list[float]) -> tuple[float | None, float | None]:
    if not scores:
        return None, None
    mean = math.fsum(scores) / len(scores)
    return mean, math.sqrt(math.fsum((x - mean) ** 2 for x in scores) / (len(scores) - 1)) if scores[1:] else None


def ranking(result: Result, maximize: bool) -> list[Rank]:
    """Two agents share a letter exactly when neither was found better than the other."""
    moments = {agent: _moments(scores) for agent, scores in result.scores.items()}
    keys = {agent: math.inf if mean is None else -mean if maximize else mean for agent, (mean, _) in moments.items()}
    order = sorted(keys, key=keys.__getitem__)
    alike = {agent: set(order) for agent in order}
    for pair in result.pairs:
        if pair.verdict in (Verdict.BETTER, Verdict.WORSE):
            alike[pair.agent_a].discard(pair.agent_b)
            alike[pair.agent_b].discard(pair.agent_a)
    groups: list[set[str]] = []
    for a, b in itertools.combinations_with_replacement(order, 2):
        if b in alike[a] and not any(a in group and b in group for group in groups):
            group = {a, b}
            for other in order:
                if group <= alike[other]:
                    group.add(other)
            groups.append(group)
    letters = [ascii_lowercase[i % 26] + (str(i // 26) if i >= 26 else "") for i in range(len(groups))]
    return [
        Rank(
            1 + sum(key < keys[agent] for key in keys.values()),
            agent,
            len(result.scores[agent]),
            *moments[agent],
            " ".join(letter for letter, group in zip(letters, groups, strict=True) if agent in group),
        )
        for agent in order
    ]
