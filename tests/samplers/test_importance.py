import numpy as np
import pytest

from thimble_lib import CRM, InputError, crm
from thimble_lib.exact.crm import condensate
from thimble_lib.runs.methods import flow_for, sampler_for
from thimble_lib.runs.pools import local_pool
from thimble_lib.samplers.proposals import GaussianProposals


@pytest.mark.parametrize(
    ("point", "precision", "how"),
    [
        ((2, 12, 2, 2), 0.002, "Gaussian"),
        ((1, 4, 2, 2), 0.02, "hybrid"),  # where a linear start in the paper's metric is lost
        ((2, 5, 2, 2), 0.02, "hybrid"),
    ],
)
def test_the_condensate_is_exact_within_errors(point, precision, how):
    estimate = crm(*point, method="importance", rel_error=precision)
    assert estimate.reliable, estimate.warnings
    assert how in estimate.notes[0]
    assert "metric" in estimate.notes[1]
    assert estimate.error.real <= precision * abs(estimate.value)
    assert abs(estimate.value.real - condensate(*point)) < 4 * estimate.error.real
    assert abs(estimate.value.imag) < 4 * estimate.error.imag


@pytest.mark.parametrize("equalised", [False, True])
def test_proposals_leave_equal_weights_where_the_action_is_gaussian(equalised):
    flow = flow_for(CRM(1, 2000, 7.5, 2), equalised)
    assert flow.space.rates[-1] / flow.space.rates[0] > 3
    log_weight, _ = GaussianProposals(flow).draw({}, np.random.default_rng(0), 200)
    crude = flow.ascend(np.random.default_rng(0).standard_normal((200, 4))).log_weight
    assert np.median(np.abs(log_weight)) < 0.5 * np.std(crude)


def test_a_run_that_ends_in_its_warm_up_says_so():
    estimate = crm(2, 5, method="importance", samples=2000)
    assert "warm-up" in estimate.warnings[0]


def test_the_state_depends_neither_on_the_cuts_nor_on_the_workers():
    sampler = sampler_for(CRM(1, 5), "importance")

    def state_after(targets, workers):
        state = {}
        with local_pool(workers) as pool:
            for target in targets:
                while sampler.samples(state) < target:
                    state = sampler.advance(state, 4, target, pool)
        return state

    whole, pieces = state_after([9000], 1), state_after([500, 1500, 7500, 8200, 9000], 2)
    assert "abandoned" in whole
    assert all(np.array_equal(whole[name], pieces[name]) for name in whole)


def test_it_refuses_where_one_thimble_is_not_enough():
    with pytest.raises(InputError, match="one thimble"):
        crm(2, 2, method="importance")
