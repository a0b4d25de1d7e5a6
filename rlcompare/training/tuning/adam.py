"""Adam through torch's fused kernel."""

from contextlib import ExitStack
from typing import Any

import torch

from rlcompare.training.tuning.patching import replace


def fuse_adam(stack: ExitStack, optimizer: Any) -> None:
    """One kernel for a whole step, called without the optimizer's per-step bookkeeping."""
    if type(optimizer) is not torch.optim.Adam or len(optimizer.param_groups) != 1:
        return
    group = optimizer.param_groups[0]
    if group["amsgrad"] or group["weight_decay"] or group["maximize"] or group["fused"]:
        return
    parameters = group["params"]
    stock_step = optimizer.step
    stack.callback(group.__setitem__, "fused", group["fused"])
    group["fused"] = True
    moments: list[list[torch.Tensor]] = []

    def step() -> None:
        gradients = [parameter.grad for parameter in parameters]
        if not moments or any(gradient is None for gradient in gradients):
            stock_step()
            if all(parameter in optimizer.state for parameter in parameters):
                moments[:] = (
                    [optimizer.state[p][key] for p in parameters] for key in ("exp_avg", "exp_avg_sq", "step")
                )
            return
        with torch.no_grad():
            torch._foreach_add_(moments[2], 1)
            torch._fused_adam_(
                *(parameters, gradients, moments[0], moments[1], [], moments[2]),
                lr=group["lr"],
                beta1=group["betas"][0],
                beta2=group["betas"][1],
                weight_decay=0.0,
                eps=group["eps"],
                amsgrad=False,
                maximize=False,
            )

    def zero_grad() -> None:
        for parameter in parameters:
            parameter.grad = None

    replace(stack, optimizer, "step", step)
    replace(stack, optimizer, "zero_grad", zero_grad)
