"""The tangent space carried up the flow for a time τ*, and the descent to it (§4.2).

The sheet is flat at τ* = 0 and closes in on the thimble as τ* grows. A descent from a point beside
it is unstable, so it is posed as a boundary value problem: the foot of the path lies in the tangent
space, and n components of its top are given. We solve that by shooting from the foot.

A complex n-vector is held as its 2n real numbers, with the two parts of an entry side by side.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thimble_lib.geometry.timed_flow import TimedFlow
from thimble_lib.models.base import Real

NUDGE = 1e-7  # of a label, for the transported basis
TOLERANCE = 1e-3  # of the narrowest Gaussian width
MAX_ITERATIONS = 8


class Sites(NamedTuple):
    """Points of the sheet, one to a row. All is NaN where the flow ended too soon.

    Attributes:
        labels: The foot, scaled so that a Gaussian action would make it a standard normal vector.
        points: The top.
        bases: 2n × n matrices, ∂(top)/∂(label).
        frames: 2n × n matrices whose orthonormal columns span the same plane, in the same sense.
        steering: n × n matrices that turn a small step in the frame into a change of label.
    """

    labels: Real
    points: Real
    bases: Real
    frames: Real
    steering: Real

    def where(self, chosen: NDArray[np.bool_], others: "Sites") -> "Sites":
        """These sites in the chosen rows, and the others elsewhere."""
        pairs = zip(self, others, strict=True)
        return Sites(*(np.where(chosen, ours.T, theirs.T).T for ours, theirs in pairs))


def components(vectors: Real, frames: Real) -> Real:
    """The components of each vector along the columns of its frame."""
    return (vectors[:, None] @ frames)[:, 0]


def apply(matrices: Real, vectors: Real) -> Real:
    """Each matrix times its vector."""
    return (matrices @ vectors[:, :, None])[:, :, 0]


class Sheet:
    """The sheet of one flow.

    Attributes:
        flat: The 2n × n frame of the tangent space at the critical point.
        feet: The distance along each v⁽ⁱ⁾, at the foot, that one unit of label stands for.
        width: The narrowest width of the Gaussian thimble.
    """

    def __init__(self, flow: TimedFlow) -> None:
        self.flow, rates = flow, flow.space.rates
        self.flat = np.ascontiguousarray(flow.space.basis.T).view(float).T
        self.feet = np.exp(-rates * flow.duration) / np.sqrt(rates)
        self.width = float(rates[-1] ** -0.5)

    def tops(self, labels: Real) -> Real:
        """The points with these labels."""
        feet = ((labels * self.feet) @ self.flat.T).view(complex)
        return self.flow.rise(self.flow.space.point + feet).view(float)

    def sites(self, labels: Real) -> Sites:
        """The points with their tangent planes, which come from the flow of n neighbours each."""
        count, n = labels.shape
        bundle = labels[:, None] + NUDGE * np.eye(n + 1, n, -1)
        tops = self.tops(bundle.reshape(-1, n)).reshape(count, n + 1, 2 * n)
        bases = (tops[:, 1:] - tops[:, :1]).mT / NUDGE
        frames, triangles = np.linalg.qr(bases)
        signs = np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None]
        return Sites(labels, tops[:, 0], bases, frames * signs, inverses(triangles) * signs)

    def stretch(self, sites: Sites) -> Real:
        """The factor by which the flow has stretched the sheet beyond a Gaussian one."""
        squares = np.einsum("kij,kij,j->k", sites.bases, sites.bases, self.flow.space.rates)
        return np.sqrt(np.maximum(1, squares / sites.labels.shape[1]))

    def descend(
        self, sites: Sites, frames: Real, steering: Real, shifts: Real
    ) -> tuple[Real, Real]:
        """The labels and points that lie ``shifts`` away along ``frames``, by Broyden's method.

        ``steering`` is the first guess at ∂(label)/∂(shift). A failure leaves a row of NaN.
        """
        count, n = shifts.shape
        found, reached = np.full((count, n), np.nan), np.full((count, 2 * n), np.nan)
        rows: Any = np.arange(count)
        labels, move, inverse = sites.labels, shifts, np.tile(np.eye(n), (count, 1, 1))
        goals = shifts + components(sites.points, frames)
        for _ in range(MAX_ITERATIONS):
            labels = labels + apply(steering, move)
            points = self.tops(labels)
            misses = goals - components(points, frames)
            distances = np.sqrt(np.vecdot(misses, misses)) / self.width
            arrived = distances < TOLERANCE
            found[rows[arrived]], reached[rows[arrived]] = labels[arrived], points[arrived]
            going = ~arrived & (distances < 5 * np.sqrt(n))
            if not going.any():
                break
            if not going.all():
                live = rows, labels, move, inverse, goals, frames, steering, misses
                rows, labels, move, inverse, goals, frames, steering, misses = (
                    array[going] for array in live
                )
            plain = apply(inverse, misses)
            gain = plain / np.vecdot(move, move - plain)[:, None]
            inverse += gain[:, :, None] * (move[:, None] @ inverse)
            move = apply(inverse, misses)
        return found, reached


def inverses(matrices: Real) -> Real:
    """The inverse of each matrix, or NaN if it has none."""
    good = np.isfinite(np.linalg.slogdet(matrices)[1])[:, None, None]
    return np.where(good, np.linalg.inv(np.where(good, matrices, np.eye(len(matrices[0])))), np.nan)
