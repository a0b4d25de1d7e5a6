"""Report the progress of a built-in agent's run, and take its checkpoints."""

from contextlib import suppress
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from rlcompare.agents import blame
from rlcompare.agents.sb3.engine.learning import Rest
from rlcompare.agents.sb3.kept_policies import KeptPolicies
from rlcompare.agents.sb3.snapshots.storage import note
from rlcompare.agents.trainer import Session
from rlcompare.analysis.scoring import Unscorable, episode_values
from rlcompare.evaluation.faults import EnvFault
from rlcompare.spec.encoding import convert, plain
from rlcompare.spec.measurements import FINAL_CHECKPOINT, Checkpoint, Measurement
from rlcompare.store import earlier_formats

CHECK_EVERY = 64
OF_THE_MONITOR = {"return": "get_episode_rewards", "length": "get_episode_lengths"}


class Diverged(Exception):
    """The policy is no longer finite."""


class PauseForSnapshots(BaseCallback):
    """Pause stock SB3 between rollouts, so that a snapshot can be saved."""

    def __init__(self, rest: Rest) -> None:
        super().__init__()
        self._rest = rest

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self._rest.is_due():
            self._rest.rest()


class Monitoring(BaseCallback):
    """Take a checkpoint at each step of the learning curve. It counts the env's steps, and not its own calls."""

    def __init__(self, model: Any, session: Session, kept: KeptPolicies) -> None:
        super().__init__()
        self.model, self._session, self._kept, self._calls = model, session, kept, 0
        self._question = session.job.plan.question
        self._due = self._question.curve_steps()

    def state(self) -> Any:
        """Return what a snapshot must hold beside the model."""
        taken = {"checkpoints": self._kept.checkpoints, "measurements": self._session.measurer.taken}
        return plain(taken) | {"calls": self._calls, "curve": self._session.run._curve}

    def restore(self, state: Any) -> None:
        state = earlier_formats.snapshot_progress(state, self._question)
        self._calls, policies = state["calls"], state.get("policies", {})
        for checkpoint in convert(state["checkpoints"], list[Checkpoint], "A snapshot"):
            if checkpoint.name in policies:
                checkpoint = self._kept.write(checkpoint, policies[checkpoint.name])
            self._kept.checkpoints.append(checkpoint)
            del self._due[: len(checkpoint.due)]
        self._session.measurer.taken |= convert(state["measurements"], dict[str, Measurement], "A snapshot")
        self._session.run._go_on_from(self.model.num_timesteps, state["curve"])

    def _on_step(self) -> bool:
        self.watch(self.locals.get("actions", 0))
        return True

    def watch(self, actions: Any) -> None:
        self._calls, step = self._calls + 1, self.model.num_timesteps
        if self._calls % CHECK_EVERY == 0:
            self._session.run._progress(step, getattr(self.model, "learning_starts", 0))
            if not np.isfinite(actions).all():
                raise Diverged
        if self._due and step >= self._due[0]:
            passed = [due for due in self._due if due <= step]
            del self._due[: len(passed)]
            checkpoint = self._kept.take(f"step-{step}", passed)
            if self._kept.measures_during_training:
                self._measure(checkpoint)
        self._session.cut.on_step(step, self._early_score)

    def _early_score(self) -> float | None:
        """Measure the metric for a search's cut. Return None if that cannot be done yet."""
        metric, episodes = self._question.score.metric, self._question.curve_episodes()
        if not self._kept.measures_during_training:
            return self._mean_of_training_episodes(metric, episodes.count)
        measurement = self._session.measurer.evaluator.measure(self._kept.policy, episodes)
        try:
            return float(np.mean(episode_values(measurement, metric)))
        except Unscorable as error:
            raise blame.no_score(str(error)) from None

    def _mean_of_training_episodes(self, metric: str, count: int) -> float | None:
        """Return the metric's mean over the latest training episodes, or None if that is not available.

        This replaces an evaluation when only one copy of the env may be open, and the training holds it.
        """
        if metric not in OF_THE_MONITOR:
            return None
        assert self.model.env is not None
        latest = [value for own in self.model.env.env_method(OF_THE_MONITOR[metric]) for value in own[-count:]]
        return float(np.mean(latest)) if latest else None

    def _measure(self, checkpoint: Checkpoint) -> None:
        try:
            taken = [
                self._session.measurer.measure(checkpoint, each) for each in self._question.episodes_at(checkpoint)
            ]
        except EnvFault as fault:  # The fault halts the study only if the score needs this point.
            return note(f"step {checkpoint.step}: no point of the curve, since {fault}")
        with suppress(Unscorable):
            value = float(np.mean(episode_values(taken[-1], self._question.score.metric)))
            self._session.run.report(checkpoint.step, value)
            note(f"step {checkpoint.step}: {value:.6g}")

    def finish(self) -> None:
        """Take the final checkpoint. It stands for any step of the curve that the training did not reach."""
        self._kept.take(FINAL_CHECKPOINT, self._due)
