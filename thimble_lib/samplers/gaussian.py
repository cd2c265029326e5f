"""The Gaussian approximation of §4.2: the true action on the flat tangent space.

This is where the Aurora algorithm goes at τ* = 0. Its Langevin equation then has the stationary
density exp(−S_R) on that plane, which we sample by weighting independent points, with no step
size. Leaving out the phase exp(−iS_I) is the approximation. With the phase, the plane is just
another contour, and exact if the integral on it converges.
"""

import numpy as np

from thimble_lib.errors import InputError
from thimble_lib.geometry.tangent import tangent_space
from thimble_lib.models.base import Complex, Model, Real
from thimble_lib.samplers.base import State
from thimble_lib.samplers.independent import Independent


class Gaussian(Independent):
    """Points of the Gaussian thimble, reweighted to the full action."""

    default_samples = 100_000
    remedy = "Try method 'importance', or more samples."
    notes = (
        "This samples the flat tangent space and reweights by exp(−iS_I). "
        "The variant 'no_phase' is the paper's Gaussian approximation.",
    )

    def __init__(self, model: Model) -> None:
        if reason := model.missing_thimbles():
            raise InputError(reason)
        self.model, self.space = model, tangent_space(model)
        self.stride = max(64, 65_536 // max(model.dimension, 16))

    def draw(self, tuning: State, rng: np.random.Generator, count: int) -> tuple[Real, Complex]:
        model, space = self.model, self.space
        eta = rng.standard_normal((count, model.dimension))
        shift = (eta / np.sqrt(space.rates)) @ space.basis.T
        z = space.point + shift
        action = model.action(z) - model.action(space.point)
        phase, values = np.exp(-1j * action.imag), model.observable(z)
        identity = np.sum(shift * model.gradient(z), axis=1) / model.dimension
        measurements = np.stack([phase, phase * values, values, phase * identity], axis=1)
        return np.sum(eta**2, axis=1) / 2 - action.real, measurements
