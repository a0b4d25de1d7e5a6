"""The definition of a score and the syntax of its rules, shared by studies, commands' logs and `analyze`."""

import functools
import re
from typing import NamedTuple

from msgspec import UNSET, Struct, UnsetType

from rlcompare.errors import InputError
from rlcompare.spec.env import Env

RULES = "final, last:K, best, area, at:STEP or reach:VALUE"
AMOUNTS = {
    "last": r"[1-9]\d*",
    "at": r"\d[\d_]*(?:\.\d+)?(?:e\d+)?",
    "reach": r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d\d?)?",
}
RETURN = "return"
SUM = "sum:"


class Rule(NamedTuple):
    """How a learning curve becomes one number. `amount` is the K, the STEP or the VALUE after its colon."""

    kind: str
    amount: float = 0.0

    def __str__(self) -> str:
        return f"{self.kind}:{self.amount:.15g}" if self.kind in AMOUNTS else self.kind

    @property
    def reads_the_whole_curve(self) -> bool:
        """Whether its result depends on how often the curve is measured, and for how long."""
        return self.kind in ("best", "area", "reach")


FINAL = Rule("final")


def parse_rule(key: str, text: object, choices: str = RULES) -> Rule:
    """Parse a rule. An error names the `key` that the text was given for, and lists the `choices`."""
    rule = _parsed(str(text))
    if rule is None:
        raise InputError(f"{key} is {text!r}, but must be {choices}.")
    return rule


@functools.lru_cache(maxsize=100)
def _parsed(text: str) -> Rule | None:
    if text in ("final", "best", "area"):
        return Rule(text)
    kind, _, amount = text.partition(":")
    if kind not in AMOUNTS or not re.fullmatch(AMOUNTS[kind], amount):
        return None
    return Rule(kind, float(amount.replace("_", "")))


class Score(Struct, frozen=True):
    """A query over a run's measurements.

    Attributes:
        rule: How the metric's curve becomes one number.
        metric: What is taken from each episode.
        lowest_is_best: Whether `best` looks for the lowest point, and `reach` for one at or below its value.
        is_only_logged: Whether an agent that returns no policy must give the metric by name. That is so if the env
            lacks the metric, or if the study has other metrics too.
        env: The env on which the episodes are played, if that is not the one of the training. Its `version` is a hash
            of the user's files that it is made from, so an edit to them leads to new episodes.
    """

    rule: str = "final"
    metric: str = RETURN
    lowest_is_best: bool = False
    is_only_logged: bool = False
    env: Env | UnsetType = UNSET

    @property
    def other_env(self) -> Env | None:
        return None if self.env is UNSET else self.env

    @property
    def parsed_rule(self) -> Rule:
        return parse_rule("score", self.rule)

    @property
    def label(self) -> str:
        """The name under which a recorded run keeps its value of this very score."""
        return f"{self.rule} of {self.metric}"

    def uses_own_number(self, score_rule: str) -> bool:
        """Tell whether a user's own agent is scored by what it ends with, and not by the points of its curve.

        A command's `score_rule` says how its own values are averaged or chosen, so it takes the place of these rules.
        """
        kind = self.parsed_rule.kind
        if kind == "best":
            return score_rule in ("best", "least")
        return kind == "final" or (kind == "last" and bool(score_rule))
