"""Read the keys that say what is tested: `score`, `metric` and `require`. The main job and the sweeper share them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from msgspec import UNSET
from msgspec.structs import replace

from rlcompare.controllers.base import WORST
from rlcompare.controllers.registry import Choice
from rlcompare.errors import InputError, is_number, only_keys, whole
from rlcompare.spec.env import Env
from rlcompare.spec.score import FINAL, RETURN, SUM, Rule, Score
from rlcompare.spec.score_list import Asked, asked_scores, refuse_shared, refuse_twins, unit_of
from rlcompare.spec.settings import FailedScore


@dataclass(frozen=True)
class Scoring:
    """A study's scores on one env, by name. `controller` has their directions and margins."""

    scores: dict[str, Score]
    controller: Choice
    maximizes_the_metric: bool  # Whether higher is better for the first score's metric.
    failed_scores: dict[str, FailedScore]  # The failed_score of each score that sets its own.

    @property
    def first(self) -> Score:
        return next(iter(self.scores.values()))

    @property
    def if_several(self) -> dict[str, Score]:
        return self.scores if len(self.scores) > 1 else {}


def failed_score(key: str, value: Any) -> FailedScore | None:
    if value is None or value == "worst":
        return value
    if not is_number(value) or not abs(value) < WORST:
        raise InputError(f"{key} must be worst, or a number between -{WORST:g} and {WORST:g}, not {value!r}.")
    return float(value)


def _score(asked: Asked, metric: Any, maximize: bool) -> Score:
    rule, metric = asked.rule or FINAL, asked.metric or metric or RETURN
    if not isinstance(metric, str) or metric == SUM:
        raise InputError(f"metric must be return, success, length, a key of info or sum:KEY, not {metric!r}.")
    if rule.kind == "at":
        whole("The step of score=at:STEP", rule.amount)
    rule = FINAL if rule == Rule("last", 1) else rule
    return Score(str(rule), metric, lowest_is_best=rule.kind in ("best", "reach") and not maximize)


def evaluation_env(key: str, given: Any, training: Env) -> Env | None:
    """Read the env that a score is measured on, and return None if it is the training env.

    The env keeps the training env's wrappers. If it has the same id, it also keeps every argument that it does not set
    itself.
    """
    if given is None:
        given = {}
    elif isinstance(given, str):
        given = {"id": given}
    only_keys(key, given, ("id", "kwargs"))
    name, arguments = given.get("id") or training.id, given.get("kwargs") or {}
    if not isinstance(name, str) or not isinstance(arguments, dict):
        raise InputError(f"{key}.id must be a Gymnasium id, and {key}.kwargs a mapping.")
    if name in (training.id, training.id.rpartition("-v")[0]):
        name, arguments = training.id, training.kwargs | arguments
    env = replace(training, id=name, kwargs=arguments)
    return None if env == training else env


def _no_other_env(key: str, given: Any) -> None:
    if given is not None:
        raise InputError(
            f"{key} needs policies that rlcompare can evaluate, and another Hydra app returns only numbers."
        )


def scoring(
    given: Any,
    metric: Any,
    controller: Choice,
    shared_failed_score: Any,
    read_env: Callable[[str, Any], Env | None] = _no_other_env,
) -> Scoring:
    """Read the value of the key `score`.

    `metric`, `controller` and `shared_failed_score` give the defaults for a score that lacks a setting of its own.
    `read_env` reads the env that a score is measured on.
    """
    asked = asked_scores(given)
    directions = {name: controller.maximize if own.maximize is None else own.maximize for name, own in asked.items()}
    scores = {name: _score(own, metric, directions[name]) for name, own in asked.items()}
    scores = {
        name: replace(own, env=read_env(f"score.{name}.env", asked[name].env) or UNSET) for name, own in scores.items()
    }
    measured = {
        name: own.metric + (f" on {own.other_env.description}" if own.other_env else "") for name, own in scores.items()
    }
    refuse_twins({name: (measured[name], own.parsed_rule, directions[name]) for name, own in scores.items()})
    units = {name: unit_of(score.parsed_rule, score.metric) for name, score in scores.items()}
    shared_margin = controller.options.get("margin")
    if "margin" not in controller.options and any(own.margin for own in asked.values()):
        controller.with_options({"margin": 1}).completed()  # This raises the controller's own refusal.
    if shared_margin is not None and not controller.kind().over_envs:  # A suite's margin is a probability.
        refuse_shared("controller.margin", {name: units[name] for name in asked if asked[name].margin is None})
    if shared_failed_score not in (None, "worst"):
        lacking = [name for name in asked if asked[name].failed_score is None]
        refuse_shared("failed_score", {name: (units[name], directions[name]) for name in lacking})
    tests = {
        # A `reach` score counts steps, so it is minimized whichever direction is better for the metric.
        name: (directions[name] and scores[name].parsed_rule.kind != "reach", own.margin or shared_margin)
        for name, own in asked.items()
    }
    own_values = {name: failed_score(f"score.{name}.failed_score", own.failed_score) for name, own in asked.items()}
    return Scoring(
        scores,
        controller.with_scores(tests),
        next(iter(directions.values())),
        {name if len(asked) > 1 else "": value for name, value in own_values.items() if value is not None},
    )
