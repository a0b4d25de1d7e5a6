"""Fast versions of the few array operations for which the obvious call is slow. They give the same results."""

import functools
import math
from pathlib import Path

import numpy as np
import torch

LARGE_PRODUCT = 2**21  # This counts scalar multiplications.
LARGE_MATRIX = 2**15  # MKL is also faster at a thin product that reads or writes this many entries.
LEAST_VECTORISED_DRAW = 16


@functools.cache
def _mkl_suits() -> bool:
    """Tell whether to multiply large matrices with torch's MKL.

    MKL is a quarter faster than NumPy's OpenBLAS on Intel's processors, and far slower on AMD's.

    The choice goes by the vendor, never by timing, so that a seed always gives the same run on one machine.
    """
    info = Path("/proc/cpuinfo")
    return torch.backends.mkl.is_available() and info.exists() and "GenuineIntel" in info.read_text()


def product(a: np.ndarray, b: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return the matrix product a @ b, using MKL where that is faster."""
    size, columns = a.size, b.shape[1]
    is_small = size * columns < LARGE_PRODUCT and size < LARGE_MATRIX and len(a) * columns < LARGE_MATRIX
    if is_small or not _mkl_suits():
        return a.dot(b, out)
    result = np.empty((len(a), columns), np.float32) if out is None else out
    torch.mm(torch.from_numpy(a), torch.from_numpy(b), out=torch.from_numpy(result))
    return result


@functools.lru_cache(maxsize=64)
def _zeros(shape: tuple[int, ...]) -> np.ndarray:
    return np.zeros(shape, np.float32)


def rectify(z: np.ndarray) -> None:
    """Set z = max(z, 0) in place. It compares with an array of zeros, since a scalar zero takes five times as long."""
    np.maximum(z, _zeros(z.shape), out=z)


def standard_normal(shape: tuple[int, ...]) -> np.ndarray:
    """Draw standard normal noise from torch's global generator, as torch's distributions do."""
    return torch.randn(shape).numpy()


def standard_normals(count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return the same numbers as `count` calls of `standard_normal`, stacked.

    torch fills a small or non-contiguous tensor one number at a time, and any other tensor by a vectorised method that
    gives different numbers. So one non-contiguous tensor can replace many small draws.
    """
    if math.prod(shape) >= LEAST_VECTORISED_DRAW:
        return np.stack([standard_normal(shape) for _ in range(count)])
    return torch.empty(count * math.prod(shape), 2)[:, 0].normal_().numpy().reshape(count, *shape)
