"""Decide which unknown names are envs, from the user's keys, from known names beside them, or from the scores."""

from collections.abc import Sequence

from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.readers import known_names
from rlcompare.readers.naming import envs, factors, layout, scales
from rlcompare.readers.naming.factors import Factor
from rlcompare.readers.naming.paths import Named
from rlcompare.readers.options import Options
from rlcompare.readers.records import Custom, Notes

Choice = tuple[Factor, str] | None  # A split, and the grounds for choosing it.
ADD_THE_KEY = "Add the key of the right one:"


def _first(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:3]) + (", ..." if len(distinct) > 3 else "")


def _question(every: Sequence[Named], readings: Sequence[Factor], pooling: bool) -> InputError:
    """Build the error that asks the user to choose between ways to split the names, and gives the key for each."""
    lines = []
    for factor in readings[:2]:
        key = layout.suggested(every[0].batch.parts, factor.envs[0], factor.agents[0], every[0].root)
        agents = _first(["/".join(each) for each in factor.agents])
        lines.append(f"\n  agents {agents} on envs {_first(factor.envs)}: {key}")
    if pooling:
        lines.append("\n  one env, whose runs are spread over the files: env=NAME")
    return InputError(f"The names can be read in more than one way. {ADD_THE_KEY}{''.join(lines)}")


def _by_names(readings: Sequence[Factor], options: Options) -> Choice:
    """Choose the split that the user's `env` or `agents` implies, or else one whose envs include a known env."""
    for factor in readings:
        if options.env in factor.envs:
            return factor, "env="
    for factor in readings:
        if factor.is_whole and options.agents and set(options.agents) <= factor.agent_names():
            return factor, "agents="
    for factor in filter(Factor.could_be_envs, readings):
        if any(map(known_names.is_env, set(factor.envs))) and not any(map(known_names.is_env, factor.agent_names())):
            return factor, "the names beside a known env"
    return None


def _for_tables(every: Sequence[Named], options: Options, notes: Notes, walked: bool) -> Choice:
    """Choose the envs of tables that name their agents, or return None to pool them.

    Tables that were found in different folders are different envs, unless the user gives `env`. Tables in one folder
    may be further runs on the same env.
    """
    batches = [named.batch for named in every]
    files, folders = factors.of_files(every), factors.of_folders(every)
    if not files.recurring():
        return None
    # In the opposite split, the files are the agents and the column titles are the envs.
    titles = Factor([agent for (agent,) in files.agents], [(env,) for env in files.envs], is_last=True)
    may_turn = not batches[0].agent and titles.could_be_envs() and titles.is_crossed() and not files.only_counts()
    readings = [folders, files, titles] if may_turn else [folders, files]
    for factor in readings:
        if options.env in factor.envs and len(set(factor.envs)) > 1:
            return factor, "env="
    if may_turn and (not files.could_be_envs() or set(options.agents or [""]) <= set(files.envs)):
        return titles, "the titles"
    if options.env is not None:
        return None
    if walked and folders.recurring():
        return folders, "the tables' folders"
    if files.only_counts():
        return None
    for factor in readings[1:]:
        if scales.stand_apart(batches, factor.envs, factor.agents):
            return factor, scales.GROUNDS
    if scales.cannot_be_pooled(batches, files.envs, files.agents):
        raise _question(every, readings[1:], pooling=True)
    notes.caveats.append(Caveat(Kind.POOLED_FILES, subjects=tuple(dict.fromkeys(files.envs))))
    return None


def _for_paths(every: Sequence[Named], options: Options) -> Choice:
    """Choose the envs where the paths must name the agents too, or return None.

    The words of one name stay together, unless `env`, a known env or the scores show that some of them are an env.
    """
    batches = [named.batch for named in every]
    readings = [factor for factor in (*factors.of_parts(every), *factors.of_words(every)) if factor.is_crossed()]
    if chosen := _by_names(readings, options):
        return chosen
    if options.env is not None or any("/" in str(agent) for agent in options.agents or ()):
        return None
    possible = list(filter(Factor.could_be_envs, readings))
    beside_algorithms = [f for f in possible if any(map(known_names.has_algorithm, f.agent_names()))]
    if found := [factor for factor in beside_algorithms if factor.is_whole]:
        return found[0], "the names that recur beside known algorithms"
    whole = [factor for factor in possible if factor.is_whole]
    apart = [f for f in whole or possible if scales.stand_apart(batches, f.envs, f.agents, f in beside_algorithms)]
    by_custom = [factor for factor in whole if batches[0].custom is Custom.FILE and not factor.is_last]
    if by_custom and (not apart or apart[0] is by_custom[0]):
        return by_custom[0], "the lists' folders"
    if apart and not by_custom:
        return apart[0], scales.GROUNDS
    if len(whole) > 1:
        raise _question(every, whole, pooling=False)
    return None


def take(every: Sequence[Named], options: Options, notes: Notes, walked: bool) -> None:
    """Assign envs to batches of one kind that have none yet, if there is evidence for them."""
    if len(every) < 2:
        return
    names_its_agents = every[0].batch.agent or every[0].batch.custom is Custom.TITLE
    chosen = _for_tables(every, options, notes, walked) if names_its_agents else _for_paths(every, options)
    if chosen is None:
        return
    factor, grounds = chosen
    for named, env in zip(every, factor.envs, strict=True):
        if factor.is_last or not names_its_agents:
            envs.remove(named, env)
        named.env, named.grounds["Envs"] = env, grounds
    if grounds == scales.GROUNDS:
        notes.caveats.append(Caveat(Kind.ENVS_BY_SCALE, subjects=tuple(dict.fromkeys(factor.envs))))
