"""What a built-in agent's run does beside learning: progress, the curve, the best checkpoint, and its rests."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from rlcompare.training.engine.learning import Rest
from rlcompare.training.evaluation import Evaluator
from rlcompare.training.run import Run
from rlcompare.training.scoring import layers

CHECK_EVERY = 64


class Diverged(Exception):
    """The policy is no longer finite."""


def _statistics(model: Any) -> list[Any]:
    """The running moments of its observations, in SB3's normaliser and in Gymnasium's."""
    holders = [model.get_vec_normalize_env(), *layers(model.env.unwrapped.envs[0])]
    found = [vars(holder)["obs_rms"] for holder in holders if holder is not None and "obs_rms" in vars(holder)]
    return [part for each in found for part in (each.values() if isinstance(each, dict) else [each])]


class Resting(BaseCallback):
    """Gives stock SB3's loop the rests of the engine's."""

    def __init__(self, rest: Rest) -> None:
        super().__init__()
        self._rest = rest

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self._rest.is_due():
            self._rest.rest()


class Monitoring(BaseCallback):
    """Reports progress and curve points by env steps, not by calls, and remembers the best checkpoint if asked to."""

    def __init__(self, model: Any, run: Run, evaluator: Evaluator) -> None:
        super().__init__()
        self.model, self._run, self._evaluator, self._calls = model, run, evaluator, 0
        points = evaluator.curve_points
        self._due = [run.steps * point // points for point in range(points - 1, 0, -1)]
        self._best: tuple[float, Any, Any] | None = None

    def state(self) -> Any:
        return self._calls, self._due, self._best, self._evaluator.scored, self._run._curve

    def restore(self, state: Any) -> None:
        self._calls, self._due, self._best, self._evaluator.scored, curve = state
        self._run._go_on_from(self.model.num_timesteps, curve)

    def _on_step(self) -> bool:
        self.watch(self.locals.get("actions", 0))
        return True

    def watch(self, actions: Any) -> None:
        self._calls, step = self._calls + 1, self.model.num_timesteps
        if self._calls % CHECK_EVERY == 0:
            self._run._progress(step, getattr(self.model, "learning_starts", 0))
            if not np.isfinite(actions).all():
                raise Diverged
        if self._due and step >= self._due[-1]:
            self._due = [later for later in self._due if later > step]
            score = self._consider()
            self._run.report(step, score)
            with suppress(OSError):
                print(f"step {step}: {score:.6g}")

    def _consider(self) -> float:
        score = self._evaluator.curve_point(self.model, len(self._due) + 1)
        if self._evaluator.checkpoint == "best" and (self._best is None or score >= self._best[0]):
            statistics = [(each.mean.copy(), each.var.copy(), each.count) for each in _statistics(self.model)]
            self._best = score, copy.deepcopy(self.model.policy.state_dict()), statistics
        return score

    def restore_best(self) -> None:
        self._consider()
        assert self._best is not None
        self.model.policy.load_state_dict(self._best[1])
        for each, moments in zip(_statistics(self.model), self._best[2], strict=True):
            each.mean, each.var, each.count = moments
