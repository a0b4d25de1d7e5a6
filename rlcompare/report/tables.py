"""Write decisions.{csv,json,md,tex} and scores.csv."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from rlcompare.report import caveats, collect, layout, wording
from rlcompare.report.formats import to_csv, to_latex, to_markdown
from rlcompare.report.summary import RunRow, Summary
from rlcompare.study.files import write, write_json
from rlcompare.study.study import Study

MOST_AGENTS_FOR_EARLY_INTERVALS = 12  # For more, they would hold up every interim, so they wait for the end.


def _columns(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def write_csv_files(summaries: Sequence[Summary], out: Path) -> None:
    pairs = [row for summary in summaries for row in summary.pair_rows()]
    write(out / "decisions.csv", to_csv(pairs, list(pairs[0])))
    scores = ({"env": s.env, "controller": s.collected_by} | vars(row) for s in summaries for row in s.rows)
    write(out / "scores.csv", to_csv(scores, ["env", *_columns(RunRow), "controller"]))


def write_tables(summary: Summary, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    write_csv_files([summary], out)
    decisions, ranking = layout.decisions(summary), layout.ranking(summary)
    warnings = [f"Warning: {warning}" for warning in caveats.warnings(summary)]
    limits = " ".join(caveats.limits(summary))
    parts: list[str | layout.Table] = [wording.for_a_paper(summary), decisions, ranking, *warnings, limits]
    write(out / "decisions.md", to_markdown(filter(None, parts)))
    caption = " ".join([wording.for_a_paper(summary), limits, *summary.warnings[:2], *summary.result.notes])
    write(out / "decisions.tex", to_latex([(decisions.without("Reason"), caption), (ranking, "")]))
    write_json(out / "decisions.json", summary.to_json() | {"answer": wording.answer(summary)})


def write_study(study: Study) -> Summary:
    attempts = list(collect.attempt_rows(study))
    intervals = study.controller.finished or len(study.design.agents) <= MOST_AGENTS_FOR_EARLY_INTERVALS
    summary = collect.summarise(study, attempts, store=True, intervals=intervals)
    write(study.out / "attempts.csv", to_csv(map(vars, attempts), _columns(collect.AttemptRow)))
    write_tables(summary, study.out)
    return summary
