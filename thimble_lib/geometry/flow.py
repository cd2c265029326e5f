"""What samplers ask of a thimble: the weight and the averages of many ascents."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853

from thimble_lib.geometry.ascent import AscentError, trace
from thimble_lib.geometry.tangent import TangentSpace, tangent_space
from thimble_lib.models.base import Complex, Model, Real

MAX_REACH_STEPS = 200


@dataclass(frozen=True)
class Ascents:
    """A batch of ascents, one to a row.

    Attributes:
        log_weight: log Z_n̂, or NaN where the ascent failed.
        averages: ⟨e^{iω}⟩_n̂, ⟨e^{iω} O⟩_n̂, ⟨O⟩_n̂ and ⟨e^{iω} (z − z₀)·∂S⟩_n̂ / n, in four columns.
    """

    log_weight: Real
    averages: Complex


class Reached(NamedTuple):
    """Points of the thimble, one to a row, in coordinates ζ with z = z₀ + Σ ζᵢ v⁽ⁱ⁾.

    Attributes:
        points: ζ, or NaN where the ascent failed.
        gradients: ∂S/∂ζ.
        bases: ∂ζ/∂(start) at fixed flow time, if it was asked for, and otherwise empty.
    """

    points: Complex
    gradients: Complex
    bases: Complex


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
    def reach(self, starts: Real, heights: Real, transport: bool) -> Reached:
        """Ascend from each small real ζ in ``starts`` until S_R − S₀ has risen to its height.

        The height at the start is taken to be ½ Σ λᵢ ζᵢ². The points must be the same with and
        without ``transport``, to 1e-4 of the thimble's width or better.
        """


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

    def reach(self, starts: Real, heights: Real, transport: bool) -> Reached:
        model, space, n = self.model, self.space, self.model.dimension
        mobility = space.mobility(self.equalised)

        def derivative(clock: float, state: Complex) -> Complex:
            z = space.point + space.basis @ state[:n]
            force = (model.gradient(z) @ space.basis).conj()
            change = (mobility * force)[:, None]
            if len(state) > n:
                product = model.hessian_product(z, space.basis @ state[n:].reshape(-1, n).T)
                change = np.hstack([change, mobility[:, None] * (space.basis.T @ product).conj()])
            return np.exp(clock) / (mobility @ np.abs(force) ** 2) * change.T.ravel()

        states = np.full((len(starts), 1 + n * transport, n), np.nan, dtype=complex)
        for k, (start, height) in enumerate(zip(starts, heights, strict=True)):
            state = np.vstack([start, np.eye(n)])[: states.shape[1]].astype(complex).ravel()
            clocks = np.log([space.rates @ start**2 / 2, height])
            floor = self.tolerance * np.abs(start).max()
            solver = DOP853(
                derivative, clocks[0], state, clocks[1], rtol=self.tolerance, atol=floor
            )
            for _ in range(MAX_REACH_STEPS):
                if solver.status == "running":
                    solver.step()
            if solver.status == "finished":
                states[k] = solver.y.reshape(-1, n)
        gradients = np.full_like(states[:, 0], np.nan)
        good = np.isfinite(states[:, 0, 0])
        gradients[good] = (
            model.gradient(space.point + states[good, 0] @ space.basis.T) @ space.basis
        )
        return Reached(states[:, 0], gradients, states[:, 1:].mT)
