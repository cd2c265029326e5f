"""A compiled CRM ascent that stops at a given height, for chains that move on the thimble."""

import math
from functools import cache, lru_cache
from typing import Any

from thimble_lib.geometry.flow import MAX_REACH_STEPS
from thimble_lib.kernels.compiler import SOURCE_DIGEST, compiled, entry_point
from thimble_lib.kernels.crm_steps import (
    Constants,
    Stages,
    advance,
    column_room,
    evaluate,
    next_step,
    slope,
    stage_tables,
    step_columns,
    step_field,
)
from thimble_lib.kernels.matrices import LANES, aligned, layout
from thimble_lib.kernels.quadrature import clock_at
from thimble_lib.models.base import Complex, Real

# An error along the thimble only relabels a point, and the flow damps an error across it.
STEP_TOLERANCE = 1e-3


@lru_cache(maxsize=256)
def reach_room(size: int, thread: int) -> tuple[Stages, Real, Real]:
    """Room for the stages, the forces and all the columns, which only ``thread`` may use."""
    return stage_tables(size), column_room(size), aligned(4 * size**2 // LANES, 8 * size**2 * LANES)


@cache
def reach_of_size(size: int) -> Any:
    """The compiled loop behind ``Flow.reach``. It transports the basis if ``bases`` has room."""
    digest = SOURCE_DIGEST

    @entry_point
    def reach(
        c: Constants,
        s: Stages,
        room: Real,
        columns: Real,
        starts: Real,
        lows: Real,
        heights: Real,
        points: Complex,
        gradients: Complex,
        bases: Complex,
    ) -> None:
        _ = digest
        plain, wide = layout(size, size, 1), layout(size, size, LANES)
        span = 2 * size**2
        carried = columns[: len(columns) if len(bases) else 0]
        for k in range(len(starts)):
            s.field[0] = 0.0
            carried[:] = 0.0
            for i in range(2 * span):
                place = i + span * (i // span)  # in u or in w
                s.field.flat[place] = starts[k, i]
                if len(bases):
                    carried[i // LANES, place * LANES + i % LANES] = 1.0
            arrived = _rise(plain, wide, c, s, room, carried, lows[k], heights[k])
            for i in range(2 * span):
                half, e = divmod(i, span)
                real, imag = 2 * half, 3 - 2 * half  # ζ is u + iw′, and then w + iu′
                points[k, i] = complex(s.field.flat[real * span + e], s.field.flat[imag * span + e])
                gradients[k, i] = complex(slope(plain, c, s, real, e), -slope(plain, c, s, imag, e))
                for j in range(len(carried) * LANES):
                    block, at = j // LANES, e * LANES + j % LANES
                    bases[k, i, j] = complex(
                        carried[block, real * span * LANES + at],
                        carried[block, imag * span * LANES + at],
                    )
            if not arrived:
                points[k] = math.nan

    return reach


@compiled
def _rise(
    plain: Any,
    wide: Any,
    c: Constants,
    s: Stages,
    room: Real,
    columns: Real,
    low: float,
    high: float,
) -> bool:
    clock, end = clock_at(low, c.clock_scale), clock_at(high, c.clock_scale)
    evaluate(plain, c, s, 0, clock)
    wanted = 2.0
    for _ in range(MAX_REACH_STEPS):
        h = min(wanted, 3.0, end - clock)
        error = step_field(plain, c, s, clock, h) / STEP_TOLERANCE
        wanted = next_step(h, error)
        if error <= 1:
            step_columns(plain, wide, c, s, columns, room)
            advance(plain, s)
            if h == end - clock:
                return True
            clock += h
    return False
