import numpy as np
import pytest
from scipy.signal import lfilter

from thimble_lib.stats.chain_ratio import chain_ratio


def correlated(memory, steps=5000):
    noise = np.random.default_rng(0).normal(size=(steps + 500, 40))
    return lfilter([1], [1, -memory], noise, axis=0)[500:]


def test_the_error_allows_for_autocorrelation():
    series = 3 + correlated(0.9)
    estimate = chain_ratio(2j * series, 2j)
    assert estimate.reliable
    assert estimate.value == pytest.approx(series.mean())
    assert estimate.error.real == pytest.approx(10 / np.sqrt(series.size), rel=0.3)


def test_chains_that_disagree_are_flagged():
    assert "disagree" in chain_ratio(correlated(0.5) + np.arange(40)).warnings[0]


def test_a_denominator_lost_in_noise_is_flagged():
    assert "denominator" in chain_ratio(1, correlated(0.5)).warnings[-1]
