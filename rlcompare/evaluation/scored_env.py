"""An env for evaluation: the policy sees it through its training wrappers, and the score is counted beneath them."""

import copy
import functools
import math
import operator
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

from rlcompare.errors import InputError
from rlcompare.evaluation import faults
from rlcompare.evaluation.envs import make_bare, mark_as_studys, wrap
from rlcompare.evaluation.spaces import seed_spaces
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import LAST
from rlcompare.spec.score import RETURN, SUM

LONGEST_EPISODE = 200_000  # This applies to an env that has no time limit. Atari's own limit is 108,000 frames.
PLAIN_NUMBERS = (float, np.floating, int, np.integer)
SIGNED_SEEDS = 2**31
Wrap = Callable[[gymnasium.Env], gymnasium.Env]


def _as_number(value: Any) -> float | None:
    if isinstance(value, np.ndarray) and value.size != 1:
        return None
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        return None


class Totals:
    """Adds up each number in the infos of an episode.

    This runs at every step. So as long as the infos have the same keys, and only numbers, their values are merely
    appended to an array, which is added up later.
    """

    def __init__(self) -> None:
        self._sums: dict[str, float] = {}
        self._keys: tuple[str, ...] | None = ()  # None once an info has held something other than a number.
        self._values = array("d")

    def add(self, info: dict[str, Any]) -> None:
        if self._keys is not None:
            if tuple(info) != self._keys:
                self._add_up_the_array()
                self._keys = tuple(info)
            try:
                return self._values.fromlist([*info.values()])
            except (TypeError, ValueError, RuntimeError, OverflowError):
                self._add_up_the_array()
                self._keys = None
        self.add_one_by_one(info.items())

    def add_one_by_one(self, items: Iterable[tuple[str, Any]]) -> None:
        for key, value in items:
            number = float(value) if isinstance(value, PLAIN_NUMBERS) else _as_number(value)
            if number is not None:
                self._sums[key] = self._sums.get(key, 0.0) + number

    def _add_up_the_array(self) -> None:
        keys, values, self._values = self._keys or (), self._values, array("d")
        if not values:
            return
        for place, key in enumerate(keys):
            self._sums[key] = functools.reduce(operator.add, values[place :: len(keys)], self._sums.get(key, 0.0))

    def by_key(self) -> dict[str, float]:
        self._add_up_the_array()
        return self._sums


@dataclass
class Episode:
    """An episode as the env itself gives it. `info` is the latest one."""

    total: float = 0.0
    length: int = 0
    info: dict[str, Any] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)
    is_over: bool = False

    @property
    def sums(self) -> dict[str, float]:
        return self.totals.by_key()

    def row(self) -> dict[str, float]:
        """Return the episode's row of a measurement."""
        last = {f"{LAST}{key}": _as_number(value) for key, value in self.info.items()}
        return (
            {RETURN: self.total, "length": float(self.length)}
            | {name: number for name, number in last.items() if number is not None}
            | {f"{SUM}{key}": number for key, number in self.sums.items()}
        )


class Recorder(gymnasium.Wrapper):
    """The innermost wrapper. It records the episode as the env gives it.

    While `is_held` is set, a wrapper that resets an unfinished episode gets the present observation, and no reset.
    """

    def __init__(self, env: gymnasium.Env, has_wrappers: bool) -> None:
        super().__init__(env)
        self.has_wrappers = has_wrappers
        self.episode = Episode(is_over=True)
        self.is_held = False
        self.was_upset = False  # Whether an agent's wrapper has passed on an action that is not finite.
        self._observation = None
        self.own_keys: list[str] = []  # These are the keys of the latest info before any wrapper added to it.

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self.is_held and not self.episode.is_over:
            return self._observation, dict(self.episode.info)
        self._observation, info = self.env.reset(seed=seed, options=options)
        if not self.is_held:
            self.episode, self.was_upset = Episode(), False
        return self._observation, info

    def step(self, action: Any) -> Any:
        self._observation, reward, ended, truncated, info = self.env.step(action)
        if not (episode := self.episode).is_over:
            episode.total += float(reward)
            if not math.isfinite(episode.total) and not self.was_upset:
                if faults.is_finite_action(action):
                    raise faults.EnvFault(f"the env gave a reward of {reward} for a finite action")
                self.was_upset = True
            episode.length += 1
            episode.totals.add(info)
            if self.has_wrappers:
                self.own_keys = list(info)
            episode.info, episode.is_over = info, bool(ended or truncated)
        return self._observation, reward, ended, truncated, info


class Deadline(gymnasium.Wrapper):
    """Wraps the study's wrappers. It ends the recorded episode when a TimeLimit among them does.

    It also records the numbers that those wrappers add to `info`. Both are part of the task, for every agent alike.
    """

    def __init__(self, env: gymnasium.Env, recorder: Recorder) -> None:
        super().__init__(env)
        self._recorder = recorder
        self.limits = [layer for layer in layers(env) if isinstance(layer, gymnasium.wrappers.TimeLimit)]
        self._going_on: Any = None  # The latest observation and info, unless the study's wrappers ended an episode.

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Reset the env, except in the middle of an episode that the recorder holds.

        In that case the study's wrappers are reset only if they signalled an end themselves, and the step counts of
        their time limits are kept.
        """
        if not self._recorder.is_held or self._recorder.episode.is_over:
            self._going_on = self.env.reset(seed=seed, options=options)
        elif self._going_on is None:
            elapsed = [limit._elapsed_steps for limit in self.limits]
            self._going_on = self.env.reset(seed=seed, options=options)
            for limit, steps in zip(self.limits, elapsed, strict=True):
                limit._elapsed_steps = steps
        return self._going_on

    def step(self, action: Any) -> Any:
        was_over = self._recorder.episode.is_over
        observation, reward, ended, truncated, info = self.env.step(action)
        self._going_on = None if ended or truncated else (observation, info)
        episode = self._recorder.episode
        if not was_over and self._recorder.has_wrappers:
            own_keys = self._recorder.own_keys
            episode.totals.add_one_by_one((key, value) for key, value in info.items() if key not in own_keys)
        if not was_over and (truncated or episode.is_over):
            episode.info, episode.is_over = {**info, **episode.info}, True
        return observation, reward, ended, truncated, info


class ScoredEnv:
    """Plays whole episodes. If a wrapper ends one early, as at a lost life, the policy is reset and plays on."""

    def __init__(self, env: Env) -> None:
        self._env, self.id = env, env.id
        self._takes_large_seeds = True
        self._recorder = Recorder(make_bare(env), has_wrappers=bool(env.wrappers))
        self.rewrap(lambda made: made, lambda made: None)

    def rewrap(self, agents_wrappers: Wrap, prepare: Callable[[gymnasium.Env], None]) -> None:
        """Wrap the env anew in the study's wrappers and then the agent's. `prepare` sets their training statistics."""
        self._how = agents_wrappers, prepare
        self._studys = studys = Deadline(wrap(self._recorder, self._env.wrappers), self._recorder)
        self.has_time_limit = bool(studys.limits)
        self.outer = agents_wrappers(mark_as_studys(studys))
        prepare(self.outer)

    @property
    def episode(self) -> Episode:
        return self._recorder.episode

    def _reset(self, seed: int) -> tuple[Any, bool]:
        """Return the first observation, and whether the reset reached the env. A wrapper may have intercepted it."""
        before, self._recorder.is_held = self.episode, False
        seed_spaces(layers(self.outer), seed)
        observation = self._seeded_reset(seed)
        self._recorder.is_held = True
        return observation, self.episode is not before

    def _seeded_reset(self, seed: int) -> Any:
        """Reset the env with a 32-bit seed. The highest bit is dropped only if the env rejects seeds that have it."""
        if self._takes_large_seeds:
            try:
                return self.outer.reset(seed=seed)[0]
            except Exception as error:
                if seed < SIGNED_SEEDS or isinstance(error, gymnasium.error.ResetNeeded) or self._takes(SIGNED_SEEDS):
                    raise
                self._takes_large_seeds = False
        return self.outer.reset(seed=seed % SIGNED_SEEDS)[0]

    def _takes(self, seed: int) -> bool:
        try:
            self._studys.reset(seed=seed)
        except Exception:
            return False
        return True

    def _play_out(self) -> None:
        """Play an episode that counts for nothing, so that the wrappers have seen a real end."""
        self._recorder.is_held = False
        self._studys.reset(seed=0)
        self._recorder.is_held = True
        actions = copy.deepcopy(self.outer.action_space)  # The training may share the env's own.
        actions.seed(0)
        while not self.episode.is_over:
            self.step(actions.sample())

    def begin(self, seed: int) -> Any:
        try:
            observation, is_new = self._reset(seed)
        except gymnasium.error.ResetNeeded:
            is_new = False
        if not is_new:  # The wrappers were copied in the middle of a game, or it ended beneath them.
            self.rewrap(*self._how)
            self._play_out()
            observation, is_new = self._reset(seed)
        if not is_new:
            raise InputError(f"A wrapper of {self._env.id} does not pass a reset on, even after the end of an episode.")
        return observation

    def step(self, action: Any) -> tuple[Any, bool]:
        """Take a step. Return the next observation, and whether the policy must reset its state before acting on it."""
        observation, _, ended, truncated, _ = self.outer.step(action)
        if self.episode.length > LONGEST_EPISODE and not self.has_time_limit:
            raise InputError(
                f"An episode of {self._env.id} did not end within {LONGEST_EPISODE:,} steps, and the env has no time "
                "limit. Set one, as in env.kwargs.max_episode_steps=1000."
            )
        if (ended or truncated) and not self.episode.is_over:
            return self.outer.reset()[0], True
        return observation, False

    def note_any_fault(self) -> None:
        """Record a fault of the env if its latest observation has NaN in it. This is called after the policy fails."""
        if self._studys._going_on is not None and not self._recorder.was_upset:
            faults.note_if_nan(self._studys._going_on[0])

    def finished_row(self) -> dict[str, float] | None:
        """Return the numbers of the episode that has just ended, or None if the agent's own actions spoiled it."""
        faults.require_stable_simulation(self._recorder.unwrapped)
        return self.episode.row() if math.isfinite(self.episode.total) else None

    def close(self) -> None:
        self._recorder.close()


def layers(made: gymnasium.Env) -> list[gymnasium.Env]:
    """List an env's wrappers from the outermost inwards, and then the env itself."""
    found = [made]
    while isinstance(found[-1], gymnasium.Wrapper):
        found.append(found[-1].env)
    return found
