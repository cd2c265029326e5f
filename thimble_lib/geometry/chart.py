"""A chart of the whole thimble, and steps of a given length on it.

The label ξ ∈ ℝⁿ names the ascent in the direction of ξ, at the height S_R − S₀ = |ξ|²/2. Lengths
are measured in the equalised metric, through y = √λ ζ, so that y = ξ on a Gaussian thimble. On a
real one the chart can stretch a thousandfold where ascents part on the two sides of a zero. A step
is therefore made in y, in the tangent plane, and its label is then solved for.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from thimble_lib.geometry.flow import Flow, Reached
from thimble_lib.models.base import Complex, Real

START = 0.02  # an ascent starts at y = START × ξ
TOLERANCE = 2e-3
MAX_ITERATIONS = 20


class Sites(NamedTuple):
    """Points of the thimble with their tangent planes, one to a row.

    A complex n-vector is held as its 2n real numbers, with the two parts of an entry side by side.

    Attributes:
        labels: ξ.
        points: y.
        frames: 2n × n matrices whose orthonormal columns span the tangent plane.
        steering: n × n matrices that turn a small step in the frame into a change of ξ.
        forces: The gradient of S_R, in the frame.
        stretch: The log of the root mean square factor by which the chart stretches lengths.
    """

    labels: Real
    points: Real
    frames: Real
    steering: Real
    forces: Real
    stretch: Real

    def rows(self, which: NDArray[np.bool_] | NDArray[np.intp]) -> "Sites":
        """Some of the sites."""
        return Sites(*(field[which] for field in self))

    def in_frame(self, vectors: Real) -> Real:
        """The tangent parts of vectors, in the frames."""
        return (vectors[:, None] @ self.frames)[:, 0]


class Chart:
    """The chart of a flow with equalised rates."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.scale = np.sqrt(flow.space.rates)

    def sites(self, labels: Real) -> Sites:
        """The points with these labels. A failure leaves NaN in its row of ``forces``."""
        count, n = labels.shape
        reached = self._reach(labels, transport=True)
        points, gradients = reached.points * self.scale, reached.gradients / self.scale
        # At a fixed height, and not a fixed time, a multiple of the velocity joins each column.
        jacobians = reached.bases * (START * self.scale[:, None] / self.scale)
        excess = labels - (gradients[:, None] @ jacobians)[:, 0].real
        velocities = gradients.conj() / np.sum(np.abs(gradients) ** 2, axis=1, keepdims=True)
        jacobians += velocities[:, :, None] * excess[:, None]
        tall = np.stack([jacobians.real, jacobians.imag], axis=2).reshape(count, 2 * n, n)

        steering = np.full((count, n, n), np.nan)
        for k, gram in enumerate(tall.mT @ tall):
            factor, fault = dpotrf(gram)
            if not fault and np.isfinite(points[k, 0]):
                steering[k] = dtrtri(factor)[0]
        frames = tall @ steering
        forces = (gradients.conj().view(float)[:, None] @ frames)[:, 0]
        stretch = np.log(np.einsum("kij,kij->k", tall, tall) / n) / 2
        return Sites(labels, points.view(float), frames, steering, forces, stretch)

    def step(self, sites: Sites, shifts: Real) -> tuple[Real, Real]:
        """The labels and points that project on to ``shifts`` in the frames, by Broyden's method.

        The points are NaN where it fails.
        """
        count, n = shifts.shape
        labels, points = sites.labels.copy(), np.full((count, 2 * n), np.nan)
        trial, inverse = sites.points.copy(), np.tile(np.eye(n), (count, 1, 1))
        going, move = np.ones(count, dtype=bool), shifts
        for _ in range(MAX_ITERATIONS):
            labels[going] += (sites.steering @ move[:, :, None])[going, :, 0]
            trial[going] = (self._reach(labels[going], transport=False).points * self.scale).view(
                float
            )
            misses = shifts - sites.in_frame(trial - sites.points)
            distances = np.sqrt(np.einsum("ki,ki->k", misses, misses))
            arrived = going & (distances < TOLERANCE)
            points[arrived] = trial[arrived]
            going &= (distances >= TOLERANCE) & (distances < 3 * np.sqrt(n))
            if not going.any():
                break
            plain = (inverse @ misses[:, :, None])[:, :, 0]
            gain = 1 / np.einsum("ki,ki->k", move, move - plain)[:, None]
            inverse += (gain * plain)[:, :, None] * (move[:, None] @ inverse)
            move = (inverse @ misses[:, :, None])[:, :, 0]
        return labels, points

    def fields(self, sites: Sites) -> Complex:
        """z."""
        space = self.flow.space
        return space.point + (sites.points.view(complex) / self.scale) @ space.basis.T

    def phases(self, sites: Sites) -> Complex:
        """The residual phase, apart from its value at the critical point (eq. 5)."""
        return np.linalg.slogdet(sites.frames[:, ::2] + 1j * sites.frames[:, 1::2])[0]

    def _reach(self, labels: Real, transport: bool) -> Reached:
        heights = np.einsum("ki,ki->k", labels, labels) / 2
        return self.flow.reach(START / self.scale * labels, heights, transport)
