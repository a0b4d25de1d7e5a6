"""Read back the tables that rlcompare wrote into a folder."""

import csv
import dataclasses
from pathlib import Path

from msgspec.structs import replace

from rlcompare.controllers.result import Result
from rlcompare.evidence.decisions_json import Curves, Index, Rows, Stored, runs_by_series
from rlcompare.evidence.findings import Evidence, Finding
from rlcompare.evidence.runs import ScoredRun
from rlcompare.evidence.scores_csv import FAILED, SCORE_NAME, unguarded
from rlcompare.spec.encoding import Damaged, read, read_if_sound
from rlcompare.store import earlier_formats
from rlcompare.store.studies import design_if_sound


def read_finding(folder: Path) -> Finding | None:
    """Read decisions.json, or return None if there is none."""
    path = folder / "decisions.json"
    stored = read(path, Stored, earlier_formats.decisions)
    if stored is None:
        return None
    if not stored.by_score:
        return _as_finding(stored, path)
    findings = []
    for name, own in stored.by_score.items():
        if (finding := _as_finding(own, path)) is None:
            return None
        evidence = replace(finding.evidence, score_name=name)
        findings.append(dataclasses.replace(finding, evidence=evidence, score_name=name))
    return Finding.of_scores(findings)


def _as_finding(stored: Stored, path: Path) -> Finding | None:
    names = (field.name for field in dataclasses.fields(Result) if field.name not in ("_paths", "by_score"))
    result = Result(**{name: getattr(stored, name) for name in names}, _paths=stored.paths)
    agents = {row.agent for row in stored.rows} | {name for p in stored.pairs for name in (p.agent_a, p.agent_b)}
    if not stored.pairs or agents != stored.scores.keys():
        raise Damaged(path, "its pairs, scores and rows are not of the same agents")
    if stored.evidence is not None and stored.method is not None and stored.statement is not None:
        finding = Finding(stored.evidence, stored.method, stored.statement, result, stored.caveats)
    elif worded := read(path, earlier_formats.WordedTables):
        finding = earlier_formats.worded_finding(worded, result, path)
    else:
        return None
    runs, envs = [row.as_run() for row in stored.rows], {part.env for part in finding.evidence.parts}
    if envs != stored.by_env.keys() or (envs and not {run.env for run in runs} <= envs):
        raise Damaged(path, "its parts and rows are not of the same envs")
    return dataclasses.replace(finding, evidence=replace(finding.evidence, runs=runs))


def show_a_finished_study(folder: Path) -> bool:
    stored = read_if_sound(folder / "decisions.json", Stored, earlier_formats.decisions)
    return stored is not None and stored.finished


def read_curves(folder: Path) -> Curves:
    return read_if_sound(folder / "curves.json", Curves) or Curves({})


def with_stored_curves(finding: Finding, folder: Path) -> Finding:
    """Give each run that has no curve the one that curves.json keeps for it."""
    stored = read_curves(folder)

    def with_curves(own: Finding) -> Evidence:
        by_series, runs = stored.by_score.get(own.score_name, stored.curves), []
        for series, scored in runs_by_series(own.evidence).items():
            curves = by_series.get(series, [])
            runs += [replace(run, curve=run.curve or curve) for run, curve in zip(scored, curves, strict=False)]
            runs += scored[len(curves) :]
        return replace(own.evidence, runs=runs)

    return finding.with_evidence(with_curves)


def finding_on_env(folder: Path, env: str, score_name: str, *, curves: bool) -> Finding | None:
    """Read the finding on one env and score from a folder's tables. Return None if they are damaged or lack it."""
    try:
        index = read(folder / "decisions.json", Index)
        if index is not None and env in index.envs:
            folder = folder / "envs" / Path(index.envs[env]).name
        finding = read_finding(folder)
    except Damaged:
        return None
    if finding is None:
        return None
    scores = (with_stored_curves(finding, folder) if curves else finding).each_score
    parts = (part for own in scores if own.score_name == score_name for part in own.parts)
    return next((part for part in parts if part.env == env), None)


def runs_in_tables(folder: Path) -> list[ScoredRun]:
    """List the runs that writing new tables into the folder would replace."""
    if stored := read_if_sound(folder / "decisions.json", Rows):
        return [row.as_run() for row in stored.rows]
    design = design_if_sound(folder)
    trial_envs = {part.label: part.name for part in design.envs} if design else {}
    try:
        with (folder / "scores.csv").open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        of_first_score = (row for row in rows if row.get(SCORE_NAME) == rows[0].get(SCORE_NAME))
        return [_as_run(row, trial_envs.get(unguarded(row["env"]), "")) for row in of_first_score]
    except (FileNotFoundError, KeyError, TypeError, ValueError, AttributeError, csv.Error):
        return []


def _as_run(row: dict[str, str], env: str) -> ScoredRun:
    agent, failed = unguarded(row["agent"]), FAILED in row["note"]
    return ScoredRun(agent, int(row["run"]), None, float(row["score"]), failed=failed, env=env)
