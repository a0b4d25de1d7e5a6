"""From a study's store to its `Summary`."""

import dataclasses
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rlcompare.controllers.result import Trial
from rlcompare.report.summary import Curve, RunRow, Summary
from rlcompare.report.wording import count
from rlcompare.study.reanalysis import earlier_designs
from rlcompare.study.store import Status
from rlcompare.study.study import Study

DEMO = "This is a demo budget: it compares only the first steps of learning, and says nothing of final performance."


@dataclass(frozen=True)
class AttemptRow:
    agent: str
    run: int
    outcome: str
    detail: str
    score: float | None
    cpu_seconds: float | None
    needed: bool
    log: str


def score_definition(study: Study) -> str:
    design = study.design
    if design.steps is None:
        return f"the value that {design.env['id']} returns"
    policy = "final policy" if design.evaluation["checkpoint"] == "final" else "best checkpoint"
    actions = "deterministic" if design.evaluation["deterministic"] else "sampled"
    text = f"the mean return of the {policy} over {count(design.episodes or 0, 'episode')}, with {actions} actions"
    if len(study.settings.sources) == len(design.agents):
        text = f"what the agent reports or, where it returns a policy, {text}"
    elif study.settings.sources:
        text += " (or what the agent reports, where it returns no policy)"
    return f"{text}, after {design.steps:,} steps of training"


def reanalysis_warning(study: Study, *, store: bool) -> list[str]:
    if not (earlier := earlier_designs(study, store=store)):
        return []
    return [
        "This is a re-analysis: a pair was already tested on these runs under another design "
        f"({', '.join(earlier[:3])}). Trying several designs inflates the error; a fresh {study.option('seed')} "
        "gives a clean answer."
    ]


def attempt_rows(study: Study) -> Iterator[AttemptRow]:
    """Every attempt at a run that the study used, and every attempt that it made at any other."""
    needed = {*study.scores, *study.controller.ask()}
    for trial in study.stored_trials():
        run = study.run(trial)
        record = run.record()
        for attempt in run.attempts():
            if trial not in needed and attempt.owner().get("study") != study.key:
                continue
            if record and record["attempt"] == attempt.folder.name:
                outcome = Status.NAN if record["score"] is None else Status.DONE
                fields = outcome, record.get("warning", ""), record["score"], record["cpu_seconds"]
            elif ending := attempt.ending():
                fields = ending["status"], ending["detail"], None, ending["cpu_seconds"]
            else:
                fields = Status.RUNNING, "", None, None
            log = os.path.relpath(attempt.log, study.out)
            yield AttemptRow(trial.agent, trial.index, *fields, trial in needed, log)


def _run_row(study: Study, trial: Trial, record: dict[str, Any], used: bool) -> RunRow:
    score = study.scores[trial]
    note = "failed" if record.get("score") != score else "reused" if record["study"] != study.key else ""
    costs = {key: record.get(key) for key in ("cpu_seconds", "wall_seconds", "steps")}
    return RunRow(trial.agent, trial.index, study.design.run_seed(trial), score, **costs, used=used, note=note)


def _warnings(study: Study, rows: list[RunRow], attempts: list[AttemptRow], versions: dict[str, Any]) -> Iterator[str]:
    if study.settings.demo:
        yield DEMO
    if failed := Counter(row.agent for row in rows if row.note == "failed"):
        value = next(row.score for row in rows if row.note == "failed")
        yield f"Failed runs count as a score of {value:g}: {', '.join(f'{n} of {a}' for a, n in failed.items())}."
    if reused := sum(row.note == "reused" for row in rows):
        yield f"{reused} of the {len(rows)} runs were reused from other studies under the same root."
    if differing := [f"{name} {' and '.join(seen)}" for name, seen in versions.items() if len(seen) > 1]:
        yield f"The runs were trained with different versions: {'; '.join(differing)}."
    expected = (Status.DONE, Status.RUNNING, Status.CANCELLED)
    if troubled := Counter(row.outcome for row in attempts if row.outcome not in expected):
        kinds = ", ".join(f"{n} {outcome}" for outcome, n in troubled.items())
        yield f"Some attempts gave no score ({kinds}); attempts.csv lists them. Retries use the same seed."
    for detail, runs in Counter(row.detail for row in attempts if row.outcome == Status.DONE and row.detail).items():
        yield f"In {count(runs, 'run')}, {detail}."


def summarise(study: Study, attempts: list[AttemptRow], *, store: bool, intervals: bool = True) -> Summary:
    result = study.controller.result(intervals=intervals)
    runs, order = result.runs, list(study.design.agents)
    rows, sources = [], {}
    seen: dict[str, set[str]] = {}
    for trial in sorted(study.scores, key=lambda trial: (order.index(trial.agent), trial.index)):
        record = study.run(trial).record() or {}
        rows.append(_run_row(study, trial, record, trial.index < runs[trial.agent]))
        for name, version in record.get("versions", {}).items():
            seen.setdefault(name, set()).add(version)
        if source := record.get("source"):
            seen.setdefault(f"source of {trial.agent}", set()).add(source["hash"])
            sources[trial.agent] = source
    versions = {name: sorted(values) for name, values in seen.items()}
    spent = sum(row.cpu_seconds or 0 for row in attempts) - sum(row.cpu_seconds or 0 for row in rows)
    return Summary(
        env=study.design.env["id"],
        controller=study.design.controller,
        seed=study.design.seed,
        design=study.controller.describe(),
        score=score_definition(study),
        result=result,
        rows=rows,
        cap=study.controller.run_limits()[1],
        collected_by=study.design.controller["name"],
        warnings=[*reanalysis_warning(study, store=store), *_warnings(study, rows, attempts, versions)],
        extra_cpu_seconds=max(0.0, round(spent, 3)),
        command=study.settings.command,
        config=dataclasses.asdict(study.design) | ({"sources": sources} if sources else {}),
        versions=versions,
    )


def curves(study: Study) -> dict[str, list[Curve]]:
    """The learning curves of the runs that the study used."""
    found: dict[str, list[Curve]] = {}
    for trial in sorted(study.scores):
        run = study.run(trial)
        if (record := run.record()) and (path := run.folder / record["attempt"] / "curve.csv").exists():
            points = (line.split(",") for line in path.read_text().splitlines()[1:])
            found.setdefault(trial.agent, []).append([(float(step), float(score)) for step, score in points])
    return found
