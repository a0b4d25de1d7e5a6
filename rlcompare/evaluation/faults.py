"""Notice when an env gives values that cannot be right, so that its fault is never counted against an agent."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

MOST_SUMMED = 64  # Up to this size, Python sums an observation faster than NumPy does.
_noted: list[str] = []


class EnvFault(Exception):
    """The env has made an evaluation meaningless. The message says how."""


def noted_fault() -> str:
    """Return the first fault that an env has shown in this process, or "" if there was none."""
    return _noted[0] if _noted else ""


def forget_faults() -> None:
    _noted.clear()


def is_finite_action(action: Any) -> bool:
    if isinstance(action, dict | tuple):
        return all(map(is_finite_action, action.values() if isinstance(action, dict) else action))
    try:
        return bool(np.isfinite(action).all())
    except (TypeError, ValueError):  # It is not made of numbers.
        return True


def _has_nan(observation: Any) -> bool:
    if isinstance(observation, np.ndarray):
        return observation.dtype.kind == "f" and math.isnan(np.vdot(observation, observation))
    if isinstance(observation, dict | tuple):
        return any(map(_has_nan, observation.values() if isinstance(observation, dict) else observation))
    return isinstance(observation, float | np.floating) and math.isnan(observation)


def note_if_nan(observation: Any) -> None:
    if _has_nan(observation) and not _noted:
        _noted.append("the env gave an observation with NaN in it for a finite action")


class _Watcher:
    """Stands in for an env's `step` and `reset`, and notes the first value that no agent could learn from."""

    def __init__(self, step: Callable[[Any], Any], reset: Callable[..., Any]) -> None:
        self._step, self._reset = step, reset
        self._was_upset = False  # An action that is not finite explains whatever the env gives afterwards.

    def watched_step(self, action: Any) -> Any:
        result = self._step(action)
        observation, reward = result[0], result[1]
        try:  # This runs at every step, so the usual case takes the quickest way.
            if observation.size <= MOST_SUMMED and math.isfinite(sum(observation.tolist())) and math.isfinite(reward):
                return result
        except (AttributeError, TypeError):  # They are not a flat array and a number.
            pass
        try:
            is_bad_reward = not math.isfinite(reward)
        except TypeError:  # The reward is a vector.
            is_bad_reward = False
        if is_bad_reward or _has_nan(observation):
            self._was_upset = self._was_upset or not is_finite_action(action)
            what = f"a reward of {reward}" if is_bad_reward else "an observation with NaN in it"
            self._note(f"the env gave {what} for a finite action")
        return result

    def watched_reset(self, **options: Any) -> Any:
        result = self._reset(**options)
        if _has_nan(result[0]):
            self._note("the env's reset gave an observation with NaN in it")
        return result

    def _note(self, fault: str) -> None:
        if not self._was_upset and not _noted:
            _noted.append(fault)


def watch(made: Any) -> None:
    """Watch a training env for faults from now on.

    This patches its `step` and `reset` instead of adding a wrapper, since agents and snapshots count its wrappers.
    """
    watcher = _Watcher(made.step, made.reset)
    vars(made).update(step=watcher.watched_step, reset=watcher.watched_reset)


def require_stable_simulation(simulator: Any) -> None:
    """Raise an EnvFault if MuJoCo had to reset the simulation in this episode. MuJoCo only logs that, and continues."""
    for data in [getattr(simulator, "data", simulator), *vars(simulator).values()]:
        if type(data).__name__ == "MjData":
            from mujoco import mjtWarning

            signs = (mjtWarning.mjWARN_BADQPOS, mjtWarning.mjWARN_BADQVEL, mjtWarning.mjWARN_BADQACC)
            if any(data.warning[sign].number for sign in signs):
                raise EnvFault(
                    "the env's MuJoCo simulation became unstable and was reset within an episode, so its rewards mean "
                    "nothing; mend the model, or lower its timestep"
                )
            return
