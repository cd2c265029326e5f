"""Run a sampler until it has its samples or its precision, or is out of time."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

from tqdm import tqdm

from thimble_lib.runs.options import MAX_SAMPLES, RunOptions
from thimble_lib.runs.pools import local_pool
from thimble_lib.samplers.base import Sampler, State
from thimble_lib.stats.estimate import Estimate

ROUND_SECONDS = 1.5
MILESTONE_GROWTH = 1.25


def run(sampler: Sampler, options: RunOptions, parameters: Mapping[str, str | float]) -> Estimate:
    """The estimate after a whole run. ``parameters`` name the model and the method."""
    started = time.monotonic()
    deadline = started + (options.max_seconds or math.inf)
    state: State = {}
    tasks = options.workers
    total = None if options.rel_error else options.samples or sampler.default_samples
    bar = tqdm(
        total=total, unit=" samples", unit_scale=True, leave=False, disable=not options.progress
    )
    with local_pool(options.workers) as pool, bar:
        for milestone in [total] if total else _milestones(sampler):
            while (done := sampler.samples(state)) < milestone:
                before = time.monotonic()
                if state and before > deadline:
                    break
                target = min(milestone, (done // sampler.stride + tasks) * sampler.stride)
                state = sampler.advance(state, options.seed, target, pool)
                bar.update(sampler.samples(state) - done)
                now = time.monotonic()
                pace = (sampler.samples(state) - done) / sampler.stride / (now - before + 1e-9)
                fitting = min(4 * tasks, pace * min(ROUND_SECONDS, deadline - now))
                tasks = options.workers * max(1, int(fitting / options.workers))
            estimate = sampler.estimate(state)
            if _precise(estimate, options.rel_error) or time.monotonic() > deadline:
                break
    return replace(_with_shortfall(estimate, options, total), seconds=time.monotonic() - started)


def _milestones(sampler: Sampler) -> Iterator[int]:
    """The lengths at which a run looks at its error. They do not depend on the clock."""
    length = sampler.least_samples
    while length < MAX_SAMPLES:
        yield length
        length = math.ceil(length * MILESTONE_GROWTH / sampler.stride) * sampler.stride
    yield MAX_SAMPLES


def _precise(estimate: Estimate, rel_error: float | None) -> bool:
    worst = max(estimate.error.real, estimate.error.imag)
    return estimate.reliable and worst <= (rel_error or 0) * abs(estimate.value)


def _with_shortfall(estimate: Estimate, options: RunOptions, total: int | None) -> Estimate:
    """Say so if the run ended early. Its error bar is no less true for that."""
    if total and estimate.samples < total:
        note = f"Time ran out after {estimate.samples} of {total} samples; raise max_seconds."
    elif options.rel_error and not _precise(estimate, options.rel_error):
        note = (
            f"The run ended before it had a reliable result to {options.rel_error:g}; "
            "raise max_seconds."
        )
    else:
        return estimate
    return replace(estimate, notes=(*estimate.notes, note))
