import mpmath as mp
import pytest

from thimble_lib.exact.brute_force import along_domain


@pytest.mark.parametrize("sign", [1, -1])
def test_an_oscillating_integral_is_turned_into_its_valleys(sign):
    value = along_domain(lambda x: mp.expj(sign * (x**3 / 3 + x)), [1j], False, 3, -sign * 1j / 3)
    assert value == pytest.approx(2 * mp.pi * mp.airyai(1), rel=1e-14)


def test_the_circle():
    value = along_domain(lambda x: mp.exp(mp.cos(x)), [0j], True, 1, -0.5)
    assert value == pytest.approx(2 * mp.pi * mp.besseli(0, 1), rel=1e-14)
