"""One table over all the studies of a multirun."""

from dataclasses import dataclass

from rlcompare.evidence.decisions_json import pair_rows
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.scores_csv import SCORE_NAME, to_csv
from rlcompare.report.documents import Files
from rlcompare.report.markdown import to_markdown
from rlcompare.report.numbers import chance, figures
from rlcompare.report.tables import WINS, Table, runs_taken

COLUMNS = ("env", "agent_a", "agent_b", "verdict", "reason", "runs_a", "runs_b", "mean_a", "mean_b", "low", "high")
PER_STUDY = (
    "α holds per study, not over the sweep: the more studies, the likelier that one verdict among them is false. "
    "To pick the best of many settings, make them the agents of one study."
)


@dataclass(frozen=True)
class SweptStudy:
    """One study of a multirun. `failure` says why its job failed, and is empty if it did not."""

    label: str
    folder: str
    finding: Finding | None
    failure: str

    @property
    def state(self) -> str:
        if self.failure:
            return "failed"
        return "finished" if self.finding is not None and self.finding.result.finished else "unfinished"


def _has_several_scores(studies: list[SweptStudy]) -> bool:
    return any(study.finding and study.finding.by_score for study in studies)


def table(studies: list[SweptStudy]) -> Table:
    rows = []
    for study in studies:
        if study.finding is None:
            rows.append([study.label, study.state, *[""] * 8])
            continue
        for pair in study.finding.result.pairs:
            verdict = pair.score_name, pair.agent_a, pair.agent_b, pair.verdict, runs_taken(pair)
            rows.append(
                [study.label, study.state, *verdict, *figures([pair.mean_a, pair.mean_b]), chance(pair.improvement)]
            )
    header = ["Study", "State", "Score", "Agent A", "Agent B", "A is", "Runs", "Mean A", "Mean B", WINS]
    table = Table("All studies of the sweep", header, "llllllrrrr", rows)
    if not _has_several_scores(studies):
        table = table.without("Score")
    kinds = {study.finding.is_suite for study in studies if study.finding}
    if True not in kinds:  # No study is a suite.
        return table.without(WINS)
    if False not in kinds:  # Every study is a suite.
        return table.without("Mean A", "Mean B")
    return table


def notes(studies: list[SweptStudy]) -> list[str]:
    return [*(f"{study.label} failed. {study.failure}" for study in studies if study.failure), PER_STUDY]


def documents(studies: list[SweptStudy]) -> Files:
    rows, more = [], ["improvement"] if any(study.finding and study.finding.is_suite for study in studies) else []
    more += [SCORE_NAME] if _has_several_scores(studies) else []
    for study in studies:
        pairs = pair_rows(study.finding) if study.finding else [{}]  # A study with no finding still gets a row.
        for pair in pairs:
            rows.append([study.label, study.state, *map(pair.get, COLUMNS), study.folder, *map(pair.get, more)])
    return {
        "studies.csv": to_csv(["study", "state", *COLUMNS, "folder", *more], rows),
        "studies.md": to_markdown([table(studies), *notes(studies)]),
    }
