"""The action distributions of PPO and A2C, from the output of the policy's network."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from rlcompare.agents.sb3.engine.kernels import standard_normals
from rlcompare.agents.sb3.engine.parameters import Parameters
from rlcompare.agents.sb3.engine.stepping import InvalidPolicy

LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
Sampler = Callable[[np.ndarray], np.ndarray]  # It maps the network's outputs to actions.


class Gaussian:
    """A diagonal Gaussian over continuous actions.

    With z = (a - mean) / sd:  log p = sum(-z^2 / 2 - log sd - log sqrt(2 pi)),  entropy = sum(log sd) + constant.
    """

    def __init__(self, policy: Any, parameters: Parameters) -> None:
        self._log_sd, self._gradient = policy.log_std.detach().numpy(), parameters.gradient_of(policy.log_std)
        self._low, self._high = policy.action_space.low, policy.action_space.high
        self.action_shape, self.action_type = self._log_sd.shape, np.float32

    def sampler(self, steps: int, envs: int) -> Sampler:
        """Return a sampler for one rollout. All its noise is drawn now, since sd does not change during a rollout."""
        sd = np.exp(self._log_sd)
        is_positive, is_finite = sd.min() > 0, sd.max() < math.inf
        if not (is_positive and is_finite):
            raise InvalidPolicy
        offsets = iter(sd * standard_normals(steps, (envs, len(self._log_sd))))
        return lambda mean: mean + next(offsets)

    def for_the_env(self, actions: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(actions, self._low), self._high)

    def log_probability(self, mean: np.ndarray, actions: np.ndarray) -> np.ndarray:
        self._precision = np.exp(-self._log_sd)
        self._z = (actions - mean) * self._precision
        self._squares = self._z * self._z
        return -0.5 * self._squares.sum(axis=1) - (self._log_sd.sum() + LOG_ROOT_TAU * len(self._log_sd))

    def entropy(self) -> float:
        return float(self._log_sd.sum()) + (0.5 + LOG_ROOT_TAU) * len(self._log_sd)

    def backward(self, weights: np.ndarray, entropy_bonus: float) -> np.ndarray:
        """Set dL/d(log sd) and return dL/d(mean), for L = sum(weights log p) - entropy_bonus mean(entropy)."""
        self._gradient[:] = weights.dot(self._squares - 1) - entropy_bonus
        return weights[:, None] * self._z * self._precision


class Categorical:
    """A distribution over discrete actions:  log p = logits - log sum(exp(logits)),  entropy = -sum(p log p)."""

    action_shape, action_type = (), np.int64

    @staticmethod
    def _logs(logits: np.ndarray) -> np.ndarray:
        shifted = logits - logits.max(axis=1, keepdims=True)
        return shifted - np.log(np.exp(shifted).sum(axis=1, keepdims=True))

    def sampler(self, steps: int, envs: int) -> Sampler:
        return self._sample

    @staticmethod
    def _sample(logits: np.ndarray) -> np.ndarray:
        weights = np.exp(logits - logits.max(axis=1, keepdims=True))
        if not np.isfinite(weights).all():
            raise InvalidPolicy
        return torch.multinomial(torch.from_numpy(weights), 1, True).numpy()[:, 0]

    def for_the_env(self, actions: np.ndarray) -> np.ndarray:
        return actions

    def log_probability(self, logits: np.ndarray, actions: np.ndarray) -> np.ndarray:
        self._log_p, self._chosen = self._logs(logits), (np.arange(len(actions)), actions)
        return self._log_p[self._chosen]

    def entropy(self) -> float:
        return -float((np.exp(self._log_p) * self._log_p).sum()) / len(self._log_p)

    def backward(self, weights: np.ndarray, entropy_bonus: float) -> np.ndarray:
        """Return dL/d(logits), for L = sum(weights log p) - entropy_bonus mean(entropy).

        It follows from d(log p_a) = onehot(a) - p and d(entropy) = -p (log p + entropy).
        """
        p = np.exp(self._log_p)
        g = -weights[:, None] * p
        g[self._chosen] += weights
        if entropy_bonus:
            g += entropy_bonus / len(p) * p * (self._log_p - (p * self._log_p).sum(axis=1, keepdims=True))
        return g
