"""Take each run's learning curve from its logs.

All agents on an env get the same metric, and continued runs are joined.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath

import numpy as np

from rlcompare.errors import InputError, suggestion
from rlcompare.readers import curves, metrics, vocabulary
from rlcompare.readers.meaning import long
from rlcompare.readers.naming import hints, pieces
from rlcompare.readers.options import Options
from rlcompare.readers.records import Batch, Hint, Notes, Origin, Record, fingerprint
from rlcompare.readers.runs import USUAL_METRICS, Run
from rlcompare.spec.score import FINAL

Named = tuple[Run, Batch]


def as_batch(run: Run, options: Options) -> Batch:
    """Wrap a run in a batch, so that it can be named. `take_curves` adds its curve later."""
    first = run.logs[0][1]
    kinds = "a folder each" if os.path.isdir(PurePath(*run.parts)) else "a file each"
    return Batch(
        first.file,
        run.parts,
        [Record(run.place, unfinished=run.facts.unfinished if run.facts else "")],
        agent=max(log.agent for _, log in run.logs),
        one_run=True,
        facts=run.facts,
        grounds={"Runs": kinds} | ({"Agents": "a column"} if any(log.agent for _, log in run.logs) else {}),
        peek=lambda: run.likeliest_curve(options.wanted_metric),
    )


def without_mean_curves(runs: Sequence[Run], notes: Notes) -> list[Run]:
    """Skip the logs that are means over several runs.

    A log that neither its path nor a seed marks as a single run counts as a mean in two cases: it has a spread such as
    a standard deviation, or its file has a name such as `mean` while other logs are marked as runs.
    """
    marked_by_path, kept = hints.of_paths([run.parts for run in runs]), []
    marks = [
        hint is not Hint.NONE or bool(r.facts and r.facts.seed is not None)
        for r, hint in zip(runs, marked_by_path, strict=True)
    ]
    has_marked = any(marks)
    for run, is_marked in zip(runs, marks, strict=True):
        is_named_so = has_marked and run.logs[0][1].file.stem.lower() in vocabulary.MEANS
        if not is_marked and (is_named_so or all(log.has_spreads for _, log in run.logs)):
            notes.skip(run.place, long.SUMMARY)
        else:
            kept.append(run)
    return kept


def _has_curves_of_several(run: Run, marks: Mapping[bytes, Run]) -> bool:
    others = {id(marks.get(fingerprint(curve), run)) for curve in run.curves().values()} - {id(run)}
    return len(others) > 1


def without_retellings(runs: Sequence[Run], tables: Sequence[Batch], options: Options, notes: Notes) -> list[Run]:
    """Skip the logs that repeat curves found elsewhere.

    If tables that name their agents hold a curve of every run, all the logs are skipped. Otherwise, a table is skipped
    if its columns are the curves of several other runs.
    """
    tabled = {
        fingerprint(record.curve)
        for batch in tables
        if batch.agent and runs
        for record in batch.records
        if record.curve
    }
    tabled.discard(b"")
    if tabled and all(any(fingerprint(curve) in tabled for curve in run.curves().values()) for run in runs):
        for run in runs:
            notes.skip(run.place, "its curve is in a file that also names its agent")
        return []
    wide = [run for run in runs if len(run.logs) == 1 and run.logs[0][1].kind == "table" and len(run.curves()) > 2]
    if not wide:
        return list(runs)
    curves = (
        (run, run.likeliest_curve(options.wanted_metric)) for run in sorted(runs, key=lambda run: -len(run.curves()))
    )
    marks = {mark: run for run, curve in curves if curve and (mark := fingerprint(curve))}
    merged = [run for run in wide if _has_curves_of_several(run, marks)]
    for run in merged:
        notes.skip(run.place, "it repeats the curves of the runs beside it")
    return [run for run in runs if all(run is not each for each in merged)]


def _continued(run: Run, others: Sequence[Run]) -> Run | None:
    """Return the run whose model this run started from, or None.

    The model's path may have been written on another machine, so only its last two folders are compared.
    """
    folder = PurePath(run.facts.continues.replace("\\", "/") if run.facts else "").parent.parts[-2:]
    same = [other for other in others if other is not run and folder and other.parts[-len(folder) :] == folder]
    return next((other for other in same if other.parts[:-1] == run.parts[:-1]), None)


def without_continuations(runs: Sequence[Run], notes: Notes) -> tuple[list[Run], dict[int, Run]]:
    """Return the runs that started from scratch, and a mapping from a run's `id` to the run that continues it.

    Deleted runs are skipped, and so is a continuation that cannot be joined to its first part.
    """
    later = [run for run in runs if run.facts and run.facts.continues]
    parents = [_continued(run, runs) for run in later]
    following = {}
    for run, parent in zip(later, parents, strict=True):
        is_the_only_one = sum(each is parent for each in parents) == 1
        if parent and parent.facts and run.facts and is_the_only_one and parent.facts.env == run.facts.env:
            following[id(parent)] = run
        else:
            notes.skip(run.place, "it continues an earlier run (trained_agent), so it is no new seed")
    for run in (run for run in runs if run.facts and (run.facts.continues or run.facts.deleted)):
        notes.left_to_rules |= run.files
    for run in (run for run in runs if run.facts and run.facts.deleted):
        notes.skip(run.place, "it was deleted")
    return [run for run in runs if not (run.facts and (run.facts.continues or run.facts.deleted))], following


def without_copies(runs: Sequence[Run], options: Options, notes: Notes) -> list[Run]:
    """Skip each run that has the same name and the same curve as a run in another folder."""
    namesakes: dict[str, list[Run]] = {}
    for run in runs:
        piece = pieces.parse(run.parts[-1])
        if piece.name and piece.seed is not None:
            namesakes.setdefault(run.parts[-1], []).append(run)
    copies = set()
    for members in (members for members in namesakes.values() if len(members) > 1):
        seen: dict[bytes, Run] = {}
        for run in sorted(members, key=lambda run: len(run.parts)):
            curve = run.likeliest_curve(options.wanted_metric)
            if curve is not None and len(set(curve.values)) > 2:
                first = seen.setdefault(curve.values.astype(np.float32).tobytes(), run)
                if first is not run:
                    copies.add(id(run))
                    notes.skip(run.place, "it is a copy of another run")
    return [run for run in runs if id(run) not in copies]


def _shared(runs: Sequence[Named], options: Options) -> dict[str, str]:
    """Choose the metric of each agent on one env.

    All agents get the same one, unless their trainers name it differently.
    """
    agents = list(dict.fromkeys(batch.agent for _, batch in runs))
    wanted = options.wanted_metric
    for metric in [wanted] if wanted else USUAL_METRICS:
        having = {batch.agent for run, batch in runs if run.curve(metric)}
        if len(having) == len(agents) or (having and wanted):
            return dict.fromkeys(agents, metric)
    own: dict[str, dict[str, Run]] = {agent: {} for agent in agents}
    for run, batch in runs:
        own[batch.agent] = dict.fromkeys(run.curves(), run) | own[batch.agent]
    present = {name: run for each in own.values() for name, run in each.items()}
    if wanted or not present:
        return dict.fromkeys(agents, wanted or USUAL_METRICS[0])

    def alike(a: str, b: str) -> bool:
        first, second = present[a].curves()[a], present[a].curves().get(b)
        return second is not None and np.array_equal(first.values, second.values)

    # A stray file with no return in it is not an agent, so it does not affect the choice.
    scored = [each for each in own.values() if any(map(metrics.could_be_score, each))] or [*filter(None, own.values())]
    shared = [name for name in present if all(name in each for each in scored)]
    usual = [name for name in USUAL_METRICS if name in shared]
    chosen = usual[0] if usual else metrics.likeliest(shared, alike)
    if chosen is not None and (metrics.could_be_score(chosen) or not any(map(metrics.could_be_score, present))):
        return dict.fromkeys(agents, chosen)
    # Different trainers have different names for the same return, so each agent may use its own.
    best = {agent: metrics.likeliest(list(each), alike) for agent, each in own.items() if each in scored}
    names = [name for name in best.values() if name is not None and vocabulary.is_return(name)]
    if len(names) == len(best) and len({vocabulary.has(name, vocabulary.EVALUATION) for name in names}) == 1:
        return {agent: best.get(agent) or names[0] for agent in agents}
    problem = "It is not clear which logged value is the score" if shared else "The agents share no metric"
    raise InputError(f"{problem}. Choose with metric=NAME among: {metrics.listing(shared or present)}.")


def _take_curve(run: Run, batch: Batch, metric: str, following: dict[int, Run]) -> None:
    """Put the run's curve of this metric into its batch, joined with the curves of the runs that continue it."""
    curve, part = run.curve(metric), run
    batch.metric = run.name_of(metric) or metric
    for log in run.sources.get(batch.metric, ()):
        stated = {"metric": batch.metric} | ({"step_column": log.step_column} if log.step_column else {})
        batch.origins += [Origin.of(log, file, True, stated) for file in log.files or [log.file]]
    while curve is not None and id(part) in following:
        part = following.pop(id(part))
        later = part.curve(metric)
        curve = curve if later is None else curve.then(later)
        batch.grounds["Runs"] = "a folder each, with the one that continues it"
        run.fault = run.fault or part.fault
    record = batch.records[0]
    if curve is None:
        batch.records = []
    elif len(curve.values) == 1 and curve.steps[0] == 1:
        record.score = float(curve.values[0])
    else:
        record.curve = curve
    batch.fault, batch.peek = run.fault, None


def _refuse_single_evaluations(runs: Sequence[Named], options: Options) -> None:
    """Refuse evaluation values that have no steps and no trend.

    They may be the episodes of a single evaluation, and then the last value is not a fair score.
    """
    having = [(batch, batch.records[0].curve) for _, batch in runs if batch.records]
    values = [
        curve.values
        for batch, curve in having
        if curve is not None and curve.window == 1 and len(curve.steps) >= 5 and curves.counts_rows(curve.steps)
        if curve.steps[0] == 1 and vocabulary.has(batch.metric, vocabulary.EVALUATION)
    ]
    holds_for_every_run = len(having) > 1 and len(values) == len(having)
    if holds_for_every_run and options.rows is None and options.rule == FINAL and curves.trend(values) < 1:
        raise InputError(
            f"{having[0][0].records[0].place}: {having[0][0].metric} is no learning curve, and may be the episodes of "
            f"one evaluation. Add score=last:{min(map(len, values))} for their mean, or rows=steps for the last value."
        )


def _refuse_unlike_logs(runs: Sequence[Named]) -> None:
    """Refuse to take one metric from logs of evaluation and from logs of training, as when a run lacks the first."""
    evaluated, others = dict[Path, Run](), dict[Path, Run]()
    for run, batch in runs:
        for role, log in run.logs:
            if batch.records and any(log is source for source in run.sources.get(batch.metric, ())):
                is_evaluation = vocabulary.has(f"{role} {batch.metric}", vocabulary.EVALUATION)
                (evaluated if is_evaluation else others)[log.file] = run
    names = {file.name: source for source, run in evaluated.items() for file in run.files - {source}}
    for file in others:
        if file.name in names:
            raise InputError(
                f"{names[file.name]} seems to log evaluations and {file} training, but their columns have the same "
                "title, so the two kinds would be mixed. Leave out one kind of log with exclude=[PATTERN]."
            )


def take_curves(runs: Sequence[Named], following: dict[int, Run], options: Options, notes: Notes) -> None:
    """Choose the metric on each env, and give each batch its run's curve. A run that lacks the metric is skipped."""
    by_env: dict[str, list[Named]] = {}
    for run, batch in runs:
        by_env.setdefault(batch.env, []).append((run, batch))
    for members in by_env.values():
        chosen = _shared(members, options)
        for run, batch in members:
            _take_curve(run, batch, chosen[batch.agent], following)
        _refuse_single_evaluations(members, options)
        if options.reading is None:
            _refuse_unlike_logs(members)
    wanted = options.wanted_metric
    if wanted and runs and not any(batch.records or batch.fault for _, batch in runs):
        present = list(dict.fromkeys(name for run, _ in runs for name in run.curves()))
        hint = suggestion(wanted, present)
        raise InputError(
            f"No run has the metric {wanted}.{hint} Choose with metric=NAME among: {metrics.listing(present)}."
        )
    scored = {batch.agent for _, batch in runs if batch.records}
    for run, batch in runs:
        if not batch.records and not batch.fault:
            is_a_run = (
                options.reading is not None or batch.agent in scored or any(log.priority < 5 for _, log in run.logs)
            )
            notes.skip(run.place, f"it has logged no {batch.metric}", a_run=is_a_run)
            if is_a_run:
                notes.left_to_rules |= run.files
