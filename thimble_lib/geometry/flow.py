"""What samplers ask of a thimble: the weight and the averages of many ascents."""

import ctypes
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import DOP853

from thimble_lib.geometry.ascent import AscentError, trace
from thimble_lib.geometry.tangent import TangentSpace, tangent_space
from thimble_lib.models.base import Complex, Model, Real

MAX_SEGMENT_STEPS = 60

SEGMENT = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4)
"""``segment(gain, room, point, gradient, vectors)`` follows the flow from a point on the thimble,
or near it, until S_R − S₀ has grown by the factor ``gain``. An error of 1e-3 in S is small enough.

It works in coordinates ζ with z = z₀ + Σ ζᵢ v⁽ⁱ⁾, on complex arrays. It moves ``point`` and the n
rows of ``vectors``, unless that is a null pointer. It writes ∂S/∂ζ to ``gradient`` only on success.
"""


@dataclass(frozen=True)
class Ascents:
    """A batch of ascents, one to a row.

    Attributes:
        log_weight: log Z_n̂, or NaN where the ascent failed.
        averages: ⟨e^{iω}⟩_n̂, ⟨e^{iω} O⟩_n̂, ⟨O⟩_n̂ and ⟨e^{iω} (z − z₀)·∂S⟩_n̂ / n, in four columns.
    """

    log_weight: Real
    averages: Complex


@dataclass(frozen=True)
class Flow(ABC):
    """The gradient flow from one critical point, in the paper's metric or the equalised one."""

    model: Model
    space: TangentSpace
    equalised: bool
    tolerance: float

    @property
    def rates(self) -> Real:
        """How fast each tangent coordinate grows near the critical point."""
        return self.space.rates * self.space.mobility(self.equalised)

    @property
    def batch(self) -> int:
        """How many ascents make a task of about a tenth of a second."""
        return 4

    @abstractmethod
    def ascend(self, directions: Real) -> Ascents:
        """Follow the ascent along each row of ``directions``, which is normalised first."""

    @abstractmethod
    def segment(self) -> tuple[Any, Real]:
        """A ``SEGMENT`` function, and the ``room`` to pass to it, for one thread to use."""


class ScipyFlow(Flow):
    """The readable ascent, one direction at a time."""

    def __init__(self, model: Model, equalised: bool = False, tolerance: float = 1e-6) -> None:
        super().__init__(model, tangent_space(model), equalised, tolerance)

    def ascend(self, directions: Real) -> Ascents:
        model, n = self.model, self.model.dimension
        power = self.rates.sum() / (2 * self.rates.max())  # the weight grows as this power of S
        log_weight = np.full(len(directions), np.nan)
        averages = np.zeros((len(directions), 4), dtype=complex)
        for k, direction in enumerate(directions):
            try:
                path = trace(
                    model,
                    self.space,
                    direction,
                    equalised=self.equalised,
                    tolerance=self.tolerance,
                    spacing=min(0.1, 0.4 / np.sqrt(n)),
                    lowest_node=power / 10 * self.tolerance ** (1 / power),
                )
            except AscentError:
                continue
            z, phase = path.points, path.phases
            values = model.observable(z)
            identity = np.sum((z - self.space.point) * model.gradient(z), axis=-1) / n
            log_weight[k] = path.log_weight
            averages[k] = [
                path.average(f) for f in (phase, phase * values, values, phase * identity)
            ]
        return Ascents(log_weight, averages)

    def segment(self) -> tuple[Any, Real]:
        n = self.model.dimension

        def array(address: int, rows: int) -> Complex:
            memory = (ctypes.c_double * (2 * rows * n)).from_address(address)
            return np.ctypeslib.as_array(memory).view(complex).reshape(rows, n)

        def segment(gain: float, _: int, point: int, gradient: int, vectors: int | None) -> None:
            parts = [array(point, 1), *([array(vectors, n)] if vectors else [])]
            if (end := self._carry(np.vstack(parts), gain)) is not None:
                for part, rows in zip(parts, (end[:1], end[1:]), strict=False):
                    part[:] = rows
                array(gradient, 1)[:] = self.model.gradient(self._field(end[0])) @ self.space.basis

        return SEGMENT(segment), np.empty(1)

    def _field(self, zeta: Complex) -> Complex:
        return self.space.point + self.space.basis @ zeta

    def _carry(self, start: Complex, gain: float) -> Complex | None:
        """One segment for the point in the first row and the vectors in the others."""
        model, basis, n = self.model, self.space.basis, self.model.dimension
        mobility = self.space.mobility(self.equalised)

        def derivative(clock: float, state: Complex) -> Complex:
            z = self._field(state[:n])
            change = model.gradient(z)[None]
            if len(state) > n:
                change = np.vstack(
                    [change, model.hessian_product(z, basis @ state[n:].reshape(n, n).T).T]
                )
            change = (change @ basis).conj()
            return np.exp(clock) / (mobility @ np.abs(change[0]) ** 2) * (mobility * change).ravel()

        height = (model.action(self._field(start[0])) - model.action(self.space.point)).real
        if not (0 < height < np.inf and np.isfinite(start).all()):
            return None
        floor = 1e-5 * np.abs(start).max(axis=1).repeat(n)
        solver = DOP853(
            derivative, np.log(height), start.ravel(), np.log(gain * height), rtol=1e-5, atol=floor
        )
        for _ in range(MAX_SEGMENT_STEPS):
            if solver.status == "running":
                solver.step()
        return solver.y.reshape(-1, n) if solver.status == "finished" else None
