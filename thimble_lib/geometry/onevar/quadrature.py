"""Gauss–Legendre quadrature along a polygon, with a bound on each kind of error.

By Cauchy's theorem a polygon through points of a thimble has the thimble's integral. So the
accuracy of the tracing does not enter the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thimble_lib.geometry.onevar.frame import Frame
from thimble_lib.geometry.onevar.polynomials import EPS, mp
from thimble_lib.models.base import Complex, Real

Powers = dict[int, complex]
"""Σ cₖ wᵏ, as {k: cₖ}."""

ONE: Powers = {0: 1}
_COARSE, _FINE = (np.polynomial.legendre.leggauss(count) for count in (12, 18))
_NODES = (np.concatenate([_COARSE[0], _FINE[0]]) + 1) / 2
_SPLIT = len(_COARSE[0])
_REFINEMENTS = 4


@dataclass(frozen=True)
class Sum:
    """An integral, a bound on its error, and ∫ |integrand|, in numbers that cannot overflow."""

    value: Any = 0
    error: Any = 0
    size: Any = 0

    def __add__(self, other: "Sum") -> "Sum":
        return Sum(self.value + other.value, self.error + other.error, self.size + other.size)

    def __sub__(self, other: "Sum") -> "Sum":
        return Sum(self.value - other.value, self.error + other.error, self.size + other.size)

    def times(self, factor: Any) -> "Sum":
        modulus = abs(factor)
        return Sum(self.value * factor, self.error * modulus, self.size * modulus)


def along(
    frame: Frame, path: Sequence[complex], observables: Sequence[Powers], *, open_end: bool = True
) -> list[Sum]:
    """∫ O exp(S(centre) − S) dz for each O, along a polygon that starts at the frame's centre.

    The error is the difference of two rules, plus rounding, plus what lies past an open end.
    """
    vertices = np.array(path)
    with np.errstate(all="ignore"):
        for _ in range(_REFINEMENTS):
            sums, settled = _rule(frame, vertices, observables, open_end)
            if settled:
                break
            middles = (vertices[1:] + vertices[:-1]) / 2
            vertices = np.insert(vertices, np.arange(1, len(vertices)), middles)
    return sums


def _rule(
    frame: Frame, vertices: Complex, observables: Sequence[Powers], open_end: bool
) -> tuple[list[Sum], bool]:
    steps = (vertices[1:] - vertices[:-1])[:, None]
    nodes = vertices[:-1, None] + steps * _NODES
    change, noise = frame.along(vertices, nodes)
    w, lowest = frame.origin + nodes, int(min(0, change.real.min()))
    weight = np.exp(lowest - change) * steps / (2j * w if frame.action.circle else 2)
    alive = weight != 0
    w, noise = np.where(alive, w, w[0, -1]), np.where(alive, noise, 0)
    placing = EPS * (1 + abs(nodes / w))  # the relative error of w
    if frame.action.circle:
        noise += placing
    unit = 2.0 ** round(np.log2(abs(w.flat[abs(weight).argmax()])))

    sums, settled = [], True
    for powers in observables:
        terms = {k: c * mp.mpf(unit) ** k if k else c for k, c in powers.items()}
        scale = max(map(abs, terms.values()))
        values: Any = 0
        doubt: Any = 0
        for k, c in terms.items():
            term = complex(c / scale) * (w / unit) ** k if k else complex(c / scale)
            values, doubt = values + term, doubt + abs(term) * (4 * EPS + abs(k) * placing)
        integrand = values * weight
        fine = integrand[:, _SPLIT:] @ _FINE[1]
        sizes = abs(integrand[:, _SPLIT:]) @ _FINE[1]
        truncation = abs(integrand[:, :_SPLIT] @ _COARSE[1] - fine).sum()
        rounding = (abs(weight) * (doubt + 2 * abs(values) * noise))[:, _SPLIT:] @ _FINE[1]
        settled &= truncation <= 1e-14 * sizes.sum() + rounding.sum()
        error = (
            truncation + rounding.sum() + (_tail(sizes, abs(integrand[-1, -1])) if open_end else 0)
        )
        if not np.isfinite(sizes.sum()):
            raise OverflowError("the integrand overflows")
        total = Sum(complex(fine.sum()), float(error), float(sizes.sum()))
        sums.append(total.times(scale * mp.exp(-lowest) if lowest else scale))
    return sums, settled


def _tail(sizes: Real, at_end: float) -> float:
    """What the segments would add if they went on shrinking as the last ones did, doubled."""
    if at_end <= 1e-16 * sizes.sum():
        return 100 * at_end
    count = min(8, len(sizes) // 2)
    last, earlier = sizes[-count:].sum(), sizes[-2 * count : -count].sum()
    return 2 * last * last / (earlier - last) + sizes[-1] if last < earlier else np.inf
