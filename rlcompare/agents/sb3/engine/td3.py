"""TD3 (Fujimoto et al., 2018), of which SB3's DDPG is the case with one critic, no smoothing and no delay.

The critics' target takes a' = clip(target actor(s') + clip(noise)). Every `policy_delay` steps, the actor descends
L = -mean(Q_1(s, actor(s))), and the targets follow.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np

from rlcompare.agents.sb3.engine.kernels import standard_normal
from rlcompare.agents.sb3.engine.networks import Network
from rlcompare.agents.sb3.engine.off_policy import Batch, OffPolicy
from rlcompare.agents.sb3.engine.stepping import Stepper


class TD3(OffPolicy):
    def __init__(self, model: Any, stepper: Stepper, releases: ExitStack, logs: bool) -> None:
        super().__init__(model, stepper, releases, logs)
        self._target_actor_parameters = self.target(model.actor_target)
        self._actor = Network(model.actor.mu, self.actor_optimiser.parameters)
        self._target_actor = Network(model.actor_target.mu)

    def act(self, observations: np.ndarray) -> np.ndarray:
        return self._actor.forward(observations)

    def update(self, batch: Batch, number: int) -> None:
        model = self.model
        noise = model.target_policy_noise * standard_normal(batch.actions.shape)
        noise = noise.clip(-model.target_noise_clip, model.target_noise_clip)
        next_actions = (self._target_actor.forward(batch.next_observations) + noise).clip(-1, 1)
        self.fit_critics(batch, self.next_value(batch, next_actions), weight=1)
        if model._n_updates % model.policy_delay:
            return
        values = self.critics[0].forward(np.hstack([batch.observations, self._actor.forward(batch.observations)]))
        slopes = self.critics[0].slope_to_input(slice(None), first=batch.observations.shape[1])
        self._actor.backward(slopes / -len(slopes))
        self.actor_optimiser.step()
        self.follow_critics()
        self._target_actor_parameters.follow(self.actor_optimiser.parameters, model.tau)
        self.log(actor_loss=-float(values.mean()))
