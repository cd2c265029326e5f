import numpy as np
import pytest

from thimble_lib import InputError
from thimble_lib.exact.thirring import density


def test_the_density_is_that_of_the_staggered_determinant():
    sites, beta, mass, mu, step = 4, 1.3, 0.7, 0.6, 1e-5
    grid = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    x = np.stack(np.meshgrid(*[grid] * sites), axis=-1).reshape(-1, sites)
    shift = np.roll(np.eye(sites), 1, axis=1)
    shift[-1] *= -1  # antiperiodic

    def log_z(mu):
        links = np.exp(mu + 1j * x)[:, :, None]
        dirac = (links * shift - (shift / links).mT) / 2 + mass * np.eye(sites)
        return np.log(np.sum(np.exp(beta * np.cos(x).sum(axis=1)) * np.linalg.det(dirac)).real)

    slope = (log_z(mu + step) - log_z(mu - step)) / (2 * step * sites)
    assert density(sites, beta, mass, mu) == pytest.approx(slope, rel=1e-6)
    assert density(sites, beta, mass, 0) == 0


@pytest.mark.parametrize("point", [(0, 1, 1, 1), (4, 0, 1, 1), (4, 1, np.nan, 1)])
def test_bad_parameters_are_refused(point):
    with pytest.raises(InputError):
        density(*point)
