"""report.html and its figures."""

import base64
import functools
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import yaml

import rlcompare
from rlcompare.report import caveats, layout, methods, wording
from rlcompare.report.figures import aggregates, paths, scores, style, verdicts
from rlcompare.report.suite import Suite
from rlcompare.report.summary import Curve, Summary
from rlcompare.study.files import write

PIXELS_PER_INCH = 112


def _figures(
    makers: Iterable[Callable[[], style.Drawing | None]], names: Iterable[str], out: Path
) -> tuple[list[dict[str, Any]], list[str]]:
    """What was drawn, and a warning for each figure that could not be."""
    folder, drawn, failures = out / "figures", [], []
    folder.mkdir(exist_ok=True)
    with style.styled(names):
        for make in makers:
            try:
                if (drawing := make()) is None:
                    continue
                png, pdf = drawing.saved("png"), drawing.saved("pdf")
            except Exception as error:
                failures.append(f"A figure could not be drawn ({type(error).__name__}: {error}).")
                continue
            write(folder / f"{drawing.name}.png", png, durable=False)
            write(folder / f"{drawing.name}.pdf", pdf, durable=False)
            width = round(drawing.figure.get_figwidth() * PIXELS_PER_INCH)
            drawn.append(vars(drawing) | {"png": base64.b64encode(png).decode(), "width": width})
    return drawn, failures


def _render(summaries: Sequence[Summary], out: Path, **content: Any) -> None:
    versions: dict[str, set[str]] = {}
    for name, seen in (item for summary in summaries for item in summary.versions.items()):
        versions.setdefault(name, set()).update(seen)
    versions = versions or {
        "rlcompare": {rlcompare.__version__},
        "python": {platform.python_version()},
        "numpy": {np.__version__},
    }
    configs = dict.fromkeys(
        yaml.safe_dump(summary.config, sort_keys=False, allow_unicode=True) for summary in summaries
    )
    template = jinja2.Environment(loader=jinja2.PackageLoader("rlcompare.report"), autoescape=True, trim_blocks=True)
    text = template.get_template("report.html").render(
        finished=all(summary.result.finished for summary in summaries),
        references=methods.references(content["methods"]),
        commands=list(dict.fromkeys(summary.command for summary in summaries)),
        versions=", ".join(f"{name} {' and '.join(sorted(seen))}" for name, seen in versions.items()),
        config="---\n".join(configs),
        **content,
    )
    write(out / "report.html", text.lstrip())


def study_page(summary: Summary, curves: Mapping[str, Sequence[Curve]], out: Path, agents: Sequence[str]) -> None:
    """`agents` fixes the colours: within a suite, it lists the whole suite's."""
    makers = [
        functools.partial(verdicts.matrix, summary),
        functools.partial(scores.distributions, summary, agents),
        functools.partial(scores.learning_curves, curves, agents),
        functools.partial(verdicts.differences, summary),
        functools.partial(paths.path_to_decision, summary, agents),
    ]
    figures, failures = _figures(makers, agents, out)
    _render(
        [summary],
        out,
        title=f"rlcompare: {wording.count(len(summary.result.scores), 'agent')}{summary.env and ' on ' + summary.env}",
        answer=wording.answer(summary),
        guarantee=f"{wording.about_score(summary)} {summary.result.guarantee}",
        tables=layout.worth_showing(summary),
        limits=caveats.limits(summary),
        figures=figures,
        cost=wording.cost(summary),
        warnings=[*caveats.warnings(summary), *failures],
        methods=methods.of_study(summary),
    )


def suite_page(suite: Suite, out: Path) -> None:
    makers = (aggregates.interquartile_means, aggregates.improvements, aggregates.profiles)
    figures, failures = _figures([functools.partial(make, suite) for make in makers], suite.agents, out)
    used = sum(sum(summary.result.runs.values()) for summary in suite.summaries)
    seconds = sum(row.cpu_seconds or 0 for summary in suite.summaries for row in summary.rows if row.used)
    _render(
        suite.summaries,
        out,
        title=f"rlcompare: {len(suite.agents)} agents on {len(suite.summaries)} envs",
        answer=suite.answer(),
        guarantee=suite.error_rate(),
        tables=[suite.by_agent(), suite.by_env(), suite.decisions(), *suite.aggregates()],
        limits=[suite.about_aggregates(), "Undecided does not mean equal."],
        figures=figures,
        cost=f"{used:,} of at most {sum(summary.cap for summary in suite.summaries):,} runs were used."
        + (f" Those with a known CPU time took {wording.duration(seconds)}." if seconds else ""),
        warnings=[*suite.warnings(), *failures],
        methods=f"{methods.of_suite(suite.summaries)} {suite.error_rate().partition(' For ')[0]}",
    )
