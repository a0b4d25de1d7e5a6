"""Turn named batches into evidence: keep those that were asked for, score each run, and put the runs in order."""

import dataclasses
import unicodedata
from collections.abc import Sequence

from rlcompare.controllers.base import MOST_AGENTS
from rlcompare.errors import InputError, one_of
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence
from rlcompare.readers import metrics, repeats, scoring
from rlcompare.readers.as_evidence import evidence_of
from rlcompare.readers.curves import EPISODE_WINDOW
from rlcompare.readers.naming import pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Notes, Record
from rlcompare.spec.curve import Curve


def _place(batch: Batch) -> str:
    return batch.records[0].place if batch.records else str(batch.file)


def _merge_spellings(batches: Sequence[Batch], kind: str, notes: Notes, asked: str | None = None) -> None:
    """Give one name to envs, or to agents, whose names differ only in dashes and underscores.

    Two envs are merged only if they share no agent, and two agents only if they share no env. The name that is kept is
    the one that was `asked` for, or else the first in the alphabet.
    """
    beside: dict[str, set[str]] = {}
    for batch in batches:
        if not any(record.exported for record in batch.records[:1]):
            beside.setdefault(getattr(batch, kind), set()).add(batch.agent if kind == "env" else batch.env)
    firsts: dict[str, str] = {}
    for name, others in sorted(beside.items(), key=lambda item: (item[0] != asked, item[0])):
        first = firsts.setdefault(name.replace("_", "-"), name)
        if first != name and not others & beside[first]:
            notes.caveats.append(Caveat(Kind.MERGED_SPELLINGS, subjects=(name, first)))
            for batch in (batch for batch in batches if getattr(batch, kind) == name):
                setattr(batch, kind, first)


def _of_envs(batches: Sequence[Batch], options: Options) -> list[Batch]:
    """Keep the batches on the env that was asked for, and give an env to those that have none."""
    envs = {batch.env: batch for batch in reversed(batches) if batch.env}
    wanted = options.env and unicodedata.normalize("NFC", options.env)
    spelled: dict[str, str] = {}
    for env, batch in reversed(envs.items()):
        other = spelled.setdefault(env.casefold(), env)
        if other != env and (wanted is None or wanted.casefold() == env.casefold()):
            raise InputError(f"{_place(batch)}: the env {env!r} differs from {other!r} only in case. Spell them alike.")
    if wanted is not None and envs:
        one_of("env", wanted, list(reversed(envs)))
    for batch in (batch for batch in batches if not batch.env):
        if len(envs) > 1 and wanted is None:
            named, example = next(iter(envs.items()))
            raise InputError(
                batch.fault
                or f"{_place(batch)}: it names no env, and the other files name several, such as {named} in "
                f"{example.file}. If it is on one of those, say which with env=NAME. If either file holds no runs, "
                "leave it out with exclude=[PATTERN]."
            )
        batch.env = wanted or next(iter(envs), "")
    return [batch for batch in batches if wanted in (None, batch.env)]


def _call_as_asked(batches: list[Batch], agent: str) -> None:
    """Rename an agent to the name that the user asked for, if its paths spell it that way.

    For example, the agent sac may be asked for as sac_Hopper-v4.
    """

    def spellings(batch: Batch) -> set[str]:
        names = [pieces.parse(part).name for part in batch.parts]
        return {*names, *map(pieces.without_number, names)}

    meant = [batch for batch in batches if batch.agent in agent and agent in spellings(batch)]
    if len({batch.agent for batch in meant}) == 1:
        for batch in meant:
            batch.agent = agent


def _refuse_a_split_curve(batch: Batch, namesakes: list[Batch]) -> None:
    """Refuse a run whose rows spell its agent in two ways, since it would count as two runs."""
    seeds = {record.seed for record in batch.records if record.steps is not None or record.curve is not None}
    for other in namesakes:
        if (other.file, other.env) == (batch.file, batch.env) and seeds & {record.seed for record in other.records}:
            raise InputError(f"{batch.file}: one run's rows spell its agent both {other.agent} and {batch.agent}.")


def _of_agents(batches: list[Batch], options: Options, notes: Notes) -> list[Batch]:
    """Merge agents whose names differ only in case, and keep those that were asked for, in that order."""
    spelled: dict[str, str] = {}
    for batch in batches:
        is_ours = any(record.collected_by or record.exported for record in batch.records[:1])
        first = spelled.setdefault(unicodedata.normalize("NFKC", batch.agent).casefold(), batch.agent)
        if first != batch.agent and not is_ours:
            _refuse_a_split_curve(batch, [each for each in batches if each.agent == first])
            notes.caveats.append(Caveat(Kind.MERGED_NAMES, (first,), (batch.agent,)))
            batch.agent = first
    if options.agents is None:
        return batches
    for agent in set(map(str, options.agents)) - {batch.agent for batch in batches}:
        _call_as_asked(batches, agent)
    present = dict.fromkeys(batch.agent for batch in batches)
    rank = {one_of("An agent in agents", str(agent), present): i for i, agent in enumerate(options.agents)}
    return sorted((batch for batch in batches if batch.agent in rank), key=lambda batch: rank[batch.agent])


def asked_for(batches: Sequence[Batch], options: Options, notes: Notes) -> list[Batch]:
    """Return the batches of the env and the agents that the user asked for, after merging alternative spellings."""
    _merge_spellings(batches, "env", notes, options.env)
    if options.agents is None:
        _merge_spellings(batches, "agent", notes)
    return _of_agents(_of_envs(batches, options), options, notes) if batches else []


def _of_one_metric(batches: list[Batch], notes: Notes) -> list[Batch]:
    """Skip the batches on one env whose metric is not a return, if others have a return. Refuse other mixed metrics."""
    others = [batch for batch in batches if not metrics.could_be_score(batch.metric)]
    if not others or len({metrics.spelling(batch.metric) for batch in batches}) == 1:
        return batches
    if len(others) == len(batches):
        names = metrics.listing(batch.metric for batch in batches)
        raise InputError(f"The files hold different metrics ({names}). Choose one with metric=NAME.")
    for batch in others:
        notes.skip(_place(batch), f"it has {batch.metric}, where the other files have a return")
    return [batch for batch in batches if metrics.could_be_score(batch.metric)]


def of_one_metric(batches: Sequence[Batch], notes: Notes) -> list[Batch]:
    """On each env, keep the batches that have a return, if others have something else."""
    by_env: dict[str, list[Batch]] = {}
    for batch in batches:
        if batch.records:
            by_env.setdefault(batch.env, []).append(batch)
    kept = {id(batch) for own in by_env.values() for batch in _of_one_metric(own, notes)}
    return [batch for batch in batches if id(batch) in kept]


def refuse_faults(batches: Sequence[Batch]) -> None:
    if fault := next((batch.fault for batch in batches if batch.fault), None):
        raise InputError(fault)


def _shared_once(records: list[Record], whose: str) -> list[Record]:
    """Keep one record of each run, since studies under one root share their runs.

    Two scores for one run number are refused: the agent's name may then stand for different settings or budgets.
    """
    first: dict[float | None, Record] = {}
    for record in records:
        if (other := first.setdefault(record.number, record)).score != record.score:
            raise InputError(
                f"{other.file} and {record.file} hold different runs of {whose}. Analyse one study at a time, or see "
                "them side by side with rlcompare report."
            )
    return list(first.values())


def _in_order(records: list[Record], whose: str) -> list[Record]:
    """Sort runs by their numbers, file by file if the numbers repeat. If any run has no number, keep the order."""
    if all(record.collected_by for record in records):
        records = _shared_once(records, whose)
    numbers = [record.number for record in records]
    if None in numbers:
        return records
    if len(set(numbers)) < len(numbers):
        position = {file: i for i, file in enumerate(dict.fromkeys(record.file for record in records))}
        return sorted(records, key=lambda record: (position[record.file], record.number))
    return sorted(records, key=lambda record: record.number or 0)


def _by_agent(batches: list[Batch], notes: Notes) -> dict[str, list[Record]]:
    agents: dict[str, list[Record]] = {}
    for batch in batches:
        merges = batch.agent in agents and agents[batch.agent][-1].file == batch.records[0].file
        agents.setdefault(batch.agent, []).extend(batch.records)
        if merges and batch.records[0].line is not None and not batch.one_run:
            # The file spells one agent in two ways, so put its rows back in the file's order.
            own = [record for record in agents[batch.agent] if record.file == batch.records[0].file]
            agents[batch.agent][-len(own) :] = sorted(own, key=lambda record: record.line or 0)
    return {agent: repeats.without_false_starts(agent, records, notes) for agent, records in agents.items()}


def _with_one_window_for_each_agent(batches: list[Batch], options: Options) -> list[Caveat]:
    """Make sure that one metric is not a mean over episodes for some runs on an env, and a single value for others.

    Whether a log holds single episodes is judged from its own rows, which can mislead if it is short or its episodes
    are equally long. One agent's logs are alike, so they all get the mean if any does. A difference between agents is
    refused, or returned as a warning if the user has stated the reading.
    """
    logs: dict[tuple[str, str], list[tuple[Record, Curve]]] = {}
    for batch in batches:
        for record in batch.records:
            if record.curve is None or record.exported:
                break
            if record.curve.window in (1, EPISODE_WINDOW) and len(record.curve.steps) > 1:
                logs.setdefault((batch.metric, batch.agent), []).append((record, record.curve))
    agents: dict[str, dict[int, str]] = {}
    for (metric, agent), own in logs.items():
        window = max(curve.window for _, curve in own)
        agents.setdefault(metric, {}).setdefault(window, agent)
        for record, curve in own:
            record.curve = curve if curve.window == window else dataclasses.replace(curve, window=window)
    for metric, by_window in agents.items():
        if len(by_window) > 1 and options.rule.kind in ("final", "at"):
            text = (
                f"The {metric} of {by_window[EPISODE_WINDOW]} seems to be logged for each episode, and that of "
                f"{by_window[1]} does not. So one is scored by a mean over {EPISODE_WINDOW} episodes, and the other by "
                "a single value. Add score=last:K to take the mean of the last K values of both."
            )
            if options.reading is None:
                raise InputError(text)
            return [Caveat(Kind.WORDED, subjects=(text,))]
    return []


def arrange(
    batches: Sequence[Batch], options: Options, notes: Notes, maximize: bool
) -> tuple[list[Evidence], dict[str, dict[str, list[Record]]]]:
    """Return the evidence on each env, and the records behind it by env and agent."""
    refuse_faults(batches)
    by_env: dict[str, list[Batch]] = {}
    for batch in (batch for batch in batches if batch.records):
        by_env.setdefault(batch.env, []).append(batch)
    firsts = [batch.records[0] for own in by_env.values() for batch in own]
    if firsts and options.rule.kind != "final" and not any(first.curve or first.exported for first in firsts):
        raise InputError(f"score={options.score} needs learning curves, and these files hold one score for each run.")
    found = []
    for env, own in by_env.items():
        windows = _with_one_window_for_each_agent(own, options)
        agents = _by_agent(own, notes)
        if options.layout is None and options.reading is None:
            for agent, records in agents.items():
                repeats.refuse_reruns(agent, records)
        caveats = repeats.without_killed(agents, options, notes, maximize)
        scored = scoring.scored(agents, options, notes, maximize, is_the_only_env=len(by_env) == 1)
        ordered = {agent: _in_order(records, f"{agent} on {env}") for agent, records in scored.agents.items()}
        if len(ordered) > MOST_AGENTS:
            raise InputError(
                f"{len(ordered):,} agents are too many; the limit is {MOST_AGENTS}. Choose some with agents=[A,B]."
            )
        if ordered:
            scored = dataclasses.replace(scored, agents=ordered, caveats=[*caveats, *windows, *scored.caveats])
            found.append((env, scored, tuple(dict.fromkeys(batch.metric for batch in own))))
    if not found:
        raise nothing_found(notes)
    if notes.lost_runs:
        notes.caveats.append(Caveat(Kind.LOST_RUNS, figures={"runs": notes.lost_runs}))
    evidence = [evidence_of(env, scored, names, options, notes.caveats) for env, scored, names in found]
    return evidence, {env: scored.agents for env, scored, _ in found}


def nothing_found(notes: Notes) -> InputError:
    """Build the error for when no scores were found. It lists the reasons why files were skipped."""
    places: dict[str, list[str]] = {}
    for place, reason in notes.skipped:
        places.setdefault(reason, []).append(place)
    lines = []
    for reason in sorted(places, key=lambda reason: "=" not in reason)[:10]:  # Those that name a key come first.
        more = f" and {len(places[reason]) - 1:,} more" if places[reason][1:] else ""
        lines.append(f"\n  {places[reason][0]}{more}: {reason}.")
    return InputError(f"No scores were found.{''.join(lines)}")
