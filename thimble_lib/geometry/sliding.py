"""A particle that slides on the thimble, by constrained leapfrog steps (RATTLE).

A point of the thimble is known through the ascent that leads to it. Where ascents part on the two
sides of a zero of the determinant, the end of an ascent can be a million times more sensitive to
its start than elsewhere, and no solver can aim from there. So the ascent is kept at a few nodes,
and each segment aims only at the next: multiple shooting. Errors across the thimble need no aiming,
because the flow damps them.

Lengths are measured in the equalised metric, through y = √λ ζ. A complex n-vector is held as its
2n real numbers, with the two parts of an entry side by side. This code is compiled once for all
models, and calls a flow's segments through a C pointer.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from thimble_lib.models.base import Real

SHARES = np.array([4e-4, 0.12, 0.3, 0.62, 1])  # the nodes' S_R − S₀, as shares of the last
GAINS = SHARES[1:] / SHARES[:-1]
SEGMENTS = len(GAINS)
TOLERANCE = 3e-3
SAME_POINT = 0.02
MAX_ITERATIONS = 14

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_compiled: Any = njit(cache=True, nogil=True, **_OPTIONS)
_inlined: Any = njit(forceinline=True, **_OPTIONS)


class Site(NamedTuple):
    """A point of the thimble with the ascent that leads to it.

    Attributes:
        nodes: [node, 2n]: y. The first is in the tangent space at the critical point.
        frames: [node, n, 2n]: orthonormal rows that span the tangent planes.
        triangles: [segment, n, n]: the transported rows of one frame, in terms of the next (the
            transpose of the paper's E).
        force: The gradient of S_R at the last node, in its frame.
    """

    nodes: Real
    frames: Real
    triangles: Real
    force: Real


def blank_site(n: int) -> Site:
    """Room for a site in n variables."""
    frames = np.zeros((SEGMENTS + 1, n, 2 * n))
    frames[0, :, ::2] = np.eye(n)
    return Site(np.zeros((SEGMENTS + 1, 2 * n)), frames, np.zeros((SEGMENTS, n, n)), np.zeros(n))


@_compiled
def shoot(segment: Any, room: Real, scale: Real, label: Real, nodes: Real) -> bool:
    """Fill the nodes of the ascent that would end at y = ``label`` on the Gaussian thimble.

    ``scale`` is √λ, with each entry twice. A result of False means that a solver failed.
    """
    for i in range(len(label)):
        nodes[0, 2 * i], nodes[0, 2 * i + 1] = math.sqrt(SHARES[0]) * label[i], 0.0
    spare = np.empty(len(scale))
    for j in range(SEGMENTS):
        if not _onward(segment, room, scale, GAINS[j], nodes[j], nodes[j + 1], spare, 0):
            return False
    return True


@_compiled
def transport(segment: Any, room: Real, scale: Real, site: Site) -> bool:
    """Fill in a site from its nodes."""
    for i in range(len(site.force)):
        site.force[i] = site.nodes[0, 2 * i]
    for j in range(SEGMENTS):
        node, frame, rows = site.nodes[j], site.frames[j], site.frames[j + 1]
        if not _carry(
            segment, room, scale, GAINS[j], node, frame, rows, site.triangles[j], site.force
        ):
            return False
    return True


@_compiled
def rise(segment: Any, room: Real, scale: Real, start: Site, end: Site, gain: float) -> float:
    """Move up or down the ascent, to ``gain`` times the height. Return the move's log Jacobian.

    A failure gives −∞.
    """
    n = len(start.force)
    spare = np.empty(2 * n)
    for e in range(2 * n):
        end.nodes[0, e] = math.sqrt(gain) * start.nodes[0, e]
    for j in range(1, SEGMENTS + 1):
        below = SEGMENTS
        while below and SHARES[below] >= gain * SHARES[j]:
            below -= 1
        step = gain * SHARES[j] / SHARES[below]
        if not _onward(segment, room, scale, step, start.nodes[below], end.nodes[j], spare, 0):
            return -math.inf
    if not transport(segment, room, scale, end):
        return -math.inf

    low, up = (start, gain) if gain > 1 else (end, 1 / gain)
    rows, triangle, slopes = np.empty((n, 2 * n)), np.empty((n, n)), low.force.copy()
    if not _carry(segment, room, scale, up, low.nodes[-1], low.frames[-1], rows, triangle, slopes):
        return -math.inf
    log_jacobian = 0.0
    for i in range(n):
        log_jacobian += math.log(triangle[i, i])
    return log_jacobian if gain > 1 else -log_jacobian


@_compiled
def slide(
    segment: Any,
    room: Real,
    scale: Real,
    start: Site,
    end: Site,
    momentum: Real,
    h: float,
    leaps: int,
) -> bool:
    """Leap from ``start`` to ``end``, and update the momentum, which is given in the frame.

    A leap counts only if the solver also finds its way back. That makes the move reversible even
    where the solver fails.
    """
    n = len(momentum)
    nodes, shift, gap = np.empty_like(start.nodes), np.empty(n), np.empty(2 * n)
    origin, here = np.empty(2 * n), start
    for _ in range(leaps):
        for i in range(n):
            shift[i] = h * momentum[i] - h**2 / 2 * here.force[i]
        _copy(origin, here.nodes[-1])
        if not _aim(segment, room, scale, here, shift, nodes):
            return False
        here = end
        _copy(here.nodes.ravel(), nodes.ravel())
        if not transport(segment, room, scale, here):
            return False
        _copy(gap, origin)
        _add(gap, -1.0, here.nodes[-1])
        for i in range(n):
            shift[i] = _dot(here.frames[-1, i], gap)
            momentum[i] = -shift[i] / h - h / 2 * here.force[i]
        if not _aim(segment, room, scale, here, shift, nodes):
            return False
        _add(origin, -1.0, nodes[-1])
        if not _dot(origin, origin) < SAME_POINT**2:
            return False
    return True


@_compiled
def _aim(segment: Any, room: Real, scale: Real, site: Site, shift: Real, nodes: Real) -> bool:
    """Find the nodes of the ascent whose end projects on to ``shift`` in the site's frame.

    The unknowns are the nodes' moves in their frames, and Broyden's method corrects them.
    """
    n = len(shift)
    moves, misses = np.zeros((SEGMENTS + 1, n)), np.zeros((SEGMENTS, n))
    taken, gap = np.empty((MAX_ITERATIONS, SEGMENTS * n)), np.empty(2 * n)
    _copy(moves[-1], shift)
    _copy(misses[-1], shift)
    _copy(nodes[0], site.nodes[0])
    for iteration in range(MAX_ITERATIONS):
        # The moves that would close every gap if the flow were linear, from the last node back.
        change = taken[iteration]
        for j in range(SEGMENTS - 1, -1, -1):
            for i in range(n - 1, -1, -1):
                misses[j, i] /= site.triangles[j, i, i]
                _add(misses[j, :i], -misses[j, i], site.triangles[j, i])
                change[j * n + i] = misses[j, i] / math.sqrt(SHARES[j])
            if j:
                _add(misses[j - 1], 1.0, misses[j])
        for k in range(iteration):
            overlap = _dot(taken[k], change) / _dot(taken[k], taken[k])
            _add(change, overlap if k < iteration - 1 else overlap / (1 - overlap), taken[k + 1])

        for j in range(SEGMENTS):
            _add(moves[j], math.sqrt(SHARES[j]), change[j * n :])
        for i in range(n):
            nodes[0, 2 * i] = site.nodes[0, 2 * i] + moves[0, i]
        distance = 0.0
        for j in range(1, SEGMENTS + 1):
            if not _onward(segment, room, scale, GAINS[j - 1], nodes[j - 1], nodes[j], gap, 0):
                return False
            _copy(gap, nodes[j])
            _add(gap, -1.0, site.nodes[j])
            for i in range(n):
                miss = misses[j - 1, i] = moves[j, i] - _dot(site.frames[j, i], gap)
                _add(nodes[j], miss, site.frames[j, i])
                distance += miss**2
        if not TOLERANCE**2 < distance < 4 * n:
            return distance <= TOLERANCE**2
    return False


@_compiled
def _carry(
    segment: Any,
    room: Real,
    scale: Real,
    gain: float,
    node: Real,
    frame: Real,
    rows: Real,
    triangle: Real,
    slopes: Real,
) -> bool:
    """Transport a frame along one segment into ``rows``, and make it orthonormal there.

    ``slopes`` is the gradient of S_R in the frame, before and after.
    """
    n = len(slopes)
    end, force = np.empty(2 * n), np.empty(2 * n)
    for i in range(n):
        for e in range(2 * n):
            rows[i, e] = frame[i, e] / scale[e]
    if not _onward(segment, room, scale, gain, node, end, force, rows.ctypes.data):
        return False
    for e in range(2 * n):
        force[e] *= (1 - 2 * (e % 2)) / scale[e]
    steepness = _dot(force, force)
    for i in range(n):
        row = rows[i]
        for e in range(2 * n):
            row[e] *= scale[e]
        # A segment ends at a height, not at a time, so some of the velocity joins each row.
        _add(row, (gain * slopes[i] - _dot(force, row)) / steepness, force)
        for k in range(i):
            triangle[i, k] = _dot(rows[k], row)
            _add(row, -triangle[i, k], rows[k])
        triangle[i, i] = math.sqrt(_dot(row, row))
        for e in range(2 * n):
            row[e] /= triangle[i, i]
        slopes[i] = _dot(force, row)
    return _dot(slopes, slopes) < math.inf


@_compiled
def _onward(
    segment: Any,
    room: Real,
    scale: Real,
    gain: float,
    start: Real,
    end: Real,
    gradient: Real,
    vectors: int,
) -> bool:
    for e in range(len(end)):
        end[e] = start[e] / scale[e]
    gradient[0] = math.nan
    segment(gain, room.ctypes.data, end.ctypes.data, gradient.ctypes.data, np.uintp(vectors))
    for e in range(len(end)):
        end[e] *= scale[e]
    return not math.isnan(gradient[0])


@_inlined
def _dot(a: Real, b: Real) -> float:
    total = 0.0
    for e in range(len(a)):
        total += a[e] * b[e]
    return total


@_inlined
def _add(a: Real, factor: float, b: Real) -> None:
    for e in range(len(a)):
        a[e] += factor * b[e]


@_inlined
def _copy(a: Real, b: Real) -> None:
    for e in range(len(a)):
        a[e] = b[e]
