"""Decide which runs the engine can train. It accepts a run only if it supports every one of its settings."""

from collections.abc import Iterator, Mapping
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.preprocessing import is_image_space
from torch import nn

from rlcompare.agents.sb3.engine.learning import LEARNERS
from rlcompare.agents.sb3.engine.networks import ACTIVATIONS, LEAK
from rlcompare.agents.sb3.engine.parameters import OPTIMISERS, VARIANTS


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


KNOWN = _words(
    """sb3 n_envs normalize tuning wrappers zoo policy policy_kwargs device verbose tensorboard_log stats_window_size
    learning_rate gamma batch_size n_steps ent_coef sde_sample_freq use_sde_at_warmup
    n_epochs gae_lambda clip_range clip_range_vf normalize_advantage vf_coef max_grad_norm target_kl
    rms_prop_eps use_rms_prop
    buffer_size learning_starts tau train_freq gradient_steps action_noise
    target_update_interval target_entropy policy_delay target_policy_noise target_noise_clip"""
)
OF_THE_POLICY = _words(
    """net_arch activation_fn ortho_init log_std_init n_critics optimizer_class optimizer_kwargs normalize_images
    share_features_extractor"""
)
OF_THE_NORMALISER = _words("norm_obs norm_reward clip_obs clip_reward gamma epsilon")
ON_A_GPU = "the engine does not take a GPU"
NAMES = {"callbacks": "callbacks", "use_sde": "gSDE", "frame_stack": "stacked frames"}


def _unknown_settings(settings: Mapping[str, Any]) -> Iterator[str]:
    """Describe each setting that the engine does not support. A setting that is switched off or empty is ignored."""
    for key, value in settings.items():
        if key not in KNOWN and value not in (None, False, [], {}):
            yield NAMES.get(key, f"the setting {key}")
    for group, known in (("policy_kwargs", OF_THE_POLICY), ("normalize", OF_THE_NORMALISER)):
        if isinstance(given := settings.get(group), dict):
            yield from (f"the setting {group}.{key}" for key in given if key not in known)
    if settings.get("policy", "MlpPolicy") != "MlpPolicy":
        yield f"the policy {settings['policy']}"


def _unknown_parts(model: Any) -> Iterator[str]:
    seen, actions, policy = model.observation_space, model.action_space, model.policy
    if not isinstance(seen, spaces.Box) or is_image_space(seen):
        yield "images" if isinstance(seen, spaces.Box) else f"{type(seen).__name__} observations"
    if not isinstance(actions, spaces.Discrete) and not (isinstance(actions, spaces.Box) and len(actions.shape) == 1):
        yield f"actions in {actions}"
    if isinstance(actions, spaces.Box) and actions.dtype.kind != "f":
        yield f"actions of type {actions.dtype}"
    if (
        getattr(model.get_vec_normalize_env(), "norm_obs", False)
        and isinstance(seen, spaces.Box)
        and seen.dtype.kind != "f"
    ):
        yield f"normalised observations of type {seen.dtype}, which SB3's PPO and A2C cut to whole numbers"
    for module in policy.modules():
        if getattr(module, "negative_slope", LEAK) != LEAK or (isinstance(module, nn.ELU) and module.alpha != 1):
            yield f"the layer {module}"
        is_known = type(module) in (nn.Linear, nn.Flatten, nn.Sequential, *ACTIVATIONS)
        if not is_known and not type(module).__module__.startswith("stable_baselines3."):
            yield f"the layer {type(module).__name__}"
    for optimiser in filter(None, (getattr(module, "optimizer", None) for module in policy.modules())):
        if type(optimiser) not in OPTIMISERS:
            yield f"the optimiser {type(optimiser).__name__}"
        yield from (f"the optimiser's {key}" for key in VARIANTS if optimiser.defaults.get(key))


def reason_for_stock(model: Any, settings: Mapping[str, Any]) -> str:
    """Return why this model, built from these settings, needs stock SB3, or "" if the engine can train it."""
    if settings.get("tuning") is False:
        return "engine is false"
    if type(model) not in LEARNERS:
        return f"the engine lacks {type(model).__name__}"
    if model.device.type != "cpu":
        return ON_A_GPU
    if lacking := next(_unknown_settings(settings), None) or next(_unknown_parts(model), None):
        return f"the engine does not take {lacking}"
    return ""
