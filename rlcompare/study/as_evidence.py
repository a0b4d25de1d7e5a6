"""A study's stored runs as evidence."""

import os
from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from rlcompare.controllers.result import Trial
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.design import Design
from rlcompare.evidence.encoding import Damaged
from rlcompare.evidence.findings import Evaluated, Evidence, Provenance, Returned, collector_of
from rlcompare.evidence.runs import AttemptRow, RunRecord, ScoredRun, Source, Status
from rlcompare.evidence.suites import joined
from rlcompare.study import reanalysis
from rlcompare.study.store import Attempt
from rlcompare.study.study import Study

UNREMARKABLE = (Status.DONE, Status.RUNNING, Status.CANCELLED)


def _records(study: Study, env: str) -> dict[Trial, RunRecord]:
    return {trial: record for trial, record in study.records.items() if trial.env == env}


def _score_definition(study: Study, env: str) -> Evaluated | Returned:
    design, evaluation = study.parts[env], study.parts[env].evaluation
    if design.steps is None or design.episodes is None:
        key = next(iter(design.agents.values())).config.get("score_key")
        return Returned(design.env.kwargs.get("app", design.env.id), None if key is None else str(key))
    own = tuple(name for name, agent in design.agents.items() if not agent.is_built_in)
    uncounted = {trial.agent for trial, record in _records(study, env).items() if not record.steps_counted}
    return Evaluated(
        checkpoint=evaluation.checkpoint or "final",
        deterministic=bool(evaluation.deterministic),
        episodes=design.episodes,
        budget=design.steps,
        own=own,
        uncounted=tuple(agent for agent in own if agent in uncounted),
        metric=evaluation.metric or "return",
        rules=tuple((name, agent.score_rule) for name, agent in design.agents.items() if agent.score_rule),
    )


def _attempt_rows(study: Study, env: str) -> Iterator[AttemptRow]:
    """Every attempt at a run that the study used, and every attempt that it made at any other."""
    needed = {*study.scores, *study.controller.ask()}
    for trial in study.stored_trials(env):
        run = study.run(trial)
        record = study.records.get(trial) or run.record()
        for attempt in run.attempts():
            if trial not in needed and getattr(attempt.owner(), "study", None) != study.key:
                continue
            row = AttemptRow(trial.agent, trial.index, Status.RUNNING, "", None, None, trial in needed, "")
            if record and record.attempt == attempt.folder.name:
                own = round(record.cpu_seconds - record.earlier_cpu_seconds, 3)
                row = replace(row, outcome=record.status, detail=record.warning, score=record.score, cpu_seconds=own)
            elif ending := attempt.ending():
                row = replace(row, outcome=ending.status, detail=ending.detail, cpu_seconds=ending.cpu_seconds)
            yield replace(row, log=os.path.relpath(attempt.log, study.out))


def _scored_run(study: Study, trial: Trial) -> ScoredRun:
    stored, failed = study.run(trial), trial not in study.records
    run = ScoredRun(trial.agent, trial.index, stored.seed, study.scores[trial], failed=failed)
    record = study.records.get(trial) or stored.record()
    if record is None or (failed and record.score is not None):
        return run
    reused = not failed and record.study != study.key
    return replace(
        run, cpu_seconds=record.cpu_seconds, wall_seconds=record.wall_seconds, steps=record.steps, reused=reused
    )


def _with_curves(study: Study, env: str, runs: list[ScoredRun]) -> tuple[list[ScoredRun], list[Caveat]]:
    drawn, damaged = [], []
    for run in runs:
        trial = Trial(run.agent, run.index, env)
        if trial in study.records:
            attempt = Attempt(study.run(trial).folder / study.records[trial].attempt)
            try:
                run = replace(run, curve=attempt.curve())
            except Damaged:
                damaged.append(os.path.relpath(attempt.curve_file, study.settings.root))
        drawn.append(run)
    return drawn, [Caveat(Kind.DAMAGED_FILES, subjects=tuple(damaged))] if damaged else []


def _versions(study: Study, env: str) -> tuple[dict[str, list[str]], dict[str, Source]]:
    """Every version of each library and each source file that the runs used, and each agent's source."""
    seen: dict[str, set[str]] = {}
    sources = {}
    for trial, record in sorted(_records(study, env).items()):
        versions, source = dict(record.versions), record.source
        if source is not None and (source.files or source.loaded):
            sources[trial.agent] = source
            versions |= {file.name: file.hash for file in source.loaded or ()}
            if source.files and (source.loaded is None or study.parts[env].agents[trial.agent].kind != "command"):
                versions[f"source of {trial.agent}"] = source.hash
        for name, version in versions.items():
            seen.setdefault(name, set()).add(version)
    return {name: sorted(versions) for name, versions in seen.items()}, sources


def _about_the_zoo(design: Design) -> Iterator[Caveat]:
    for name, agent in design.agents.items():
        note = agent.config.get("zoo") if agent.is_built_in else None
        entry, steps = (note.get("entry", ""), note.get("steps")) if isinstance(note, dict) else ("", None)
        if "-v" in entry and entry != design.env.id.rpartition(":")[2]:
            yield Caveat(Kind.ZOO_ENTRY, (name,), (entry,))
        if steps is not None and steps != design.steps:
            yield Caveat(Kind.ZOO_STEPS, (name,), figures={"steps": steps, "budget": design.steps or 0})


def _about_wrapped_scores(study: Study, env: str) -> Iterator[Caveat]:
    """Format 1 counted the reward of the outermost wrapper. Of all wrappers, a time limit alone means the same now."""
    targets = [each if isinstance(each, str) else each["_target_"] for each in study.parts[env].env.wrappers]
    if all(target.endswith(".TimeLimit") for target in targets):
        return

    def was_evaluated(trial: Trial, attempt: str) -> bool:
        is_built_in = study.parts[env].agents[trial.agent].is_built_in
        return is_built_in or (study.run(trial).folder / attempt / "returns.csv").exists()

    records = _records(study, env).items()
    earlier = [t for t, record in records if not record.beneath_wrappers and was_evaluated(t, record.attempt)]
    if earlier:
        yield Caveat(Kind.WRAPPED_SCORES, figures={"runs": len(earlier), "of": sum(t.env == env for t in study.scores)})


def _caveats(study: Study, env: str, attempts: list[AttemptRow], versions: dict[str, list[str]]) -> Iterator[Caveat]:
    yield from reanalysis.caveats(study.on_env(env))
    yield from _about_the_zoo(study.parts[env])
    yield from _about_wrapped_scores(study, env)
    if study.settings.demo:
        yield Caveat(Kind.DEMO)
    if kept := sorted({key.partition(" ")[2] for key in study.settings.kept}):
        yield Caveat(Kind.KEPT_RUNS, subjects=tuple(kept))
    for name, seen in versions.items():
        if len(seen) > 1:
            yield Caveat(Kind.MIXED_VERSIONS, subjects=(name, *seen))
    if lost := Counter(str(row.outcome) for row in attempts if row.outcome not in UNREMARKABLE):
        yield Caveat(Kind.LOST_ATTEMPTS, figures=dict(lost))
    for warning, runs in Counter(row.detail for row in attempts if row.outcome is Status.DONE and row.detail).items():
        yield Caveat(Kind.RUN_WARNING, subjects=(warning,), figures={"runs": runs})


def _on_env(study: Study, env: str, curves: bool) -> Evidence:
    design, order = study.parts[env], list(study.parts[env].agents)
    trials = [trial for trial in study.scores if trial.env == env]
    trials.sort(key=lambda trial: (order.index(trial.agent), trial.index))
    runs = [_scored_run(study, trial) for trial in trials]
    runs, about_curves = _with_curves(study, env, runs) if curves else (runs, [])
    attempts = list(_attempt_rows(study, env))
    versions, sources = _versions(study, env)
    extra_seconds = sum(row.cpu_seconds or 0 for row in attempts) - sum(run.cpu_seconds or 0 for run in runs)
    return Evidence(
        env=env or design.env.id,
        task=design.env.task,
        agents=tuple(order),
        runs=runs,
        score=_score_definition(study, env),
        maximize=design.controller.maximize,
        collector=collector_of(study.design, env),
        in_planned_order=True,
        tested=study.design.method(),
        caveats=[*_caveats(study, env, attempts, versions), *about_curves],
        provenance=Provenance(study.settings.command, design, {}, sources, versions, max(0.0, round(extra_seconds, 3))),
        attempts=attempts,
    )


def evidence_of(study: Study, *, curves: bool = False) -> Evidence:
    """It writes nothing. The learning curves are read only on request."""
    parts = [_on_env(study, env, curves) for env in study.parts]
    return parts[0] if isinstance(study.design, Design) else joined(parts)
