"""A model's parameters and its optimisers' state, each as one flat vector that torch and NumPy share."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch.optim.adam import adam

CHUNK = 2**15  # An update handles this many parameters at a time, so that they stay in the cache for all its passes.


def _flat(tensors: Iterable[torch.Tensor]) -> np.ndarray:
    return np.concatenate([tensor.detach().numpy().ravel() for tensor in tensors])


class Parameters:
    """Holds some tensors as one flat vector, `values`, and their gradients as another, `gradient`.

    Until `release`, the tensors are views of `values`. `gradient_of` returns a tensor's part of `gradient`.
    """

    def __init__(self, tensors: Iterable[torch.Tensor], *, trained: bool = True) -> None:
        self.tensors = list(tensors)
        self.values = _flat(self.tensors)
        for tensor, view in zip(self.tensors, self.views(self.values), strict=True):
            tensor.data = torch.from_numpy(view)
        self.gradient = np.zeros(len(self.values) if trained else 0, np.float32)
        self._gradients: dict[int, np.ndarray] = {}
        if trained:
            for tensor, view in zip(self.tensors, self.views(self.gradient), strict=True):
                self._gradients[id(tensor)] = view

    def views(self, flat: np.ndarray) -> list[np.ndarray]:
        parts = np.split(flat, np.cumsum([tensor.numel() for tensor in self.tensors[:-1]], dtype=int))
        return [part.reshape(tensor.shape) for part, tensor in zip(parts, self.tensors, strict=True)]

    def gradient_of(self, tensor: torch.Tensor) -> np.ndarray:
        return self._gradients[id(tensor)]

    def clip_gradient(self, limit: float) -> None:
        """Clip the gradient's norm:  g *= min(1, limit / (|g| + 1e-6))."""
        factor = limit / (math.sqrt(self.gradient.dot(self.gradient)) + 1e-6)
        if not factor >= 1:
            self.gradient *= factor

    def follow(self, source: "Parameters", tau: float) -> None:
        """Move these parameters towards `source` by Polyak averaging:  values += tau (source - values)."""
        torch.from_numpy(self.values).lerp_(torch.from_numpy(source.values), tau)

    def release(self) -> None:
        for tensor in self.tensors:
            tensor.data = tensor.data.clone()


class Optimiser:
    """Takes over the state of a torch optimiser, and hands it back on `release`."""

    moments: tuple[str, ...]  # These are the keys of the running moments in torch's state.

    def __init__(self, stock: torch.optim.Optimizer) -> None:
        self._stock, (self.settings,) = stock, stock.param_groups
        self.parameters = parameters = Parameters(self.settings["params"])
        states = [stock.state.get(tensor, {}) for tensor in parameters.tensors]
        self._steps = int(states[0].get("step", 0))
        self._moments = [
            _flat(state[name] for state in states) if self._steps else np.zeros_like(parameters.values)
            for name in self.moments
        ]
        scratch, whole = np.empty(CHUNK, np.float32), (parameters.values, parameters.gradient, *self._moments)
        chunks = ([each[start : start + CHUNK] for each in whole] for start in range(0, len(whole[0]), CHUNK))
        self._chunks = [(*chunk, scratch[: len(chunk[0])]) for chunk in chunks]

    def step(self) -> None:
        """Update the parameters from their gradient. This may overwrite the gradient."""
        raise NotImplementedError

    def release(self) -> None:
        views = [self.parameters.views(moment) for moment in self._moments]
        if self._steps:
            for tensor, *own in zip(self.parameters.tensors, *views, strict=True):
                state = {name: torch.tensor(view) for name, view in zip(self.moments, own, strict=True)}
                self._stock.state[tensor] = {"step": torch.tensor(float(self._steps)), **state}
        self.parameters.release()


def _average_in(mean: np.ndarray, value: np.ndarray, kept: float) -> None:
    """Update a running mean in place:  mean = kept mean + (1 - kept) value. This overwrites `value`."""
    mean *= kept
    value *= 1 - kept
    mean += value


def _descend(w: np.ndarray, direction: np.ndarray, v: np.ndarray, rate: float, eps: float, scratch: np.ndarray) -> None:
    """Update the weights in place:  w -= rate direction / (sqrt(v) + eps)."""
    np.sqrt(v, out=scratch)
    scratch += eps
    np.divide(direction, scratch, out=scratch)
    scratch *= rate
    w -= scratch


class Adam(Optimiser):
    moments = ("exp_avg", "exp_avg_sq")

    def step(self) -> None:
        """Update the running means m of g and v of g^2, and then the weights.

        w -= lr m / (1 - b1^t) / (sqrt(v / (1 - b2^t)) + eps)
        """
        self._steps += 1
        if len(self._chunks) > 1:
            self._fused_step()
            return
        b1, b2 = self.settings["betas"]
        unbias = math.sqrt(1 - b2**self._steps)  # Moving this out of the denominator saves a pass.
        rate, eps = float(self.settings["lr"]) * unbias / (1 - b1**self._steps), self.settings["eps"] * unbias
        for w, g, m, v, scratch in self._chunks:
            _average_in(v, np.square(g, out=scratch), b2)
            _average_in(m, g, b1)
            _descend(w, m, v, rate, eps, scratch)

    def _fused_step(self) -> None:
        """Take the same step with torch's fused Adam. It halves the time on a large network, but slows a small one."""
        w, g, m, v = ([torch.from_numpy(x)] for x in (self.parameters.values, self.parameters.gradient, *self._moments))
        (beta1, beta2), rate, eps = self.settings["betas"], float(self.settings["lr"]), self.settings["eps"]
        plain: dict[str, Any] = {"amsgrad": False, "weight_decay": 0, "maximize": False}
        earlier_steps = [torch.tensor(self._steps - 1.0)]
        adam(w, g, m, v, [], earlier_steps, fused=True, beta1=beta1, beta2=beta2, lr=rate, eps=eps, **plain)


class RMSprop(Optimiser):
    moments = ("square_avg",)

    def step(self) -> None:
        """Update the running mean v of g^2, and then the weights:  w -= lr g / (sqrt(v) + eps)."""
        self._steps += 1
        for w, g, v, scratch in self._chunks:
            _average_in(v, np.square(g, out=scratch), self.settings["alpha"])
            _descend(w, g, v, float(self.settings["lr"]), self.settings["eps"], scratch)


OPTIMISERS: dict[Any, type[Optimiser]] = {torch.optim.Adam: Adam, torch.optim.RMSprop: RMSprop}
# With any of these set, torch computes something else.
VARIANTS = ("weight_decay", "amsgrad", "maximize", "momentum", "centered")


def take_over(stock: torch.optim.Optimizer) -> Optimiser:
    return OPTIMISERS[type(stock)](stock)
