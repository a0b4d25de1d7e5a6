"""Describe in words how a run's score is defined."""

import os
import re
from collections.abc import Iterable

from rlcompare.evidence.findings import Evaluated, Evidence, Logged, LoggedReach, Played, Returned, stored_rule
from rlcompare.evidence.runs import ScoredRun
from rlcompare.report.numbers import count, listed
from rlcompare.spec.score import FINAL, RETURN, SUM, Rule, parse_rule

MOST_DEFINITIONS = 5


def _steps(runs: Iterable[ScoredRun]) -> str:
    steps = [run.steps for run in runs if run.steps and not run.failed]
    return " to ".join(f"{step:,.0f}" for step in sorted({min(steps), max(steps)})) if steps else ""


def _in_steps(number: str) -> str:
    return f"{number} {'step' if number == '1' else 'steps'}"


def _training(score: Evaluated, evidence: Evidence) -> str:
    """Describe how long the agents were trained, by the steps that they really took.

    An on-policy agent finishes its last rollout, and so can exceed its budget.
    """
    budget = f"{score.budget:,}"
    agents_by_steps: dict[str, list[str]] = {}
    for agent, runs in evidence.by_agent().items():
        if agent not in score.uncounted and (steps := _steps(runs)):
            agents_by_steps.setdefault(steps, []).append(agent)
    if not agents_by_steps or (list(agents_by_steps) == [budget] and score.uncounted):
        return f"on a budget of {count(score.budget, 'step')} of training"
    if list(agents_by_steps) == [budget]:
        return f"after {count(score.budget, 'step')} of training"
    if len(agents_by_steps) == 1 and not score.uncounted:
        return f"after {_in_steps(next(iter(agents_by_steps)))} of training (on a budget of {budget})"
    each = listed([f"{_in_steps(steps)} for {listed(agents)}" for steps, agents in agents_by_steps.items()])
    return f"after training for {each} (on a budget of {budget})"


def _own_rule(text: str) -> str:
    """Describe a command's `score_rule`."""
    words = {"last": "the last", "best": "the highest", "least": "the lowest", "mean": "the mean"}
    if text in words:
        return f"{words[text]} of its values"
    kind, amount = parse_rule("score_rule", text)
    return {
        "final": "the last of its values",
        "last": f"the mean of the last {amount:.0f} of its values",
        "area": "the mean height of the curve of its values",
        "at": f"the latest of its values at or before step {amount:,.0f}",
    }[kind]


def _metric(metric: str) -> str:
    names = {"return": "mean return", "success": "success rate", "length": "mean episode length"}
    if metric.startswith(SUM):
        return f"mean sum of {metric.removeprefix(SUM)} per episode"
    return names.get(metric, f"mean end-of-episode {metric}")


def _until(curve: str, rule: Rule, score: Evaluated | LoggedReach) -> str:
    """Describe a score under the rule `reach`, which counts the steps until the curve first reaches a value."""
    bound = f"at {'most' if score.lowest_is_best else 'least'} {rule.amount:,.15g}"
    return f"the number of steps until {curve} is first {bound} (or {score.budget:,.0f}, if it never is)"


def _of_a_policy(score: Evaluated, rule: Rule) -> str:
    """Describe the score of an agent whose policies rlcompare evaluates."""
    metric, episodes = _metric(score.metric), count(score.episodes, "episode")
    fresh = count(score.episodes, "fresh episode")
    if rule.kind == "area":
        each = count(score.curve_episodes, "episode")
        sample = f"over {each} at each point and {episodes} at the last"
        what = f"the mean height of the learning curve of the {metric}, {sample}"
    elif rule.kind == "reach":
        what = f"{_until(f'the {metric}', rule, score)}, over {count(score.curve_episodes, 'episode')} at each point"
    elif rule.kind == "at" and rule.amount < score.budget:
        what = f"the {metric} of the policy at step {rule.amount:,.0f} over {count(score.curve_episodes, 'episode')}"
    elif rule.kind == "last":
        what = f"the {metric} of the last {rule.amount:.0f} checkpoints over {fresh} in all"
    elif rule.kind == "best":
        what = f"the {metric} of the best checkpoint over {fresh}"
    else:
        what = f"the {metric} of the final policy over {episodes}"
    return f"{what}{_how_it_was_played(score)}"


def _how_it_was_played(score: Evaluated | Played) -> str:
    place = f", evaluated on {score.env}" if score.env else ""
    if score.deterministic is None:
        return place
    return f"{place}, with {'deterministic' if score.deterministic else 'sampled'} actions"


def _of_an_episode(score: Played) -> str:
    if score.deterministic is None:
        return "the one given in the input" if score.metric == "score" else f"its value of {score.metric}"
    names = {"return": "its return", "success": "whether it succeeded", "length": "its length"}
    what = (
        f"its sum of {score.metric.removeprefix(SUM)}" if score.metric.startswith(SUM) else f"its last {score.metric}"
    )
    return f"{names.get(score.metric, what)}{_how_it_was_played(score)}"


def _of_a_bare_curve(score: Evaluated, rule: Rule) -> str:
    """Describe the score of a user's own agent, under a rule that needs its curve."""
    curve = f"the learning curve{'' if score.metric == RETURN else f' of {score.metric}'} that the agent reports"
    return {
        "reach": _until(curve, rule, score),
        "best": f"the best point of {curve}, with no fresh episodes",
        "last": f"the mean of the last {rule.amount:.0f} points of {curve}, with no fresh episodes",
        "area": f"the mean height of {curve}",
        "at": f"the latest point at or before step {rule.amount:,.0f} of {curve}",
    }[rule.kind]


def _evaluated(score: Evaluated, evidence: Evidence) -> str:
    rule, own = parse_rule("score", score.checkpoint), [agent for agent in evidence.agents if agent in score.own]
    text, all_are_own = _of_a_policy(score, rule), len(own) == len(set(evidence.agents) - set(score.recorded))
    if score.env:  # A score on another env needs every agent's policy, so there are no exceptions to list.
        return f"{text}, {_training(score, evidence)}"
    reported = "what the agent reports" if score.metric == RETURN else f"the {score.metric} that the agent reports"
    own_rules = {agent: _own_rule(own_rule) for agent, own_rule in score.rules if agent in own}
    exceptions = [f"for {agent} it is {words}" for agent, words in own_rules.items()]
    with_curves = [agent for agent in own if agent not in own_rules]
    gave_a_policy = evidence.provenance.gave_a_policy or {}
    if rule == FINAL and own and all(agent in gave_a_policy for agent in own):
        with_numbers = [agent for agent in with_curves if not gave_a_policy[agent]]
        if all_are_own and not any(gave_a_policy[agent] for agent in own):
            text = reported
        elif with_numbers:
            exceptions.insert(0, f"for {listed(with_numbers)} it is {reported}")
    elif rule == FINAL and all_are_own:
        text = f"{reported} or, where it returns a policy, {text}"
    elif rule == FINAL and own:
        text += f" (or {reported}, where it returns no policy)"
    elif all_are_own:
        text = _of_a_bare_curve(score, rule)
    elif with_curves:
        exceptions.insert(0, f"for {listed(with_curves)} it is {_of_a_bare_curve(score, rule)}")
    if score.recorded:
        exceptions.append(f"for {listed(score.recorded)} it is taken from the recorded runs")
    return "; ".join([f"{text}, {_training(score, evidence)}", *exceptions])


def _logged(score: Logged, evidence: Evidence) -> str:
    metric, steps = listed(score.metrics), _steps(evidence.runs)
    at, up_to = (f", {word} step {steps}" if steps else "" for word in ("at", "up to"))
    point = f"value of {metric}"
    if score.window > 1:
        kind = {"monitor": "training ", "eval/monitor": "evaluation "}.get(metric, "")
        point = f"mean return of {score.window} {kind}episodes in a row ({metric})"
    if isinstance(score, LoggedReach):
        return _until(f"the {point}", stored_rule(score), score)
    return {
        "": f"the one given in the input{at}" if metric == "score" else f"the value of {metric}{at}",
        "final": f"the last {point}{at}",
        "at": f"the latest {point}{at}",
        "best": f"the best {point}{up_to}",
        "last": f"the mean of the last {score.amount:.0f} values of {metric}{at}",
        "area": f"the mean height of the curve of {metric}{up_to}",
    }[score.reduction]


def _of_a_suite(parts: list[Evidence]) -> str:
    """Describe the score on each env of a suite. Opening clauses that all envs share are stated only once."""
    places: dict[str, list[str]] = {}
    for part in parts:
        places.setdefault(score_definition(part), []).append(part.env)
    clauses = [re.split(r"(?<=,) (?![^()]*\))", text) for text in places]
    if len(places) == 1:
        return next(iter(places))
    common = len(os.path.commonprefix([each[:-1] for each in clauses]))
    opening = "".join(f"{clause} " for clause in clauses[0][:common])
    if len(places) > MOST_DEFINITIONS and len({re.sub(r"[\d,]+( to [\d,]+)?", "", text) for text in places}) == 1:
        return f"{opening}{' '.join(clauses[0][common:])} on {parts[0].env}, with other numbers on the other envs"
    return opening + "; ".join(
        f"{' '.join(each[common:])} on {listed(envs)}" for each, envs in zip(clauses, places.values(), strict=True)
    )


def score_definition(evidence: Evidence) -> str:
    """Describe the score, as a phrase that completes the sentence "A run's score is ..."."""
    if evidence.parts:
        return _of_a_suite(evidence.split())
    score = evidence.score
    if isinstance(score, Evaluated):
        return _evaluated(score, evidence)
    if isinstance(score, Played):
        return _of_an_episode(score)
    if isinstance(score, Logged):
        return _logged(score, evidence)
    if isinstance(score, Returned):
        return f"the value that {score.app} returns" + ("" if score.key is None else f" under {score.key}")
    return score.text
