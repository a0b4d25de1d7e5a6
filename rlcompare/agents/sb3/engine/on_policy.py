"""The code that PPO and A2C share: rollouts, generalised advantages, and a step on the policy and value losses."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from rlcompare.agents.sb3.engine.distributions import Categorical, Gaussian
from rlcompare.agents.sb3.engine.networks import Network
from rlcompare.agents.sb3.engine.parameters import take_over
from rlcompare.agents.sb3.engine.stepping import Stepper


class Samples(NamedTuple):
    """The data of one rollout, with one row for each step of each env."""

    observations: np.ndarray
    actions: np.ndarray
    values: np.ndarray
    advantages: np.ndarray
    returns: np.ndarray


def standardised(advantages: np.ndarray) -> np.ndarray:
    """Return (A - mean) / (sd + 1e-8), where sd has Bessel's correction."""
    centred = advantages - advantages.sum() / len(advantages)
    return centred / (np.sqrt(centred.dot(centred) / (len(advantages) - 1)) + 1e-8)


class OnPolicy:
    def __init__(self, model: Any, stepper: Stepper, releases: ExitStack, logs: bool) -> None:
        self.model, self._stepper, self.logs, policy = model, stepper, logs, model.policy
        self._optimiser = take_over(policy.optimizer)
        releases.callback(self._optimiser.release)
        parameters = self._optimiser.parameters
        self.actor = Network([*policy.mlp_extractor.policy_net, policy.action_net], parameters)
        self.critic = Network([*policy.mlp_extractor.value_net, policy.value_net], parameters)
        self.distribution = Gaussian(policy, parameters) if hasattr(policy, "log_std") else Categorical()

    def update(self, samples: Samples) -> None:
        raise NotImplementedError

    def iterate(self, budget: int) -> None:
        """Collect one rollout and update on it. `budget` is the run's total steps."""
        model, samples = self.model, self._rollout()
        model._update_current_progress_remaining(model.num_timesteps, budget)
        rollouts = model.num_timesteps // len(samples.returns)
        if self.logs and rollouts % 4 == 0:
            model.dump_logs(rollouts)
        model._update_learning_rate(model.policy.optimizer)
        with np.errstate(all="ignore"):
            self.update(samples)

    def _rollout(self) -> Samples:
        """Collect one rollout. The weights do not change meanwhile, so the values are computed at the end."""
        model, stepper, distribution = self.model, self._stepper, self.distribution
        shape = model.n_steps, model.n_envs
        observations = np.empty((shape[0] + 1, *stepper.seen.shape), np.float32)
        actions: np.ndarray = np.empty((*shape, *distribution.action_shape), distribution.action_type)
        rewards, dones, cut_short = np.empty(shape, np.float32), np.zeros(shape, bool), []
        sample = distribution.sampler(*shape)
        for step in range(model.n_steps):
            observations[step] = stepper.seen
            actions[step] = chosen = sample(self.actor.forward(stepper.seen))
            for ending in stepper.step(distribution.for_the_env(chosen), rewards[step]):
                dones[step, ending.env] = True
                if ending.is_cut:
                    cut_short.append((step, ending))
        observations[-1], model._last_episode_starts = stepper.seen, dones[-1]
        with np.errstate(all="ignore"):
            rewards = stepper.normalised(rewards, dones)
            for step, ending in cut_short:  # A truncated episode is bootstrapped from its last observation.
                rewards[step, ending.env] += (
                    model.gamma * self.critic.forward(stepper.flat(ending.observation[None]))[0, 0]
                )
            values = self.critic.forward(observations.reshape(-1, observations.shape[2])).reshape(-1, model.n_envs)
            advantages = self._advantages(rewards, values, dones)
        by_step = observations[:-1], actions, values[:-1], advantages, advantages + values[:-1]
        return Samples(*(each.swapaxes(0, 1).reshape(dones.size, *each.shape[2:]) for each in by_step))

    def _advantages(self, rewards: np.ndarray, values: np.ndarray, dones: np.ndarray) -> np.ndarray:
        """Return the advantages A_t = r_t + gamma V_t+1 - V_t + gamma lambda A_t+1. At an episode's end, gamma is 0."""
        discounts = np.float32(self.model.gamma) * ~dones
        advantages = rewards + discounts * values[1:] - values[:-1]
        decays = discounts * np.float32(self.model.gae_lambda)
        later = advantages[-1]
        for row, decay in zip(advantages[-2::-1], decays[-2::-1], strict=True):
            row += decay * later
            later = row
        return advantages

    def descend(self, weights: np.ndarray, value_errors: np.ndarray) -> None:
        """Take one gradient step on L = sum(weights log p) - ent_coef mean(entropy) + vf_coef mean(value_errors^2).

        The weights count as constants. The latest forward pass of both networks must have been on this batch.
        """
        model = self.model
        self.actor.backward(self.distribution.backward(weights, model.ent_coef))
        self.critic.backward((2 * model.vf_coef / len(weights)) * value_errors[:, None])
        self._optimiser.parameters.clip_gradient(model.max_grad_norm)
        self._optimiser.step()

    def log(self, rows: list[dict[str, float]]) -> None:
        """Log the mean of each figure over the batches of an update."""
        if rows:
            for name in rows[0]:
                self.model.logger.record(f"train/{name}", float(np.mean([row[name] for row in rows])))
        self.model.logger.record("train/n_updates", self.model._n_updates, exclude="tensorboard")
