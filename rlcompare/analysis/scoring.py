"""Compute a run's score and its learning curve from its measurements. Workers and replays use the same query."""

import dataclasses
import functools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rlcompare.evidence.runs import Points
from rlcompare.readers.metrics import matching
from rlcompare.spec.curve import Curve
from rlcompare.spec.grid import AS_LOGGED
from rlcompare.spec.measurements import LAST, UNNAMED, Checkpoint, Episodes, Measurement, Outcome, Question, columns_for
from rlcompare.spec.score import RETURN, SUM, Rule

MOST_SHOWN_POINTS = 100  # A command's log is thinned to this many points for display.
Request = tuple[Checkpoint, Episodes]


class NotKept(Exception):
    """The training kept too little for this question, and another training could keep more. The message says what."""


class Unscorable(Exception):
    """The run has no such score, and training it again would not change that. The message says why."""


class Answer(NamedTuple):
    """A run's score.

    Attributes:
        is_assumed: Whether a number that the agent gave no name was taken for a metric other than the return.
        points: How many points the learning curve has, if the score was computed from that.
        is_unreached: Under `reach`, whether the curve never reached the value, so that the score is the budget.
        episodes: Each episode's value, if the score is the mean over one policy that an own agent gave.
    """

    score: float
    is_assumed: bool = False
    points: int = 0
    warning: str = ""
    is_unreached: bool = False
    episodes: tuple[float, ...] = ()


class ScoredCurve(NamedTuple):
    """A learning curve that a score is computed from. The fields are those of `ReportedCurve`."""

    curve: Curve
    has_steps: bool = True
    is_dense: bool = False


def about_another_env(agent: str, differences: list[str]) -> str:
    """Explain that a command's run has no score because the command made a different env from the study's."""
    return (
        f"the command made the env with {'; '.join(differences)}. Every agent must get the same task: pass "
        "{env_kwargs} on to gymnasium.make, or call rlcompare.make_env(). If its task is the study's all the same, "
        f"add 'env.handled_by=[{agent}]'"
    )


def episode_values(measurement: Measurement, metric: str) -> list[float]:
    """Return each episode's value of a metric. It is NaN for an episode in which the policy's action was not finite."""
    columns, names = measurement.columns, columns_for(metric)
    column = next((columns[name] for name in names if name in columns), None)
    if not measurement.is_whole:
        if column is None:
            raise NotKept(f"an earlier release began it, and did not keep its {metric}")
        return [math.nan if value is None else value for value in column]
    was_played = [value is not None for value in columns[RETURN]]
    if column is None and (metric.startswith(SUM) or not any(was_played)):
        column = [0.0] * len(was_played)  # The check before training saw the key, but these episodes never had it.
    if column is None:
        keys = " or ".join(name.removeprefix(LAST) for name in names)
        present = ", ".join(name.removeprefix(LAST) for name in columns if name.startswith(LAST)) or "none"
        raise Unscorable(
            f"metric={metric} needs {keys} as a number in the last info of every episode. The numbers that are "
            f"always there are: {present}. The other metrics are return, length and sum:KEY"
        )
    values = []
    for value, played in zip(column, was_played, strict=True):
        if played and value is None:
            raise Unscorable(f"the env gave a value of {metric} that is not finite")
        values.append(value if played and value is not None else math.nan)
    return values


def _no_curve(position: int) -> Curve:
    raise NotKept("it has no reported curve")


@dataclasses.dataclass(frozen=True)
class Query:
    """A question for one score about one training.

    Attributes:
        measure: Gives a measurement of one of the outcome's checkpoints. A worker takes it if it is missing.
        read_curve: Gives the points of one of the outcome's reported curves, by its position.
    """

    question: Question
    outcome: Outcome
    measure: Callable[[Checkpoint, Episodes], Measurement]
    read_curve: Callable[[int], Curve] = _no_curve

    def answer(self) -> Answer:
        """Compute the score. It raises `NotKept` or `Unscorable` where there is none."""
        failure = float(self.outcome.reported.get(UNNAMED, self.outcome.reported.get(RETURN, 0)))
        if not math.isfinite(failure):
            return Answer(failure)  # The training failed, whatever is asked of it.
        return self._from_checkpoints() if self.outcome.curves is None else self._from_own_agent()

    def points(self, skipped: tuple[type[Exception], ...] = ()) -> Points:
        """Compute the learning curve to show.

        A point is left out if it is not finite, or if measuring it raises one of the exceptions in `skipped`.
        """
        if self.outcome.curves is None:
            points: Points = []
            for checkpoint, episodes in self.curve_requests():
                with suppress(*skipped):
                    points.append((checkpoint.step, self._mean(checkpoint, episodes)))
            return [(step, value) for step, value in points if math.isfinite(value)]
        found = self._reported_curve()
        if found is None or not found.has_steps:
            return []
        curve = found.curve.thinned(MOST_SHOWN_POINTS) if found.is_dense else found.curve
        is_finite = np.isfinite(curve.values)
        return list(zip(curve.steps[is_finite].tolist(), curve.values[is_finite].tolist(), strict=True))

    def scored_curve(self) -> ScoredCurve | None:
        """Return the curve that a rule reads, before any grid is applied. Without one, return None."""
        if self.outcome.curves is not None:
            found = self._reported_curve()
            return found and found._replace(curve=found.curve.without_gaps())
        steps, requests = self._planned_steps(), self._planned_requests()
        return ScoredCurve(Curve.of(steps, [self._mean(*request) for request in requests]))

    def final_episodes(self) -> list[Episodes]:
        """List what is measured of the final policy in any case."""
        if self.outcome.curves is not None:
            return [self.question.score_episodes()]
        return self.question.episodes_at(self.outcome.checkpoints[-1])

    def _mean(self, checkpoint: Checkpoint, episodes: Episodes) -> float:
        return float(np.mean(episode_values(self.measure(checkpoint, episodes), self.question.score.metric)))

    # The methods below score a built-in agent, whose checkpoints rlcompare measures.

    def _checkpoint_at(self, step: int | None) -> Checkpoint:
        """Find the checkpoint for a curve step. For None, or a step after the end of training, return the final one."""
        final = self.outcome.checkpoints[-1]
        if step is None or step > final.step:
            return final
        if step not in self._by_curve_step:
            raise NotKept(f"it kept no policy at step {step:,}")
        return self._by_curve_step[step]

    @functools.cached_property
    def _by_curve_step(self) -> dict[int, Checkpoint]:
        return {step: checkpoint for checkpoint in self.outcome.checkpoints for step in checkpoint.due}

    def _planned_steps(self) -> list[int]:
        """List the steps at which the curve's points are due. They are the same for every built-in agent."""
        return [*self.question.curve_steps(), self.question.steps or 0]

    def _planned_requests(self) -> list[Request]:
        """List the measurement for each planned step. One checkpoint may stand for several."""
        steps = [*self.question.curve_steps(), None] if self.outcome.checkpoints else []
        checkpoints = map(self._checkpoint_at, steps)
        return [(checkpoint, self.question.episodes_at(checkpoint)[-1]) for checkpoint in checkpoints]

    def curve_requests(self) -> list[Request]:
        """List the measurement behind each point of the learning curve."""
        return list({request[0].name: request for request in self._planned_requests()}.values())

    def score_requests(self) -> list[Request]:
        """List the measurements whose mean is the score. Where it comes from the whole curve, list the final one."""
        question, rule = self.question, self.question.score.parsed_rule
        if self.outcome.curves is not None:
            return [(self.outcome.checkpoints[-1], question.score_episodes())]
        if rule.kind == "best":
            return [(self._best_checkpoint(), question.score_episodes())]
        if rule.kind == "at" and rule.amount < (question.steps or 0):
            checkpoint = self._checkpoint_at(int(rule.amount))
            return [(checkpoint, question.episodes_at(checkpoint)[-1])]
        return [(self._checkpoint_at(step), episodes) for step, episodes in question.shares()]

    def _best_checkpoint(self) -> Checkpoint:
        """Choose the checkpoint with the best point on the curve. Of ties the latest wins, and NaN counts as worst."""
        planned, steps = self._planned_requests(), self._planned_steps()
        positions = self.question.grid.applied(Curve.of(steps, range(len(steps))), Rule("best")).values
        requests = [planned[int(position)] for position in positions]
        sign = -1 if self.question.score.lowest_is_best else 1
        heights = np.nan_to_num([sign * self._mean(*request) for request in requests], nan=-np.inf)
        return requests[np.flatnonzero(heights == heights.max())[-1]][0]

    def _from_checkpoints(self) -> Answer:
        rule = self.question.score.parsed_rule
        if rule.kind == "area" and self.question.grid == AS_LOGGED:
            requests = self.curve_requests()
            steps = [checkpoint.step for checkpoint, _ in requests]
            return self._reduced(Curve.of(steps, [self._mean(*request) for request in requests]))
        if rule.kind in ("area", "reach") and (planned := self.scored_curve()):
            return self._reduced(planned.curve)
        requests, warning = self.score_requests(), ""
        final = self.outcome.checkpoints[-1]
        ended_early = final.step < (self.question.steps or 0)
        times_used = sum(checkpoint is final for checkpoint, _ in requests)
        if ended_early and times_used > (0 if rule.kind == "at" else 1):
            warning = f"training ended early, and the final policy stood in for a later checkpoint of {rule}"
        points = 0 if rule.kind == "final" else len(self.question.grid.steps or self._planned_steps())
        return Answer(float(np.mean([self._mean(*request) for request in requests])), points=points, warning=warning)

    # The methods below score a user's own agent, which reports its own curve and gives a number or its final policy.

    def _name_among(self, names: list[str]) -> str | None:
        """Find the metric among the names of what the agent reported. An unnamed value is taken to be the return."""
        score = self.question.score
        if score.metric == RETURN:
            return next((name for name in (UNNAMED, RETURN) if name in names), None)
        if found := matching(score.metric, filter(None, names)):
            return found
        named = {*self.outcome.reported, *(each.metric for each in self.outcome.curves or ())} - {UNNAMED}
        is_named_elsewhere = matching(score.metric, named) is not None or RETURN in named
        # Beside a policy, which is evaluated for the metric itself, an unnamed curve is always that of the return.
        must_be_named = score.is_only_logged or len(named) > 1 or is_named_elsewhere or bool(self.outcome.checkpoints)
        return UNNAMED if UNNAMED in names and not must_be_named else None

    def _reported_curve(self) -> ScoredCurve | None:
        """Return the agent's curve of the metric. If it gave a policy, the policy's evaluation is the last point."""
        described, found = self.outcome.curves or [], None
        names = [each.metric for each in described]
        if (name := self._name_among(names)) is not None and self.question.score.other_env is None:
            about, points = described[names.index(name)], self.read_curve(names.index(name))
            found = ScoredCurve(Curve.of(points.steps, points.values, about.window), about.has_steps, about.is_dense)
        if not self.outcome.checkpoints:
            return found
        final = self.outcome.checkpoints[-1]
        earlier = found.curve if found else Curve.counted([])
        before = earlier.steps < final.step
        value = self._mean(final, self.question.score_episodes())
        return ScoredCurve(Curve.of([*earlier.steps[before], final.step], [*earlier.values[before], value]))

    def _from_own_agent(self) -> Answer:
        score, outcome = self.question.score, self.outcome
        if score.other_env and not outcome.checkpoints:
            raise Unscorable(f"a score on {score.other_env.description} needs its policy, and it returned only numbers")
        if score.label in outcome.reported:  # A recorded run has this very score.
            return self._within_the_budget(float(outcome.reported[score.label]))
        found = None
        if self.question.grid != AS_LOGGED or not score.uses_own_number(outcome.own_rule):
            found = self.scored_curve()
        if found is None and score.uses_own_number(outcome.own_rule):
            return self._own_number()
        if found is None or (score.parsed_rule.kind in ("area", "at", "reach") and not found.has_steps):
            raise Unscorable(self._needs_a_curve())
        name = self._name_among([each.metric for each in outcome.curves or ()])
        return self._reduced(found.curve)._replace(is_assumed=name == UNNAMED and score.metric != RETURN)

    def _own_number(self) -> Answer:
        metric, outcome = self.question.score.metric, self.outcome
        if outcome.checkpoints:
            values = episode_values(self.measure(outcome.checkpoints[-1], self.question.score_episodes()), metric)
            return Answer(float(np.mean(values)), episodes=tuple(values))
        name = self._name_among(list(outcome.reported))
        if name is None:
            present = ", ".join(filter(None, outcome.reported)) or "one number, which is the return"
            has_a_log = any(each.is_dense and each.metric for each in outcome.curves or ())
            raise Unscorable(
                f"its {'log' if has_a_log else 'result'} has no {metric}. It has: {present}. A function can return a "
                "mapping from metrics to numbers, and a command's score_metric can name a column of its log"
            )
        return Answer(float(outcome.reported[name]), is_assumed=name == UNNAMED and metric != RETURN)

    def _needs_a_curve(self) -> str:
        score, described = self.question.score, self.outcome.curves or []
        if described and self._name_among([each.metric for each in described]) is None:
            present = ", ".join(each.metric or "the return" for each in described)
            return f"score={score.rule} needs a learning curve of {score.metric}, and it has curves only of {present}"
        return (
            f"score={score.rule} needs a learning curve of its {score.metric}, and it has none. A function reports one "
            "with run.report(step, value), and a command with lines like 'step: 1000, score: 12.3'"
        )

    def _reduced(self, whole: Curve) -> Answer:
        score, rule = self.question.score, self.question.score.parsed_rule
        points_needed = 1 if rule.kind == "at" else 2
        if len(np.unique(whole.steps)) < points_needed:
            raise Unscorable(self._needs_a_curve())
        curve = self.question.grid.applied(whole, rule)
        reduced = curve.reduce(rule, maximize=not score.lowest_is_best)
        if reduced is None:
            raise Unscorable(
                f"its learning curve does not cover score={rule}: it has {len(curve.steps):,} points, from step "
                f"{curve.steps[0]:,.0f} to {curve.steps[-1]:,.0f}"
            )
        # Check the whole curve, since a NaN may lie between the grid's steps.
        has_diverged = rule.reads_the_whole_curve and np.isnan(whole.values).any()
        return self._within_the_budget(math.nan if has_diverged else reduced[0])._replace(points=len(curve.steps))

    def _within_the_budget(self, value: float) -> Answer:
        """Under `reach`, count a run that did not reach the value in time as the full budget."""
        budget = self.question.steps or 0
        if self.question.score.parsed_rule.kind == "reach" and value > budget:
            return Answer(float(budget), is_unreached=True)
        return Answer(value)
