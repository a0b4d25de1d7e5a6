"""The engine's counterparts of a model's `learn` and of its deterministic `predict`."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Protocol

import numpy as np
import stable_baselines3 as sb3
import torch

from rlcompare.agents.sb3.engine.a2c import A2C
from rlcompare.agents.sb3.engine.networks import Network
from rlcompare.agents.sb3.engine.off_policy import OffPolicy
from rlcompare.agents.sb3.engine.on_policy import OnPolicy
from rlcompare.agents.sb3.engine.ppo import PPO
from rlcompare.agents.sb3.engine.sac import SAC
from rlcompare.agents.sb3.engine.stepping import InvalidPolicy, Stepper, Watch
from rlcompare.agents.sb3.engine.td3 import TD3

LEARNERS: dict[Any, type[OnPolicy] | type[OffPolicy]] = {
    sb3.PPO: PPO,
    sb3.A2C: A2C,
    sb3.SAC: SAC,
    sb3.TD3: TD3,
    sb3.DDPG: TD3,
}


class Rest(Protocol):
    """A hook that pauses training between an update and the next rollout, as for a snapshot.

    Whenever `is_due` is true at that point, the engine hands all its state back to the model and calls `rest`.
    """

    def is_due(self) -> bool: ...

    def rest(self) -> None: ...


def learn(model: Any, steps: int, watch: Watch = lambda actions: None, rest: Rest | None = None) -> None:
    model._setup_learn(steps, tb_log_name=type(model).__name__)
    while model.num_timesteps < steps:
        if rest and rest.is_due():
            rest.rest()
        with ExitStack() as releases:
            # The moments of an unused weight decay into numbers too small for the processor's fast path.
            torch.set_flush_denormal(True)
            releases.callback(torch.set_flush_denormal, False)
            stepper = Stepper(model, watch)
            releases.callback(stepper.release)
            learner = LEARNERS[type(model)](model, stepper, releases, bool(model.verbose or model.tensorboard_log))
            learner.iterate(steps)
            while model.num_timesteps < steps and not (rest and rest.is_due()):
                learner.iterate(steps)


def _likeliest(logits: np.ndarray) -> np.ndarray:
    if not np.isfinite(logits).all():  # argmax would give action 0, and the run an ordinary score.
        raise InvalidPolicy("the policy's logits are not finite")
    return logits.argmax(axis=1)


def greedy_actor(model: Any) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that maps a batch of observations to the policy's deterministic actions."""
    policy, space = model.policy, model.action_space
    if isinstance(model, sb3.SAC | sb3.TD3):
        actor: Any = model.actor
        network = Network([*actor.latent_pi, actor.mu, torch.nn.Tanh()] if isinstance(model, sb3.SAC) else actor.mu)
        return lambda batch: policy.unscale_action(network.forward(Stepper.flat(batch)))
    network = Network([*policy.mlp_extractor.policy_net, policy.action_net])
    if hasattr(policy, "log_std"):
        return lambda batch: network.forward(Stepper.flat(batch)).clip(space.low, space.high)
    return lambda batch: _likeliest(network.forward(Stepper.flat(batch)))
