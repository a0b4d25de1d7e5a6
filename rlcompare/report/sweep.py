"""One table over all the studies of a multirun."""

from dataclasses import dataclass
from pathlib import Path

from rich.console import Console

from rlcompare.report import layout
from rlcompare.report.formats import to_csv, to_markdown
from rlcompare.report.summary import Summary
from rlcompare.report.terminal import say, short_path, show_table
from rlcompare.report.wording import figure
from rlcompare.study.files import write

COLUMNS = ("env", "agent_a", "agent_b", "verdict", "reason", "runs_a", "runs_b", "mean_a", "mean_b", "low", "high")
PER_STUDY = (
    "α holds per study, not over the sweep: the more studies, the likelier that one verdict among them is false. "
    "To pick the best of many settings, make them the agents of one study."
)


@dataclass
class SweptStudy:
    label: str
    out: Path | None = None
    key: str = ""
    status: int = 0
    message: str = ""


def report_sweep(console: Console, studies: list[SweptStudy], folder: Path) -> None:
    rows, cells, notes = [], [], []
    for study in studies:
        summary = Summary.load(study.out) if study.out and (study.out / "decisions.json").exists() else None
        finished = summary is not None and summary.result.finished
        state = "finished" if finished else "failed" if study.status else "unfinished"
        if state == "failed":
            notes.append(f"{study.label} failed. {study.message}")
        about = {"study": study.label, "state": state, "folder": short_path(study.out) if study.out else ""}
        rows += [about | row for row in (summary.pair_rows() if summary else [dict.fromkeys(COLUMNS)])]
        for pair in summary.result.pairs if summary else ():
            means = figure(pair.mean_a), figure(pair.mean_b)
            cells.append(
                [study.label, state, pair.agent_a, pair.agent_b, pair.verdict, layout.runs_taken(pair), *means]
            )
        cells += [[study.label, state, *[""] * 6]] * (summary is None)
    header = ["Study", "State", "Agent A", "Agent B", "A is", "Runs", "Mean A", "Mean B"]
    table = layout.Table("All studies of the sweep", header, "lllllrrr", cells)
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / "studies.csv", to_csv(rows, ["study", "state", *COLUMNS, "folder"]))
    write(folder / "studies.md", to_markdown([table, PER_STUDY, *notes]))
    show_table(console, table)
    for line in ["", *notes, PER_STUDY, f"Table: {short_path(folder)}/studies.{{csv,md}}"]:
        say(console, line)
