"""Small array operations that the algorithms share. Leading axes are stacks."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import BoolArray, ComplexArray, FloatArray

# Keeps a quotient finite where an antenna reaches nobody. Its square is still a normal number.
TINY = 1e-150


def squared(values: ComplexArray) -> FloatArray:
    return np.square(np.abs(values))


def energy(rows: ComplexArray) -> FloatArray:
    """The squared norm along the last axis."""
    result: FloatArray = np.vecdot(rows, rows).real
    return result


def unit(values: ComplexArray) -> ComplexArray:
    """exp(j·∠values), and 1 for 0."""
    values = values + TINY
    values *= np.reciprocal(np.abs(values))
    return values


def select(blocks: BoolArray, *stacks: NDArray[Any]) -> list[Any]:
    """The same blocks of several stacks. Blocks leave an iteration as they finish, so none depends on the others."""
    return [stack[blocks] for stack in stacks]


def compress(gains: ComplexArray) -> ComplexArray:
    """A matrix R with RᴴR = GᴴG and at most N rows, so that all work is in the smaller of K and N."""
    if gains.shape[-2] <= gains.shape[-1]:
        return gains
    return np.ascontiguousarray(np.linalg.qr(gains, mode="r"))


@lru_cache(maxsize=16)
def fixed_noise(rows: int, columns: int) -> ComplexArray:
    """Gaussian entries that are the same in every call, so that starting points are too."""
    noise = np.random.default_rng(0).standard_normal((rows, 2 * columns)).view(np.complex128)
    noise.setflags(write=False)
    return noise
