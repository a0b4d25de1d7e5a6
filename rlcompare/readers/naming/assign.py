"""Give every batch its agent and env, and every single run its seed and number, each from the strongest evidence."""

import os
import unicodedata
from collections.abc import Sequence

from rlcompare.errors import InputError
from rlcompare.readers import known_names
from rlcompare.readers.containers.opening import parts_of
from rlcompare.readers.naming import agents, envs, from_facts, layout, paths, pieces, unknown_envs
from rlcompare.readers.naming.paths import Named
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Custom, Notes, Parts


def _ends(batch: Batch) -> list[Parts]:
    """Return the paths that a layout may describe: the run's, and its file's with and without the extension."""
    file = parts_of(batch.file)
    return [batch.parts, (*file[:-1], batch.file.name), file]


def _readings(every: Sequence[Sequence[Parts]], pattern: str) -> list[list[layout.Fields]]:
    """Return the layout's fields for each way in which it matches all batches.

    Matches with numeric seeds come first.
    """
    found = []
    for digits in (True, False):
        for ends in zip(*every, strict=True):
            fields = [fit for parts in ends if (fit := layout.fit(pattern, parts, digits=digits)) is not None]
            if len(fields) == len(ends):
                found.append(fields)
    return found


def _fitted(batches: Sequence[Batch], pattern: str) -> list[layout.Fields]:
    """Match the layout to every batch, and return each batch's fields.

    Of several possible matches, the first in which the agent and the env vary most is chosen. The layout may describe a
    folder above the run only if nothing else matches.
    """
    readings = _readings(list(map(_ends, batches)), pattern)
    readings = readings or _readings([[batch.parts[:-1], batch.parts[:-2]] for batch in batches], pattern)
    if not readings:
        misfit = next((batch for batch in batches if not _readings([_ends(batch)], pattern)), batches[0])
        raise InputError(f"layout={pattern} does not fit the end of {os.path.join(*misfit.parts[-5:])}.")

    def varying(fields: list[layout.Fields]) -> int:
        return sum(len({each.get(name) for each in fields}) > 1 for name in ("agent", "env"))

    return max(readings, key=varying)


def _by_layout(every: Sequence[Named], pattern: str) -> None:
    """Set agents, envs and seeds from the user's layout.

    A table that names its own agents keeps them. The layout applies to it only if it lacks an env and the layout has
    one.
    """
    wanted = [named for named in every if not (named.batch.agent and (named.batch.env or "{env}" not in pattern))]
    if not wanted:
        return
    for named, fields in zip(wanted, _fitted([named.batch for named in wanted], pattern), strict=True):
        batch = named.batch
        if "agent" in fields and not batch.agent:
            batch.agent, batch.grounds["Agents"] = fields["agent"], "layout="
        if "env" in fields and not batch.env:
            title = named.names[-1]
            envs.remove(named, fields["env"])
            named.names[-1] = title if batch.custom is Custom.TITLE and title != fields["env"] else named.names[-1]
            batch.env, batch.grounds["Envs"] = fields["env"], "layout="
        if "seed" in fields:
            named.seed, named.number = fields["seed"], pieces.run_number(fields["seed"])


def _rliable(every: Sequence[Named], options: Options) -> None:
    """Name the batches of rliable's {agent: {task: scores}}. The two levels are swapped if their names suggest that."""
    outer, inner = ({named.names[i] for named in every} for i in (-2, -1))

    def as_agents(names: set[str], others: set[str]) -> int:
        asked = 10 * (bool(options.agents) and set(options.agents or ()) <= names) + 10 * (options.env in others)
        return asked + any(map(known_names.has_algorithm, names)) + any(map(known_names.is_env, others))

    is_turned = as_agents(inner, outer) > as_agents(outer, inner)
    for named in every:
        agent, env = (named.names[-1], named.names[-2]) if is_turned else named.names[-2:]
        named.batch.agent, named.batch.env = named.batch.agent or agent, named.batch.env or env
        named.batch.grounds = dict.fromkeys(("Agents", "Envs"), "the keys") | named.batch.grounds


def _stated_envs(every: Sequence[Named]) -> None:
    """Take each env from the run's settings, unless the paths show several envs where the settings name only one."""
    overridden = all(named.batch.facts.env for named in every if named.batch.facts)
    stated = [
        "" if not (facts := named.batch.facts) else facts.env if overridden else facts.config_env or facts.env
        for named in every
    ]
    by_path: dict[str, set[str]] = {}
    for named, env in zip(every, stated, strict=True):
        by_path.setdefault(env, set()).add(named.env.lower())
    for named, env in zip(every, stated, strict=True):
        if named.batch.env:
            named.env = named.batch.env
            named.grounds.pop("Envs", None)
        elif env and (facts := named.batch.facts) and len(by_path[env] - {""}) <= 1:
            # A monitor's header names only the env inside the wrappers, so an id in the path is preferred to it.
            yields_to_path = not facts.settings and not facts.agent and "-v" in named.env and named.env != env
            if not yields_to_path:
                named.env, named.grounds["Envs"] = env, facts.source


def _lone_folder(every: Sequence[Named], options: Options) -> None:
    """Name the env after the tables' only folder if the first file's name begins with it, as in walker/walker1.csv."""
    folders = {named.batch.file.absolute().parent for named in every}
    name = os.path.basename(os.path.abspath(next(iter(folders))))
    are_tables = all(not named.env and not named.batch.one_run for named in every)
    if len(folders) == 1 and are_tables and options.env is None and every[0].batch.file.name.startswith(name):
        for named in every:
            named.env, named.grounds["Envs"] = name, "the folder's name"


def _kind(named: Named) -> tuple[object, ...]:
    return bool(named.batch.agent), named.batch.custom, named.batch.one_run


def assign(batches: Sequence[Batch], options: Options, notes: Notes, walked: bool) -> None:
    """Set the agent and the env of every batch, and the seed and the number of every single run.

    `walked` is whether any files were found by searching folders, as opposed to being named one by one.
    """
    every = paths.parsed(batches)
    for named in every:
        named.seed = (named.batch.facts and named.batch.facts.seed) or named.seed
    if options.layout is not None:
        _by_layout(every, options.layout)
    if nested := [named for named in every if named.batch.custom is Custom.RLIABLE]:
        _rliable(nested, options)
    envs.take_ids(every)
    open_ones = [named for named in every if not named.env and not named.batch.env]
    kinds = dict.fromkeys(map(_kind, open_ones))
    for kind in kinds:
        envs.take_known([named for named in open_ones if _kind(named) == kind])
    _stated_envs(every)
    paths.take_run_numbers(every)
    if options.layout is None:
        for kind in kinds:
            without_env = [named for named in open_ones if _kind(named) == kind and not named.env]
            unknown_envs.take(without_env, options, notes, walked)
    if walked:
        _lone_folder(every, options)
    unnamed = [named for named in every if not named.batch.agent]
    envs.drop_nicknames(unnamed)
    names = dict(zip(map(id, unnamed), agents.from_paths(unnamed), strict=True))
    described = [named for named in unnamed if named.batch.facts and named.batch.one_run]
    if described:
        by_path = [names[id(named)] for named in described]
        names |= dict(zip(map(id, described), from_facts.agents(described, by_path), strict=True))
    for named in every:
        batch = named.batch
        if not batch.agent:
            batch.agent = names[id(named)]
            batch.grounds.setdefault("Agents", "the paths")
        batch.agent = f"{batch.agent} {batch.variant}".strip()
        batch.env = unicodedata.normalize("NFC", named.env)
        batch.grounds |= {topic: text for topic, text in named.grounds.items() if text}
        if not batch.one_run:
            continue
        for record in batch.records:
            record.seed = record.seed or named.seed
            created = batch.facts.created if batch.facts else None
            record.number = next((n for n in (created, named.number, record.number, named.time) if n is not None), None)
