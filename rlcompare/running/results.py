"""Load the finding in a folder, by replaying the study's runs or else by reading its tables."""

import functools
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from rlcompare.analysis.judge import judge
from rlcompare.analysis.replay import StoredStudy
from rlcompare.analysis.searching import StoredSearch
from rlcompare.analysis.study_evidence import evidence_of
from rlcompare.analysis.workload import Workload
from rlcompare.errors import InputError
from rlcompare.evidence.decisions_json import Index
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.runs import ScoredRun
from rlcompare.report.numbers import count
from rlcompare.report.terminal import short_path
from rlcompare.spec.encoding import Damaged, read_if_sound
from rlcompare.store import searches, tables


@dataclass(frozen=True)
class Loaded:
    """A folder's finding, with its study if that could be opened.

    If a study's finding had to be read from its tables instead of its runs, `notice` says why.
    """

    finding: Finding
    study: StoredStudy | None = None
    notice: str = ""


def finding_of(study: StoredStudy, *, intervals: bool = True, curves: bool = False) -> Finding:
    (finding,) = judge(evidence_of(study, curves=curves), intervals=intervals, told=study.controller)
    return tables.with_stored_curves(finding, study.out) if curves else finding


def _from_scores_csv(folder: Path) -> Finding:
    from rlcompare.readers.options import Options
    from rlcompare.readers.scores import read
    from rlcompare.readers.several_scores import read_every_score

    evidence = read_every_score(functools.partial(read, [folder / "scores.csv"]), Options(), True).evidence
    findings = judge(evidence) if all(each.tested for each in evidence) else []
    if len(findings) != 1:
        raise InputError(f"{folder / 'scores.csv'} does not say how it was judged.")
    return findings[0]


def stored_finding(folder: Path) -> Finding:
    """Read a finding from decisions.json or, where that is damaged or gone, judge scores.csv again."""
    try:
        finding = tables.read_finding(folder)
        failure = InputError(f"{folder} holds no results of rlcompare: it has no decisions.json.")
    except Damaged as error:
        finding, failure = None, error
    if finding is None:
        try:
            finding = _from_scores_csv(folder)
        except InputError:
            raise failure from None
    return tables.with_stored_curves(finding, folder)


def about_lost_runs(study: StoredStudy, lost: list[ScoredRun]) -> str:
    trial, _ = study.trial_of(lost[0])
    standing = study.standing(trial)
    first = standing.state.detail or f"{standing.run.record_file} is gone or has another score."
    if standing.only_evaluates:
        first = f"A measurement of {standing.run.folder} is gone or damaged."
    return f"The store lacks {count(len(lost), 'run')} of this study's tables. {first}"


def open_work(folder: Path) -> Workload:
    """Replay what is under way in a study's folder: its search, or else its comparison."""
    if searches.is_only_a_search(folder):
        return StoredSearch.open(folder / searches.FOLDER)
    return StoredSearch.open(folder) if searches.is_a_search(folder) else StoredStudy.open(folder)


def before_the_comparison(folder: Path) -> Finding:
    """Return the finding of a study whose search is still under way. It has no runs, and every pair is open."""
    search = StoredSearch.open(folder / searches.FOLDER, may_propose=False)
    if search.search.request.is_alone:
        raise InputError(f"{folder} holds a search and no comparison. Its results are in {search.out}.")
    return finding_of(StoredStudy(search.search.tuned({}), search.settings, folder), intervals=False)


def load(folder: Path, *, intervals: bool = True, curves: bool = False) -> Loaded:
    """Load a folder's finding, without writing anything.

    If the tables hold runs that the store has lost, or the study cannot be replayed, the finding comes from the tables.
    """
    if searches.is_only_a_search(folder):
        raise InputError(f"{folder} holds a search, and no comparison yet. See: rlcompare status {short_path(folder)}")
    if not (folder / "design.json").exists():
        return Loaded(stored_finding(folder))
    study = None
    try:
        study = StoredStudy.open(folder)
        lost = study.lost(tables.runs_in_tables(folder))
        if not lost:
            return Loaded(finding_of(study, intervals=intervals, curves=curves), study)
        cause = about_lost_runs(study, lost)
    except InputError as error:
        cause = str(error)
    try:
        return Loaded(stored_finding(folder), study, f"{cause} What is shown is from its tables.")
    except InputError:
        raise InputError(cause) from None


def result_folders(folder: Path) -> list[Path]:
    """List the folders of the studies or analyses in a folder. That may be only the folder itself."""
    index = read_if_sound(folder / "decisions.json", Index)
    if index is not None and index.envs:
        return [folder / "envs" / Path(name).name for name in index.envs.values()]
    if index is not None or (folder / "design.json").exists():
        return [folder]
    inside = [*folder.glob("*/design.json"), *folder.glob("envs/*/design.json"), *folder.glob("envs/*/decisions.json")]
    return sorted({path.parent for path in inside}) or [folder]


def _renamed(finding: Finding, env: str) -> Finding:
    return finding.with_evidence(lambda own: replace(own.evidence, env=env))


def labelled(findings: list[Finding], folders: list[Path]) -> list[Finding]:
    """Give each finding a distinct env label, by adding its folder's name where the env is unnamed or repeated."""
    times = Counter(finding.env for finding in findings)
    names = [folder.name for folder in folders]
    if len(set(names)) < len(names):
        names = [short_path(folder) for folder in folders]
    found = []
    for finding, name in zip(findings, names, strict=True):
        if not finding.env or times[finding.env] > 1:
            label = f"{finding.env} ({name})" if finding.env else name
            finding = _renamed(finding, label)
        found.append(finding)
    return found
