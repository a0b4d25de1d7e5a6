"""Which runs a suite takes: how many of each agent on each env an interim adds, and which envs are independent."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rlcompare.controllers.base import Names
from rlcompare.errors import InputError, one_of, whole

MOST_ENVS = 1000
MOST_RUNS_AT_ONCE = 1000
Counts = Mapping[str, Mapping[str, int]]  # By env, and then by agent.


def default_interims(envs: int, each_env: bool) -> int:
    """Choose the number of interims so that an agent gets about 80 runs at most, over all envs.

    With `each_env` there are always 10, since a single env's test needs more interims to reach its stricter level.
    """
    return 10 if each_env else min(10, max(3, math.ceil(40 / envs)))


def env_names(envs: Iterable[str]) -> tuple[str, ...]:
    names = tuple(envs) if isinstance(envs, Iterable) and not isinstance(envs, str) else ()
    if not names or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"A suite needs a list of the names of its envs, not {envs!r}.")
    if len(names) > MOST_ENVS:
        raise InputError(f"{len(names)} envs are too many: the limit is {MOST_ENVS}.")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The env {name!r} is listed twice; an env counts once.")
    return names


def group_sizes(agents: Sequence[str], envs: Sequence[str], given: Any) -> dict[str, dict[str, int]]:
    if not isinstance(given, Mapping):
        return {env: dict.fromkeys(agents, whole("group_size", given, 1, MOST_RUNS_AT_ONCE)) for env in envs}
    sizes = {}
    for env in given:
        one_of("An env in group_size", env, envs)
    for env in envs:
        own = given.get(env)
        if not isinstance(own, Mapping):
            raise InputError(f"group_size must be one number, or give each env a mapping of agents; {env} has {own!r}.")
        for agent in own:
            one_of(f"An agent in group_size of {env}", agent, agents)
        sizes[env] = {a: whole(f"group_size of {a} on {env}", own[a], 1, MOST_RUNS_AT_ONCE) for a in agents if a in own}
    return sizes


def _strata(envs: Sequence[str], shared_seeds: Any) -> list[list[str]]:
    groups = [] if shared_seeds is None else shared_seeds
    if not isinstance(groups, list | tuple) or not all(isinstance(group, list | tuple) for group in groups):
        raise InputError(f"shared_seeds must be a list of lists of envs, not {shared_seeds!r}.")
    linked = [one_of("An env in shared_seeds", env, envs) for group in groups for env in group]
    if len(set(linked)) < len(linked):
        raise InputError("shared_seeds names an env twice.")
    return [*map(list, groups), *([env] for env in envs if env not in linked)]


class Layout:
    """The runs of a suite. `sizes[env][agent]` is the number that an interim adds, if the agent has that env."""

    def __init__(
        self, pairs: Sequence[Names], sizes: dict[str, dict[str, int]], interims: int, shared_seeds: Any
    ) -> None:
        self.sizes, self._strata = sizes, _strata(list(sizes), shared_seeds)
        compared = {(env, agent) for names in pairs for env in self.envs(names) for agent in names}
        used = {(env, a): size for env, own in sizes.items() for a, size in own.items() if (env, a) in compared}
        self.all_sizes = list(used.values())
        agents = dict.fromkeys(agent for names in pairs for agent in names)
        self.lacking = {agent: [env for env, own in sizes.items() if agent not in own] for agent in agents}
        if not used:
            raise InputError("No two of the agents to compare have runs on the same env.")
        if interims > 1 and len(set(self.all_sizes)) > 1:
            raise InputError("Unequal numbers of runs are tested in one look only. Set interims=1, or one group_size.")
        for (env, agent), size in used.items():
            if interims == 1 and size < 2:
                raise InputError(f"One look needs at least 2 runs of each agent, and {agent} has 1 on {env}.")
        for first, *rest in filter(None, self._strata):
            if any(self.sizes[env] != self.sizes[first] for env in rest):
                raise InputError(f"{first} and the envs that share its seeds must have the same numbers of runs.")

    def envs(self, names: Names) -> list[str]:
        """List the envs that both agents have."""
        return [env for env, own in self.sizes.items() if names[0] in own and names[1] in own]

    def strata(self, names: Names) -> list[list[str]]:
        return [envs for envs in self._strata if envs and all(agent in self.sizes[envs[0]] for agent in names)]

    def shape(self, names: Names, env: str) -> tuple[int, int]:
        return self.sizes[env][names[0]], self.sizes[env][names[1]]
