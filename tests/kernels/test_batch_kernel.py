import numpy as np
import pytest

from thimble_lib import CRM, Model, Symbolic
from thimble_lib.contours.compiled_integrand import CompiledIntegrand
from thimble_lib.contours.dispatch import integrand_for
from thimble_lib.contours.integrand import Integrand

DENSE = np.random.default_rng(0).normal(size=(18, 18))


def square(z):
    return z[..., :9].reshape(*z.shape[:-1], 3, 3) + np.eye(3)[::-1]  # it needs pivoting


def filled(z):
    m = np.zeros((*z.shape[:-1], 2, 2), dtype=complex)
    m[..., 0, 0], m[..., 1, 1] = 2 + z[..., 0], np.cos(z[..., 1])
    m[..., 0, 1] += np.sinh(z[..., 2])
    m[..., 1, 0] = 1j
    return np.log(np.linalg.det(m))


def by_slogdet(z):
    sign, size = np.linalg.slogdet(square(z))
    return size + np.log(sign)


TERMS = {
    "det": lambda z: np.linalg.det(square(z)),
    "slogdet": by_slogdet,
    "inv": lambda z: np.trace(np.linalg.inv(square(z)) @ square(z).mT, axis1=-2, axis2=-1),
    "solve": lambda z: np.linalg.solve(square(z), z[..., 9:12, None])[..., 0, 0],
    "dense": lambda z: np.einsum("...i,...i", z @ DENSE, np.sin(z)),
    "power": lambda z: np.linalg.matrix_power(square(z), 3)[..., 0, 1],
    "stack": lambda z: np.linalg.det(np.stack([z[..., :2], np.exp(z[..., 2:4])], axis=-1)),
    "filled": filled,
    "functions": lambda z: np.sum(np.tanh(z) + np.sqrt(2 + z) / (3 - z) + np.tan(z), axis=-1),
}


class With(Model):
    dimension = 18

    def __init__(self, term):
        self.term = term

    def action(self, z):
        return np.sum(z**2, axis=-1) + self.term(z)

    def observable(self, z):
        return {"term": self.term(z), "one": np.ones(z.shape[:-1])}


def points(n, count=19):
    return 0.1 * np.random.default_rng(1).normal(size=(count, 2 * n)).view(complex)


@pytest.mark.parametrize("model", [*map(With, TERMS.values()), CRM(2, 3)], ids=[*TERMS, "crm"])
def test_the_kernel_agrees_with_numpy_on_values_gradients_and_the_flow(model):
    z = points(model.dimension)
    fast, plain = CompiledIntegrand(model, z[:3]), Integrand(model)
    np.testing.assert_allclose(np.exp(fast.values(z)), np.exp(plain.values(z)), rtol=1e-11)
    np.testing.assert_allclose(fast.gradient(z), plain.gradient(z), atol=1e-8)
    step = 0.01 * (np.eye(model.dimension) + 0.1)
    task = z.real[:2], step, 2, 3.0
    ours, theirs = ([*each.flow(*task), *each.flow_force(*task)] for each in (fast, plain))
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-6)


def test_the_jacobian_and_the_force_are_derivatives_of_the_flow():
    fast = CompiledIntegrand(With(TERMS["slogdet"]), points(18))
    x = points(18, 1).real + np.vstack([np.zeros(18), 1e-7 * np.eye(18)])
    task = x, 0.1 * np.eye(18), 4, 0.5
    (z, log_jacobian), force = fast.flow(*task), fast.flow_force(*task)[1]
    jacobian, heights = (z[1:] - z[0]).T / 1e-7, fast.action(z).real
    np.testing.assert_allclose(np.exp(log_jacobian[0]), np.linalg.det(jacobian), rtol=1e-4)
    np.testing.assert_allclose(force[0], (heights[0] - heights[1:]) / 1e-7, atol=1e-4)


@pytest.mark.parametrize("name", ["exp", "sin", "cos", "sinh", "cosh", "reciprocal"])
@pytest.mark.parametrize("size", [1e-200, 1e-9, 1, 30, 690, 9e4, 1e9])
def test_functions_of_whole_registers_are_as_accurate_as_numpys(name, size):
    function = (lambda z: 1 / z) if name == "reciprocal" else getattr(np, name)
    fast = CompiledIntegrand(With(lambda z: function(z[..., 0])), points(18))
    x, y = np.random.default_rng(2).uniform(-1, 1, (2, 500, 18))
    z = (min(size, 705) * x + 1j * size * y) * (1j if name in ("sin", "cos") else 1)
    np.testing.assert_allclose(fast.values(z)[:, 1], function(z[:, 0]), rtol=2e-15)


def test_determinants_and_inverses_choose_pivots_for_each_point():
    class Inverse(With):
        dimension = 49

        def observable(self, z):
            return np.linalg.inv(z.reshape(*z.shape[:-1], 7, 7))[..., 2, 5]

    model = Inverse(lambda z: np.linalg.det(z.reshape(*z.shape[:-1], 7, 7)))
    z = 10 * points(49, 50)
    z[::2, ::8] = 0  # the whole diagonal
    for each in (model, type("Plain", (Inverse,), {"observable": With.observable})(model.term)):
        ours, theirs = CompiledIntegrand(each, points(49)), Integrand(each)
        np.testing.assert_allclose(ours.values(z), theirs.values(z), rtol=1e-10)


def test_a_record_that_gives_other_numbers_is_not_used():
    def by_type(z):
        return z[..., 0] * (2 if z.dtype == object else 1)

    integrand, reason = integrand_for(With(by_type), points(18))
    assert not integrand.compiled
    assert "other numbers" in reason


@pytest.mark.parametrize(
    ("action", "observable", "count"),
    [
        ("x^2 - log(2 + cos(x))", "sin(x)/(4 + 2cos(x))", 0),
        ("x^2 - 2 log(x + i)", "1/(x + i)^2", 0),
        ("x^2 - log(x + i)", "1/(x + i)^2", 1),
        ("x^2 - log(x + i)/2", "x", 1),
        ("x^2 + log(1 + x^2)", "x", 1),
        ("x^2 + 1/(1 + x^2) - log(1 + x^2)", "x", 1),
        ("x^2 - log(x + i)", "log(x + i)", 1),
        ("x^2", "tanh(x) + sqrt(4 + x^2)", 2),
    ],
)
def test_only_true_singularities_are_watched(action, observable, count):
    z = points(1, 3)
    assert CompiledIntegrand(Symbolic(action, observable, "x"), z).singular(z).shape == (3, count)
