"""Crude Monte Carlo over ascents (§4.3): directions n̂ uniform on the sphere, weighted by Z_n̂."""

import numpy as np

from thimble_lib.geometry.flow import Flow
from thimble_lib.models.base import Complex, Real
from thimble_lib.samplers.base import State
from thimble_lib.samplers.independent import Independent


class Crude(Independent):
    """The paper's sampler."""

    remedy = "Try method 'importance', or more samples."

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.accuracy = flow.tolerance
        self.stride = flow.batch

    def draw(self, tuning: State, rng: np.random.Generator, count: int) -> tuple[Real, Complex]:
        ascents = self.flow.ascend(rng.standard_normal((count, self.flow.model.dimension)))
        return ascents.log_weight, ascents.averages
