"""The one grammar of a score, for studies, for commands' logs and for `analyze`."""

import functools
import re
from typing import NamedTuple

from msgspec import Struct

from rlcompare.errors import InputError

RULES = "final, last:K, best, area or at:STEP"
GRAMMAR = re.compile(r"(final|best|area)|(last):([1-9]\d*)|(at):(\d[\d_]*(?:\.\d+)?(?:e\d+)?)")
RETURN = "return"
SUM = "sum:"


class Rule(NamedTuple):
    """How a learning curve becomes one number. `amount` is the K of last:K, or the STEP of at:STEP."""

    kind: str
    amount: float = 0.0

    def __str__(self) -> str:
        return f"{self.kind}:{self.amount:.15g}" if self.kind in ("last", "at") else self.kind


FINAL = Rule("final")


def parse_rule(key: str, text: object, choices: str = RULES) -> Rule:
    """Parse a rule. An error names the `key` that the text was given for, and lists the `choices`."""
    rule = _parsed(str(text))
    if rule is None:
        raise InputError(f"{key} is {text!r}, but must be {choices}.")
    return rule


@functools.lru_cache(maxsize=100)
def _parsed(text: str) -> Rule | None:
    match = GRAMMAR.fullmatch(text)
    if match is None:
        return None
    amount = match[3] or match[5] or "0"
    return Rule(match[1] or match[2] or match[4], float(amount.replace("_", "")))


class Score(Struct, frozen=True):
    """A query over a run's measurements.

    Attributes:
        rule: How the metric's curve becomes one number.
        metric: What is taken from each episode.
        lowest_is_best: Whether the rule `best` looks for the lowest point.
        is_only_logged: Whether the env lacks the metric, so that it must be found by name in a command's log.
    """

    rule: str = "final"
    metric: str = RETURN
    lowest_is_best: bool = False
    is_only_logged: bool = False

    @property
    def parsed_rule(self) -> Rule:
        return parse_rule("score", self.rule)

    def uses_own_number(self, score_rule: str) -> bool:
        """Tell whether a user's own agent is scored by what it ends with, and not by the points of its curve.

        A command's `score_rule` says how its own values are averaged or chosen, so it takes the place of these rules.
        """
        kind = self.parsed_rule.kind
        if kind == "best":
            return score_rule in ("best", "least")
        return kind == "final" or (kind == "last" and bool(score_rule))
