"""The Aurora algorithm of §4.2: Langevin steps on the sheet that a flow time τ* reaches.

Its result is ⟨e^{iω}O⟩/⟨e^{iω}⟩, which takes S_I for constant. That is true only as τ* → ∞. But the
sheet is a contour at any τ*, so the same samples with exp(−iS_I) put back give the exact integral.
The difference is the bias from τ*, and the verdict rests on it.

``Aurora`` has three repairs, without which the chain does not sample |dz| exp(−S_R). The noise is
isotropic in the tangent plane at the top. The descent keeps the components in that plane, and not
those in the plane at the critical point. A Metropolis test removes the error of the step.
``aurora_printed`` goes without them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from thimble_lib.errors import InputError
from thimble_lib.geometry.sheet import Sheet, Sites, components
from thimble_lib.geometry.timed_flow import TimedFlow
from thimble_lib.models.base import Complex, Model, Real
from thimble_lib.samplers.base import State
from thimble_lib.samplers.chains import Chains, Walk
from thimble_lib.stats.estimate import Estimate
from thimble_lib.stats.ratios import OBSERVABLE, PHASE
from thimble_lib.stats.verdict import Evidence

MAX_DIMENSION = 64
DEFAULT_DECAY = 4.5
MAX_GROWTH = 14
TARGET_ACCEPTANCE = 0.6
MIN_ACCEPTANCE = 0.15
SAME_POINT = 0.02  # of the narrowest Gaussian width
STEP_SPREAD = 0.45
STRETCH_POWER = 0.7
MAX_BIAS = 0.4  # in standard errors
RESIDUAL = "phase.re", "phase.im", "weighted.re", "weighted.im"  # e^{iω} and e^{iω}O


def too_large(model: Model) -> str | None:
    """Why the model has too many variables, if it has."""
    if model.dimension <= MAX_DIMENSION:
        return None
    return (
        f"method 'aurora' takes at most {MAX_DIMENSION} variables (size 4 in the matrix model), "
        f"not {model.dimension}; method 'contour' goes further"
    )


def flow_time(rates: Real, tau: float | None) -> float:
    """τ*, checked. By default it is about enough for the bias to fall a hundredfold."""
    if tau is None:
        return float(DEFAULT_DECAY / (rates[0] + rates[-1]))
    if tau * rates[-1] > MAX_GROWTH:
        raise InputError(
            f"tau must be at most {MAX_GROWTH / rates[-1]:.3g} here, not {tau:g}: beyond that, "
            "rounding hides the fastest direction at the foot of the descent"
        )
    return tau


class Aurora(Chains):
    """A sample is one Langevin step. The tuning is the length √(2δt) of its noise."""

    groups = 2
    width = 32
    draws = 2
    steps = 5
    warm_up = 5
    monitors = "acceptance", "lost", "action", "caution", *RESIDUAL
    watched = "action", "caution"
    accuracy = 1e-3
    remedy = "Try more samples, another tau, or method 'importance'."

    def __init__(self, flow: TimedFlow) -> None:
        self.model, self.tau = flow.model, flow.duration
        self.sheet = Sheet(flow)
        self.origin = complex(self.model.action(flow.space.point))
        self.notes = (
            f"This is the Aurora algorithm at τ* = {self.tau:.3g}, with isotropic noise, an "
            "orthogonal descent and a Metropolis test, which the paper does not have.",
        )
        super().__init__()

    def start(self, rng: np.random.Generator) -> Real:
        n = self.model.dimension
        labels = 0.7 * rng.standard_normal((self.width, n))
        with np.errstate(all="ignore"):
            for _ in range(40):
                high = ~((self._action(self.sheet.sites(labels)) - self.origin).real < n / 2)
                if not high.any():
                    break
                labels[high] *= 0.8
        return labels

    def first_tuning(self) -> Real:
        return np.array([1.4 * self.sheet.width])

    def tune(self, tuning: Real, monitors: Mapping[str, Real], block: int) -> Real:
        return tuning * np.exp(1.5 * (monitors["acceptance"].mean() - TARGET_ACCEPTANCE))

    def walk(self, walkers: Real, tuning: Real, rng: np.random.Generator) -> Walk:
        trail, fates = [], []
        with np.errstate(all="ignore"):
            sites = self.sheet.sites(walkers)
            for _ in range(self.draws * self.steps):
                sites, odds, lost = self.step(sites, tuning[0], rng)
                trail.append(sites)
                fates.append(np.column_stack([odds, lost]))
            measured = self._measure(Sites(*map(np.concatenate, zip(*trail, strict=True))))
        records = np.column_stack([measured[0], np.concatenate(fates), measured[1]])
        means = records.reshape(self.draws, self.steps, self.width, -1).mean(axis=1).swapaxes(0, 1)
        return Walk(sites.labels, means[..., :4], means[..., 4:].real)

    def step(self, here: Sites, size: float, rng: np.random.Generator) -> tuple[Sites, Real, Real]:
        """The next sites, whether each chain moved, and whether its descent failed."""
        sheet, noise = self.sheet, rng.standard_normal(here.labels.shape)
        choice, (force, caution) = rng.standard_normal(self.width), self._terrain(here)
        h = size * np.exp(STEP_SPREAD * choice - caution)[:, None]
        shifts = h * noise - h**2 / 2 * force
        there = sheet.sites(sheet.descend(here, here.frames, here.steering, shifts)[0])

        # Detailed balance needs the noise of the step back, and a descent that finds that step.
        back = components(here.points - there.points, there.frames)
        new_force, new_caution = self._terrain(there)
        echo, recalled = (
            back / h + h / 2 * new_force,
            choice + (new_caution - caution) / STEP_SPREAD,
        )
        log_odds = (np.sum(noise**2 - echo**2, axis=1) + choice**2 - recalled**2) / 2
        log_odds -= (self._action(there) - self._action(here)).real
        passed = np.log(rng.random(self.width)) < log_odds
        back[~passed] = np.nan
        returned = sheet.descend(there, there.frames, there.steering, back)[1]
        moved = np.linalg.norm(returned - here.points, axis=1) < SAME_POINT * sheet.width
        lost = np.isnan(log_odds) | (passed & ~moved)
        return there.where(moved, here), moved.astype(float), lost.astype(float)

    def force(self, sites: Sites) -> Real:
        """The gradient of S_R in all 2n directions."""
        return np.ascontiguousarray(self.model.gradient(_fields(sites)).conj()).view(float)

    def scrutinise(self, evidence: Evidence, monitors: Mapping[str, Real], tuning: Real) -> None:
        evidence.diagnostics |= {"tau": self.tau, "time_step": float(tuning[0] ** 2 / 2)}
        slowest = monitors["acceptance"].mean(axis=1).min()
        if slowest < MIN_ACCEPTANCE:
            evidence.doubts.append(f"a chain is stuck: it accepts {slowest:.0%} of its moves")

    def estimate(self, state: State) -> Estimate:
        """The columns hold the whole phase, and the shared checks are made with it."""
        exact = super().estimate(state)
        columns = state["columns"].copy()
        columns[..., 1:5] = state["monitors"][..., -len(RESIDUAL) :]
        own = super().estimate({**state, "columns": columns})

        bias, noise = own.value - exact.value, _noise_of_bias(state["columns"], columns)
        warnings = exact.warnings
        if not all(
            np.hypot(part(bias), part(noise)) <= MAX_BIAS * part(own.error)
            for part in (np.real, np.imag)
        ):
            warnings = (
                f"S_I is not yet constant at τ* = {self.tau:.3g}: putting its phase back moves the "
                f"result by {abs(bias):.2g} ± {abs(noise):.1g}, too much for the error bar.",
                "Raise tau, or take the variant 'with_action_phase', which has no such bias.",
                *warnings,
            )
        variants = {name: replace(each, warnings=warnings) for name, each in own.variants.items()}
        variants["with_action_phase"] = replace(exact, notes=(), diagnostics={}, variants={})
        diagnostics = {k: v for k, v in exact.diagnostics.items() if k not in RESIDUAL}
        diagnostics |= {"bias": bias.real, "bias_error": noise.real}
        diagnostics["residual_phase"] = own.diagnostics["residual_phase"]
        return replace(own, warnings=warnings, variants=variants, diagnostics=diagnostics)

    def _terrain(self, sites: Sites) -> tuple[Real, Real]:
        """The force in the frame, and the log of the factor by which a step is shortened.

        Steps must be short where the flow has stretched the sheet, or the descent fails. Near a
        zero of exp(−S) they must shrink with the distance, or the chain never gets close.
        """
        force = components(self.force(sites), sites.frames)
        steepness = np.mean(force**2, axis=1) * self.sheet.width**2
        return force, np.log(self.sheet.stretch(sites) ** STRETCH_POWER + steepness) / 2

    def _action(self, sites: Sites) -> Complex:
        return self.model.action(_fields(sites))

    def _measure(self, sites: Sites) -> tuple[Complex, Real]:
        """The four measurements, and the monitors from the action on."""
        model, space, z = self.model, self.sheet.flow.space, _fields(sites)
        frames = sites.frames[:, ::2] + 1j * sites.frames[:, 1::2]
        residual = np.linalg.slogdet(frames)[0] / np.linalg.det(space.basis)
        action, values = model.action(z) - self.origin, model.observable(z)
        phase = residual * np.exp(-1j * action.imag)
        identity = np.mean((z - space.point) * model.gradient(z), axis=1)
        return (
            np.column_stack([phase, phase * values, values, phase * identity]),
            np.column_stack(
                [
                    action.real,
                    self._terrain(sites)[1],
                    np.column_stack([residual, residual * values]).view(float),
                ]
            ),
        )


def _noise_of_bias(first: Real, second: Real) -> complex:
    """The error of the difference of two results from the same chains, by a jackknife over them."""
    sums = np.array(
        [columns[:, columns.shape[1] // 5 :].sum(axis=1) for columns in (first, second)]
    )
    rest = sums.sum(axis=1, keepdims=True) - sums
    one, other = (rest @ OBSERVABLE) / (rest @ PHASE)
    return complex((one - other).real.std(), (one - other).imag.std()) * (len(one) - 1) ** 0.5


def _fields(sites: Sites) -> Complex:
    return np.ascontiguousarray(sites.points).view(complex)
