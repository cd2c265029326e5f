import numpy as np
import pytest

from thimble_lib import CRM, InputError, crm
from thimble_lib.exact.crm import condensate
from thimble_lib.runs.methods import sampler_for
from thimble_lib.runs.pools import local_pool


@pytest.mark.parametrize("point", [(1, 7, 2, 2), (2, 10, 2, 2), (2, 8, 1, 1), (3, 16, 1, 3)])
def test_the_condensate_is_exact_within_errors(point):
    estimate = crm(*point, samples=4000)
    assert estimate.reliable, estimate.warnings
    assert estimate.samples == 4000
    assert estimate.error.real < 0.01 * condensate(*point)
    assert abs(estimate.value.real - condensate(*point)) < 4 * estimate.error.real
    assert abs(estimate.value.imag) < 4 * estimate.error.imag


def test_dropping_the_residual_phase_gives_a_wrong_answer():
    wrong = crm(1, 7, samples=20_000).variants["no_phase"]
    assert abs(wrong.value.real - condensate(1, 7)) > 6 * wrong.error.real


def test_one_seed_gives_one_answer():
    one, three = (crm(2, 7, samples=1500, workers=workers, seed=5) for workers in (1, 3))
    assert one == three
    assert one.value != crm(2, 7, samples=1500, seed=6).value


def test_the_state_does_not_depend_on_how_the_run_was_cut():
    sampler = sampler_for(CRM(2, 7), "crude")
    with local_pool(1) as pool:
        whole, pieces = sampler.advance({}, 3, 1300, pool), {}
        for target in (100, 700, 1300):
            pieces = sampler.advance(pieces, 3, target, pool)
    assert all(np.array_equal(whole[name], pieces[name]) for name in whole)


@pytest.mark.parametrize(("size", "mass", "samples"), [(3, 5, 300), (1, 4, 3000), (2, 4.5, 1000)])
def test_hopeless_points_are_flagged(size, mass, samples):
    estimate = crm(size, mass, samples=samples)
    assert not estimate.reliable
    assert "importance" in estimate.warnings[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mass": 2}, "one thimble"),
        ({"size": 4, "mass": 1}, "one thimble"),
        ({"size": 1, "mass": 1.5}, "rates differ"),
        ({"size": 9, "mass": 40}, "at most 8"),
        ({"samples": 0}, "samples"),
        ({"samples": 10**12}, "samples"),
        ({"samples": 10, "rel_error": 0.1}, "not both"),
        ({"method": "crud"}, "crude"),
        ({"seed": -1}, "seed"),
        ({"workers": 0}, "workers"),
        ({"max_seconds": "nan"}, "max_seconds"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        crm(**arguments)
