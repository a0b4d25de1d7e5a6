"""An env for evaluation: the policy sees it through its training wrappers, and the score is counted beneath them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from rlcompare.errors import InputError
from rlcompare.evidence.design import Env
from rlcompare.training.envs import make_bare, mark_as_studys, wrap
from rlcompare.training.spaces import seed_spaces

LONGEST_EPISODE = 200_000  # For an env that has no time limit. Atari's own is 108,000 frames.
SUCCESS_KEYS = ("is_success", "success")
Wrap = Callable[[gymnasium.Env], gymnasium.Env]


@dataclass
class Episode:
    """As the env itself gives it."""

    total: float = 0.0
    length: int = 0
    info: dict[str, Any] = field(default_factory=dict)
    is_over: bool = False

    def score(self, metric: str) -> float:
        if metric in ("return", "length") or math.isnan(self.total):
            return self.length if metric == "length" and not math.isnan(self.total) else self.total
        keys = SUCCESS_KEYS if metric == "success" else (metric,)
        key = next((key for key in keys if key in self.info), None)
        if key is None:
            raise InputError(
                f"evaluation.metric={metric} needs {' or '.join(keys)} in the last info of an episode, which has "
                f"{', '.join(map(str, self.info)) or 'nothing'}. The other metrics are return and length."
            )
        try:
            value = self.info[key]
            return float(value.item() if hasattr(value, "item") else value)
        except (TypeError, ValueError):
            raise InputError(f"evaluation.metric={metric} is {self.info[key]!r:.60}, and not one number.") from None


class Recorder(gymnasium.Wrapper):
    """Lies directly on the env. While an episode is held, a wrapper that resets it only gets it back as it is."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self.episode = Episode(is_over=True)
        self.is_held = False
        self._observation = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        if self.is_held and not self.episode.is_over:
            return self._observation, dict(self.episode.info)
        self._observation, info = self.env.reset(seed=seed, options=options)
        if not self.is_held:
            self.episode = Episode()
        return self._observation, info

    def step(self, action: Any) -> Any:
        self._observation, reward, ended, truncated, info = self.env.step(action)
        if not (episode := self.episode).is_over:
            episode.total += float(reward)
            episode.length += 1
            episode.info, episode.is_over = info, bool(ended or truncated)
        return self._observation, reward, ended, truncated, info


class Deadline(gymnasium.Wrapper):
    """Lies on the study's wrappers. A time limit among those is part of the task, for every agent alike."""

    def __init__(self, env: gymnasium.Env, recorder: Recorder) -> None:
        super().__init__(env)
        self._recorder = recorder
        self.limits = [layer for layer in layers(env) if isinstance(layer, gymnasium.wrappers.TimeLimit)]
        self._going_on: Any = None  # The latest observation and info, unless the study's wrappers ended an episode.

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        """Within a held episode, the study's wrappers are reset only at their own wish, and its clocks never."""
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
        if not was_over and (truncated or episode.is_over):
            episode.info, episode.is_over = {**info, **episode.info}, True
        return observation, reward, ended, truncated, info


class ScoredEnv:
    """Plays whole episodes. Where a wrapper ends one early, as at a lost life, the policy starts afresh within it."""

    def __init__(self, env: Env) -> None:
        self._env = env
        self._recorder = Recorder(make_bare(env))
        self.dress(lambda made: made, lambda made: None)

    def dress(self, agents_wrappers: Wrap, prepare: Callable[[gymnasium.Env], None]) -> None:
        """Put new wrappers on it: the study's, then the agent's. `prepare` gives them their training statistics."""
        self._how = agents_wrappers, prepare
        self._studys = studys = Deadline(wrap(self._recorder, self._env.wrappers), self._recorder)
        self.has_time_limit = bool(studys.limits)
        self.outer = agents_wrappers(mark_as_studys(studys))
        prepare(self.outer)

    @property
    def episode(self) -> Episode:
        return self._recorder.episode

    def _reset(self, seed: int) -> tuple[Any, bool]:
        """The observation, and whether the reset reached the env: a wrapper may take it for a lost life."""
        before, self._recorder.is_held = self.episode, False
        seed_spaces(layers(self.outer), seed)
        observation = self.outer.reset(seed=seed)[0]
        self._recorder.is_held = True
        return observation, self.episode is not before

    def _play_out(self) -> None:
        """An episode that counts for nothing, after which the wrappers have seen a real end."""
        self._recorder.is_held = False
        self._studys.reset(seed=0)
        self._recorder.is_held = True
        self.outer.action_space.seed(0)
        while not self.episode.is_over:
            self.step(self.outer.action_space.sample())

    def begin(self, seed: int) -> Any:
        try:
            observation, is_new = self._reset(seed)
        except gymnasium.error.ResetNeeded:
            is_new = False
        if not is_new:  # The wrappers were copied in the middle of a game, or it ended beneath them.
            self.dress(*self._how)
            self._play_out()
            observation, is_new = self._reset(seed)
        if not is_new:
            raise InputError(f"A wrapper of {self._env.id} does not pass a reset on, even after the end of an episode.")
        return observation

    def step(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether the policy starts afresh with it."""
        observation, _, ended, truncated, _ = self.outer.step(action)
        if self.episode.length > LONGEST_EPISODE and not self.has_time_limit:
            raise InputError(
                f"An episode of {self._env.id} did not end within {LONGEST_EPISODE:,} steps, and the env has no time "
                "limit. Set one, as in env.kwargs.max_episode_steps=1000."
            )
        if (ended or truncated) and not self.episode.is_over:
            return self.outer.reset()[0], True
        return observation, False

    def close(self) -> None:
        self._recorder.close()


def layers(made: gymnasium.Env) -> list[gymnasium.Env]:
    """From the outermost wrapper to the env itself."""
    found = [made]
    while isinstance(found[-1], gymnasium.Wrapper):
        found.append(found[-1].env)
    return found
