import numpy as np
import pytest
from scipy.integrate import quad

from thimble_lib import InputError, crm
from thimble_lib.exact.crm import condensate
from thimble_lib.models.phi4 import Phi4
from thimble_lib.runs.driver import run
from thimble_lib.runs.options import run_options
from thimble_lib.samplers.gaussian import Gaussian


def sample(model):
    return run(Gaussian(model), run_options(30_000, workers=1), {})


@pytest.mark.parametrize("point", [(1, 6, 2, 2), (2, 6, 2, 2), (2, 5, 1, 1)])
def test_the_phase_makes_it_exact_at_low_mass(point):
    estimate = crm(*point, method="gaussian", samples=30_000, workers=1)
    assert estimate.reliable, estimate.warnings
    assert estimate.error.real < 0.02 * condensate(*point)
    assert abs(estimate.value.real - condensate(*point)) < 4 * estimate.error.real
    assert abs(estimate.value.imag) < 4 * estimate.error.imag


def test_without_the_phase_it_samples_the_real_part_of_the_action():
    model = Phi4(1 + 0.6j)
    turn = np.exp(-0.5j * np.angle(model.sigma))

    def weight(x):
        return np.exp(-model.action(np.array([turn * x])).real)

    expected = turn**2 * quad(lambda x: x**2 * weight(x), -9, 9)[0] / quad(weight, -9, 9)[0]
    found = sample(model).variants["no_phase"]
    assert abs(found.error) < 0.02 * abs(expected)
    assert abs(found.value - expected) < 4 * abs(found.error)


def test_a_tangent_space_on_which_the_integral_diverges_is_flagged():
    assert any("diverges" in warning for warning in sample(Phi4(10 + 30j)).warnings)


def test_a_hopeless_phase_is_flagged():
    assert not crm(2, 3, method="gaussian", samples=20_000, workers=1).reliable


def test_it_needs_one_thimble_to_be_enough():
    with pytest.raises(InputError, match="one thimble"):
        crm(2, 2, method="gaussian")
