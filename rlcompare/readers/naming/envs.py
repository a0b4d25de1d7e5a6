"""Find envs in paths: first ids with a version, and then well-known names. `unknown_envs` deals with other names."""

import re
from collections.abc import Callable, Sequence

from rlcompare.readers import known_names
from rlcompare.readers.naming import pieces
from rlcompare.readers.naming.paths import Named
from rlcompare.readers.records import Custom

ENV_ID = re.compile(r"[A-Za-z][\w.:-]*?-v\d+(?![^\W_])")
Span = tuple[int, int] | None
Finder = Callable[[str], Span]
Place = tuple[int, int, int] | None  # The index of a part, and the start and the end of a span in it.


def _after_algorithm(name: str, span: Span) -> Span:
    """Shorten a span so that it starts after any algorithm's name.

    Return None if only a version is left, as of dreamer-v3.
    """
    if span is None:
        return None
    start, end = span
    for token in re.finditer(r"[^\W_]+[-_.:]+", name[:end]):
        may_lead = token.start() == start or (token.start() > start and token[0].endswith("_"))
        if may_lead and (known_names.is_algorithm(token[0].rstrip("-_.:")) or token[0] == "env_"):
            start = token.end()
    return None if re.fullmatch(r"v\d+", name[start:end]) else (start, end)


def _whole_id(name: str) -> Span:
    match = ENV_ID.search(name)
    return _after_algorithm(name, match and match.span())


def _id_after(separator: str, last: bool) -> Finder:
    """Make a finder for an env's id that starts after the first or the last `separator`."""

    def find(name: str) -> Span:
        if (span := _whole_id(name)) is None:
            return None
        end = name.rindex("-v", *span)
        known = known_names.find_env(name[span[0] : end])
        at = (name.rfind if last else name.find)(separator, span[0], span[0] + known[0] if known else end)
        return (at + 1, span[1]) if at >= 0 else span

    return find


def _capitalised_id(name: str) -> Span:
    span = _whole_id(name)
    capital = span and re.compile(r"(?<![^\W_])[A-Z]").search(name, *span)
    return (capital.start(), span[1]) if span and capital else span


def _whole_name(name: str) -> Span:
    start = len(name) - len(re.sub(r"^env[-_=]", "", name))
    return (
        (start, len(pieces.without_number(name)))
        if known_names.find_env(name) and not known_names.has_algorithm(name)
        else None
    )


def _place(named: Named, finder: Finder, start: int) -> Place:
    for i in reversed(range(start, len(named.names))):
        if span := finder(named.names[i]):
            return i, *span
    return None


def _env(named: Named, place: Place) -> str:
    return "" if place is None else named.names[place[0]][place[1] : place[2]]


def _without(named: Named, env: str) -> list[str]:
    names = []
    for name in named.names:
        while env and (
            match := re.search(rf"(?:\benv[-_=]|_env[-_=])?(?<![^\W_]){re.escape(env)}(?![^\W_])", name, re.I)
        ):
            name = pieces.cut(name, match.start() + match[0].startswith("_"), match.end())
        names.append(name)
    return names


def remove(named: Named, env: str) -> None:
    named.names = _without(named, env)


def _compared(every: Sequence[Named], envs: Sequence[str]) -> int:
    """Count the batches that would be on an env with several agents, if these were their envs."""
    agents: dict[str, set[tuple[str, ...]]] = {}
    for named, env in zip(every, envs, strict=True):
        names = (pieces.without_number(name) for name in _without(named, env)[named.root :])
        agents.setdefault(env, set()).add((named.batch.agent, *filter(None, names)))
    return sum(len(agents[env]) > 1 for env in envs if env)


def _best_reading(every: Sequence[Named], finders: Sequence[Finder], anywhere: bool) -> list[str]:
    """Return each batch's env, from the first finder that puts the most batches on envs with several agents.

    One path alone does not show where an env's name ends and an agent's begins, so all the paths are judged together.
    """
    readings = []
    for finder in finders:
        readings.append([_env(named, _place(named, finder, 0 if anywhere else named.root)) for named in every])
    distinct = list(dict.fromkeys(map(tuple, readings)))
    return list(max(distinct, key=lambda envs: _compared(every, envs)) if distinct[1:] else distinct[0])


def _take(every: Sequence[Named], envs: Sequence[str], grounds: str) -> None:
    for named, env in zip(every, envs, strict=True):
        if env:
            remove(named, env)
            named.env, named.grounds["Envs"] = env, grounds


def take_ids(every: Sequence[Named]) -> None:
    """Take envs from ids with a version in the paths, such as Hopper-v5.

    A table that names its agents takes an env from its path only if the paths have different ids.
    """
    for named in every:
        stated = named.batch.env or (named.batch.facts.env if named.batch.facts else "")
        if stated and re.search(r"-v\d+$", stated) and _without(named, stated) != named.names:
            _take([named], [stated], "")
    open_ones = [named for named in every if not named.env and not named.batch.env]
    after_a_name = [_id_after("_", last=False), _id_after("_", last=True), _id_after("-", last=False)]
    finders = (_whole_id, _capitalised_id, *after_a_name, _id_after("-", last=True))
    for names_agents in (False, True):
        alike = [n for n in open_ones if bool(n.batch.agent or n.batch.custom >= Custom.TITLE) == names_agents]
        alike = [named for named in alike if named.batch.custom is not Custom.RLIABLE]
        envs = _best_reading(alike, finders, anywhere=not names_agents) if alike else []
        is_title = [named.batch.custom is Custom.TITLE and _whole_id(named.names[-1]) for named in alike]
        if not names_agents or (len(set(envs) - {""}) > 1 and (not any(is_title) or _compared(alike, envs))):
            _take(alike, envs, "the ids in the paths")


def take_known(every: Sequence[Named]) -> None:
    """Take envs from well-known names in the paths.

    A name that all paths share distinguishes nothing, and is left alone.
    """
    if not every:
        return
    envs = _best_reading(every, (_whole_name, known_names.find_env), anywhere=False)
    if len({env.lower() for env in envs} - {""}) > 1 and all(envs):
        spelled = {env.lower(): env for env in reversed(envs)}
        _take(every, [spelled[env.lower()] for env in envs], "the known names in the paths")


def drop_nicknames(every: Sequence[Named]) -> None:
    """Remove the words that all runs on one env have and no other runs do. Such a word is another name for that env."""
    by_env: dict[str, list[set[str]]] = {}
    for named in every:
        by_env.setdefault(named.env, []).append(set(re.findall(r"[^\W_]+", " ".join(named.names[named.root :]))))
    if len(by_env) < 2 or "" in by_env or len(by_env) > 200:
        return
    anywhere = {env: set().union(*words) for env, words in by_env.items()}
    for env, words in by_env.items():
        own = set.intersection(*words).difference(*(each for other, each in anywhere.items() if other != env))
        own = {word for word in own if not known_names.is_algorithm(word)}
        if own and len({frozenset(each) for each in words}) > 1 and all(each - own for each in words):
            for named in (named for named in every if named.env == env and named.batch.custom < Custom.TITLE):
                for word in sorted(own):
                    remove(named, word)
