"""A study's stored runs as evidence."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict

from msgspec import UNSET
from msgspec.structs import replace

from rlcompare.analysis import episode_evidence
from rlcompare.analysis.attempts import attempt_rows
from rlcompare.analysis.compute_cap import allowance
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.standing import scored_curve, stored_points
from rlcompare.controllers.result import Trial
from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.evidence.curve_caveats import about_the_grid, about_the_points, about_the_spacing
from rlcompare.evidence.findings import Evaluated, Evidence, Played, Provenance, Returned, collector_of
from rlcompare.evidence.runs import AttemptRow, ScoredRun
from rlcompare.evidence.searches import Tuning
from rlcompare.spec.design import ABOUT_RECORDED, EnvDesign
from rlcompare.spec.encoding import Damaged, convert
from rlcompare.spec.measurements import Question
from rlcompare.spec.records import RunRecord, Source, Status
from rlcompare.spec.score import RETURN, Score
from rlcompare.store import earlier_formats, extensions, reanalysis, searches

UNREMARKABLE = (Status.DONE, Status.RUNNING, Status.CANCELLED, Status.EVALUATED)
# RL Zoo's entries whose agents it evaluates with sampled actions.
SAMPLED_BY_THE_ZOO = re.compile(r"atari|MiniGrid-.*")
CURVE_SLACK = 1.25  # Agents' curves may differ by this factor in their number of points.


def _records(study: StoredStudy, env: str) -> dict[Trial, RunRecord]:
    return {trial: each.record for trial, each in study.answered.items() if trial.env == env and each.record}


def _score_definition(study: StoredStudy, part: EnvDesign, score: Score) -> Evaluated | Played | Returned:
    if part.steps is None or part.episodes is None:
        key = next(iter(part.agents.values())).config.get("score_key") if score.metric == RETURN else score.metric
        return Returned(part.env.kwargs.get("app", part.env.id), None if key is None else str(key))
    other_env = score.other_env.description if score.other_env else ""
    if study.design.is_an_evaluation:
        return Played(score.metric, part.evaluation.deterministic, other_env)
    recorded = tuple(name for name, agent in part.agents.items() if agent.is_recorded)
    own = {name: agent for name, agent in part.agents.items() if not agent.is_built_in and name not in recorded}
    uncounted = {trial.agent for trial, record in _records(study, part.name).items() if not record.steps_counted}
    rules = {name: agent.score_rule for name, agent in own.items() if score.uses_own_number(agent.score_rule)}
    kind = score.parsed_rule.kind
    return Evaluated(
        checkpoint=score.rule,
        deterministic=part.evaluation.deterministic,
        episodes=part.episodes,
        budget=part.steps,
        own=tuple(own),
        uncounted=tuple(agent for agent in own if agent in uncounted),
        metric=score.metric,
        rules=tuple((name, rule) for name, rule in rules.items() if rule),
        curve_episodes=part.evaluation.curve_episodes if kind in ("area", "at", "reach") else 0,
        lowest_is_best=kind == "reach" and score.lowest_is_best,
        recorded=recorded,
        env=other_env,
    )


def _scored_run(study: StoredStudy, trial: Trial, position: int) -> ScoredRun:
    """Describe a run with its value of the score at this position."""
    standing, failed, part = study.standing(trial), trial not in study.answered, study.parts[trial.env]
    if failed:
        unreached = part.question.scores[position].parsed_rule.kind == "reach"
    else:
        unreached = study.answered[trial].answers[position].is_unreached
    score = study.scores[trial][position]
    run = ScoredRun(trial.agent, trial.index, standing.run.seed, score, failed=failed, unreached=unreached)
    if part.agents[trial.agent].is_recorded:
        return replace(run, seed=None)
    record = standing.record
    was_retried_since = failed and standing.state.status is Status.DONE
    if record is None or was_retried_since:
        return run
    reused = not failed and record.study != study.key
    return replace(
        run, cpu_seconds=record.cpu_seconds, wall_seconds=record.wall_seconds, steps=record.steps, reused=reused
    )


def _with_curves(
    study: StoredStudy, env: str, question: Question, runs: list[ScoredRun]
) -> tuple[list[ScoredRun], list[Caveat]]:
    drawn, damaged = [], []
    for run in runs:
        standing = study.answered.get(Trial(run.agent, run.index, env))
        if standing is not None and standing.record is not None:
            try:
                run = replace(run, curve=stored_points(standing.run, standing.record, question) or None)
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


def _about_the_curves(
    study: StoredStudy, part: EnvDesign, question: Question, runs: list[ScoredRun]
) -> Iterator[Caveat]:
    rule, curves = question.score.parsed_rule, {}
    if not rule.reads_the_whole_curve:
        return
    for agent in part.agents:
        first = next((study.answered[t] for t in sorted(study.answered) if t.series == (part.name, agent)), None)
        with suppress(Damaged):
            if first is not None and rule.kind != "area" and (found := scored_curve(first, question)):
                curves[agent] = found.curve
    yield from about_the_grid(rule, question.grid)
    windows = {agent: curve.window if curve.window > 1 else 0 for agent, curve in curves.items()}
    measured = {agent: part.evaluation.curve_episodes for agent in curves if part.agents[agent].is_built_in}
    yield from about_the_points(rule, windows | measured)
    if rule.kind == "reach":
        yield from about_the_spacing(
            [question.grid.applied(curve, rule) for curve in curves.values()], [run.score for run in runs]
        )


def _about_the_answers(study: StoredStudy, part: EnvDesign, position: int) -> Iterator[Caveat]:
    answers = {trial: each.answers[position] for trial, each in study.answered.items() if trial.env == part.name}
    score = part.question.scores[position]
    if assumed := tuple(dict.fromkeys(trial.agent for trial, answer in answers.items() if answer.is_assumed)):
        yield Caveat(Kind.ASSUMED_METRIC, assumed, (score.metric,))
    for warning, runs in Counter(answer.warning for answer in answers.values() if answer.warning).items():
        yield Caveat(Kind.RUN_WARNING, subjects=(warning,), figures={"runs": runs})
    points: dict[str, list[int]] = {}
    for trial, answer in answers.items():
        if answer.points:
            points.setdefault(trial.agent, []).append(answer.points)
    usual = {agent: sum(counts) / len(counts) for agent, counts in points.items()}
    if usual and score.parsed_rule.kind != "reach" and max(usual.values()) > CURVE_SLACK * min(usual.values()):
        fewest, most = min(usual, key=usual.__getitem__), max(usual, key=usual.__getitem__)
        figures: dict[str, float] = {"least": round(usual[fewest]), "most": round(usual[most])}
        yield Caveat(Kind.UNLIKE_CURVES, (fewest, most), (score.rule,), figures)


def _caveats(
    study: StoredStudy, part: EnvDesign, attempts: list[AttemptRow], versions: dict[str, list[str]]
) -> Iterator[Caveat]:
    yield from reanalysis.caveats(study.on_env(part.name))
    yield from _about_the_zoo(part)
    yield from _about_the_commands(study, part)
    runs = [(study.answered[trial].run, record) for trial, record in _records(study, part.name).items()]
    yield from earlier_formats.caveats(part, runs)
    yield from extensions.caveats(study.design, study.settings.root)
    for agent in part.agents.values():
        about = agent.config.get(ABOUT_RECORDED, {}) if agent.is_recorded else {}
        yield from convert(about.get("caveats", []), list[Caveat], "The design")
    if overrun := allowance(study).overrun():
        yield Caveat(Kind.COMPUTE_CAP, figures={"cap": study.settings.max_cpu_hours or 0} | asdict(overrun))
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


def _gave_a_policy(study: StoredStudy, part: EnvDesign) -> dict[str, bool]:
    """Tell whether each of the user's own agents returned policies or numbers. One that did both is left out."""
    seen: dict[str, set[bool]] = {}
    for trial, record in _records(study, part.name).items():
        if record.outcome and not part.agents[trial.agent].is_built_in:
            seen.setdefault(trial.agent, set()).add(bool(record.outcome.checkpoints))
    return {agent: True in seen[agent] for agent in part.agents if len(seen.get(agent, ())) == 1}


def _on_env(study: StoredStudy, part: EnvDesign, tuning: Tuning | None, curves: bool) -> Iterator[Evidence]:
    """Yield the evidence for each score on one env."""
    order = list(part.agents)
    trials = [trial for trial in study.scores if trial.env == part.name]
    trials.sort(key=lambda trial: (order.index(trial.agent), trial.index))
    attempts, (versions, sources) = attempt_rows(study, part.name), _versions(study, part)
    shared_caveats = list(_caveats(study, part, attempts, versions))
    if tuning is not None:
        shared_caveats += [replace(each, envs=()) for each in tuning.caveats() if each.envs in ((), (part.label,))]
    hardware = sorted({record.hardware for record in _records(study, part.name).values()} - {""})
    defaults = {agent: study.settings.of_agent(part.name, agent).defaults for agent in order}
    questions = study.questions[part.name].each()
    for position, (name, question) in enumerate(zip(part.named_scores, questions, strict=True)):
        if study.design.is_an_evaluation:
            runs, about_the_runs = episode_evidence.episodes_of(study, trials, position)
        else:
            runs = [_scored_run(study, trial, position) for trial in trials]
            runs, about_the_runs = _with_curves(study, part.name, question, runs) if curves else (runs, [])
        about_scores = [*_about_the_answers(study, part, position), *_about_the_curves(study, part, question, runs)]
        evaluating = sum(row.cpu_seconds or 0 for row in attempts if row.outcome is Status.EVALUATED)
        extra = sum(row.cpu_seconds or 0 for row in attempts) - sum(run.cpu_seconds or 0 for run in runs) - evaluating
        provenance = Provenance(
            command=study.settings.command,
            design=replace(study.design, envs=[part]),
            sources=sources,
            versions=versions,
            extra_cpu_seconds=max(0.0, round(extra, 3)),
            evaluation_cpu_seconds=round(evaluating, 3),
            tuning=UNSET if tuning is None else tuning.on(part.label),
            hardware=hardware or UNSET,
            defaults={agent: own for agent, own in defaults.items() if own} or UNSET,
            gave_a_policy=_gave_a_policy(study, part) or UNSET,
        )
        yield Evidence(
            env=part.label,
            task=part.env.task,
            agents=tuple(order),
            runs=runs,
            score=_score_definition(study, part, question.score),
            maximize=study.design.controller.on_score(name).maximize,
            collector=collector_of(study.design, part.name),
            in_planned_order=True,
            tested=study.design.method(),
            caveats=[*shared_caveats, *about_scores, *about_the_runs],
            provenance=provenance,
            attempts=attempts,
            score_name=name,
        )


def evidence_of(study: StoredStudy, *, curves: bool = False) -> list[Evidence]:
    """Gather the evidence for each of the study's envs and scores. The learning curves are read only on request."""
    tuning = searches.read_summary(study.out / searches.FOLDER, study.design.search) if study.design.search else None
    return [evidence for part in study.design.envs for evidence in _on_env(study, part, tuning, curves)]
