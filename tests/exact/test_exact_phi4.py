"""The exact quartic integrals, each reached by a second route."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from thimble_lib.errors import InputError
from thimble_lib.exact.phi4 import log_partition_function, moment, partition_function

# sigma, lam, Z and the moments 2, 4 and 8, computed apart from this library.
REFERENCE = [
    (
        0.5 + 0.75j,
        2,
        1.875910461015222 - 0.29242418887262944j,
        0.4042235422720174 - 0.08204745129455834j,
        0.3681763201965363 - 0.13107196552836695j,
        0.7185174993073595 - 0.44501480476971356j,
    ),
    (
        -0.5 + 0.75j,
        2,
        2.3452168399166617 - 0.4878517189300833j,
        0.5343873992881284 - 0.12270942748922868j,
        0.5875808145135714 - 0.2310726316053553j,
        1.5110923884944085 - 1.0164093797985474j,
    ),
    (
        0.75j,
        2,
        2.082185010376691 - 0.37316142882284714j,
        0.4627328826840441 - 0.10017724225143934j,
        0.46243353415571026 - 0.17352483100651656j,
        1.0347044208821943 - 0.6696973946657748j,
    ),
    (
        1 + 1j,
        1,
        1.815075378030066 - 0.4196972901487214j,
        0.4281418767550017 - 0.1480098981683971j,
        0.4238482250766012 - 0.2801319785866046j,
        0.9510497577860187 - 1.3933593785396345j,
    ),
    (
        -1 + 0j,
        2,
        2.846708581271646 + 0j,
        0.6452322716145923 + 0j,
        0.8226161358072961 + 0j,
        2.7461185771810084 + 0j,
    ),
]


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: str(row[0]))
def test_reference_values(row):
    found = [partition_function(*row[:2]), *(moment(k, *row[:2]) for k in (2, 4, 8))]
    assert found == pytest.approx(row[2:], rel=1e-14)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.complex_numbers(max_magnitude=4), st.floats(0.5, 5), st.integers(0, 9))
def test_against_the_trapezoid_rule_on_the_real_line(sigma, lam, k):
    phi, step = np.linspace(-8, 8, 4001, retstep=True)
    terms = step * phi**k * np.exp(-sigma * phi**2 / 2 - lam * phi**4 / 4)
    found = moment(k, sigma, lam) * partition_function(sigma, lam)
    assert abs(found - terms.sum()) < 1e-12 * abs(terms).sum()


@pytest.mark.parametrize("sigma", [0, 1e8, -1e8, 1e6j, -300 + 300j, -1e30 + 1e29j, 1e-200])
def test_schwinger_dyson_identity_at_extreme_parameters(sigma):
    terms = sigma * moment(4, sigma, 2), 2 * moment(6, sigma, 2), -3 * moment(2, sigma, 2)
    assert abs(sum(terms)) < 1e-14 * sum(map(abs, terms))


def test_a_deep_well_has_a_logarithm_but_no_partition_function():
    sigma = -1e4
    laplace = sigma**2 / 8 + cmath.log(2 * math.sqrt(math.pi / -sigma))
    assert log_partition_function(sigma, 2) == pytest.approx(laplace, abs=1e-6)
    with pytest.raises(InputError, match="too large"):
        partition_function(sigma, 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((2, math.nan, 2), "sigma"), ((2, 1, 0), "lam"), ((-2, 1, 2), "moment")],
)
def test_refusals_name_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        moment(*arguments)
