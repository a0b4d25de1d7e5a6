"""PPO (Schulman et al., 2017). With r = p / p_old, the policy's loss is -mean(min(r A, clip(r, 1 ± c) A)).

Where the unclipped term is the smaller, its derivative by log p is -r A / batch; elsewhere it is 0. With
`clip_range_vf`, the value counts as V_old + clip(V - V_old), and has no gradient beyond the clip.
"""

import numpy as np

from rlcompare.agents.sb3.engine.on_policy import OnPolicy, Samples, standardised

KL_SLACK = 1.5


class PPO(OnPolicy):
    def update(self, samples: Samples) -> None:
        model, left = self.model, self.model._current_progress_remaining
        self._clip = model.clip_range(left)
        self._value_clip = None if model.clip_range_vf is None else model.clip_range_vf(left)
        self._figures: list[dict[str, float]] = []
        old_log_p = self.distribution.log_probability(self.actor.forward(samples.observations), samples.actions)
        batches = [slice(start, start + model.batch_size) for start in range(0, len(old_log_p), model.batch_size)]
        for _ in range(model.n_epochs):
            order = np.random.permutation(len(old_log_p))
            shuffled = [column[order] for column in (*samples, old_log_p)]
            model._n_updates += 1
            if not all(self._step(*[column[batch] for column in shuffled]) for batch in batches):
                break
        if self.logs:
            self.log(self._figures)

    def _step(
        self,
        observations: np.ndarray,
        actions: np.ndarray,
        old_values: np.ndarray,
        advantages: np.ndarray,
        returns: np.ndarray,
        old_log_p: np.ndarray,
    ) -> bool:
        """Take one gradient step on a minibatch. Return False, without a step, if `target_kl` stops the update."""
        model = self.model
        log_ratios = self.distribution.log_probability(self.actor.forward(observations), actions) - old_log_p
        ratios = np.exp(log_ratios)
        if model.normalize_advantage and len(advantages) > 1:
            advantages = standardised(advantages)
        unclipped = advantages * ratios
        clipped = advantages * np.minimum(np.maximum(ratios, 1 - self._clip), 1 + self._clip)
        values = self.critic.forward(observations)[:, 0]
        errors = pulling = values - returns
        if self._value_clip is not None:
            errors = old_values + (values - old_values).clip(-self._value_clip, self._value_clip) - returns
            pulling = errors * (np.abs(values - old_values) <= self._value_clip)
        divergence = float(np.mean(ratios - 1 - log_ratios)) if self.logs or model.target_kl is not None else 0.0
        if self.logs:
            losses = {"policy_gradient_loss": -np.minimum(unclipped, clipped).mean(), "value_loss": np.mean(errors**2)}
            losses |= {"entropy_loss": -self.distribution.entropy(), "approx_kl": divergence}
            self._figures.append(losses | {"clip_fraction": np.mean(np.abs(ratios - 1) > self._clip)})
        if model.target_kl is not None and divergence > KL_SLACK * model.target_kl:
            return False
        self.descend(unclipped * (unclipped <= clipped) / -len(ratios), pulling)
        return True
