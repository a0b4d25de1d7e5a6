"""Multilayer perceptrons on a model's own weights: y = f(x W^T + b), layer after layer, and the chain rule back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from torch import nn

from rlcompare.agents.sb3.engine.kernels import product, rectify
from rlcompare.agents.sb3.engine.parameters import Parameters

LEAK = 0.01


class Activation(NamedTuple):
    """`apply` works in place. `slope` is the derivative, as a function of the output y."""

    apply: Callable[[np.ndarray], object]
    slope: Callable[[np.ndarray], np.ndarray]


ACTIVATIONS: dict[Any, Activation] = {
    nn.Tanh: Activation(lambda z: np.tanh(z, out=z), lambda y: 1 - y * y),
    nn.ReLU: Activation(rectify, lambda y: y > 0),
    nn.LeakyReLU: Activation(lambda z: np.maximum(z, LEAK * z, out=z), lambda y: np.where(y > 0, 1, np.float32(LEAK))),
    nn.ELU: Activation(lambda z: np.expm1(z, out=z, where=z < 0), lambda y: np.minimum(y, 0) + 1),
}


@dataclass(slots=True)
class Layer:
    linear: nn.Linear
    weight: np.ndarray  # (outputs, inputs)
    bias: np.ndarray
    activation: Activation | None = None


class Network:
    """A multilayer perceptron that shares the weights of a sequence of torch's linear layers and activations.

    It remembers each layer's output in the latest `forward`, for the backward pass.
    """

    def __init__(self, modules: Iterable[nn.Module], parameters: Parameters | None = None) -> None:
        self._layers: list[Layer] = []
        for module in modules:
            if isinstance(module, nn.Linear):
                self._layers.append(Layer(module, module.weight.detach().numpy(), module.bias.detach().numpy()))
            else:
                self._layers[-1].activation = ACTIVATIONS[type(module)]
        tensors = [(layer.linear.weight, layer.linear.bias) for layer in self._layers]
        self._gradients = [tuple(map(parameters.gradient_of, own)) for own in tensors] if parameters else []
        self._outputs: list[np.ndarray] = []

    def forward(self, x: np.ndarray) -> np.ndarray:
        """Map a batch of shape (rows, inputs) to one of shape (rows, outputs)."""
        self._outputs = outputs = [x]
        for layer in self._layers:
            x = product(x, layer.weight.T)
            x += layer.bias
            if layer.activation:
                layer.activation.apply(x)
            outputs.append(x)
        return x

    def backward(self, g: np.ndarray, rows: slice = slice(None), *, to_input: bool = False) -> np.ndarray:
        """Set the parameters' gradients from dL/dy of these rows, which is overwritten. `to_input` returns dL/dx.

        With g = dL/dy f'(z) at a layer:  dL/dW = g^T x,  dL/db = sum of g's rows,  dL/dx = g W.
        """
        ones = np.ones(len(g), np.float32)
        for depth in reversed(range(len(self._layers))):
            layer, (of_weight, of_bias) = self._layers[depth], self._gradients[depth]
            if layer.activation:
                g *= layer.activation.slope(self._outputs[depth + 1][rows])
            product(g.T, self._outputs[depth][rows], of_weight)
            np.dot(ones, g, out=of_bias)
            if depth or to_input:
                g = product(g, layer.weight)
        return g

    def slope_to_input(self, rows: np.ndarray | slice, first: int) -> np.ndarray:
        """Return dy/dx for these rows and for the inputs from index `first` on.

        The network must have a single output. The parameters' gradients are left unchanged.
        """
        g = np.ones((len(self._outputs[0][rows]), 1), np.float32)
        for depth in reversed(range(len(self._layers))):
            layer = self._layers[depth]
            if layer.activation:
                g *= layer.activation.slope(self._outputs[depth + 1][rows])
            g = product(g, layer.weight if depth else layer.weight[:, first:])
        return g
