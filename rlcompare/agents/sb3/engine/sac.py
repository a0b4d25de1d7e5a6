"""SAC (Haarnoja et al., 2018), with a = tanh(u) and u = mean + sd e for a unit normal e:

log p = sum(-e^2 / 2 - log sd - log sqrt(2 pi) - log(1 - a^2 + 1e-6))
the temperature's loss:  -log(alpha) mean(log p + target entropy)
the critics' next value:  min Q_target(s', a') - alpha log p(a')
the actor's loss:  mean(alpha log p - min Q(s, a))
"""

import math
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.sac.policies import LOG_STD_MAX, LOG_STD_MIN

from rlcompare.agents.sb3.engine.distributions import LOG_ROOT_TAU
from rlcompare.agents.sb3.engine.kernels import standard_normal
from rlcompare.agents.sb3.engine.networks import Network
from rlcompare.agents.sb3.engine.off_policy import Batch, OffPolicy
from rlcompare.agents.sb3.engine.stepping import Stepper

EPSILON = 1e-6


class Drawn(NamedTuple):
    """Sampled actions with their log probabilities. `offsets` is sd e, and `is_free` is where log sd is not clipped."""

    actions: np.ndarray
    log_p: np.ndarray
    offsets: np.ndarray
    is_free: np.ndarray


class SAC(OffPolicy):
    def __init__(self, model: Any, stepper: Stepper, releases: ExitStack, logs: bool) -> None:
        super().__init__(model, stepper, releases, logs)
        actor, parameters = model.actor, self.actor_optimiser.parameters
        self._trunk = Network(actor.latent_pi, parameters)
        self._mean, self._log_sd = Network([actor.mu], parameters), Network([actor.log_std], parameters)
        self._temperature = None if model.ent_coef_optimizer is None else self.optimiser(model.ent_coef_optimizer)

    def _draw(self, observations: np.ndarray, noise: np.ndarray) -> Drawn:
        hidden = self._trunk.forward(observations)
        unlimited = self._log_sd.forward(hidden)
        log_sd = unlimited.clip(LOG_STD_MIN, LOG_STD_MAX)
        offsets = np.exp(log_sd) * noise
        # This must be torch's tanh: near ±1, a difference in the last bit changes 1 - a^2 + 1e-6 by a tenth.
        actions = torch.tanh(torch.from_numpy(self._mean.forward(hidden) + offsets)).numpy()
        terms = -0.5 * noise * noise - log_sd - LOG_ROOT_TAU - np.log(1 - actions * actions + EPSILON)
        return Drawn(actions, terms.sum(axis=1, keepdims=True), offsets, log_sd == unlimited)

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._draw(observations, standard_normal((len(observations), *self.model.action_space.shape))).actions

    def update(self, batch: Batch, number: int) -> None:
        # The actor changes only after both draws, so s and s' go through it together.
        noise = np.vstack([standard_normal(batch.actions.shape), standard_normal(batch.actions.shape)])
        both, size = self._draw(np.vstack([batch.observations, batch.next_observations]), noise), len(batch.actions)
        now, then = Drawn(*(each[:size] for each in both)), Drawn(*(each[size:] for each in both))
        alpha = self._fit_temperature(now.log_p)
        self.fit_critics(batch, self.next_value(batch, then.actions) - alpha * then.log_p, weight=0.5)
        self._fit_actor(batch.observations, now, alpha)
        if number % self.model.target_update_interval == 0:
            self.follow_critics()

    def _fit_temperature(self, log_p: np.ndarray) -> float:
        """Take one gradient step on the temperature alpha, if it is learned. Return alpha as it was before the step."""
        if self._temperature is None:
            return float(self.model.ent_coef_tensor)
        parameters = self._temperature.parameters
        alpha = math.exp(min(float(parameters.values[0]), 100))
        parameters.gradient.fill(-float(log_p.mean()) - self.model.target_entropy)
        self._temperature.step()
        return alpha

    def _fit_actor(self, observations: np.ndarray, drawn: Drawn, alpha: float) -> None:
        """Take one gradient step on the actor's loss.

        For each row:  dL/du = (2 alpha a / (1 - a^2 + 1e-6) - dQ/da) (1 - a^2),  dL/d(log sd) = dL/du sd e - alpha.
        """
        inputs, size = np.hstack([observations, drawn.actions]), len(observations)
        values = np.hstack([critic.forward(inputs) for critic in self.critics])
        least, slopes = values.argmin(axis=1), np.empty_like(drawn.actions)
        for number, critic in enumerate(self.critics):  # In each row, only the lowest critic has a gradient.
            rows = np.flatnonzero(least == number)
            slopes[rows] = critic.slope_to_input(rows, first=observations.shape[1])
        squash = 1 - drawn.actions * drawn.actions
        by_u = (2 * alpha * drawn.actions / (squash + EPSILON) - slopes) * squash / size
        by_log_sd = (by_u * drawn.offsets - alpha / size) * drawn.is_free
        by_hidden = self._log_sd.backward(by_log_sd, slice(size), to_input=True)
        by_hidden += self._mean.backward(by_u, slice(size), to_input=True)
        self._trunk.backward(by_hidden, slice(size))
        self.actor_optimiser.step()
        if self.logs:
            self.log(ent_coef=alpha, actor_loss=float(np.mean(alpha * drawn.log_p[:, 0] - values.min(axis=1))))
