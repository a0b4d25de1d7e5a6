"""The cost of each env step in an on-policy rollout. The results are the same to the bit."""

import functools
import math
from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import dummy_vec_env

from rlcompare.training.tuning.patching import replace

LOG_ROOT_TAU = math.log(math.sqrt(2 * math.pi))


def _sample(policy: Any, observations: torch.Tensor, deterministic: bool = False) -> tuple[torch.Tensor, ...]:
    """`ActorCriticPolicy.forward` for a Gaussian on vectors, without building a distribution at every step."""
    if deterministic or torch.is_grad_enabled() or observations.dim() != 2:
        return ActorCriticPolicy.forward(policy, observations, deterministic)
    with torch.inference_mode():
        features = observations.float()
        mean = policy.action_net.forward(policy.mlp_extractor.policy_net.forward(features))
        values = policy.value_net.forward(policy.mlp_extractor.value_net.forward(features))
        spread = policy.log_std.exp()
        actions = mean + torch.empty_like(mean).normal_() * spread
        log_probabilities = -((actions - mean) ** 2) / (2 * spread**2) - spread.log() - LOG_ROOT_TAU
        return actions, values, log_probabilities.sum(dim=1)


def _update_with_one(moments: RunningMeanStd, batch: np.ndarray) -> None:
    """One sample is its own mean, and has no variance."""
    moments.update_from_moments(batch[0], 0.0, 1)  # type: ignore[arg-type]


def _copy(value: Any) -> Any:
    """`deepcopy` for what DummyVecEnv gives it: a list of infos, or a mapping of observation arrays."""
    if isinstance(value, list):
        return [dict(info) for info in value]
    return type(value)((key, array.copy()) for key, array in value.items())


def tune(stack: ExitStack, model: Any) -> None:
    policy = model.policy
    if type(policy) is not ActorCriticPolicy:
        return
    # An on-policy loop reads each step's infos at once and keeps none, so it needs no deep copy of them.
    replace(stack, dummy_vec_env, "deepcopy", _copy)
    if type(policy.action_dist) is DiagGaussianDistribution and type(policy.features_extractor) is FlattenExtractor:
        replace(stack, policy, "forward", functools.partial(_sample, policy))
    if (normalizer := model.get_vec_normalize_env()) is not None and model.n_envs == 1:
        for moments in (getattr(normalizer, "obs_rms", None), normalizer.ret_rms):
            if isinstance(moments, RunningMeanStd):
                replace(stack, moments, "update", functools.partial(_update_with_one, moments))
