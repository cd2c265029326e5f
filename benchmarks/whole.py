"""The whole integral, by `sample(model)`.

Each model in `benchmarks/models.py` is a plain subclass with an action and an observable. A row is
one run of `auto` to the error named, on two workers, timed by the wall clock with its pilot. It
meets its target if it is reliable, in time, and within four errors of the exact value in both
parts. The pull is the larger of those two distances.

Plain reweighting is a few lines of NumPy. It draws from the Gaussian or von Mises part of the
action, or from a Gaussian that covers the wells. Its time is scaled from its variance in one
second, with the exact value and our $Z$ put in, so that a phase lost in noise does not flatter it.
It is compared with the CPU time that `auto` takes for the same error after its pilot, in a longer
run where the first is over in a moment.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.special import i0

import thimble_lib
from benchmarks import models
from benchmarks.report import Row, peak_megabytes
from thimble_lib.runs.driver import run
from thimble_lib.runs.options import run_options
from thimble_lib.runs.whole import whole_integral

BATCH = 4096


def gaussian(width: float) -> Callable:
    def draw(rng, n):
        x = rng.standard_normal((BATCH, n))
        return width * x, -np.sum(x * x, axis=1) / 2 - n * np.log(width * np.sqrt(2 * np.pi))

    return draw


def von_mises(beta: float) -> Callable:
    def draw(rng, n):
        x = rng.vonmises(0, beta, (BATCH, n))
        return x, beta * np.cos(x).sum(axis=1) - n * np.log(2 * np.pi * i0(beta))

    return draw


def reweighting_cost(model, draw, exact: complex, log_z: complex) -> float:
    """The squared error of both parts, times the CPU time."""
    rng, total, count, started = np.random.default_rng(0), 0.0, 0, time.process_time()
    while time.process_time() < started + 1:
        x, log_q = draw(rng, model.dimension)
        terms = np.exp(-model.action(x) - log_q - log_z) * (model.observable(x) - exact)
        total, count = total + np.vdot(terms, terms).real, count + BATCH
    return total / count**2 * (time.process_time() - started)


def row(name, model, draw, error: float, limit: float, relative=False, gain=1 / 3) -> Row:
    exact, started = models.exact(model), time.monotonic()
    sampler = whole_integral(model, "auto")
    sampler.prepare(0)
    pilot, cpu = time.monotonic() - started, time.process_time()
    precision = {"rel_error" if relative else "abs_error": error}
    result = run(sampler, run_options(max_seconds=limit, workers=2, **precision), {})
    cost, seconds = abs(result.error) ** 2 * (time.process_time() - cpu), time.monotonic() - started
    if (spent := time.process_time() - cpu) < 0.3:  # too short to show anything but overheads
        cpu, options = time.process_time(), run_options(int(result.samples / spent), workers=2)
        cost = abs(run(sampler, options, {}).error) ** 2 * (time.process_time() - cpu)
    miss = result.value - exact
    pull = max(abs(miss.real) / result.error.real, abs(miss.imag) / result.error.imag)
    reached = max(result.error.real, result.error.imag) / (abs(result.value) if relative else 1)
    text = (
        f"{seconds:.1f} s (pilot {pilot:.1f} s), pull {pull:.1f}; {result.contour}, phase "
        f"{result.phase:.2g}{'' if result.reliable else ', not reliable'}"
        f"{f', error {reached:.2g}' if reached > error else ''}. "
    )
    ratio = reweighting_cost(model, draw, exact, result.log_z) / cost if draw else np.inf
    times = f"{ratio:,.{1 * (ratio < 10)}f}" if ratio < 1e6 else f"$10^{{{np.log10(ratio):.0f}}}$"
    text += f"Reweighting costs {times}×" if draw else "Reweighting diverges"
    target = f"{f'{100 * error:g}%' if relative else error} in {limit:g} s" + f"; {gain}×" * (
        gain > 1
    )
    met = result.reliable and reached <= error and pull < 4 and seconds <= limit and ratio >= gain
    print(name, text, file=sys.stderr)
    return Row(name, text, target, met)


def thirring(sites, beta, mu, error, limit, **more) -> Row:
    name = f"Thirring, L = {sites}, β = {beta}, μ = {mu}"
    return row(name, models.Thirring(sites, beta, mu), von_mises(beta), error, limit, **more)


def stephanov(size, error, limit) -> Row:
    draw = gaussian((2 * size) ** -0.5)
    return row(f"Stephanov, n = {size}", models.Stephanov(size), draw, error, limit, True)


def real_time(t, error, limit) -> Row:
    return row(f"Real time, t = {t}", models.RealTime(t, 5 * t), None, error, limit)


def measure() -> list[Row]:
    thimble_lib.sample(models.Quartic(), method="flow", samples=1)  # compiles the kernels
    return [
        row("The paper's quartic model", models.Quartic(), gaussian(1), 0.005, 20, True),
        row("Two coupled double wells", models.CoupledWells(), gaussian(1.2), 0.005, 20, True),
        row("Two wells far apart", models.FarWells(), gaussian(3), 0.005, 20, True),
        thirring(8, 1, 1.4, 0.005, 20),
        thirring(8, 6, 1, 0.01, 30),
        thirring(8, 3, 1, 0.01, 30),
        thirring(16, 3, 1, 0.01, 30),
        thirring(32, 3, 1.1, 0.01, 30, gain=30),
        thirring(8, 1, 1.7, 0.02, 120),
        thirring(16, 1, 1.7, 0.02, 120),
        row("Hubbard ring, 64 variables", models.Hubbard(), gaussian(1), 0.005, 60),
        real_time(1, 0.01, 120),
        real_time(2, 0.01, 120),
        stephanov(6, 0.02, 60),
        stephanov(8, 0.05, 300),
        stephanov(10, 0.1, 900),
        real_time(3, 0.02, 900),
        Row("Peak memory", f"{peak_megabytes():.0f} MB", "2 GB", peak_megabytes() < 2000),
    ]
