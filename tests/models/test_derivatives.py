import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thimble_lib import CRM, InputError, Phi4

models = st.one_of(
    st.builds(CRM, st.integers(1, 3), st.floats(4, 20), st.floats(-2, 2), st.integers(1, 3)),
    st.builds(Phi4, st.complex_numbers(max_magnitude=3), st.floats(0.1, 3)),
)


def point(model, seed, *lead):
    return np.random.default_rng(seed).normal(0, 0.1, (*lead, model.dimension, 2)) @ [1, 1j]


@settings(max_examples=30, deadline=None)
@given(models, st.integers(0, 100))
def test_gradient_and_hessian_are_the_derivatives_of_the_action(model, seed):
    z, steps = point(model, seed), 1e-5 * np.eye(model.dimension)
    gradient = (model.action(z + steps) - model.action(z - steps)) / 2e-5
    hessian = (model.gradient(z + 1j * steps) - model.gradient(z - 1j * steps)) / 2e-5j
    np.testing.assert_allclose(model.gradient(z), gradient, atol=1e-7)
    np.testing.assert_allclose(model.hessian(z), hessian, atol=1e-6)


def test_crm_weight_is_the_dirac_determinant_of_equation_20():
    model = CRM(3, 5, 1.5, 3)
    z = point(model, 0).real
    a, b, alpha, beta = z.reshape(4, 3, 3)
    phi, psi, mu = a + 1j * b, alpha + 1j * beta, 1.5 / np.sqrt(3)
    upper = 1j * np.cosh(mu) * phi + np.sinh(mu) * psi
    lower = 1j * np.cosh(mu) * phi.conj().T + np.sinh(mu) * psi.conj().T
    dirac = np.block([[5 / 3 * np.eye(3), upper], [lower, 5 / 3 * np.eye(3)]])
    weight = np.linalg.det(dirac) ** 3 * np.exp(-3 * z @ z)
    assert np.exp(-model.action(z)) == pytest.approx(weight, rel=1e-12)


def test_crm_observable_is_the_mass_derivative():
    z = point(CRM(2, 7), 1, 5)
    slope = (CRM(2, 7 - 1e-5).action(z) - CRM(2, 7 + 1e-5).action(z)) / 2e-5
    np.testing.assert_allclose(CRM(2, 7).observable(z), slope, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "value"),
    [("size", 0), ("size", 33), ("size", 1.5), ("mass", 0), ("mass", np.nan), ("flavors", 0)],
)
def test_crm_names_a_bad_parameter(name, value):
    with pytest.raises(InputError, match=name):
        CRM(**{"size": 2, "mass": 7, name: value})
