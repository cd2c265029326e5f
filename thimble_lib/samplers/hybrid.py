"""Hybrid Monte Carlo on the thimble itself, with the measure |dz| exp(−S_R).

The weights Z_n̂ are wild because the directions n̂ are a poor map of the thimble, not because the
thimble is a hard place. In its own geometry exp(−S_R) is about as wide as a Gaussian every way. So
a particle with a random momentum slides on it, and a Metropolis test on its energy makes the chain
exact. The transported basis supplies the tangent plane, and no Jacobian enters the weight.
"""

from collections.abc import Mapping

import numpy as np

from thimble_lib.errors import RunError
from thimble_lib.geometry.flow import Flow
from thimble_lib.geometry.sliding import GAINS, Site, blank_site, rise, shoot, slide, transport
from thimble_lib.models.base import Complex, Real
from thimble_lib.samplers.chains import Chains, Walk
from thimble_lib.stats.verdict import Evidence

LEAPS = 2, 3, 4, 6, 12  # the numbers of leaps in a trajectory that fill a draw
TRAJECTORY = 1.6  # a quarter of a period on the Gaussian thimble
TARGET_ACCEPTANCE = 0.8
MIN_ACCEPTANCE = 0.3
STEP_SPREAD = 0.4
RISE = 2.0  # the log of the height is √(2/n) wide on the Gaussian thimble


class Hybrid(Chains):
    """Chains of trajectories, for a flow with equalised rates. A sample is one leap.

    Each leap transports one basis along one ascent. After each trajectory a chain also tries a move
    up or down its own ascent.
    """

    steps = 12
    draws = 2
    warm_up = 8
    monitors = watched = "acceptance", "action", "stretch"
    accuracy = 1e-3
    remedy = "Try more samples, or method 'contour'."

    def __init__(self, flow: Flow) -> None:
        self.flow, self.model = flow, flow.model
        self.scale = np.sqrt(flow.space.rates).repeat(2)
        self.orientation = np.linalg.slogdet(flow.space.basis)[0]
        self.width = int(np.clip(flow.batch // 32, 1, 4))
        super().__init__()

    def start(self, rng: np.random.Generator) -> Real:
        solver = *self.flow.segment(), self.scale
        sites = [blank_site(self.model.dimension) for _ in range(self.width)]
        for site in sites:
            for width in 0.5 * 0.7 ** np.arange(30):
                label = width * rng.standard_normal(self.model.dimension)
                if shoot(*solver, label, site.nodes) and transport(*solver, site):
                    break
            else:
                raise RunError("no ascent could be followed from the critical point")
        return np.array([site.nodes for site in sites])

    def first_tuning(self) -> Real:
        return np.array([0.3, 4.0])

    def tune(self, tuning: Real, monitors: Mapping[str, Real], block: int) -> Real:
        surplus = monitors["acceptance"].mean() - TARGET_ACCEPTANCE
        step = min(0.8, tuning[0] * np.exp(2 * surplus / (1 + block / 4)))
        return np.array(
            [step, min(LEAPS, key=lambda leaps: abs(np.log(leaps * step / TRAJECTORY)))]
        )

    def walk(self, walkers: Real, tuning: Real, rng: np.random.Generator) -> Walk:
        solver, n, leaps = (*self.flow.segment(), self.scale), self.model.dimension, int(tuning[1])
        sites, spares = ([blank_site(n) for _ in walkers] for _ in range(2))
        for site, nodes in zip(sites, walkers, strict=True):
            site.nodes[:] = nodes
            transport(*solver, site)
        actions, records = self.model.action(self._fields(sites)).real, []

        def metropolis(log_odds: Real) -> Real:
            """Accept or reject the spare sites, whose odds are given apart from exp(−S_R)."""
            ends = [spares[k] if log_odds[k] > -np.inf else sites[k] for k in range(self.width)]
            proposed = self.model.action(self._fields(ends)).real
            odds = np.exp(np.minimum(0, log_odds + actions - proposed))
            for k in np.flatnonzero(rng.random(self.width) < odds):
                sites[k], spares[k], actions[k] = spares[k], sites[k], proposed[k]
            return odds

        for _ in range(self.draws * self.steps // leaps):
            momenta = rng.standard_normal((self.width, n))
            kinetic = np.sum(momenta**2, axis=1) / 2
            # Now and then a step is much shorter, which lets a chain out of a tight corner.
            sizes = tuning[0] * np.exp(STEP_SPREAD * (1 - rng.exponential(size=self.width)))
            arrived = [
                slide(*solver, *move, leaps)
                for move in zip(sites, spares, momenta, sizes, strict=True)
            ]
            odds = metropolis(np.where(arrived, kinetic - np.sum(momenta**2, axis=1) / 2, -np.inf))
            # Next to a zero no leap is short enough, but the ascent itself leads in and out.
            gains = np.exp(np.clip(rng.normal(0, RISE / np.sqrt(n), self.width), -3, 3))
            metropolis(
                np.array([rise(*solver, *move) for move in zip(sites, spares, gains, strict=True)])
            )
            records.append(
                np.column_stack([self._measure(sites), odds, actions, [*map(_stretch, sites)]])
            )
        means = np.reshape(records, (self.draws, -1, self.width, 7)).mean(axis=1).swapaxes(0, 1)
        return Walk(np.array([site.nodes for site in sites]), means[..., :4], means[..., 4:].real)

    def scrutinise(self, evidence: Evidence, monitors: Mapping[str, Real], tuning: Real) -> None:
        evidence.diagnostics |= {"step": float(tuning[0]), "leaps": float(tuning[1])}
        slowest = monitors["acceptance"].mean(axis=1).min()
        if slowest < MIN_ACCEPTANCE:
            evidence.doubts.append(f"a chain is stuck: it accepts {slowest:.0%} of its moves")

    def _fields(self, sites: list[Site]) -> Complex:
        zeta = (np.array([site.nodes[-1] for site in sites]) / self.scale).view(complex)
        return self.flow.space.point + zeta @ self.flow.space.basis.T

    def _measure(self, sites: list[Site]) -> Complex:
        space, z = self.flow.space, self._fields(sites)
        frames = np.array([site.frames[-1] for site in sites]).view(complex)
        phase, values = np.linalg.slogdet(frames)[0] * self.orientation, self.model.observable(z)
        identity = np.mean((z - space.point) * self.model.gradient(z), axis=1)
        return np.stack([phase, phase * values, values, phase * identity], axis=1)


def _stretch(site: Site) -> float:
    """The log of the flow's Jacobian over the Gaussian one. It is large behind a zero."""
    return float(np.log(np.diagonal(site.triangles, axis1=1, axis2=2).T / np.sqrt(GAINS)).sum())
