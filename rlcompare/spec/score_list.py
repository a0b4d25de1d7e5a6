"""The key `score` as users write it: a rule, a list of rules, or a mapping from names to rules or to their settings."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rlcompare.errors import InputError, flag, number, only_keys
from rlcompare.spec.score import Rule, parse_rule

KEYS = ("rule", "metric", "maximize", "margin", "failed_score", "env")
MOST_SCORES = 20


@dataclass(frozen=True)
class Asked:
    """One score as it was asked for. None stands for a setting that was left to the study's own keys."""

    rule: Rule | None = None
    metric: str | None = None
    maximize: bool | None = None
    margin: float | None = None
    failed_score: Any = None
    env: Any = None


def _asked(key: str, given: Any) -> Asked:
    if not isinstance(given, Mapping):
        return Asked(parse_rule(key, given))
    only_keys(key, dict(given), KEYS)
    rule, metric, maximize, margin, failed_score, env = map(given.get, KEYS)
    if metric is not None and not isinstance(metric, str):
        raise InputError(f"{key}.metric must be a name, not {metric!r}.")
    return Asked(
        None if rule is None else parse_rule(f"{key}.rule", rule),
        metric,
        None if maximize is None else flag(f"{key}.maximize", maximize),
        None if margin is None else number(f"{key}.margin", margin, 0),
        failed_score,
        env,
    )


def asked_scores(given: Any) -> dict[str, Asked]:
    """Read the value of `score`, and return each score by its name. In a list, a score's name is its rule."""
    if isinstance(given, Mapping) and given and not given.keys() <= set(KEYS):
        scores = {str(name): _asked(f"score.{name}", own) for name, own in given.items()}
    elif isinstance(given, list | tuple):
        rules = [parse_rule("A score in the list", each) for each in given]
        if repeated := [rule for rule in rules if rules.count(rule) > 1]:
            raise InputError(f"score lists {repeated[0]} twice.")
        scores = {str(rule): Asked(rule) for rule in rules}
    else:
        scores = {"score": _asked("score", given)}
    if not 1 <= len(scores) <= MOST_SCORES or not all(name.strip() for name in scores):
        raise InputError(f"score must have from 1 to {MOST_SCORES} entries, each with a name. It is {given!r:.100}.")
    return scores


def unit_of(rule: Rule, metric: object) -> object:
    """Return a value that is equal for two scores if they are in the same units."""
    return "steps" if rule.kind == "reach" else ("metric", metric)


def would_win(failed_score: float, real: Collection[float], maximize: bool, *, is_one_of_several: bool) -> bool:
    """Tell whether a failure with this score would beat every real run.

    Among several scores, a tie with the best counts too if the real runs differ: a cost of 0 is often the least.
    """
    sign = 1 if maximize else -1
    turned, value = [sign * score for score in real], sign * failed_score
    if not turned:
        return False
    if is_one_of_several:
        return value >= max(turned) and value > min(turned)
    return value > max(turned)


def refuse_twins(scores: Mapping[str, tuple[object, Rule, bool]]) -> None:
    """Refuse two scores that must be a mistake: they have one metric, and the same rule or opposite directions.

    Each score is given as its metric, its rule, and whether the metric should be high.
    """
    for (first, ours), (second, theirs) in itertools.combinations(scores.items(), 2):
        if ours[0] == theirs[0] and (ours[1] == theirs[1] or ours[2] != theirs[2]):
            fault = "by the same rule" if ours[1] == theirs[1] else "in opposite directions"
            raise InputError(
                f"The scores {first} and {second} both test {ours[0]}, {fault}. A score's name is only a label: say "
                f"what it measures, as in {second}:{{metric:NAME}}."
            )


def refuse_shared(key: str, units: Mapping[str, object]) -> None:
    """Refuse one value of `key` for these scores, if their units differ."""
    names: Sequence[str] = list({unit: name for name, unit in reversed(list(units.items()))}.values())[::-1]
    if len(names) > 1:
        own = key.rpartition(".")[2]
        raise InputError(
            f"One {key} cannot serve both {names[0]} and {names[1]}, whose units or directions differ. Give each score "
            f"its own in a mapping: 'score={{NAME:{{rule:RULE,{own}:VALUE}},OTHER:{{rule:RULE,{own}:VALUE}}}}'."
        )
