"""The flow of eq. 3 for a fixed time, in fixed steps, so that its end is smooth in its start."""

import math

import numpy as np

from thimble_lib.geometry.tangent import TangentSpace
from thimble_lib.models.base import Complex, Model, Real

# In units of the fastest rate. An ascent speeds up without limit as it nears its end, on a zero of
# exp(−S) or at infinity, so the steps halve as the time runs out.
LONGEST_STEP = 0.5
HALVINGS = 11


def time_steps(duration: float, fastest_rate: float) -> Real:
    """Steps that add up to the duration."""
    shortest = LONGEST_STEP / fastest_rate / 2**HALVINGS
    steps: list[float] = []
    while math.fsum(steps) < duration:
        steps.append(shortest * 2 ** min(len(steps), HALVINGS))
    return np.array(steps[::-1]) * (duration / math.fsum(steps) if steps else 0.0)


class TimedFlow:
    """Classical Runge–Kutta steps, for many points at once."""

    def __init__(self, model: Model, space: TangentSpace, duration: float) -> None:
        self.model, self.space, self.duration = model, space, duration
        self.steps = time_steps(duration, space.rates[-1])

    def rise(self, z: Complex) -> Complex:
        """Where each row of z ends, or NaN if its velocity changes by its own size in one step."""
        lost = np.any(~np.isfinite(z), axis=1)
        for h in self.steps:
            z = np.where(lost[:, None], self.space.point, z)
            first = slope = total = self.model.gradient(z).conj()
            for reach, weight in ((0.5, 2), (0.5, 2), (1.0, 1)):
                slope = self.model.gradient(z + reach * h * slope).conj()
                lost |= ~(np.linalg.norm(slope - first, axis=1) <= np.linalg.norm(first, axis=1))
                slope[lost] = 0
                total = total + weight * slope
            z = z + h / 6 * total
        return np.where(lost[:, None], np.nan, z)
