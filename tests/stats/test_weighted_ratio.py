"""The analysis of a sample drawn by hand."""

import numpy as np
import pytest

from thimble_lib.stats.weighted_ratio import weighted_ratio


def test_equal_weights_give_the_mean_and_its_error():
    values = np.random.default_rng(0).normal(size=2000).view(complex)
    result = weighted_ratio(np.full(1000, 900.0), values)
    assert result.reliable
    assert result.value == pytest.approx(values.mean())
    assert result.error == pytest.approx((values.real.std() + 1j * values.imag.std()) / 1000**0.5)


def test_a_complex_shift_of_a_gaussian():
    x = np.random.default_rng(0).normal(size=20_000)
    phase = np.exp(0.5j * x)
    result = weighted_ratio(0.3 * x, x * phase, phase)
    assert result.reliable
    assert abs(result.value - (0.3 + 0.5j)) < 4 * abs(result.error) < 0.06


def test_each_kind_of_bad_sample_is_named():
    x = np.random.default_rng(0).normal(size=2000)
    assert "effective sample size" in weighted_ratio(5 * x, x).warnings[0]
    assert "1 of 2000" in weighted_ratio(np.append(np.nan, 0 * x[1:]), x).warnings[0]
    assert "denominator" in weighted_ratio(0 * x, x, np.exp(5j * x)).warnings[0]
