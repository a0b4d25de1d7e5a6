"""decisions.json: a finding as it is stored, and the rows that decisions.csv shares with it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import asdict, replace

from rlcompare.controllers.result import DecisionPath, FreeForm, Pair, Result, series_label
from rlcompare.controllers.statement import Statement
from rlcompare.evidence.caveats import Caveat
from rlcompare.evidence.findings import Evidence, Finding, runs_that_reached
from rlcompare.evidence.runs import Points, ScoredRun
from rlcompare.evidence.scores_csv import SCORE_NAME, RunRow, run_rows, to_csv
from rlcompare.spec import encoding
from rlcompare.spec.design import Method

MOST_INDENTED_RUNS = 10_000
OF_A_PAIR = ("agent_a", "agent_b", "verdict", "reason", "runs_a", "runs_b", "mean_a", "mean_b")
RANKS = ("rank_a", "rank_b", "groups_a", "groups_b")
PAIR_COLUMNS = ("env", *OF_A_PAIR, "low", "high", *RANKS)
SUITE_COLUMNS = ("env", *OF_A_PAIR, "improvement", "low", "high", *RANKS)
REACHED = ("reached_a", "reached_b")
SHARE_COLUMNS = ("env", *OF_A_PAIR, "improvement")


class Wording(NamedTuple):
    """A finding in words: its answer, what its score is, and its warnings."""

    answer: str
    score: str
    warnings: list[str]


class Rows(Struct, frozen=True):
    rows: list[RunRow]


class Stored(Struct, frozen=True):
    """The fields of decisions.json that are read back."""

    finished: bool
    best: str | None
    pairs: tuple[Pair, ...]
    scores: dict[str, list[float]]
    guarantee: str
    notes: tuple[str, ...]
    intervals: dict[str, tuple[float | None, float | None]]
    left_at: dict[str, int]
    needed: dict[str, int]
    finding: str
    details: FreeForm
    paths: tuple[DecisionPath, ...]
    rows: list[RunRow]
    evidence: Evidence | None = None
    method: Method | None = None
    statement: Statement | None = None
    caveats: list[Caveat] = []
    by_env: dict[str, Result] = {}
    by_score: "dict[str, Stored]" = {}


class Index(Struct, frozen=True):
    """The part of a decisions.json over several envs that has their folders under envs/ and the aggregates' scales."""

    pairs: list[FreeForm]
    envs: dict[str, str] = {}
    scales: dict[str, list[float]] = {}


class Curves(Struct, frozen=True, omit_defaults=True):
    """curves.json: each agent's learning curves, in the order of its runs. In a suite a key is 'AGENT on ENV'.

    With several scores, `curves` are those of the first score's metric, and `by_score` has those of the others.
    """

    curves: dict[str, list[Points]]
    by_score: dict[str, dict[str, list[Points]]] = {}


def _columns(findings: Sequence[Finding], usual: tuple[str, ...] = ()) -> tuple[str, ...]:
    """List a table's columns. The score's name is added only for several scores, and the counts only for `reach`."""
    env, *others = usual or (SUITE_COLUMNS if findings[0].is_suite else PAIR_COLUMNS)
    names = [SCORE_NAME] if any(finding.by_score for finding in findings) else []
    counts_steps = any(own.counts_steps for finding in findings for own in finding.each_score)
    reached = REACHED if counts_steps else ()
    return env, *names, *others, *reached


def _envs_of(pair: Pair, finding: Finding) -> str:
    if not finding.is_suite:
        return finding.env
    by_env = finding.result.by_env.items()
    return " + ".join(env for env, own in by_env if pair.agent_a in own.scores and pair.agent_b in own.scores)


def _cells(pair: Pair, finding: Finding) -> dict[str, object]:
    """Collect what the tables may say of a pair, from a finding on one score."""
    cells = vars(pair) | {"env": _envs_of(pair, finding), SCORE_NAME: finding.score_name}
    if finding.counts_steps:
        cells |= zip(REACHED, runs_that_reached(finding.evidence, finding.result, pair), strict=True)
    return cells


def pair_rows(finding: Finding) -> list[dict[str, object]]:
    rows, columns = [], _columns([finding])
    for own in finding.each_score:
        ranks = {rank.agent: rank for rank in own.ranking}
        for pair in own.result.pairs:
            a, b = ranks[pair.agent_a], ranks[pair.agent_b]
            cells = _cells(pair, own) | dict(zip(RANKS, (a.rank, b.rank, a.groups, b.groups), strict=True))
            rows.append({name: cells.get(name) for name in columns})
    return rows


def decisions_csv(findings: Sequence[Finding]) -> str:
    columns = _columns(findings)
    return to_csv(columns, (map(row.get, columns) for finding in findings for row in pair_rows(finding)))


def envs_csv(finding: Finding) -> str:
    """Return a suite's table as CSV, with a row for each env, pair and score."""
    columns, parts = _columns([finding], SHARE_COLUMNS), [part for own in finding.each_score for part in own.parts]
    return to_csv(columns, (map(_cells(pair, part).get, columns) for part in parts for pair in part.result.pairs))


def _without_score_name(fields: FreeForm) -> FreeForm:
    return {name: value for name, value in fields.items() if name != SCORE_NAME}


def _stored_evidence(evidence: Evidence) -> FreeForm:
    fields = _without_score_name(asdict(replace(evidence, runs=[], attempts=None)))
    return fields | {"parts": list(map(_stored_evidence, evidence.parts))}


def _stored_result_on_env(result: Result) -> FreeForm:
    fields = {name: getattr(result, name) for name in ("finished", "best", "pairs", "scores", "guarantee", "needed")}
    return fields | {"pairs": [_without_score_name(vars(pair)) for pair in result.pairs]}


def _fields(finding: Finding, wording: Callable[[Finding], Wording]) -> FreeForm:
    answer, score, warnings = wording(finding)
    result, evidence, provenance = finding.result, finding.evidence, finding.evidence.provenance
    of_result = ("guarantee", "needed", "finding", "details", "left_at", "scores", "notes", "intervals")
    fields = {
        "finished": result.finished,
        "best": result.best,
        "runs": result.runs,
        "pairs": pair_rows(finding),
        "ranking": finding.ranking,
        **{name: getattr(result, name) for name in of_result},
        "env": finding.env,
        "controller": finding.method.controller,
        "seed": finding.method.seed,
        "design": finding.statement.design,
        "score": score,
        "cap": finding.statement.most_runs,
        "collected_by": evidence.collector.name if evidence.collector else "",
        "warnings": warnings,
        "extra_cpu_seconds": provenance.extra_cpu_seconds,
        "command": provenance.command,
        "config": finding.config(),
        "versions": provenance.versions,
        "rows": list(run_rows(finding)),
        "paths": result._paths,
        "answer": answer,
        "evidence": _stored_evidence(evidence),
        "method": finding.method,
        "statement": finding.statement,
        "caveats": finding.caveats,
    }
    if result.by_env:
        fields["by_env"] = {env: _stored_result_on_env(own) for env, own in result.by_env.items()}
    if finding.by_score:
        del fields["ranking"]
        fields["by_score"] = {name: _fields(own, wording) for name, own in finding.by_score.items()}
    return fields


def decisions_json(finding: Finding, wording: Callable[[Finding], Wording]) -> bytes:
    """Encode a finding. The sentences are for people and their scripts: rlcompare reads back only the data."""
    indent = 1 if len(finding.evidence.runs) <= MOST_INDENTED_RUNS else -1
    return encoding.encode(_fields(finding, wording), indent=indent)


def runs_by_series(evidence: Evidence) -> dict[str, list[ScoredRun]]:
    return {
        series_label(part.env if evidence.parts else "", agent): runs
        for part in evidence.split()
        for agent, runs in part.by_agent().items()
    }


def curves_json(finding: Finding) -> bytes:
    first, *others = (
        {series: [run.curve or [] for run in runs] for series, runs in runs_by_series(own.evidence).items()}
        for own in finding.each_score
    )
    return encoding.encode(Curves(first, dict(zip(list(finding.by_score)[1:], others, strict=True))), indent=-1)
