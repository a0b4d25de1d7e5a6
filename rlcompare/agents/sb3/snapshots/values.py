"""Convert Python values to JSON and arrays and back, with their exact types and without pickle."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

SIMPLE = (type(None), bool, int, float, str)


def is_data(value: Any) -> bool:
    """Tell whether a value is None, a number, text, a numeric array, a NumPy generator or a container of those."""
    if type(value) in (list, tuple, deque):
        return all(map(is_data, value))
    if type(value) is dict:
        return all(map(is_data, value.items()))
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biuf"
    return type(value) in SIMPLE or isinstance(value, np.random.Generator)


def pack(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Convert a value to JSON data, in which anything but a simple value becomes [kind, content].

    Arrays and tensors are added to `arrays`, and the result refers to them by name.
    """
    if type(value) in SIMPLE:
        return value
    if isinstance(value, np.generic):
        return ["scalar", [value.dtype.name, value.item()]]
    if isinstance(value, np.ndarray | torch.Tensor):
        name = f"array-{len(arrays)}"
        arrays[name] = value if isinstance(value, np.ndarray) else value.detach().cpu().numpy()
        return ["array" if isinstance(value, np.ndarray) else "tensor", name]
    if isinstance(value, np.random.Generator):
        return ["generator", pack(value.bit_generator.state, arrays)]
    if isinstance(value, dict):
        return ["dict", [pack(item, arrays) for item in value.items()]]
    if isinstance(value, deque):
        return ["deque", [pack(list(value), arrays), value.maxlen]]
    if type(value) in (list, tuple):
        return [type(value).__name__, [pack(item, arrays) for item in value]]
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def unpack(packed: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    match packed:
        case ["scalar", [dtype, number]]:
            return np.dtype(dtype).type(number)
        case ["array", name]:
            return arrays[name]
        case ["tensor", name]:
            return torch.tensor(arrays[name])
        case ["generator", state]:
            generator = np.random.default_rng(0)
            generator.bit_generator.state = unpack(state, arrays)
            return generator
        case ["dict", items]:
            return dict(unpack(item, arrays) for item in items)
        case ["deque", [items, longest]]:
            return deque(unpack(items, arrays), longest)
        case ["list", items]:
            return [unpack(item, arrays) for item in items]
        case ["tuple", items]:
            return tuple(unpack(item, arrays) for item in items)
    return packed
