"""Name agents from the runs' own settings. Runs that either the settings or the paths tell apart are never pooled."""

from collections.abc import Hashable, Sequence

from rlcompare.readers.naming import pieces
from rlcompare.readers.naming.paths import Named
from rlcompare.readers.records import Facts
from rlcompare.readers.settings import is_incidental, spelled

ABSENT = "default"


def _group(keys: Sequence[Hashable]) -> list[list[int]]:
    found: dict[Hashable, list[int]] = {}
    for i, key in enumerate(keys):
        found.setdefault(key, []).append(i)
    return list(found.values())


def _value(facts: Facts, key: str) -> str | None:
    value = facts.settings.get(key, facts.defaults.get(key, ABSENT if facts.only_changes else None))
    return value and spelled(value)


def _names_each_run(values: list[str], seeds: list[str | None]) -> bool:
    """Tell whether a setting only identifies the run, as an id, a path or a number derived from the seed does."""
    if any("/" in value or " at 0x" in value or pieces.parse(value).name != value for value in values):
        return (
            len({pieces.parse(value).name for value in values}) == 1
            or len(set(values)) == len(values)
            or " at 0x" in values[0]
        )
    if len(set(values)) < len(values) or len(set(seeds)) < len(seeds):
        return False
    if all(value.isdecimal() for value in values):
        offsets = {
            int(value) - int(seed) for value, seed in zip(values, seeds, strict=True) if seed and seed.isdecimal()
        }
        return len(offsets) == 1 or all(len(value.rstrip("0")) > 4 for value in values)
    return len(set(map(pieces.without_number, values))) == 1


def _telling_keys(facts: Sequence[Facts], seeds: list[str | None]) -> list[str]:
    """Return a small set of keys that tells apart the settings of runs that would otherwise be one agent on one env."""
    found: list[str] = []
    for key in sorted(dict.fromkeys(key for each in facts for key in each.settings), key=lambda key: key.count(".")):
        stated = [
            (value, seed) for each, seed in zip(facts, seeds, strict=True) if (value := _value(each, key)) is not None
        ]
        values = [value for value, _ in stated]
        if (
            len(set(values)) > 1
            and not is_incidental(key)
            and not _names_each_run(values, [seed for _, seed in stated])
        ):
            before, after = (
                {tuple(_value(each, k) for k in keys) for each in facts} for keys in (found, [*found, key])
            )
            if len(after) > len(before):
                found.append(key)
    return found


def _stated_agents(every: Sequence[Named], facts: Sequence[Facts]) -> list[str]:
    is_overridden = all(each.agent for each in facts)
    stated = [each.agent if is_overridden else each.config_agent or each.agent for each in facts]
    names = [pieces.parse(name, runs_too=True).name or name for name in stated]
    for i, named in enumerate(every):  # An experiment's name may hold its env and its seed.
        if named.env and named.env in names[i] and names[i] != named.env:
            start = names[i].index(named.env)
            names[i] = pieces.cut(names[i], start, start + len(named.env))
    shorter = list(map(pieces.without_number, names))
    ends_in_seed = all(name.endswith(str(named.seed)) for name, named in zip(names, every, strict=True))
    return shorter if ends_in_seed and len({named.seed for named in every}) > 1 and all(shorter) else names


def _paths_suffice(every: Sequence[Named], by_path: list[str], stated: list[str], facts: Sequence[Facts]) -> bool:
    """Tell whether the paths can name the agents.

    They must distinguish some, and not mix two that the settings name.
    """
    envs = [named.env for named in every]
    groups = _group(list(zip(envs, by_path, strict=True)))
    if any(each.opaque_path for each in facts) or len(groups) == len(set(envs)):
        return False
    if any(len({stated[i] for i in members} - {""}) > 1 for members in groups):
        return False
    seeded = len(set(zip(envs, stated, (named.seed for named in every), strict=True))) == len(every)
    stated_agents = len(set(zip(envs, stated, strict=True)))
    if len(groups) == len(every) and len(every) > stated_agents and seeded:
        return False  # Every run has a name of its own.
    only_differ_by_env = len(groups) == stated_agents and len(set(by_path)) > len(set(stated))
    return not (all(stated) and only_differ_by_env)


def _with_settings(name: str, settings: dict[str, str]) -> str:
    """Append settings to a name, as in "ppo lr=0.001". With no name and one word, as in model=big, return that word."""
    values = list(settings.values())
    if not name and len(values) == 1 and values[0][0].isalpha() and values[0].lower() not in ("true", "false", ABSENT):
        return values[0]
    return " ".join(filter(None, [name, *(f"{key.rpartition('.')[2]}={value}" for key, value in settings.items())]))


def agents(every: Sequence[Named], by_path: list[str]) -> list[str]:
    """Return the agent's name for each run.

    All the runs must have facts, and `by_path` has their names from the paths.
    """
    facts = [named.batch.facts or Facts("") for named in every]
    stated = _stated_agents(every, facts)
    is_spelled_by_path = len({name.lower() for name in (*by_path, *stated)}) == 1
    uses_paths = is_spelled_by_path or _paths_suffice(every, by_path, stated, facts)
    names = list(by_path) if uses_paths else list(stated)
    keys: dict[str, list[str]] = {}
    for members in _group([(named.env, name) for named, name in zip(every, names, strict=True)]):
        telling = _telling_keys([facts[i] for i in members], [every[i].seed for i in members])
        keys[names[members[0]]] = list(dict.fromkeys([*keys.get(names[members[0]], []), *telling]))
    result = []
    for named, own, name, path in zip(every, facts, names, by_path, strict=True):
        result.append(_with_settings(name, {key: _value(own, key) or ABSENT for key in keys[name]}) or path)
        if result[-1] != path:
            named.grounds["Agents"] = own.source
    return result
