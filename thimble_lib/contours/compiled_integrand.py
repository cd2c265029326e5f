"""An integrand that has been recorded as a graph, and runs in the compiled kernel."""

import numpy as np

from thimble_lib._types import Complex, Real
from thimble_lib.contours.integrand import Integrand, Points
from thimble_lib.kernels.batch import routines
from thimble_lib.kernels.batch.assembly import Code, assemble
from thimble_lib.models.base import Model
from thimble_lib.models.graph import CONSTANT
from thimble_lib.models.recording import Record, record
from thimble_lib.models.singularities import singular_factors

MAX_FREQUENCIES = 200


class CompiledIntegrand(Integrand):
    """Its derivatives are exact. A worker is sent only the tables, and not the user's class.

    Raises:
        Exception: If the model cannot be recorded, or the record differs from it at ``points``.
    """

    compiled = True

    def __init__(self, model: Model, points: Complex) -> None:
        self._shape = model.dimension, model.field_count
        self._record: Record | None = record(model)
        graph, action, observables = self._record
        numbers = {abs(value) for kind, value, _ in graph.nodes if kind == CONSTANT and value}
        self.frequencies = np.array(sorted(numbers)[:MAX_FREQUENCIES])
        self._values = assemble(graph, [action, *observables])
        ours, theirs = self.values(points), Integrand(model).values(points)
        slack = 1e-8 + 1e-13 * np.abs(theirs[:, 0])
        if not (
            np.all(np.abs(np.expm1(ours[:, 0] - theirs[:, 0])) < slack)
            and np.allclose(ours[:, 1:], theirs[:, 1:], 1e-7, 1e-13)
        ):
            raise ValueError("the record gives other numbers than the model")

        self._gradient = graph.gradient(action)
        self._slopes = assemble(graph, [action, *self._gradient])
        factors = singular_factors(
            self._record, lambda nodes: routines.evaluate(assemble(graph, nodes), points)
        )
        self._singular = assemble(graph, factors)
        self._flow: Code | None = None
        self.values_work, self.slopes_work = self._values.work(), self._slopes.work()

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_record": None}

    @property
    def dimension(self) -> int:
        return self._shape[0]

    @property
    def field_count(self) -> int:
        return self._shape[1]

    def values(self, points: Points) -> Complex:
        return routines.evaluate(self._values, points)

    def slopes(self, points: Points) -> Complex:
        return routines.evaluate(self._slopes, points)

    def singular(self, z: Points) -> Complex:
        return routines.evaluate(self._singular, z)

    def flow_work(self) -> tuple[float, float]:
        code, n = self._flow_code(), self.dimension
        point, vector = code.work(0, code.split), code.work(code.split) + 2 * n + n**2 / 4
        return point + n * vector, 2 * point + vector + n**2 / 2 + 6 * n

    def flow(self, x: Real, step: Real, count: int, ceiling: float) -> tuple[Complex, Complex]:
        return routines.flow(self._flow_code(), x, step, count, ceiling)

    def flow_force(self, x: Real, step: Real, count: int, ceiling: float) -> tuple[Complex, Real]:
        return routines.flow_force(self._flow_code(), x, step, count, ceiling)

    def _flow_code(self) -> Code:
        if self._flow is None:
            assert self._record is not None
            vector, products = self._record.graph.directional(self._gradient)
            self._flow = assemble(self._record.graph, [*self._gradient, *products], vector)
        return self._flow
