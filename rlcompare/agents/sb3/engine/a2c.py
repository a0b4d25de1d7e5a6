"""A2C (Mnih et al., 2016): one step on a whole rollout, with the policy's loss -mean(A log p)."""

import numpy as np

from rlcompare.agents.sb3.engine.on_policy import OnPolicy, Samples, standardised


class A2C(OnPolicy):
    def update(self, samples: Samples) -> None:
        np.random.permutation(len(samples.returns))  # SB3 shuffles its one batch, so draw the same random numbers.
        log_p = self.distribution.log_probability(self.actor.forward(samples.observations), samples.actions)
        errors = self.critic.forward(samples.observations)[:, 0] - samples.returns
        advantages = standardised(samples.advantages) if self.model.normalize_advantage else samples.advantages
        self.model._n_updates += 1
        if self.logs:
            losses = {"policy_loss": -np.mean(advantages * log_p), "value_loss": np.mean(errors**2)}
            self.log([losses | {"entropy_loss": -self.distribution.entropy()}])
        self.descend(advantages / -len(advantages), errors)
