"""Detect runs that would count twice: those in both a log and a table, in two tables, or restarted after a kill."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.readers import known_names, metrics
from rlcompare.readers.naming import pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Custom, Notes, Parts, Record

SHORT = 0.8  # A run is short below this fraction of the agent's longest run, in both steps and points.
NEARLY_ALL = 0.95
LONG_LOG = 10  # If a log has more points than this, another with a single value counts as having stopped early.
COPY = re.compile(r"(?<![^\W_])(copy|backup|bak|old|tmp)(?![^\W_])|\(\d+\)", re.IGNORECASE)


def _by_file(batches: Sequence[Batch]) -> dict[Path, list[Batch]]:
    found: dict[Path, list[Batch]] = {}
    for batch in batches:
        found.setdefault(batch.file, []).append(batch)
    return found


def without_copied_tables(batches: Sequence[Batch], notes: Notes) -> list[Batch]:
    """Skip each file whose scores are all in another file.

    Tied scores may repeat between files by chance, so a file needs three distinct scores for each agent, on average, to
    count as a copy.
    """
    files = _by_file(
        [batch for batch in batches if not batch.one_run and not any(r.collected_by for r in batch.records[:1])]
    )
    if len(files) < 2:
        return list(batches)
    contents = {
        file: {(batch.env, batch.agent, record.last_value()) for batch in own for record in batch.records}
        for file, own in files.items()
    }
    homes: dict[tuple[str, str, float], Path] = {}
    copies = set()
    for file in sorted(contents, key=lambda file: -len(contents[file])):
        content = contents[file]
        other = homes.get(next(iter(content))) if content else None
        if other and len(content) >= 3 * len({entry[:2] for entry in content}) and content <= contents[other]:
            notes.skip(file, f"it has the same scores as {other}")
            copies.add(file)
        else:
            homes |= dict.fromkeys(content, file)
    return [batch for batch in batches if batch.file not in copies]


def without_copied_runs(batches: Sequence[Batch], notes: Notes) -> list[Batch]:
    """Skip each run that is a copy of another.

    A copy has exactly the same curve. It also has either the same agent and no different seed, or a name that suggests
    a copy, such as `backup`.
    """
    firsts: dict[tuple[str, bytes], Batch] = {}
    copies = set()
    runs = [batch for batch in batches if batch.one_run and batch.records]
    for batch in sorted(runs, key=lambda batch: (COPY.search(batch.agent) is not None, batch.records[0].seed is None)):
        record = batch.records[0]
        if record.curve is None or len(set(record.curve.values[:1000])) < 3:
            continue
        first = firsts.setdefault((batch.env, record.curve.values.astype(np.float32).tobytes()), batch)
        is_the_same = first.agent == batch.agent and record.seed in (None, first.records[0].seed)
        if first is not batch and (is_the_same or COPY.search(batch.agent)):
            copies.add(id(batch))
            notes.skip(record.place, "it is a copy of another run")
    return [batch for batch in batches if id(batch) not in copies]


def _rounded(batches: Sequence[Batch]) -> set[str]:
    """Return the runs' last values to five significant digits."""
    values = (record.last_value() for batch in batches for record in batch.rough_records())
    return {f"{value:.5g}" for value in values if np.isfinite(value)}


def without_retold_runs(batches: Sequence[Batch], notes: Notes) -> list[Batch]:
    """Where a table and separate logs describe the same runs, keep only one of the two.

    The table was most likely made from the logs, so the logs are preferred. The table is kept instead if it has several
    runs per agent and the logs have at most one.
    """
    tables = _by_file([batch for batch in batches if not batch.one_run and batch.records])
    logs = [batch for batch in batches if tables and batch.one_run and _rounded([batch])]
    if not logs:
        return list(batches)
    logged, dropped = _rounded(logs), set[int]()
    for file, own in tables.items():
        agents = {(metrics.spelling(batch.agent), batch.env) for batch in own}
        same = [b for b in logs if {(metrics.spelling(b.agent), env) for env in (b.env, "")} & agents]
        scores = _rounded(own)
        logs_are_few = len(same) <= len(agents)
        table_has_several_runs = sum(len(batch.records) for batch in own) > len(agents)
        if same and logs_are_few and table_has_several_runs:
            dropped |= set(map(id, same))
            for batch in same:
                notes.skip(batch.records[0].place, f"{file} has more runs of that agent")
        elif same or (len(scores) > 2 and 2 * len(scores & logged) > len(scores)):
            dropped |= set(map(id, own))
            notes.skip(file, "its runs have logs of their own, which are read instead")
    return [batch for batch in batches if id(batch) not in dropped]


def without_false_titles(batches: Sequence[Batch]) -> list[Batch]:
    """Take the file names as the agents, if every file has a single column of scores under the same title.

    A column with the same distinct whole numbers in every file holds seeds, and is dropped. This runs before naming.
    """
    by_title: dict[str, list[Batch]] = {}
    for batch in (batch for batch in batches if batch.custom is Custom.TITLE):
        by_title.setdefault(batch.parts[-1], []).append(batch)

    def holds_seeds(own: list[Batch]) -> bool:
        columns = {tuple(record.score for record in batch.records) for batch in own}
        column = next(iter(columns))
        are_distinct_and_whole = len(set(column)) == len(column) and all(value % 1 == 0 for value in column)
        return len(_by_file(own)) > 1 and len(columns) == 1 and len(column) > 2 and are_distinct_and_whole

    scores = [title for title, own in by_title.items() if not holds_seeds(own)]
    if len(scores) != 1 or len(_by_file(by_title[scores[0]])) < 2 or known_names.has_algorithm(scores[0]):
        return list(batches)
    for batch in by_title[scores[0]]:
        batch.parts, batch.metric, batch.custom = batch.parts[:-1], scores[0], Custom.FILE
        batch.grounds.pop("Agents", None)
    return [batch for batch in batches if batch.custom is not Custom.TITLE]


def of_one_measure(batches: Sequence[Batch], options: Options, notes: Notes) -> list[Batch]:
    """Keep only the file with the scores, where an agent has a file of all its runs for each metric.

    For example, sac_rewards.npy is kept and sac_losses.npy is skipped. This runs before naming.
    """
    kin: dict[tuple[Parts, str], dict[str, list[Batch]]] = {}
    for batch in (batch for batch in batches if not batch.agent and not batch.one_run and batch.custom < Custom.TITLE):
        label, measure = pieces.split_measure(batch.parts[-1])
        if name := " ".join(filter(None, [measure, batch.metric if batch.metric != "score" else ""])):
            kin.setdefault((batch.parts[:-1], label), {}).setdefault(name, []).append(batch)
    dropped: set[int] = set()
    for (folder, label), by_measure in (entry for entry in kin.items() if len(entry[1]) > 1):
        wanted = options.wanted_metric and metrics.matching(options.wanted_metric, by_measure)
        chosen = wanted or metrics.likeliest(list(by_measure))
        for measure, batch in ((measure, batch) for measure, own in by_measure.items() for batch in own):
            batch.parts, batch.metric = (*folder, label) if label else folder, measure
            if chosen is None:
                batch.fault = f"{batch.file}: choose with metric=NAME among: {metrics.listing(by_measure)}."
            elif measure != chosen:
                dropped.add(id(batch))
                notes.skip(batch.file, f"{chosen} is taken for the score")
    return [batch for batch in batches if id(batch) not in dropped]


def _is_short(record: Record, longest: Record) -> bool:
    """Tell whether a run is much shorter than the longest, both in steps and in logged points.

    Both are needed because episodes differ in length, so a run that played all its episodes may still have few steps.
    """
    if record.curve is None or longest.curve is None:
        return False
    curve, full = record.curve, longest.curve
    return bool(curve.steps[-1] < SHORT * full.steps[-1] and len(curve.steps) < SHORT * len(full.steps))


def _is_resumed(record: Record) -> bool:
    return re.search(r"(?<![^\W_])(resumed?|continued?)(?![^\W_])", Path(record.file).name, re.IGNORECASE) is not None


def _reach(record: Record) -> float:
    """Return the last step of a run's curve, or minus infinity if it has no curve."""
    return -np.inf if record.curve is None else float(record.curve.steps[-1])


def without_false_starts(agent: str, records: list[Record], notes: Notes) -> list[Record]:
    """Join or drop an agent's runs that share a seed.

    A run that carries on where another ends is joined to it. A run that stopped early and was started again is dropped,
    and so is an exact copy.
    """
    by_seed: dict[str, list[Record]] = {}
    for record in records:
        if record.curve is not None and record.seed is not None:
            by_seed.setdefault(record.seed, []).append(record)
    dropped = set()
    for same in (same for same in by_seed.values() if len(same) > 1):
        longest = max(same, key=_reach)
        for record in sorted((each for each in same if each is not longest), key=_reach, reverse=True):
            assert record.curve is not None and longest.curve is not None
            if _is_resumed(record) and not _is_resumed(longest):
                longest.curve, reason = longest.curve.then(record.curve), "it is joined to the run that it continues"
            elif _is_resumed(longest) or longest.curve.steps[0] > (record.curve.steps[0] + record.curve.steps[-1]) / 2:
                longest.curve, reason = record.curve.then(longest.curve), "it is joined to the run that continues it"
            elif _is_short(record, longest) or (record.unfinished and not longest.unfinished):
                reason = f"it stopped early, and {agent} has a longer run with its seed"
            elif np.array_equal(record.curve.values.astype(np.float32), longest.curve.values.astype(np.float32)):
                reason = "it is a copy of another run"
            else:
                continue
            dropped.add(id(record))
            notes.skip(record.place, reason)
    return [record for record in records if id(record) not in dropped] if dropped else records


def refuse_reruns(agent: str, records: Sequence[Record]) -> None:
    """Refuse an agent for which several seeds each have more than one complete log.

    Such logs come from different experiments, and must not count as further runs of one.
    """
    by_seed: dict[str, list[Record]] = {}
    for record in (record for record in records if record.curve is not None and record.line is None):
        by_seed.setdefault(record.seed or "", []).append(record)
    twice = [same for seed, same in by_seed.items() if seed and len({record.file for record in same}) > 1]
    if len(twice) > 1:
        raise InputError(
            f"{twice[0][0].file} and {twice[0][1].file} are different runs of {agent} with one seed, and other seeds "
            "are repeated too. Give only the paths of one experiment, or say with layout=PATTERN how the paths name "
            "agents."
        )


def _has_reached(record: Record, options: Options, maximize: bool) -> bool:
    """Tell whether a run has already reached the value of a `reach` score, so that stopping early does not matter."""
    kind, value = options.rule
    return kind == "reach" and record.curve is not None and record.curve.steps_to_reach(value, maximize) < math.inf


def without_killed(agents: dict[str, list[Record]], options: Options, notes: Notes, maximize: bool) -> list[Caveat]:
    """Remove killed runs from `agents` in place, and return warnings about other short runs.

    A run counts as killed only if its trainer calls it unfinished and it also stopped early. The status alone is not
    enough, because PyMARL leaves all its runs as RUNNING.
    """
    kind, step = options.rule
    caveats = []
    for agent, records in agents.items():
        if all(record.curve is None and not record.unfinished for record in records[:1000]):
            continue
        longest = max(records, key=_reach)
        end = step if kind == "at" else _reach(longest)
        cut_short = [record for record in records if not _has_reached(record, options, maximize)]
        killed = {id(record) for record in cut_short if record.unfinished and _reach(record) < NEARLY_ALL * end}
        for record in (record for record in records if id(record) in killed):
            notes.skip(record.place, f"it stopped early, with the status {record.unfinished}", a_run=True)
        records[:] = [record for record in records if id(record) not in killed]
        short = [record.place for record in cut_short if id(record) not in killed and _is_short(record, longest)]
        if longest.curve is not None and len(longest.curve.steps) > LONG_LOG:
            short += [record.place for record in records if record.curve is None and record.line is None]
        if _reach(longest) <= 0 and not all(record.unfinished for record in records):
            short += [record.place for record in records if record.unfinished]  # No steps show how far they came.
        if short and kind != "at":
            caveats.append(Caveat(Kind.SHORT_RUNS, (agent,), tuple(short[:20]), {"runs": len(short)}))
    return caveats
