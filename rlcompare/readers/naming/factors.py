"""List the ways in which unknown names could be split into an agent and an env, as in results/a/x.csv or a_x_seed0."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rlcompare.readers import known_names, vocabulary
from rlcompare.readers.naming import pieces
from rlcompare.readers.naming.paths import Named
from rlcompare.readers.records import Custom

CONFIGS = frozenset({"cfg", "config", "hparams", "variant", "ablation"})
WORD, WORDS = r"[^-_ ]+", r"[^-_ ]+[-_ ][^-_ ]+"
SPLITS = [
    re.compile(pattern)
    for env in (WORD, WORDS)
    for pattern in (rf"(?P<rest>.+?)[-_ ]+(?P<env>{env})", rf"(?P<env>{env})[-_ ]+(?P<rest>.+)")
]


@dataclass
class Factor:
    """One way to split the names. For each batch, it holds the env, and the names that are left for the agent."""

    envs: list[str]
    agents: list[tuple[str, ...]]
    is_whole: bool = True  # Whether the env is a whole part, or only some words of one.
    is_last: bool = False

    def recurring(self) -> int:
        """Count the agents that would be on several envs."""
        times = Counter(agent for agent, _ in set(zip(self.agents, self.envs, strict=True)))
        return sum(count > 1 for count in times.values())

    def is_crossed(self) -> bool:
        """Tell whether several agents would recur across envs.

        If the env is only some words of a part, all must recur.
        """
        return self.recurring() > 1 and (self.is_whole or self.recurring() == len(set(self.agents)))

    def agent_names(self) -> set[str]:
        return {name for agent in self.agents for name in agent}

    def only_counts(self) -> bool:
        """Tell whether the envs' names differ only in their numbers, as part1 and part2 do."""
        return len({re.sub(r"\d+", "", name) for name in self.envs}) == 1

    def could_be_envs(self) -> bool:
        names = set(self.envs)
        return not any(map(known_names.has_algorithm, names)) and not all(map(_is_setting, names))


def _is_setting(name: str) -> bool:
    """Tell whether a name is that of some hyperparameters, as lr=0.1, batch64 and config_2 are."""
    has_a_value = vocabulary.has(name, vocabulary.SETTINGS) and re.search(r"\d", name) is not None
    return has_a_value or vocabulary.has(name, CONFIGS) or re.search(r"=|\d\.\d|\de-\d", name) is not None


def own_names(named: Named) -> list[str]:
    """Return the parts that may name a batch's agent or env, without those that only repeat the folders above them."""
    kept, earlier = [], set[str]()
    for i in named.varying():
        words = set(re.findall(r"[^\W_]+", named.names[i].lower()))
        is_title = named.batch.custom >= Custom.TITLE and i == len(named.names) - 1
        if is_title or (words - earlier and not pieces.is_place(named.names[i])):
            kept.append(named.names[i])
            earlier |= words
    return kept


def of_parts(every: Sequence[Named]) -> Iterator[Factor]:
    """Yield a split for each part of the path, from the last one back, in which that part is the env."""
    names = list(map(own_names, every))
    for back in range(1, min(map(len, names)) + 1):
        agents = [(*each[:-back], *each[len(each) - back + 1 :]) for each in names]
        yield Factor([each[-back] for each in names], agents, is_last=back == 1)


def of_words(every: Sequence[Named]) -> Iterator[Factor]:
    """Yield the splits in which the env is one or two words at the start or the end of the last name."""
    names = list(map(own_names, every))
    if not all(names):
        return
    for pattern in SPLITS:
        matches = [match for each in names if (match := pattern.fullmatch(each[-1]))]
        if len(matches) == len(names):
            agents = [(*each[:-1], match["rest"]) for each, match in zip(names, matches, strict=True)]
            yield Factor([match["env"] for match in matches], agents, is_whole=False)


def of_files(every: Sequence[Named]) -> Factor:
    """Return the split for tables that name their agents, in which the env is everything that their paths differ in."""
    paths = [own_names(named)[: None if named.batch.agent else -1] for named in every]
    if all(paths) and len({each[-1] for each in paths}) == 1 and all(each[:-1] for each in paths):
        paths = [each[:-1] for each in paths]  # The files all have the same name, such as scores.csv.
    envs = ["/".join(each) or named.batch.parts[named.root - 1] for each, named in zip(paths, every, strict=True)]
    return Factor(envs, [(named.batch.agent or named.names[-1],) for named in every])


def of_folders(every: Sequence[Named]) -> Factor:
    """Return the split for tables that name their agents, in which the env is what their folders differ in."""
    envs = []
    for named in every:
        depth = len(named.batch.file.absolute().parts) - 1
        names = [name for name in named.names[named.root : depth] if name and name != named.batch.agent]
        envs.append("/".join(names) or named.batch.parts[min(named.root, depth) - 1])
    return Factor(envs, of_files(every).agents)
