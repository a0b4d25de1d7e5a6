"""decisions.json: a finding as it is stored, and the rows that decisions.csv shares with it."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.controllers.result import DecisionPath, FreeForm, Pair, Result, series_label
from rlcompare.controllers.statement import Statement
from rlcompare.evidence.caveats import Caveat
from rlcompare.evidence.findings import Evidence, Finding
from rlcompare.evidence.runs import Points, ScoredRun
from rlcompare.evidence.scores_csv import RunRow, run_rows, to_csv
from rlcompare.spec import encoding
from rlcompare.spec.design import Method

MOST_INDENTED_RUNS = 10_000
OF_A_PAIR = ("agent_a", "agent_b", "verdict", "reason", "runs_a", "runs_b", "mean_a", "mean_b")
RANKS = ("rank_a", "rank_b", "groups_a", "groups_b")
PAIR_COLUMNS = ("env", *OF_A_PAIR, "low", "high", *RANKS)
SUITE_COLUMNS = ("env", *OF_A_PAIR, "improvement", "low", "high", *RANKS)
SHARE_COLUMNS = ("env", *OF_A_PAIR, "improvement")


class Rows(Struct, frozen=True):
    rows: list[RunRow]


class Stored(Struct, frozen=True):
    """The fields that are read back."""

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


class Index(Struct, frozen=True):
    """Of a decisions.json over several envs: their folders under envs/, and the scales of the aggregates."""

    pairs: list[FreeForm]
    envs: dict[str, str] = {}
    scales: dict[str, list[float]] = {}


class Curves(Struct, frozen=True):
    """curves.json: each agent's learning curves, in the order of its runs. In a suite a key is 'AGENT on ENV'."""

    curves: dict[str, list[Points]]


def _columns(finding: Finding) -> tuple[str, ...]:
    return SUITE_COLUMNS if finding.is_suite else PAIR_COLUMNS


def _envs_of(pair: Pair, finding: Finding) -> str:
    if not finding.is_suite:
        return finding.env
    by_env = finding.result.by_env.items()
    return " + ".join(env for env, own in by_env if pair.agent_a in own.scores and pair.agent_b in own.scores)


def pair_rows(finding: Finding) -> list[dict[str, object]]:
    ranks = {rank.agent: rank for rank in finding.ranking}
    rows = []
    for pair in finding.result.pairs:
        a, b = ranks[pair.agent_a], ranks[pair.agent_b]
        cells = (
            vars(pair)
            | {"env": _envs_of(pair, finding)}
            | dict(zip(RANKS, (a.rank, b.rank, a.groups, b.groups), strict=True))
        )
        rows.append({name: cells[name] for name in _columns(finding)})
    return rows


def decisions_csv(findings: Sequence[Finding]) -> str:
    return to_csv(_columns(findings[0]), (row.values() for finding in findings for row in pair_rows(finding)))


def envs_csv(finding: Finding) -> str:
    """Of a suite: a row for each env and pair."""
    rows = (vars(pair) | {"env": env} for env, own in finding.result.by_env.items() for pair in own.pairs)
    return to_csv(SHARE_COLUMNS, ([row[name] for name in SHARE_COLUMNS] for row in rows))


def decisions_json(finding: Finding, *, answer: str, score: str, warnings: list[str]) -> bytes:
    """The sentences are for people and their scripts: rlcompare reads back only the data beside them."""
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
        "evidence": replace(evidence, runs=[], attempts=None),
        "method": finding.method,
        "statement": finding.statement,
        "caveats": finding.caveats,
    }
    if result.by_env:
        kept = ("finished", "best", "pairs", "scores", "guarantee", "needed")
        fields["by_env"] = {env: {name: getattr(own, name) for name in kept} for env, own in result.by_env.items()}
    return encoding.encode(fields, indent=1 if len(evidence.runs) <= MOST_INDENTED_RUNS else -1)


def runs_by_series(evidence: Evidence) -> dict[str, list[ScoredRun]]:
    return {
        series_label(part.env if evidence.parts else "", agent): runs
        for part in evidence.split()
        for agent, runs in part.by_agent().items()
    }


def curves_json(evidence: Evidence) -> bytes:
    curves = {series: [run.curve or [] for run in runs] for series, runs in runs_by_series(evidence).items()}
    return encoding.encode(Curves(curves), indent=-1)
