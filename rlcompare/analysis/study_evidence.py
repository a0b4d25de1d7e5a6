"""A study's stored runs as evidence."""

import os
import re
from collections import Counter
from collections.abc import Iterator

from msgspec.structs import replace

from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.standing import Standing, stored_points
from rlcompare.controllers.result import Trial
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.findings import Evaluated, Evidence, Provenance, Returned, collector_of
from rlcompare.evidence.runs import AttemptRow, ScoredRun
from rlcompare.spec.design import EnvDesign
from rlcompare.spec.encoding import Damaged
from rlcompare.spec.records import RunRecord, Source, Status
from rlcompare.store import earlier_formats, reanalysis
from rlcompare.store.runs import StoredRun
from rlcompare.store.tasks import Attempt

UNREMARKABLE = (Status.DONE, Status.RUNNING, Status.CANCELLED, Status.EVALUATED)
# RL Zoo's entries whose agents it evaluates with sampled actions.
SAMPLED_BY_THE_ZOO = re.compile(r"atari|MiniGrid-.*")
CURVE_SLACK = 1.25  # Agents' curves may differ by this factor in their number of points.


def _records(study: StoredStudy, env: str) -> dict[Trial, RunRecord]:
    return {trial: each.record for trial, each in study.answered.items() if trial.env == env and each.record}


def _score_definition(study: StoredStudy, part: EnvDesign) -> Evaluated | Returned:
    if part.steps is None or part.episodes is None:
        key = next(iter(part.agents.values())).config.get("score_key")
        return Returned(part.env.kwargs.get("app", part.env.id), None if key is None else str(key))
    own = {name: agent for name, agent in part.agents.items() if not agent.is_built_in}
    uncounted = {trial.agent for trial, record in _records(study, part.name).items() if not record.steps_counted}
    rules = {name: agent.score_rule for name, agent in own.items() if part.score.uses_own_number(agent.score_rule)}
    return Evaluated(
        checkpoint=part.score.rule,
        deterministic=part.evaluation.deterministic,
        episodes=part.episodes,
        budget=part.steps,
        own=tuple(own),
        uncounted=tuple(agent for agent in own if agent in uncounted),
        metric=part.score.metric,
        rules=tuple((name, rule) for name, rule in rules.items() if rule),
        curve_episodes=part.evaluation.curve_episodes if part.score.parsed_rule.kind in ("area", "at") else 0,
    )


def _is_ours(attempt: Attempt, study: StoredStudy) -> bool:
    owner = attempt.owner()
    return owner is not None and owner.study == study.key


def _attempt_row(trial: Trial, attempt: Attempt, run: StoredRun, standing: Standing) -> AttemptRow:
    row = AttemptRow(trial.agent, trial.index, Status.RUNNING, "", None, None, False, "")
    is_used = run.folder == standing.run.folder
    record = standing.record if is_used else run.record()
    if record is not None and attempt == run.attempt_of(record):
        seconds = round(record.cpu_seconds - record.earlier_cpu_seconds, 3)
        row = replace(row, outcome=Status.DONE, detail=record.warning, cpu_seconds=seconds)
        if is_used and standing.answer is not None:
            is_finite = standing.state.status is Status.DONE
            row = replace(row, outcome=standing.state.status, score=standing.answer.score if is_finite else None)
    elif ending := attempt.ending():
        row = replace(row, outcome=ending.status, detail=ending.detail, cpu_seconds=ending.cpu_seconds)
    return row


def _attempt_rows(study: StoredStudy, env: str) -> Iterator[AttemptRow]:
    """Yield every attempt at a training that the study needs, and every other attempt that the study itself made."""
    needed = {*study.scores, *study.controller.ask()}
    for trial in study.stored_trials(env):
        standing = study.standing(trial)
        for run in study.series[trial.series].trainings(trial.index):
            is_needed = trial in needed and run.folder == standing.run.folder
            attempts = [attempt for attempt in run.attempts() if is_needed or _is_ours(attempt, study)]
            evaluation = run.evaluation(study.parts[env].question)
            attempts += [attempt for attempt in evaluation.attempts() if _is_ours(attempt, study)]
            for attempt in attempts:
                row = _attempt_row(trial, attempt, run, standing)
                yield replace(row, needed=is_needed, log=os.path.relpath(attempt.log, study.out))


def _scored_run(study: StoredStudy, trial: Trial) -> ScoredRun:
    standing, failed = study.standing(trial), trial not in study.answered
    run = ScoredRun(trial.agent, trial.index, standing.run.seed, study.scores[trial], failed=failed)
    record = standing.record
    was_retried_since = failed and standing.state.status is Status.DONE
    if record is None or was_retried_since:
        return run
    reused = not failed and record.study != study.key
    return replace(
        run, cpu_seconds=record.cpu_seconds, wall_seconds=record.wall_seconds, steps=record.steps, reused=reused
    )


def _with_curves(study: StoredStudy, part: EnvDesign, runs: list[ScoredRun]) -> tuple[list[ScoredRun], list[Caveat]]:
    drawn, damaged = [], []
    for run in runs:
        standing = study.answered.get(Trial(run.agent, run.index, part.name))
        if standing is not None and standing.record is not None:
            try:
                run = replace(run, curve=stored_points(standing.run, standing.record, part.question) or None)
            except Damaged as error:
                damaged.append(os.path.relpath(error.path, study.settings.root))
        drawn.append(run)
    return drawn, [Caveat(Kind.DAMAGED_FILES, subjects=tuple(damaged))] if damaged else []


def _versions(study: StoredStudy, part: EnvDesign) -> tuple[dict[str, list[str]], dict[str, Source]]:
    """Collect every version of each library and each source file that the runs used, and each agent's source."""
    seen: dict[str, set[str]] = {}
    sources = {}
    for trial, record in sorted(_records(study, part.name).items()):
        versions, source = dict(record.versions), record.source
        if source is not None and (source.files or source.loaded):
            sources[trial.agent] = source
            versions |= {file.name: file.hash for file in source.loaded or ()}
            # A command's entry point is every file among its arguments, and those may be its output.
            if source.files and (source.loaded is None or "command" not in part.agents[trial.agent].config):
                versions[f"source of {trial.agent}"] = source.hash
        for name, version in versions.items():
            seen.setdefault(name, set()).add(version)
    return {name: sorted(versions) for name, versions in seen.items()}, sources


def _about_the_zoo(part: EnvDesign) -> Iterator[Caveat]:
    for name, agent in part.agents.items():
        note = agent.config.get("zoo") if agent.is_built_in else None
        entry, steps = (note.get("entry", ""), note.get("steps")) if isinstance(note, dict) else ("", None)
        if "-v" in entry and entry != part.env.id.rpartition(":")[2]:
            yield Caveat(Kind.ZOO_ENTRY, (name,), (entry,))
        if steps is not None and steps != part.steps:
            yield Caveat(Kind.ZOO_STEPS, (name,), figures={"steps": steps, "budget": part.steps or 0})
        if part.evaluation.deterministic and SAMPLED_BY_THE_ZOO.fullmatch(entry):
            yield Caveat(Kind.ZOO_SAMPLES, (name,))


def _about_the_commands(study: StoredStudy, part: EnvDesign) -> Iterator[Caveat]:
    unseen = {
        trial.agent: None
        for trial, record in _records(study, part.name).items()
        if study.settings.of_agent(*trial.series).makes_its_own_env
        and not (record.outcome and record.outcome.saw_the_env)
    }
    if unseen and (part.env.kwargs or part.env.wrappers):
        yield Caveat(Kind.UNSEEN_ENV, tuple(unseen))


def _about_the_answers(study: StoredStudy, part: EnvDesign) -> Iterator[Caveat]:
    answers = {trial: each.answer for trial, each in study.answered.items() if trial.env == part.name and each.answer}
    if assumed := tuple(dict.fromkeys(trial.agent for trial, answer in answers.items() if answer.is_assumed)):
        yield Caveat(Kind.ASSUMED_METRIC, assumed, (part.score.metric,))
    for warning, runs in Counter(answer.warning for answer in answers.values() if answer.warning).items():
        yield Caveat(Kind.RUN_WARNING, subjects=(warning,), figures={"runs": runs})
    points: dict[str, list[int]] = {}
    for trial, answer in answers.items():
        if answer.points:
            points.setdefault(trial.agent, []).append(answer.points)
    usual = {agent: sum(counts) / len(counts) for agent, counts in points.items()}
    if usual and max(usual.values()) > CURVE_SLACK * min(usual.values()):
        fewest, most = min(usual, key=usual.__getitem__), max(usual, key=usual.__getitem__)
        figures: dict[str, float] = {"least": round(usual[fewest]), "most": round(usual[most])}
        yield Caveat(Kind.UNLIKE_CURVES, (fewest, most), (part.score.rule,), figures)


def _caveats(
    study: StoredStudy, part: EnvDesign, attempts: list[AttemptRow], versions: dict[str, list[str]]
) -> Iterator[Caveat]:
    yield from reanalysis.caveats(study.on_env(part.name))
    yield from _about_the_zoo(part)
    yield from _about_the_commands(study, part)
    runs = [(study.answered[trial].run, record) for trial, record in _records(study, part.name).items()]
    yield from earlier_formats.caveats(part, runs)
    yield from _about_the_answers(study, part)
    if study.settings.demo:
        yield Caveat(Kind.DEMO)
    if kept := sorted({key.partition(" ")[2] for key in study.settings.kept}):
        yield Caveat(Kind.KEPT_RUNS, subjects=tuple(kept))
    for name, seen in versions.items():
        if len(seen) > 1:
            yield Caveat(Kind.MIXED_VERSIONS, subjects=(name, *seen))
    if lost := Counter(str(row.outcome) for row in attempts if row.outcome not in UNREMARKABLE):
        yield Caveat(Kind.LOST_ATTEMPTS, figures=dict(lost))
    for warning, count in Counter(row.detail for row in attempts if row.outcome is Status.DONE and row.detail).items():
        yield Caveat(Kind.RUN_WARNING, subjects=(warning,), figures={"runs": count})


def _on_env(study: StoredStudy, part: EnvDesign, curves: bool) -> Evidence:
    order = list(part.agents)
    trials = [trial for trial in study.scores if trial.env == part.name]
    trials.sort(key=lambda trial: (order.index(trial.agent), trial.index))
    runs = [_scored_run(study, trial) for trial in trials]
    runs, about_curves = _with_curves(study, part, runs) if curves else (runs, [])
    attempts = list(_attempt_rows(study, part.name))
    versions, sources = _versions(study, part)
    evaluating = sum(row.cpu_seconds or 0 for row in attempts if row.outcome is Status.EVALUATED)
    extra = sum(row.cpu_seconds or 0 for row in attempts) - sum(run.cpu_seconds or 0 for run in runs) - evaluating
    provenance = Provenance(
        command=study.settings.command,
        design=replace(study.design, envs=[part]),
        sources=sources,
        versions=versions,
        extra_cpu_seconds=max(0.0, round(extra, 3)),
        evaluation_cpu_seconds=round(evaluating, 3),
    )
    return Evidence(
        env=part.label,
        task=part.env.task,
        agents=tuple(order),
        runs=runs,
        score=_score_definition(study, part),
        maximize=study.design.controller.maximize,
        collector=collector_of(study.design, part.name),
        in_planned_order=True,
        tested=study.design.method(),
        caveats=[*_caveats(study, part, attempts, versions), *about_curves],
        provenance=provenance,
        attempts=attempts,
    )


def evidence_of(study: StoredStudy, *, curves: bool = False) -> list[Evidence]:
    """Gather the evidence on each of the study's envs. The learning curves are read only on request."""
    return [_on_env(study, part, curves) for part in study.design.envs]
