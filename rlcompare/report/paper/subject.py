"""What a paper is about: its envs, agents and scores in the order of its tables, and its tested verdicts."""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from rlcompare.analysis.overview import Overview
from rlcompare.controllers.result import Pair, Verdict
from rlcompare.controllers.words import Words
from rlcompare.evidence.findings import Finding
from rlcompare.report.numbers import listed
from rlcompare.spec.style import Style

DIFFERENT = (Verdict.BETTER, Verdict.WORSE)


def from_its_side(pairs: Iterable[Pair], agent: str) -> dict[str, Pair]:
    """Return an agent's pairs, read from its side, by the other agent."""
    own = (pair if pair.agent_a == agent else pair.flipped() for pair in pairs if agent in (pair.agent_a, pair.agent_b))
    return {pair.agent_b: pair for pair in own}


class Entry(NamedTuple):
    """The results for one score on one env. `whole` is the suite's finding for that score, or else `part` itself."""

    part: Finding
    whole: Finding

    def verdicts(self, agent: str) -> dict[str, Verdict]:
        """Return the agent's verdicts on this env, by the other agent. It has only those that a test gave."""
        if not self.whole.statement.tests_pairs:
            return {}
        found = {other: pair.verdict for other, pair in from_its_side(self.part.result.pairs, agent).items()}
        if not self.whole.is_suite:
            return found
        if self.whole.method.controller.is_a_gate:
            return {}
        over_the_suite = from_its_side(self.whole.result.pairs, agent)
        return {other: verdict for other, verdict in found.items() if over_the_suite[other].verdict in DIFFERENT}


@dataclass(frozen=True)
class Subject:
    """The findings for one paper. `name` is that of their folder, and keeps their labels apart from other studies'."""

    overview: Overview
    style: Style
    name: str

    @property
    def findings(self) -> list[Finding]:
        return self.overview.counted

    @functools.cached_property
    def entries(self) -> dict[str, dict[str, Entry]]:
        """The entries by env and then by score."""
        found: dict[str, dict[str, Entry]] = {}
        for own in (own for finding in self.findings for own in finding.each_score):
            for part in own.parts:
                found.setdefault(part.env, {})[own.score_name] = Entry(part, own)
        return {env: found[env] for env in self.style.ordered(found)}

    @functools.cached_property
    def agents(self) -> list[str]:
        return self.style.ordered(dict.fromkeys(agent for each in self.findings for agent in each.result.scores))

    @functools.cached_property
    def scores(self) -> list[str]:
        return self.style.ordered(dict.fromkeys(name for own in self.entries.values() for name in own))

    @property
    def every_entry(self) -> list[Entry]:
        return [entry for own in self.entries.values() for entry in own.values()]

    @property
    def first_parts(self) -> dict[str, Finding]:
        """Each env's finding for its first score. All scores share its runs, its design and its provenance."""
        return {env: next(iter(own.values())).part for env, own in self.entries.items()}

    def parts_of(self, score: str) -> list[Finding]:
        """List a score's finding on each env that has that score."""
        return [own[score].part for own in self.entries.values() if score in own]

    @functools.cached_property
    def baseline(self) -> str | None:
        """The baseline, if all the findings have the same one."""
        baselines = {finding.method.controller.baseline for finding in self.findings}
        return baselines.pop() if len(baselines) == 1 else None

    @property
    def words(self) -> Words:
        return self.findings[0].words

    def label(self, kind: str, what: str) -> str:
        r"""Make the argument of a \label."""
        return f"{kind}:{re.sub(r'[^A-Za-z0-9]+', '-', self.name).strip('-') or 'study'}-{what}"

    def names(self, names: Iterable[str]) -> str:
        return listed([self.style.label(name) for name in names])

    def by_env(self, sentence: Callable[[Finding], str]) -> list[str]:
        """Say something of each finding: once if it is the same for all, and otherwise with the envs of each."""
        envs: dict[str, list[str]] = {}
        for finding in self.findings:
            envs.setdefault(sentence(finding), []).append(finding.env)
        return [each if len(envs) == 1 else f"On {self.names(own)}: {each}" for each, own in envs.items() if each]

    @functools.cached_property
    def verdicts(self) -> set[Verdict]:
        """The verdicts that some agent has on some env."""
        return {each for entry in self.every_entry for agent in self.agents for each in entry.verdicts(agent).values()}

    def heading(self, score: str) -> str:
        """Name one of several scores, with its direction if lower is better."""
        is_minimised = not any(part.maximize for part in self.parts_of(score))
        return f"{self.style.label(score)}{' (lower is better)' if is_minimised else ''}" if score else ""
