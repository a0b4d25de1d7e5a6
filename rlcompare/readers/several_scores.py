"""Read several scores of the same runs, by reading the files once for each."""

import dataclasses
from collections.abc import Callable, Mapping

from msgspec.structs import replace

from rlcompare.errors import InputError
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evidence, Logged, LoggedReach
from rlcompare.evidence.runs import ScoredRun
from rlcompare.readers.options import Options
from rlcompare.readers.scores import Reading
from rlcompare.spec.score import FINAL, RETURN
from rlcompare.spec.score_list import asked_scores, refuse_shared, refuse_twins, unit_of, would_win

Read = Callable[[Options, bool], Reading]  # It takes the options of one score, and whether to maximize that score.


def _options_by_score(options: Options, maximize: bool) -> dict[str, tuple[Options, bool]]:
    """Return, for each score's name, the options with which to read it and whether to maximize it."""
    found, units = {}, {}
    for name, asked in asked_scores(options.score).items():
        own = dataclasses.replace(options, score=asked.rule and str(asked.rule), preferred_score=name)
        if asked.metric is not None:
            own = dataclasses.replace(own, metric=asked.metric, score_column=None)
        direction = maximize if asked.maximize is None else asked.maximize
        if asked.failed_score is None:
            units[name] = unit_of(asked.rule or FINAL, own.wanted_metric), direction
        else:
            own = dataclasses.replace(own, failed_score=asked.failed_score)
        found[name] = own, direction
    if options.failed_score is not None:
        refuse_shared("failed_score", units)
    if any(own.failed_score is not None for own, _ in found.values()):
        for name, (own, direction) in found.items():
            if own.rule.kind == "reach":  # A failed run counts as the whole budget, whatever the number.
                found[name] = dataclasses.replace(own, failed_score=0.0), direction
    return found


def _require_same_runs(readings: Mapping[str, Reading]) -> None:
    counts = {
        name: {(env, agent): len(records) for env, own in reading.records.items() for agent, records in own.items()}
        for name, reading in readings.items()
    }
    (first, ours), *others = counts.items()
    for name, theirs in others:
        for env, agent in {**ours, **theirs}:
            if ours.get((env, agent)) != theirs.get((env, agent)):
                raise InputError(
                    f"Several scores must be of the same runs, but {agent}{' on ' + env if env else ''} has "
                    f"{ours.get((env, agent), 0)} runs with the score {first} and {theirs.get((env, agent), 0)} with "
                    f"{name}. Analyse each score alone to see which runs it leaves out."
                )


def require_own_columns(scores: Mapping[str, tuple[str | None, Reading]]) -> None:
    """Refuse scores that ask for different metrics but were read from the same column, such as a bare `score`."""
    askers: dict[tuple[str, ...], tuple[str, str | None]] = {}
    for name, (metric, reading) in scores.items():
        found = reading.evidence[0].score
        if isinstance(found, Logged) and not reading.score_names:
            first, its_metric = askers.setdefault(found.metrics, (name, metric))
            if its_metric != metric and not {its_metric, metric} <= {None, RETURN, *found.metrics}:
                raise InputError(
                    f"The scores {first} and {name} would both be read from {', '.join(found.metrics)}. The files must "
                    "have a column for each metric, under its name."
                )


def _with_failures(evidence: Evidence, failed: set[tuple[str, int]], options: Options, maximize: bool) -> Evidence:
    """Count the `failed` runs, which lack some score, as failed on this score too.

    Otherwise a run that crashed early could count as the cheapest run.
    """
    if not failed:
        return evidence
    name, counts_steps = evidence.score_name, isinstance(evidence.score, LoggedReach)
    value = evidence.score.budget if isinstance(evidence.score, LoggedReach) else options.failed_score
    if value is None:
        raise InputError(f"A run of {min(failed)[0]} lacks a score, so it has failed. Give {name} a failed_score too.")
    real = [run.score for run in evidence.runs if (run.agent, run.index) not in failed]
    if not counts_steps and would_win(value, real, maximize, is_one_of_several=True):
        raise InputError(
            f"The failed_score of {name}, {value:g}, is as good as the best real run or better, so a failure would win."
        )

    def counted(run: ScoredRun) -> ScoredRun:
        return replace(run, score=value, unreached=counts_steps) if (run.agent, run.index) in failed else run

    caveats = [Caveat(Kind.MISSING_SCORES, (agent,), figures={"score": value}) for agent in sorted(dict(failed))]
    return replace(evidence, runs=list(map(counted, evidence.runs)), caveats=[*evidence.caveats, *caveats])


def _missing_runs(readings: Mapping[str, Reading], evidence: Evidence) -> set[tuple[str, int]]:
    """Return the agent and the index of each run on this env that lacks any of the scores."""
    return {
        (agent, run.index)
        for reading in readings.values()
        for agent, records in reading.records[evidence.env].items()
        for run, record in zip(evidence.by_agent()[agent], records, strict=True)
        if record.is_missing
    }


def read_every_score(read: Read, options: Options, maximize: bool) -> Reading:
    """Read the scores that `options.score` names. If it names none, read every score in rlcompare's own export.

    The evidence has an entry for each env and score.
    """
    if isinstance(options.score, str | None):
        reading = read(options, maximize)
        if len(reading.score_names) < 2 or options.score or options.score_name or options.wanted_metric:
            return reading
        by_score = {name: (dataclasses.replace(options, score_name=name), maximize) for name in reading.score_names}
    else:
        by_score = _options_by_score(options, maximize)
    readings = {name: read(*own) for name, own in by_score.items()}
    _require_same_runs(readings)
    if options.unit == "episode" and not next(iter(readings.values())).score_names:
        refuse_twins(
            {name: (getattr(own.evidence[0].score, "metric", ""), FINAL, True) for name, own in readings.items()}
        )
    elif not isinstance(options.score, str | None):
        require_own_columns({name: (own.wanted_metric, readings[name]) for name, (own, _) in by_score.items()})
        if not next(iter(readings.values())).score_names:  # An export's scores are found by their names.
            refuse_twins({name: (own.wanted_metric or RETURN, own.rule, up) for name, (own, up) in by_score.items()})
    evidence = []
    for name, reading in readings.items():
        for each in (replace(each, score_name=name) for each in reading.evidence):
            failed = _missing_runs(readings, each) if len(readings) > 1 else set()
            evidence.append(_with_failures(each, failed, *by_score[name]))
    skipped = list(dict.fromkeys(entry for reading in readings.values() for entry in reading.skipped))
    return dataclasses.replace(next(iter(readings.values())), evidence=evidence, skipped=skipped)
