"""What samplers ask of a thimble: the weight and the averages of many ascents."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from thimble_lib.geometry.ascent import AscentError, trace
from thimble_lib.geometry.tangent import TangentSpace, tangent_space
from thimble_lib.models.base import Complex, Model, Real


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
