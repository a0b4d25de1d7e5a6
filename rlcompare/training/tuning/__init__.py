"""Make SB3's own training loops cheaper without changing what they compute.

Everything stays in float32 and draws the same random numbers; only the order of some sums differs. It applies to the
built-in agents alone, for the length of `learn`, and `tuning=false` turns all of it off.
"""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch
from torch import nn

from rlcompare.training.tuning import linear, rollouts
from rlcompare.training.tuning.adam import fuse_adam
from rlcompare.training.tuning.patching import replace

# Layers that behave alike in training and in evaluation.
MODELESS = (nn.Linear, nn.Conv2d, nn.Flatten, nn.Sequential, nn.ReLU, nn.Tanh, nn.ELU, nn.SiLU, nn.GELU, nn.Identity)


def _spare_critic_gradients(forward: Callable[..., Any], weights: list[nn.Parameter]) -> Callable[..., Any]:
    """The actor's loss passes through the critic, whose own gradients from it are thrown away unused."""

    def spared(observations: Any, actions: torch.Tensor) -> Any:
        if not actions.requires_grad:
            return forward(observations, actions)
        for weight in weights:
            weight.requires_grad = False
        try:
            return forward(observations, actions)
        finally:
            for weight in weights:
                weight.requires_grad = True

    return spared


def _polyak_update(parameters: Iterable[torch.Tensor], targets: Iterable[torch.Tensor], tau: float) -> None:
    sources, targets = list(parameters), list(targets)
    if targets:
        with torch.no_grad():
            torch._foreach_mul_(targets, 1 - tau)
            torch._foreach_add_(targets, sources, alpha=tau)


def _clip_grad_norm(parameters: Iterable[torch.Tensor], limit: float) -> torch.Tensor:
    gradients = [parameter.grad for parameter in parameters if parameter.grad is not None]
    norm = torch.linalg.vector_norm(torch.stack(torch._foreach_norm(gradients)))
    torch._foreach_mul_(gradients, (limit / (norm + 1e-6)).clamp_(max=1.0))
    return norm


def _is_plain(policy: nn.Module) -> bool:
    """Whether it is made only of the libraries' own containers and of layers that have no training mode."""
    return all(
        type(module) in MODELESS or type(module).__module__.startswith(("stable_baselines3.", "sb3_contrib.tqc"))
        for module in policy.modules()
    )


def _tune_networks(stack: ExitStack, model: Any) -> None:
    policy, critic = model.policy, getattr(model.policy, "critic", None)
    replace(stack, policy, "set_training_mode", lambda mode: None)
    replace(stack, torch.nn.utils, "clip_grad_norm_", _clip_grad_norm)
    loop = sys.modules[model.train.__module__]
    if hasattr(loop, "polyak_update"):
        replace(stack, loop, "polyak_update", _polyak_update)
    if critic is not None:
        weights = [weight for network in critic.q_networks for weight in network.parameters()]
        for name in filter(functools.partial(hasattr, critic), ("forward", "q1_forward")):
            replace(stack, critic, name, _spare_critic_gradients(getattr(critic, name), weights))
        for layer in filter(linear.gains, policy.modules()):
            replace(stack, layer, "forward", functools.partial(linear.forward, layer))
    for module in policy.modules():
        if isinstance(module, nn.Sequential):
            replace(stack, module, "forward", functools.partial(_chain, [layer.forward for layer in module]))
        # These depend only on the module tree, which training leaves as it is.
        if module in (policy, critic, getattr(policy, "critic_target", None)):
            replace(stack, module, "parameters", functools.partial(iter, list(module.parameters())))


@contextmanager
def tuned(model: Any) -> Iterator[None]:
    policy = model.policy
    critic = getattr(policy, "critic", None)
    with ExitStack() as stack:
        replace(stack, torch.distributions.Distribution, "_validate_args", False)
        torch.set_flush_denormal(True)
        stack.callback(torch.set_flush_denormal, False)
        optimizers = [getattr(part, "optimizer", None) for part in (policy, getattr(policy, "actor", None), critic)]
        for optimizer in [*optimizers, getattr(model, "ent_coef_optimizer", None)]:
            fuse_adam(stack, optimizer)
        if _is_plain(policy):
            _tune_networks(stack, model)
            rollouts.tune(stack, model)
        yield


def _chain(steps: list[Callable[[torch.Tensor], torch.Tensor]], value: torch.Tensor) -> torch.Tensor:
    """`nn.Sequential` without the search for hooks around each layer."""
    for step in steps:
        value = step(value)
    return value
