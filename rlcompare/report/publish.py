"""Put results into their folder: the tables first, then the page, whose failure costs nothing else."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rlcompare.report import collect
from rlcompare.report.formats import to_latex, to_markdown
from rlcompare.report.layout import Table
from rlcompare.report.suite import Suite
from rlcompare.report.summary import Curve, Summary
from rlcompare.report.tables import write_csv_files, write_tables
from rlcompare.report.terminal import short_path
from rlcompare.study.files import digest, read_json, slug, write, write_json
from rlcompare.study.study import Study

MOST_PAGES = 4  # In a larger suite, an env's own page is drawn on request.
FIGURES = ("decisions", "scores", "curves", "differences", "path", "iqm", "improvement", "profiles")
Curves = Mapping[str, Sequence[Curve]]


def _folders(summaries: Sequence[Summary], out: Path) -> list[Path]:
    if len(summaries) == 1:
        return [out]
    names = [slug(summary.env) for summary in summaries]
    unique = len({name.lower() for name in names}) == len(names)
    return [out / "envs" / (n if unique else f"{n}-{digest(s.env)[:6]}") for n, s in zip(names, summaries, strict=True)]


def _write_matrices(suite: Suite, out: Path) -> None:
    """By hand, since `numpy.savez` would take an agent named `file` for its own argument."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for agent, scores in suite.matrices.items():
            with archive.open(f"{agent}.npy", "w") as member:
                np.lib.format.write_array(member, scores, allow_pickle=False)
    write(out / "rliable.npz", content.getvalue())
    raw = {a: {s.env: s.result.scores[a] for s in suite.summaries if a in s.result.scores} for a in suite.agents}
    write(out / "rliable.json", json.dumps(raw, ensure_ascii=False))


def _write_suite(suite: Suite, out: Path) -> None:
    summaries, headline = suite.summaries, f"{suite.answer()} {suite.error_rate()}"
    write_csv_files(summaries, out)
    tables = [suite.by_agent(), suite.by_env()]
    warnings = [f"Warning: {warning}" for warning in suite.warnings()]
    described: Sequence[str | Table] = (suite.about_aggregates(), *suite.aggregates())
    write(out / "decisions.md", to_markdown([headline, *tables, *described, *warnings, suite.decisions()]))
    captions = [
        (tables[0], headline),
        (tables[1], ""),
        *((each, suite.about_aggregates()) for each in suite.aggregates()),
    ]
    write(out / "decisions.tex", to_latex(captions))
    _write_matrices(suite, out)
    data = {
        "finished": all(summary.result.finished for summary in summaries),
        "best": best.pop() if len(best := {summary.result.best for summary in summaries}) == 1 else None,
        "runs": {agent: sum(summary.result.runs.get(agent, 0) for summary in summaries) for agent in suite.agents},
        "pairs": [row for summary in summaries for row in summary.pair_rows()],
        "answer": suite.answer(),
        "guarantee": suite.error_rate(),
        "envs": {summary.env: path.name for summary, path in zip(summaries, _folders(summaries, out), strict=True)},
        "scales": suite.scales,
    }
    write_json(out / "decisions.json", data)


def _remove_page(out: Path) -> None:
    for path in [
        out / "report.html",
        *(out / "figures" / f"{name}.{kind}" for name in FIGURES for kind in ("png", "pdf")),
    ]:
        path.unlink(missing_ok=True)


def write_analysis(suite: Suite, curves: Sequence[Curves], out: Path) -> None:
    """All but the pages, for one env or several. A page of earlier results must not outlive them."""
    summaries = suite.summaries
    for summary, drawn, folder in zip(summaries, curves, _folders(summaries, out), strict=True):
        write_tables(summary, folder)
        if drawn or (folder / "curves.json").exists():
            write_json(folder / "curves.json", {"curves": drawn})
        _remove_page(folder)
    if len(summaries) > 1:
        _write_suite(suite, out)
        _remove_page(out)


def stored_curves(folder: Path) -> Curves:
    return dict((read_json(folder / "curves.json") or {}).get("curves", {}))


def pages(suite: Suite, curves: Sequence[Curves], out: Path) -> str:
    """Returns a line for the user, whatever happens."""
    summaries = suite.summaries
    try:
        from rlcompare.report import page

        if len(summaries) > 1:
            page.suite_page(suite, out)
        if len(summaries) <= MOST_PAGES:
            for summary, drawn, folder in zip(summaries, curves, _folders(summaries, out), strict=True):
                page.study_page(summary, drawn, folder, suite.agents)
    except Exception as error:
        return f"The report could not be drawn ({type(error).__name__}: {error}). The tables are complete."
    more = f"; for one env's page: rlcompare report {short_path(out)}/envs/ENV" * (len(summaries) > MOST_PAGES)
    return f"Report: {short_path(out / 'report.html')}{more}"


def study_page(study: Study, summary: Summary) -> str:
    return pages(Suite([summary]), [collect.curves(study)], study.out) if study.settings.report else ""
