"""Summarise a stored search, for its tables and for the report."""

import math
from collections.abc import Iterator

from rlcompare.analysis.searching import Lane, StoredSearch
from rlcompare.controllers.result import Trial
from rlcompare.evidence.searches import AgentSearch, RunOutcome, TriedRun, Tuning


def _finite(score: float) -> float | None:
    return None if math.isnan(score) else score


def _tried(search: StoredSearch, lane: Lane, trial: Trial, number: int, index: int) -> TriedRun:
    """Describe a run as the search counts it. What it did after it had lost at the cut is left out."""
    run, part = search.standing(trial).run, search.parts[trial.env]
    share, budget = 1.0, part.steps or 1
    if not lane.tuner.was_dropped(number):
        score = _finite(search.scores[trial][0])
    elif early := run.early_score():
        score, share = early.value, early.step / budget
    else:
        score, share = None, lane.tuner.cut or 1.0
    outcome: RunOutcome
    if score is None:
        outcome = "failed"
    elif share < 1:
        outcome = "cut"
    else:
        outcome = "finished"
    return TriedRun(part.label, number, index, run.seed, share, round(share * budget), score, outcome)


def _runs(search: StoredSearch, lane: Lane) -> Iterator[TriedRun]:
    """Yield the runs that have ended: the first run of all settings, and then the runs of the race, seed by seed."""
    tuner = lane.tuner
    dropped = ((number, 0) for number in range(len(tuner.passed)) if tuner.was_dropped(number))
    decided = (run for run in tuner.finals if run[0] < len(tuner.passed))
    for number, index in sorted({*dropped, *decided}, key=lambda run: run[::-1]):
        for trial in lane.trials(number, index):
            yield _tried(search, lane, trial, number, index)


def _of_one_agent(search: StoredSearch, lane: Lane) -> AgentSearch:
    tuner, labels = lane.tuner, {env: search.parts[env].label for env in lane.envs}
    fresh: dict[str, list[float | None]] = {}
    for trial in lane.fresh_trials():
        if trial in search.scores:
            fresh.setdefault(labels[trial.env], []).append(_finite(search.scores[trial][0]))
    has_a_cut = any(early.scores for early in tuner.early.values())
    lacks_a_curve, runs = bool(tuner.early) and not has_a_cut, list(_runs(search, lane))
    envs = tuple(labels.values())
    return AgentSearch(lane.agent, envs, tuner.settings, runs, tuner.winner, has_a_cut, lacks_a_curve, fresh)


def summary_of(search: StoredSearch) -> Tuning:
    request, agents = search.search.request, search.design.envs[0].agents
    untuned = tuple(name for name, agent in agents.items() if name not in request.spaces and not agent.is_recorded)
    searches = [_of_one_agent(search, lane) for lane in search.lanes]
    counts_steps = search.design.envs[0].named_scores[request.score].parsed_rule.kind == "reach"
    is_finished = search.controller.finished
    return Tuning(search.key, request, search.search.maximize, searches, is_finished, untuned, not counts_steps)
