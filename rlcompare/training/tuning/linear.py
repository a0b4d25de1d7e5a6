"""Float32 linear layers through oneDNN, which torch ships beside MKL.

MKL takes a slow path on AMD processors, where oneDNN multiplies the same matrices about twice as fast. The choice goes
by the processor's vendor, never by timing, so that a seed always gives the same run on one machine.
"""

import functools
from pathlib import Path
from typing import Any

import torch
from torch import nn

LEAST_WIDTH = 128
LEAST_BATCH = 64


@functools.cache
def _suits_this_machine() -> bool:
    cpu = Path("/proc/cpuinfo")
    return (
        cpu.exists()
        and "AuthenticAMD" in cpu.read_text()
        and torch.backends.cpu.get_cpu_capability() == "AVX512"
        and torch.backends.mkldnn.is_available()
        and hasattr(torch.ops.mkldnn, "_linear_pointwise")
    )


def gains(layer: nn.Module) -> bool:
    return (
        type(layer) is nn.Linear
        and layer.bias is not None
        and layer.weight.is_cpu
        and min(layer.weight.shape) >= LEAST_WIDTH
        and _suits_this_machine()
    )


def _product(x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None = None) -> torch.Tensor:
    """x @ weight.T + bias"""
    return torch.ops.mkldnn._linear_pointwise.default(x, weight, bias, "none", [], "")


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, x: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
        context.save_for_backward(x, weight)
        return _product(x, weight, bias)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        x, weight = context.saved_tensors
        wanted = context.needs_input_grad
        return (
            _product(gradient, weight.t()) if wanted[0] else None,
            _product(gradient.t(), x.t()) if wanted[1] else None,
            gradient.sum(0) if wanted[2] else None,
        )


def forward(layer: Any, x: torch.Tensor) -> torch.Tensor:
    if x.dim() != 2 or len(x) < LEAST_BATCH:
        return nn.functional.linear(x, layer.weight, layer.bias)
    return (_Linear.apply if torch.is_grad_enabled() else _product)(x, layer.weight, layer.bias)
