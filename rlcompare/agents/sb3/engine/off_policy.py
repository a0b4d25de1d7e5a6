"""The code that SAC, TD3 and DDPG share: collecting steps into SB3's replay buffer, and training the critics."""

from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.utils import should_collect_more_steps

from rlcompare.agents.sb3.engine.networks import Network
from rlcompare.agents.sb3.engine.parameters import Optimiser, Parameters, take_over
from rlcompare.agents.sb3.engine.stepping import Stepper


class Batch(NamedTuple):
    """A sample of the replay buffer. `discounts` is gamma, or its power for n-step returns, and 0 at termination."""

    observations: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    discounts: np.ndarray
    next_observations: np.ndarray


class OffPolicy:
    def __init__(self, model: Any, stepper: Stepper, releases: ExitStack, logs: bool) -> None:
        self.model, self._stepper, self._releases, self.logs = model, stepper, releases, logs
        self._stock_optimisers: list[Any] = []
        self.actor_optimiser = self.optimiser(model.actor.optimizer)
        self._critic_optimiser = self.optimiser(model.critic.optimizer)
        self._target_parameters = self.target(model.critic_target)
        self.critics = [Network(each, self._critic_optimiser.parameters) for each in model.critic.q_networks]
        self._target_critics = [Network(each) for each in model.critic_target.q_networks]

    def optimiser(self, stock: Any) -> Optimiser:
        self._stock_optimisers.append(stock)
        optimiser = take_over(stock)
        self._releases.callback(optimiser.release)
        return optimiser

    def target(self, network: Any) -> Parameters:
        parameters = Parameters(network.parameters(), trained=False)
        self._releases.callback(parameters.release)
        return parameters

    def act(self, observations: np.ndarray) -> np.ndarray:
        """Return the policy's actions for these observations, scaled to [-1, 1]."""
        raise NotImplementedError

    def update(self, batch: Batch, number: int) -> None:
        """Take one gradient step. `number` counts the gradient steps since the last env step, from 0."""
        raise NotImplementedError

    def iterate(self, budget: int) -> None:
        """Collect the steps that `train_freq` asks for, and make their updates. `budget` is the run's total steps."""
        model, collected, episodes = self.model, 0, 0
        while should_collect_more_steps(model.train_freq, collected, episodes):
            collected, episodes = collected + 1, episodes + self._step()
        model._update_current_progress_remaining(model.num_timesteps, budget)
        updates = model.gradient_steps if model.gradient_steps >= 0 else collected * model.n_envs
        if model.num_timesteps > model.learning_starts and updates:
            model._update_learning_rate(self._stock_optimisers)
            with np.errstate(all="ignore"):
                for number in range(updates):
                    model._n_updates += 1
                    self.update(self._batch(), number)

    def _actions(self) -> np.ndarray:
        """Choose the next actions, scaled to [-1, 1] as in the buffer. Until learning starts, they are uniform."""
        model, policy = self.model, self.model.policy
        if model.num_timesteps < model.learning_starts:
            actions = policy.scale_action(np.array([model.action_space.sample() for _ in range(model.n_envs)]))
        else:
            actions = policy.scale_action(policy.unscale_action(self.act(self._stepper.seen)))
        return actions if model.action_noise is None else (actions + model.action_noise()).clip(-1, 1)

    def _step(self) -> int:
        """Step each env once, and return how many episodes ended.

        The replay buffer gets the observations and rewards without normalisation.
        """
        model, stepper, normaliser = self.model, self._stepper, self._stepper.normaliser
        before, actions, rewards = stepper.raw.copy(), self._actions(), np.empty(model.n_envs, np.float32)
        endings = stepper.step(model.policy.unscale_action(actions), rewards)
        after, dones = stepper.raw.copy(), np.zeros(model.n_envs, bool)
        infos: list[dict[str, bool]] = [{} for _ in dones]
        for env, last, is_cut in endings:
            after[env] = last
            if normaliser is not None:  # As in SB3, the stored observation stays clipped by the normaliser.
                after[env] = normaliser.unnormalize_obs(after[env])
            dones[env], infos[env] = True, {"TimeLimit.truncated": is_cut}
            model._episode_num += 1
            if model.action_noise is not None:
                model.action_noise.reset(**({"indices": [env]} if model.n_envs > 1 else {}))
            if self.logs and model._episode_num % 4 == 0:
                model.dump_logs()
        stepper.normalised(rewards[None], dones[None])
        model.replay_buffer.add(before, after, actions, rewards, dones, infos)
        return len(endings)

    def _batch(self) -> Batch:
        drawn = self.model.replay_buffer.sample(self.model.batch_size, env=self._stepper.normaliser)
        gammas = self.model.gamma if getattr(drawn, "discounts", None) is None else drawn.discounts.numpy()
        now, then = (Stepper.flat(each.numpy()) for each in (drawn.observations, drawn.next_observations))
        return Batch(now, drawn.actions.numpy(), drawn.rewards.numpy(), (1 - drawn.dones.numpy()) * gammas, then)

    def next_value(self, batch: Batch, next_actions: np.ndarray) -> np.ndarray:
        """Return the minimum of Q(s', a') over the target critics."""
        inputs = np.hstack([batch.next_observations, next_actions])
        return np.minimum.reduce([critic.forward(inputs) for critic in self._target_critics])

    def fit_critics(self, batch: Batch, next_value: np.ndarray, weight: float) -> None:
        """Take one gradient step on L = weight * the sum over critics of mean((Q(s, a) - r - gamma next_value)^2)."""
        inputs, targets = np.hstack([batch.observations, batch.actions]), batch.rewards + batch.discounts * next_value
        loss = 0.0
        for critic in self.critics:
            errors = critic.forward(inputs) - targets
            if self.logs:
                loss += weight * float(np.mean(errors**2))
            critic.backward(errors * (2 * weight / len(errors)))
        self._critic_optimiser.step()
        self.log(critic_loss=loss, n_updates=self.model._n_updates)

    def follow_critics(self) -> None:
        self._target_parameters.follow(self._critic_optimiser.parameters, self.model.tau)

    def log(self, **figures: float) -> None:
        if self.logs:
            for name, value in figures.items():
                self.model.logger.record(f"train/{name}", value)
