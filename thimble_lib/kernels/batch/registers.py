"""Registers that each hold one complex number for ``WIDTH`` points.

A register is the real parts and then the imaginary parts, in one flat array.
"""

import math
from typing import Any

import numpy as np

from thimble_lib._types import Real
from thimble_lib.kernels.compiler import compiled, inlined
from thimble_lib.kernels.matrices import layout, load, store

WIDTH = 16
SPAN = 2 * WIDTH
signed: Any = np.int64
unsigned: Any = np.uint64  # an index that Numba need not test for a minus sign


@inlined
def get(r: Real, register: int) -> Any:
    """A whole register."""
    return load(layout(1, 1, WIDTH), r, SPAN * register)


@inlined
def put(r: Real, register: int, value: Any) -> None:
    """The inverse of ``get``."""
    store(value, r, SPAN * register)


@inlined
def at(r: Real, register: int, lane: int) -> complex:
    """One point's number in a register."""
    place = unsigned(SPAN * register + lane)
    return complex(r[place], r[place + unsigned(WIDTH)])


@inlined
def set_at(r: Real, register: int, lane: int, value: complex) -> None:
    """The inverse of ``at``."""
    place = unsigned(SPAN * register + lane)
    r[place], r[place + unsigned(WIDTH)] = value.real, value.imag


@compiled
def log(z: complex) -> complex:
    """The principal logarithm."""
    square = z.real * z.real + z.imag * z.imag
    size = math.log(square) / 2 if 1e-300 < square < 1e300 else math.log(math.hypot(z.real, z.imag))
    return complex(size, math.atan2(z.imag, z.real))
