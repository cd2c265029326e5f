"""One Runge–Kutta step of the CRM flow, for the field and for the transported vectors.

The field is four N × N matrices (u, u′, w, w′) in the Hessian's eigenbasis at the origin, with
eigenvalues (λ₋, −λ₊, λ₊, −λ₋). Two combinations, p of (u, u′) and q of (w, w′), make the Dirac
operator: X = q + ip and Y† = q − ip. The linear flow is solved exactly (Lawson's integrating
factor), and Dormand–Prince 5(4) steps the rest, in the quadrature's clock τ.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import RK45

from thimble_lib.kernels.compiler import compiled
from thimble_lib.kernels.matrices import (
    LANES,
    add_product,
    dagger,
    inner,
    invert,
    load,
    order,
    store,
    subtract_from,
    times_i,
)
from thimble_lib.kernels.quadrature import height_rate
from thimble_lib.models.base import Complex, Real

STAGES = 6
TABLEAU = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
FRACTIONS = np.append(RK45.C, 1.0)
ERROR_WEIGHTS = RK45.E.copy()


class Constants(NamedTuple):
    """The model and the metric. Each tuple runs over (u, u′, w, w′)."""

    mass_squared: float
    flavors: float
    eigenvalues: tuple[float, ...]
    mobility: tuple[float, ...]
    coupling: tuple[float, ...]  # (p, q) = (c₀u + c₁u′, c₂w + c₃w′)
    cos: float  # of the angle between the eigenbasis and (Φ, Ψ)
    sin: float
    clock_scale: float
    spacing: float  # of the nodes, in the clock


class Stages(NamedTuple):
    """The field's stages. The last is the end of the step, and the first of the next."""

    field: Real  # [stage, (u, u′, w, w′), matrix]
    force: Real  # [stage, (p, q), matrix]: the gradient's nonlinear part, over N_f
    blocks: Real  # [stage, (X, G, YG), matrix]
    determinant: Complex  # [stage]: det(m² − XY)
    pace: Real  # [stage]: dt/dτ
    growth: Real  # [stage, 4]: the linear flow's factor since the step began
    push: Real  # [stage, 4]: what a unit of force adds, referred to the step's beginning


def stage_tables(size: int) -> Stages:
    """Room for the stages of an N × N model."""
    stages, matrix = STAGES + 1, (size, size, 2)
    return Stages(
        field=np.zeros((stages, 4, *matrix)),
        force=np.zeros((stages, 2, *matrix)),
        blocks=np.zeros((stages, 3, *matrix)),
        determinant=np.zeros(stages, dtype=complex),
        pace=np.zeros(stages),
        growth=np.ones((stages, 4)),
        push=np.zeros((stages, 4)),
    )


@compiled
def evaluate(plain: Any, c: Constants, s: Stages, stage: int, clock: float) -> None:
    """Fill in a stage from its field."""
    span = 2 * order(plain) ** 2
    at = 4 * stage * span
    p = c.coupling[0] * load(plain, s.field, at) + c.coupling[1] * load(plain, s.field, at + span)
    at += 2 * span
    q = c.coupling[2] * load(plain, s.field, at) + c.coupling[3] * load(plain, s.field, at + span)
    x, y = q + times_i(p), dagger(q - times_i(p))
    g, s.determinant[stage] = invert(subtract_from(c.mass_squared, x @ y))
    yg, gx = y @ g, g @ x
    store(x, s.blocks, 3 * stage * span)
    store(g, s.blocks, (3 * stage + 1) * span)
    store(yg, s.blocks, (3 * stage + 2) * span)
    store(times_i(gx - dagger(yg)) + (2 / c.mass_squared) * p, s.force, 2 * stage * span)
    store(gx + dagger(yg) - (2 / c.mass_squared) * q, s.force, (2 * stage + 1) * span)
    climb = 0.0
    for k in range(4):
        linear = c.eigenvalues[k] * load(plain, s.field, (4 * stage + k) * span)
        force = load(plain, s.force, (2 * stage + k // 2) * span)
        gradient = linear + (c.flavors * c.coupling[k]) * force
        climb += c.mobility[k] * inner(gradient, gradient)
    s.pace[stage] = height_rate(clock, c.clock_scale) / climb


@compiled
def step_field(plain: Any, c: Constants, s: Stages, clock: float, h: float) -> float:
    """Try a step from stage 0. Return its error in the logs of the Jacobian and of exp(−S)."""
    span = 2 * order(plain) ** 2
    for stage in range(1, STAGES + 1):
        last = stage - 1
        t = 0.0
        for j in range(stage):
            t += h * TABLEAU[stage, j] * s.pace[j]
        soft = math.exp(c.eigenvalues[0] * c.mobility[0] * t)
        stiff = math.exp(c.eigenvalues[2] * c.mobility[2] * t)
        s.growth[stage, 0], s.growth[stage, 1] = soft, 1 / stiff
        s.growth[stage, 2], s.growth[stage, 3] = stiff, 1 / soft
        for k in range(4):
            drive = c.flavors * c.coupling[k] * c.mobility[k]
            s.push[last, k] = h * s.pace[last] * drive * s.growth[last, 3 - k]
            total = load(plain, s.field, k * span)
            for j in range(stage):
                force = load(plain, s.force, (2 * j + k // 2) * span)
                total = total + (TABLEAU[stage, j] * s.push[j, k]) * force
            store(s.growth[stage, k] * total, s.field, (4 * stage + k) * span)
        evaluate(plain, c, s, stage, clock + FRACTIONS[stage] * h)

    # An error in t alone moves the field along its own ascent, which does no harm. What is left
    # of it is the nonlinear force acting for the wrong time.
    lag = 0.0
    for j in range(STAGES):
        lag += h * ERROR_WEIGHTS[j] * s.pace[j]
    relative, absolute = 0.0, 0.0
    for half in range(2):
        error, size = 0.0, 0.0
        for k in range(2 * half, 2 * half + 2):
            drive = c.flavors * c.coupling[k] * c.mobility[k]
            miss = (-lag * drive) * load(plain, s.force, (2 * STAGES + half) * span)
            for j in range(STAGES):
                factor = ERROR_WEIGHTS[j] * s.push[j, k] * s.growth[STAGES, k]
                miss = miss + factor * load(plain, s.force, (2 * j + half) * span)
            end = load(plain, s.field, (4 * STAGES + k) * span)
            error += inner(miss, miss)
            size += inner(end, end)
        relative += error / size
        absolute += error / c.mobility[2 * half]
    climb = height_rate(clock + h, c.clock_scale) / s.pace[STAGES]
    ratio = c.eigenvalues[2] * c.mobility[2] / (c.eigenvalues[0] * c.mobility[0])
    return math.sqrt((span * (1 + ratio) / 2.5) ** 2 * relative + climb * absolute)


@compiled
def step_columns(
    plain: Any, wide: Any, c: Constants, s: Stages, columns: Real, forces: Real
) -> None:
    """Carry ``columns[block, (u, u′, w, w′), matrix]`` through the step that the field just took.

    Each block of vector lanes finishes its step while it is in the fastest cache.
    """
    small = 2 * order(plain) ** 2
    span = small * LANES
    for block in range(len(columns)):
        base = 4 * block * span
        for stage in range(STAGES):
            for half in range(2):
                k = 2 * half
                first = c.coupling[k] * s.growth[stage, k]
                second = c.coupling[k + 1] * s.growth[stage, k + 1]
                total = first * load(wide, columns, base + k * span)
                total = total + second * load(wide, columns, base + (k + 1) * span)
                for j in range(stage):
                    factor = TABLEAU[stage, j] * (first * s.push[j, k] + second * s.push[j, k + 1])
                    total = total + factor * load(wide, forces, (2 * j + half) * span)
                store(total, forces, (2 * stage + half) * span)
            _hessian(
                plain, wide, s.blocks, 3 * stage * small, forces, 2 * stage * span, c.mass_squared
            )
        for k in range(4):
            total = load(wide, columns, base + k * span)
            for j in range(STAGES):
                force = load(wide, forces, (2 * j + k // 2) * span)
                total = total + (TABLEAU[STAGES, j] * s.push[j, k]) * force
            store(s.growth[STAGES, k] * total, columns, base + k * span)


@compiled
def _hessian(
    plain: Any, wide: Any, blocks: Real, source: int, forces: Real, at: int, m2: float
) -> None:
    """Replace (δp, δq) by the change of the nonlinear force: six products for each column."""
    small = 2 * order(plain) ** 2
    span = small * LANES
    x, g = load(plain, blocks, source), load(plain, blocks, source + small)
    yg = load(plain, blocks, source + 2 * small)
    dp, dq = load(wide, forces, at), load(wide, forces, at + span)
    dx = dq + times_i(dp)
    dy_g = dagger(dq - times_i(dp)) @ g
    shift = add_product(dx @ yg, x, dy_g)
    d_yg = dagger(add_product(dy_g, yg, shift))
    d_gx = g @ add_product(dx, shift, x)
    store(times_i(d_gx - d_yg) + (2 / m2) * dp, forces, at)
    store(d_gx + d_yg - (2 / m2) * dq, forces, at + span)
