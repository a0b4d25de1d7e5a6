"""Play the env without a policy before any training, to check that its episodes end and have the study's metric."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np

from rlcompare.evaluation import families
from rlcompare.evaluation.scored_env import ScoredEnv
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import columns_for
from rlcompare.spec.score import RETURN, SUM

PROBE_SECONDS = 20
MOST_EPISODES = 200  # A key may be in `info` only now and then, such as the cost of a collision.


def _play(scored: ScoredEnv, seed: int, choose: Callable[[], Any], deadline: float) -> None:
    scored.begin(seed)
    while not scored.episode.is_over and time.process_time() < deadline:
        action = choose()
        if scored.outer.has_wrapper_attr("action_masks") and isinstance(action, int | np.integer):
            allowed = np.flatnonzero(scored.outer.get_wrapper_attr("action_masks")())
            action = action if action in allowed else allowed[0]
        scored.step(action)


def missing_metric(env: Env, metric: str, must_end: bool) -> str:
    """Return why the env's episodes do not have the metric, or "" if they do.

    With `must_end`, an env whose episodes can go on for ever raises an InputError.
    """
    deadline = time.process_time() + PROBE_SECONDS
    with closing(ScoredEnv(env)) as scored:
        may_hang = must_end and not scored.has_time_limit and families.family_of(env.id) is None
        is_always_there = metric in (RETURN, "length")
        if is_always_there and not may_hang:
            return ""
        space = scored.outer.action_space
        space.seed(0)
        same_action = space.sample()  # A deterministic policy may get stuck where random actions do not.
        _play(scored, 0, lambda: same_action, deadline)
        if metric.startswith(SUM):
            return _missing_sum(scored, metric, deadline)
        if is_always_there or not scored.episode.is_over:
            return ""
        if any(name in scored.episode.row() for name in columns_for(metric)):
            return ""
        keys = " or ".join(name.partition(":")[2] for name in columns_for(metric))
        return (
            f"metric={metric} needs {keys} as one number in the last info of an episode, which has "
            f"{', '.join(map(str, scored.episode.info)) or 'nothing'}. "
            "The other metrics are return, length and sum:KEY."
        )


def _missing_sum(scored: ScoredEnv, metric: str, deadline: float) -> str:
    key, seen = metric.removeprefix(SUM), dict.fromkeys(map(str, scored.episode.sums))
    for seed in range(1, MOST_EPISODES):
        if key in seen or time.process_time() > deadline:
            break
        _play(scored, seed, scored.outer.action_space.sample, deadline)
        seen |= dict.fromkeys(map(str, scored.episode.sums))
    if key in seen:
        return ""
    return (
        f"metric={metric} needs {key} as a number in the env's info, and random actions never gave it. They gave: "
        f"{', '.join(seen) or 'no number'}. If the key is rare, have the env set it to 0 in the other steps."
    )
