"""Step a model's envs as DummyVecEnv and VecNormalize would, without their copies."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Watch = Callable[[np.ndarray], None]  # Called with the actions after each step, where SB3 calls its callbacks.


class InvalidPolicy(Exception):
    """The policy's outputs are not finite. SB3's distributions raise an error in that case too."""


class Ending(NamedTuple):
    """The end of an episode in one env.

    `observation` is the episode's last, as the policy would see it. `is_cut` is true if the episode was truncated and
    did not terminate.
    """

    env: int
    observation: np.ndarray
    is_cut: bool


class Stepper:
    """Steps a model's envs.

    `raw` holds their current observations. `seen` holds them as the policy gets them, with shape (envs, features).
    """

    def __init__(self, model: Any, watch: Watch) -> None:
        self._model, self._watch, self._envs = model, watch, model.env.unwrapped.envs
        self.normaliser = model.get_vec_normalize_env()
        self._moments = self.normaliser.obs_rms if self.normaliser and self.normaliser.norm_obs else None
        first = model._last_obs if self.normaliser is None else model._last_original_obs
        self.raw = np.array(first, model.env.unwrapped.observation_space.dtype)
        self.seen = self.flat(model._last_obs)

    @staticmethod
    def flat(observations: np.ndarray) -> np.ndarray:
        return observations.reshape(len(observations), -1).astype(np.float32)

    def step(self, actions: np.ndarray, rewards: np.ndarray) -> list[Ending]:
        """Step each env, write its unnormalised reward into `rewards`, and return the episodes that ended.

        An env whose episode has ended is reset.
        """
        model, ended = self._model, []
        if math.isnan(np.vdot(actions, actions)):
            raise InvalidPolicy
        for i, env in enumerate(self._envs):
            observation, rewards[i], terminated, truncated, info = env.step(actions[i])
            if terminated or truncated:
                ended.append((i, np.array(observation), bool(truncated and not terminated)))
                model._update_info_buffer([info], [True])
                observation = env.reset()[0]
            self.raw[i] = observation
        self.seen = self.flat(self.raw if self._moments is None else self._observe())
        model.num_timesteps += len(self._envs)
        self._watch(actions)
        if not ended or self.normaliser is None:
            return [Ending(*each) for each in ended]
        return [Ending(i, self.normaliser.normalize_obs(last), is_cut) for i, last, is_cut in ended]

    def _observe(self) -> np.ndarray:
        """Add the observations to the running moments, and return clip((x - mean) / sqrt(var + epsilon))."""
        moments, normaliser, raw = self._moments, self.normaliser, self.raw
        assert moments is not None
        if len(raw) > 1:
            moments.update(raw)
        else:  # For one sample, Welford's update takes a quarter of the time.
            delta, share = raw[0] - moments.mean, 1 / (moments.count + 1)
            moments.mean = moments.mean + share * delta
            moments.var = (1 - share) * (moments.var + share * (delta * delta))
            moments.count += 1
        scaled = (raw - moments.mean) / np.sqrt(moments.var + normaliser.epsilon)
        if np.vdot(scaled, scaled) <= normaliser.clip_obs**2:  # Then no entry needs clipping.
            return scaled
        return np.minimum(np.maximum(scaled, -normaliser.clip_obs), normaliser.clip_obs)

    def normalised(self, rewards: np.ndarray, dones: np.ndarray) -> np.ndarray:
        """Update the reward statistics, and return the latest rewards, of shape (steps, envs), as VecNormalize would.

        With `norm_reward`, each is divided by the standard deviation of the discounted returns up to its step.
        """
        normaliser = self.normaliser
        if normaliser is None:
            return rewards
        returns, carried = rewards.astype(np.float64), normaliser.returns * normaliser.gamma
        for row, discount in zip(returns, normaliser.gamma * ~dones, strict=True):
            row += carried
            carried = row * discount
        normaliser.returns = returns[-1] * ~dones[-1]
        # Compute the running moments after each step from cumulative sums of deviations from the earlier mean.
        moments = normaliser.ret_rms
        deviations, counts = returns - moments.mean, moments.count + rewards.shape[1] * np.arange(1, len(rewards) + 1)
        shifts = deviations.sum(axis=1).cumsum() / counts
        variances = (moments.count * moments.var + (deviations**2).sum(axis=1).cumsum()) / counts - shifts**2
        moments.mean, moments.var, moments.count = moments.mean + shifts[-1], variances[-1], float(counts[-1])
        if not normaliser.norm_reward:
            return rewards
        scaled = rewards / np.sqrt(variances + normaliser.epsilon)[:, None]
        return scaled.clip(-normaliser.clip_reward, normaliser.clip_reward).astype(np.float32)

    def release(self) -> None:
        """Leave the model as SB3's own loop would, so that it can continue to learn in that loop."""
        self._model._last_obs = self.raw.copy() if self._moments is None else self.seen.reshape(self.raw.shape)
        if self.normaliser is not None:
            self.normaliser.old_obs = self._model._last_original_obs = self.raw.copy()
