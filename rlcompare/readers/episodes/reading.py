"""Turn paths into evidence for `unit=episode`."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from rlcompare.errors import InputError, one_of
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence, Played, Provenance
from rlcompare.evidence.runs import ScoredRun
from rlcompare.readers import files
from rlcompare.readers.containers.opening import File
from rlcompare.readers.episodes import order
from rlcompare.readers.episodes.order import Episode
from rlcompare.readers.episodes.tables import Table, read_table
from rlcompare.readers.naming.paths import differing_parts
from rlcompare.readers.options import Options
from rlcompare.readers.records import Notes, NotScores, Record

ONLY_FOR_RUNS = ("step_column", "layout", "rows", "score_name", "reading")


def tables_in(paths: Sequence[Path], options: Options, notes: Notes) -> list[Table]:
    """Read the episodes in every file.

    If a file names no policy, the part of its path that the others lack is the name. That depends on which files
    hold episodes, so a first pass finds those.
    """
    listed, readable = files.find(paths, notes, options), []
    for path, was_named in listed.items():
        try:
            read_table(File(path, options, Notes()), "-")
            readable.append(File(path, options, notes))
        except NotScores as error:
            if was_named:
                raise
            notes.skip(path, error.reason)
    if not readable:
        reasons = " ".join(f"{place}: {reason}." for place, reason in notes.skipped[:3])
        raise InputError(f"No episodes were found. {reasons}")
    return list(map(read_table, readable, differing_parts([file.parts for file in readable])))


def _the_only(what: str, values: Iterable[str], advice: str) -> str:
    """Return the value that all files share, ignoring case and empty values. Refuse files that differ in it."""
    found = list(dict.fromkeys(filter(None, values)))
    if len({each.lower() for each in found}) > 1:
        raise InputError(f"The files differ in their {what}: {', '.join(found[:5])}. {advice}")
    return found[0] if found else ""


def _with_a_score(episode: Episode, options: Options) -> Episode:
    if math.isfinite(episode.score):
        return episode
    if options.failed_score is None:
        raise InputError(
            f"{episode.place}: an episode of {episode.policy} has no outcome. To count it as 0, add failed_score=0."
        )
    return dataclasses.replace(episode, score=options.failed_score)


def _refuse_copies(policy: str, episodes: Sequence[Episode]) -> None:
    """Refuse two files with the same episodes of a policy, such as an older copy of a table that has grown since."""
    by_file: dict[str, list[tuple[object, ...]]] = {}
    for each in episodes:
        by_file.setdefault(each.file, []).append((each.task, each.start, each.number, each.score))
    for file, own in by_file.items():
        for other, theirs in by_file.items():
            if other != file and len(own) > 4 and theirs[: len(own)] == own:
                raise InputError(f"{other} repeats the episodes of {policy} in {file}. Give only one of these files.")


def _by_policy(tables: Sequence[Table], options: Options) -> dict[str, list[Episode]]:
    found: dict[str, list[Episode]] = {}
    for episode in (episode for table in tables for episode in table.episodes):
        found.setdefault(episode.policy, []).append(episode)
    names = [one_of("A name in agents", str(name), found) for name in options.agents or found]
    for name in names:
        if twins := [other for other in names if other != name and other.lower() == name.lower()]:
            raise InputError(f"The policies {name} and {twins[0]} differ only in case. If they are one, mend the file.")
        _refuse_copies(name, found[name])
    if len(names) < 2:
        raise InputError(
            f"A comparison needs two policies, and there is only {names[0]}. Name their column with agent_column=NAME."
        )
    return {name: order.as_played(found[name]) for name in names}


def _about_the_order(by_policy: Mapping[str, Sequence[Episode]], start: str) -> list[Caveat]:
    """Return caveats on how the episodes were paired and ordered. `start` is the column that paired them, if any."""
    caveats = [Caveat(Kind.PAIRED_BY_START, subjects=(start,)) if start else Caveat(Kind.PAIRED_IN_ORDER)]
    fullest = max(by_policy.values(), key=len)
    tasks, starts = {each.task for each in fullest}, {each.start for each in fullest}
    if len(tasks) > 1:
        caveats.append(Caveat(Kind.INTERLEAVED, subjects=("tasks",), figures={"groups": len(tasks)}))
    elif start and 1 < len(starts) < len(fullest):
        caveats.append(Caveat(Kind.INTERLEAVED, subjects=("starts",), figures={"groups": len(starts)}))
    return caveats


def _columns_by_task(episodes: Sequence[Episode]) -> list[list[float]]:
    by_task: dict[str, list[float]] = {}
    for episode in episodes:
        by_task.setdefault(episode.task, []).append(episode.score)
    return list(by_task.values())


def evidence_of(tables: Sequence[Table], options: Options) -> tuple[Evidence, dict[str, list[Record]]]:
    """Pair the episodes of these tables. Return the evidence, and each policy's records."""
    if options.rule.kind != "final" or any(getattr(options, key) for key in ONLY_FOR_RUNS):
        raise InputError(
            f"With unit=episode there are no curves or runs, so leave out score=RULE and {', '.join(ONLY_FOR_RUNS)}."
        )
    metric = _the_only("column of outcomes", (table.metric for table in tables), "Name one with score_column=NAME.")
    env = _the_only("env", (table.env for table in tables), "Give the files of one env.")
    played = _by_policy(tables, options)
    by_start = order.share_their_starts(played)
    arranged = order.paired(played, by_start)
    scored = {policy: [_with_a_score(each, options) for each in own] for policy, own in arranged.items()}
    order.refuse_sorted_episodes({policy: _columns_by_task(own) for policy, own in scored.items()})
    caveats = _about_the_order(scored, tables[0].start if by_start else "")
    caveats += [Caveat(Kind.ROWS_IN_GROUPS, subjects=(table.groups,)) for table in tables if table.groups][:1]
    for policy in (policy for policy in scored if scored[policy] != arranged[policy]):
        caveats.append(Caveat(Kind.MISSING_SCORES, (policy,), figures={"score": options.failed_score or 0}))
    runs = [
        ScoredRun(policy, index, each.start or None, each.score, file=each.file, line=each.line)
        for policy, own in scored.items()
        for index, each in enumerate(own)
    ]
    keys = {key: list(value) if key == "agents" else value for key, value in options.as_keys().items() if value}
    evidence = Evidence(
        env=env or options.env or "",
        agents=tuple(scored),
        runs=runs,
        score=Played(metric or "score"),
        caveats=caveats,
        provenance=Provenance(keys=keys),
    )
    records = {
        policy: [Record(each.file, each.line, each.score, is_missing=not math.isfinite(each.score)) for each in own]
        for policy, own in arranged.items()
    }
    return evidence, records
