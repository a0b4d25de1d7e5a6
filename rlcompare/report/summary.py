"""Everything that the tables and the report show about one env. It is stored as decisions.json."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rlcompare.controllers import result as results
from rlcompare.controllers.result import Pair, Result, Verdict
from rlcompare.errors import InputError
from rlcompare.report.ranking import Rank, ranking
from rlcompare.study.files import read_json

Curve = list[tuple[float, float]]
PLAIN_FIELDS = ("guarantee", "needed", "finding", "details", "left_at", "scores")


@dataclass(frozen=True)
class RunRow:
    agent: str
    run: int
    seed: int | str | None
    score: float
    cpu_seconds: float | None = None
    wall_seconds: float | None = None
    steps: float | None = None
    used: bool = True
    note: str = ""


@dataclass(frozen=True)
class Summary:
    """`cap` is the most runs of the design; `collected_by` names the controller that chose the runs, if one did."""

    env: str
    controller: dict[str, Any]
    seed: int
    design: str
    score: str
    result: Result
    rows: list[RunRow]
    cap: int
    collected_by: str
    warnings: list[str] = field(default_factory=list)
    extra_cpu_seconds: float = 0.0
    command: str = ""
    config: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, list[str]] = field(default_factory=dict)

    @property
    def maximize(self) -> bool:
        return bool(self.controller.get("maximize", True))

    @property
    def ranking(self) -> list[Rank]:
        return ranking(self.result, self.maximize)

    def pair_rows(self) -> list[dict[str, Any]]:
        ranks = {rank.agent: rank for rank in self.ranking}
        return [
            {"env": self.env}
            | dataclasses.asdict(pair)
            | {"rank_a": ranks[pair.agent_a].rank, "rank_b": ranks[pair.agent_b].rank}
            | {"groups_a": ranks[pair.agent_a].groups, "groups_b": ranks[pair.agent_b].groups}
            for pair in self.result.pairs
        ]

    def to_json(self) -> dict[str, Any]:
        result = self.result
        own = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name not in ("result", "rows")}
        return {
            "finished": result.finished,
            "best": result.best,
            "runs": result.runs,
            "pairs": self.pair_rows(),
            "ranking": [vars(rank) for rank in self.ranking],
            **{key: getattr(result, key) for key in (*PLAIN_FIELDS, "notes", "intervals")},
            **own,
            "rows": [vars(row) for row in self.rows],
            "paths": [vars(path) for path in result._paths],
        }

    @staticmethod
    def load(folder: Path) -> "Summary":
        data = read_json(folder / "decisions.json")
        if data is None:
            raise InputError(f"{folder} holds no results of rlcompare: it has no decisions.json.")
        try:
            return _from_json(data)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder / 'decisions.json'} is damaged ({type(error).__name__}: {error}).") from None


def _from_json(data: dict[str, Any]) -> Summary:
    rows = [row | {"verdict": Verdict(row["verdict"])} for row in data["pairs"]]
    result = Result(
        **{key: data[key] for key in ("finished", "best", *PLAIN_FIELDS)},
        pairs=tuple(Pair(*(row[f.name] for f in dataclasses.fields(Pair))) for row in rows),
        notes=tuple(data["notes"]),
        intervals={agent: tuple(span) for agent, span in data["intervals"].items()},
        _paths=tuple(results.Path(**path | {"label": tuple(path["label"])}) for path in data["paths"]),
    )
    own = {f.name: data[f.name] for f in dataclasses.fields(Summary) if f.name not in ("result", "rows")}
    return Summary(**own, result=result, rows=[RunRow(**row) for row in data["rows"]])
