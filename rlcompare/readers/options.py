"""The keys of `analyze` and `read_scores`. docs/existing-scores.md describes them."""

import os
import re
from dataclasses import dataclass, fields
from typing import Any

from rlcompare.errors import InputError, number, one_of
from rlcompare.spec.score import FINAL, Rule, parse_rule
from rlcompare.spec.score_list import asked_scores

LAYOUT_FIELDS = ("{agent}", "{env}", "{seed}")


@dataclass(frozen=True)
class Options:
    """The validated options that say how files are read and scored.

    `score` may name several scores only when the options are passed to `read_every_score`. That function then reads
    each score in turn, with its name as `preferred_score`.
    """

    agents: list[str] | None = None
    env: str | None = None
    agent_column: str | None = None
    env_column: str | None = None
    seed_column: str | None = None
    score_column: str | None = None
    step_column: str | None = None
    metric: str | None = None
    score: Any = None
    layout: str | None = None
    decimal: str | None = None
    failed_score: float | None = None
    rows: str | None = None
    score_name: str | None = None
    unit: str | None = None
    reading: Any = None
    exclude: Any = None
    preferred_score: str | None = None

    def __post_init__(self) -> None:
        if self.score not in (None, ""):
            for name, asked in asked_scores(self.score).items():
                if asked.env is not None:
                    raise InputError(f"score.{name}.env needs policies to evaluate, and these files hold only scores.")
        if self.decimal is not None:
            one_of("decimal", self.decimal, ("point", "comma"))
        if not isinstance(self.reading, str | os.PathLike | None):
            raise InputError(f"reading must name a file, not {self.reading!r}.")
        if not isinstance(self.exclude, str | list | tuple | None) or not all(
            isinstance(each, str) and each for each in self.excluded
        ):
            raise InputError(
                f"exclude must be a list of patterns, as in 'exclude=[old,*_merged.csv]', not {self.exclude!r}."
            )
        if self.unit is not None:
            one_of("unit", self.unit, ("run", "episode"))
        if self.rows is not None:
            one_of("rows", self.rows, ("runs", "steps"))
        if self.failed_score is not None:
            number("failed_score", self.failed_score)
        if self.agents is not None and not isinstance(self.agents, list | tuple):
            raise InputError(f"agents must be a list, as in 'agents=[sac,ppo]', not {self.agents!r}.")
        if self.layout is not None:
            named = set(re.findall(r"\{[^{}]*\}", self.layout))
            if not named or not named <= set(LAYOUT_FIELDS):
                raise InputError("layout is made of {agent}, {env}, {seed} and *, as in 'layout={env}/{agent}/{seed}'.")

    @property
    def excluded(self) -> list[str]:
        return [self.exclude] if isinstance(self.exclude, str) else list(self.exclude or ())

    @property
    def rule(self) -> Rule:
        return parse_rule("score", self.score or FINAL)

    def as_keys(self) -> dict[str, Any]:
        """Return the options in the form from which an analysis's folder is named.

        That name must stay the same between versions, so the keys that were added later appear only if they are set.
        """
        later_keys = ("rows", "score_name", "unit", "reading", "exclude")
        keys = {key: value for key, value in vars(self).items() if key not in later_keys or value}
        keys |= {"reading": os.fspath(self.reading)} if self.reading else {}
        keys |= {"exclude": self.excluded} if self.exclude else {}
        del keys["preferred_score"]
        return keys | {"score": self.score or str(FINAL)}

    @property
    def wanted_metric(self) -> str | None:
        return self.score_column or self.metric


OPTIONS = [each.name for each in fields(Options) if each.name != "preferred_score"]
