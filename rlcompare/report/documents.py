"""Build the content of each table file, as a mapping from file names to text or bytes."""

import io
import json
import zipfile
from collections.abc import Mapping

import numpy as np
from msgspec.structs import astuple

from rlcompare.analysis.overview import Overview
from rlcompare.evidence import decisions_json
from rlcompare.evidence.caveats import Kind
from rlcompare.evidence.findings import Finding
from rlcompare.evidence.runs import AttemptRow
from rlcompare.evidence.scores_csv import scores_csv, to_csv
from rlcompare.report import across_envs, caveats, sentences, tables
from rlcompare.report.latex import to_latex
from rlcompare.report.markdown import to_markdown
from rlcompare.report.score_definition import score_definition
from rlcompare.spec import encoding

Files = dict[str, str | bytes]


def of_finding(finding: Finding) -> Files:
    """Return the table files of one finding.

    decisions.json is written last, so that once it says that the study has finished, the other files are final too.
    """
    decisions, others = tables.decisions(finding), tables.beside_decisions(finding)
    headline, limits = sentences.for_a_paper(finding), " ".join(caveats.limits(finding))
    warnings = [f"Warning: {warning}" for warning in caveats.warnings(finding)]
    prose: list[str | tables.Table] = [headline, *caveats.explanations(finding), decisions, *others, *warnings, limits]
    spacing = [caveats.worded(each) for each in finding.caveats if each.kind is Kind.CURVE_SPACING]
    caption = " ".join([headline, *spacing, limits, *caveats.grave_warnings(finding)])
    files: Files = {
        "scores.csv": scores_csv([finding]),
        "decisions.csv": decisions_json.decisions_csv([finding]),
        "decisions.md": to_markdown(filter(None, prose)),
        "decisions.tex": to_latex([(decisions.without("Reason"), caption), *((table, "") for table in others)]),
    }
    evidence = finding.evidence
    if evidence.attempts is not None:
        columns = slice(None if finding.is_suite else -1)  # The last column is the env, which only a suite needs.
        rows = (astuple(row)[columns] for row in evidence.attempts)
        files["attempts.csv"] = to_csv(AttemptRow.__struct_fields__[columns], rows)
    if finding.is_suite:
        files["envs.csv"] = decisions_json.envs_csv(finding)
    if any(run.curve for own in finding.each_score for run in own.evidence.runs):
        files["curves.json"] = decisions_json.curves_json(finding)
    files["decisions.json"] = decisions_json.decisions_json(finding, _wording)
    return files


def _wording(finding: Finding) -> decisions_json.Wording:
    return decisions_json.Wording(
        answer=sentences.answer(finding),
        score=sentences.about_score(finding) if finding.by_score else score_definition(finding.evidence),
        warnings=[
            caveats.worded(each, finding.words) for each in finding.caveats if each.kind not in caveats.EXPLANATIONS
        ],
    )


def _npz(matrices: Mapping[str, np.ndarray]) -> bytes:
    """Return an .npz archive with one array of scores for each agent.

    It does not use `numpy.savez`, which would mistake an agent named `file` for its own argument.
    """
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for agent, scores in matrices.items():
            with archive.open(f"{agent}.npy", "w") as member:
                np.lib.format.write_array(member, scores, allow_pickle=False)
    return content.getvalue()


def of_overview(overview: Overview, folders: Mapping[str, str]) -> Files:
    """Return the table files that summarise several envs. `folders` names each env's folder under envs/."""
    findings, counted = overview.findings, overview.counted
    headline, about = (
        f"{across_envs.answer(overview)} {across_envs.error_rate(overview)}",
        across_envs.about_aggregates(overview),
    )
    by_agent, by_env, aggregates = (
        across_envs.by_agent(overview),
        across_envs.by_env(overview),
        across_envs.aggregates(overview),
    )
    warnings = [f"Warning: {warning}" for warning in across_envs.warnings(overview)]
    caption = " ".join([headline, *across_envs.warnings(overview, grave_only=True)])
    raw = {a: {f.env: f.result.scores[a] for f in counted if a in f.result.scores} for a in overview.totals}
    winners = {finding.result.best for finding in counted}
    index = {
        "finished": all(finding.result.finished for finding in findings),
        "best": winners.pop() if len(winners) == 1 else None,
        "runs": overview.runs,
        "pairs": [row for finding in findings for row in decisions_json.pair_rows(finding)],
        "answer": across_envs.answer(overview),
        "guarantee": across_envs.error_rate(overview),
        "envs": folders,
        "scales": overview.scales,
    }
    return {
        "scores.csv": scores_csv(counted),
        "decisions.csv": decisions_json.decisions_csv(findings),
        "decisions.md": to_markdown(
            [headline, by_agent, by_env, about, *aggregates, *warnings, across_envs.decisions(overview)]
        ),
        "decisions.tex": to_latex([(by_agent, caption), (by_env, ""), *((table, about) for table in aggregates)]),
        "rliable.npz": _npz(overview.first_score.matrices),
        "rliable.json": json.dumps({a: raw[a] for a in overview.agents if a in raw}, ensure_ascii=False),
        "decisions.json": encoding.encode(index),
    }
