import numpy as np
import pytest

from thimble_lib.runs.driver import run
from thimble_lib.runs.options import run_options
from thimble_lib.samplers.chains import Chains, Walk
from thimble_lib.samplers.independent import Independent


@pytest.fixture(params=["independent", "chains"])
def toy(request):
    """A quick sampler of each kind. The classes are local, so they reach Dask workers by value."""

    def measurements(x):
        return np.stack([np.ones_like(x), 1 + x, 1 + x, x**2], axis=-1).astype(complex)

    class Weighted(Independent):
        stride = 100
        least_samples = 500

        def draw(self, tuning, rng, count):
            x = 1.2 * rng.standard_normal(count)
            return (x / 1.2) ** 2 / 2 - x**2 / 2, measurements(x)

    class Autoregressive(Chains):
        width, draws, steps, warm_up = 2, 16, 1, 2
        monitors = ("position",)

        def start(self, rng):
            return rng.standard_normal(self.width)

        def tune(self, tuning, monitors, block):
            return np.array([0.2 + 0.1 * np.tanh(monitors["position"].mean())])

        def walk(self, walkers, tuning, rng):
            path = []
            for noise in rng.standard_normal((self.draws, self.width)):
                walkers = tuning[0] * walkers + np.sqrt(1 - tuning[0] ** 2) * noise
                path.append(walkers)
            x = np.array(path).T
            return Walk(walkers, measurements(x), x[..., None])

    return {"independent": Weighted, "chains": Autoregressive}[request.param]


@pytest.fixture
def go():
    """Run a sampler with these options."""

    def go(sampler, parameters=(), **options):
        return run(sampler, run_options(**{"workers": 1, **options}), dict(parameters))

    return go
