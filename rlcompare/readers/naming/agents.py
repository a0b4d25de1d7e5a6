"""Name agents from what remains of their paths. Runs in different folders never get the same agent by accident."""

import re
from collections import Counter
from collections.abc import Sequence

from rlcompare.readers.naming import pieces
from rlcompare.readers.naming.paths import NUMBER, Named
from rlcompare.readers.records import Custom


def _home(named: Named) -> int:
    """Return the index of the part that names the agent.

    It is the last named part, up to the one that numbers the run.
    """
    if named.batch.custom >= Custom.TITLE and named.names[-1]:
        return len(named.names) - 1
    end = len(named.names) if named.run_part is None else named.run_part + 1
    named_parts = [i for i, name in enumerate(named.names) if name]
    telling = [i for i in named_parts if not pieces.is_place(named.names[i])]
    own = [i for i in telling if i >= named.root]
    for found in ([i for i in own if i < end], own, [i for i in named_parts if named.root <= i < end - 1], telling):
        if found:
            return found[-1]
    return named_parts[-1] if named_parts else 0


def _has_only_own_names(every: Sequence[Named], homes: list[int]) -> bool:
    """Tell whether every run has a unique name, as in sac/brave-sun-12, so that its folder must name the agent."""
    names = Counter((named.env, *named.names[: home + 1]) for named, home in zip(every, homes, strict=True))
    lasts = Counter(named.names[home] for named, home in zip(every, homes, strict=True))
    folders = Counter((named.env, *filter(None, named.names[:home])) for named, home in zip(every, homes, strict=True))
    are_runs = all(n.batch.one_run and n.run_part in (None, home) for n, home in zip(every, homes, strict=True))
    several_in_an_env = len(folders) > len({named.env for named in every})
    names_are_unique = max(names.values()) == 1 and max(lasts.values()) == 1
    return are_runs and names_are_unique and several_in_an_env and max(folders.values()) > 1


def _drop_job_numbers(every: Sequence[Named], homes: list[int]) -> None:
    """Remove job numbers from names such as 4711_sac_seed0 and 4712_sac_seed1.

    This is done only if the numbers would make each run an agent of its own, and the seeds still tell the runs apart.
    """
    seeded = [(named, home) for named, home in zip(every, homes, strict=True) if named.seed is not None]
    plain = [re.sub(r"[-_ ]{2,}", "_", NUMBER.sub("", named.names[home])).strip(pieces.EDGES) for named, home in seeded]
    are_alone = len({(named.env, named.names[home]) for named, home in seeded}) == len(seeded)
    runs = {(named.env, name, named.seed) for (named, _), name in zip(seeded, plain, strict=True)}
    joins_some = len({run[:2] for run in runs}) < len(seeded)
    if are_alone and joins_some and len(runs) == len(seeded) and all(plain):
        for (named, home), name in zip(seeded, plain, strict=True):
            named.names[home] = name


def _telling(places: set[tuple[str, ...]]) -> int:
    """Return how many of their last parts are needed to tell these paths apart."""
    return next(
        n
        for n in range(max(map(len, places)) + 1)
        if len({place[len(place) - n :] if n <= len(place) else place for place in places}) == len(places)
    )


def _qualified(names: list[str], envs: list[str], places: list[tuple[str, ...]], before: bool) -> list[str]:
    """Extend each name with as much of its place as distinguishes it from the same name elsewhere on its env."""
    found: dict[tuple[str, str], set[tuple[str, ...]]] = {}
    for name, env, place in zip(names, envs, places, strict=True):
        found.setdefault((env, name), set()).add(place)
    depths = {key: _telling(each) for key, each in found.items()}
    result = []
    for name, env, place in zip(names, envs, places, strict=True):
        extra = place[-depths[env, name] :] if depths[env, name] else ()
        result.append("/".join([*extra, name] if before else [name, *extra]))
    return result


def _split_clashes(every: Sequence[Named], names: list[str], homes: list[int]) -> list[str]:
    """Add the folder to an agent's name if numbered or dated folders repeat its seeds.

    Such folders hold different experiments.
    """
    folders = [named.batch.parts[named.root : home] for named, home in zip(every, homes, strict=True)]
    runs = [(n.env, name, n.seed or n.number) for n, name in zip(every, names, strict=True)]
    placed = Counter(run for run, _ in set(zip(runs, folders, strict=True)) if run[2] is not None)
    clashing = Counter(run[:2] for run, times in placed.items() if times > 1)
    places = [folder if clashing[run[:2]] > 1 else () for run, folder in zip(runs, folders, strict=True)]
    return _qualified(names, [named.env for named in every], places, before=True)


def _split_unseeded(every: Sequence[Named], names: list[str]) -> list[str]:
    """Add "(no seed)" to the names of runs without a seed, if other runs of that agent have one.

    Next to dqn_seed0 and dqn_seed1, the runs dqn_1 and dqn_2 are taken to be from an earlier experiment.
    """
    are_bare = [named.batch.one_run and named.batch.facts is None for named in every]
    seeded = {
        (n.env, name) for n, name, bare in zip(every, names, are_bare, strict=True) if bare and n.seed is not None
    }
    return [
        f"{name} (no seed)" if bare and named.seed is None and (named.env, name) in seeded else name
        for named, name, bare in zip(every, names, are_bare, strict=True)
    ]


def from_paths(every: Sequence[Named]) -> list[str]:
    """Return the agent's name for each batch, as its path gives it."""
    if not every:
        return []
    homes = [_home(named) for named in every]
    if _has_only_own_names(every, homes):
        for named, home in zip(every, homes, strict=True):
            named.names[home], named.run_part = "", home
        homes = [_home(named) for named in every]
    _drop_job_numbers(every, homes)
    names, above, below = [], [], []
    for named, home in zip(every, homes, strict=True):
        # Where a column title or a key names the agent, the path is ignored, so several files add runs to one agent.
        others = (
            [""] * len(named.names)
            if named.batch.custom >= Custom.TITLE and home == len(named.names) - 1
            else named.names
        )
        kept = [name if not pieces.is_place(name) else "" for name in others]
        names.append(named.names[home] or named.env)
        above.append(tuple(filter(None, kept[named.root : home])))
        below.append(tuple(pieces.without_number(name) for name in kept[home + 1 :] if name))
    envs = [named.env for named in every]
    names = _qualified(_qualified(names, envs, above, before=True), envs, below, before=False)
    ends = [
        home if named.run_part is None else max(home, named.run_part) for named, home in zip(every, homes, strict=True)
    ]
    return _split_clashes(every, _split_unseeded(every, names), ends)
