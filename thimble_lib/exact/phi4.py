"""The quartic model S = σφ²/2 + λφ⁴/4 on the real line, for any complex σ and λ > 0.

For even k, with a = (k + 1)/2 and D the parabolic cylinder function,

    ∫ φᵏ e⁻ˢ dφ = Γ(a) (λ/2)^(−a/2) exp(σ²/8λ) D₋ₐ(σ/√(2λ)).

This is entire in σ, so it has no branch to choose. For odd k the integral vanishes.
"""

import cmath
import math
from numbers import Integral
from typing import Any

import mpmath as mp

from thimble_lib.errors import InputError
from thimble_lib.exact.precision import settled


def partition_function(sigma: complex, lam: float) -> complex:
    """Z = ∫ e⁻ˢ dφ. In a very deep well it overflows: use ``log_partition_function``."""
    _check(sigma, lam)
    return _to_complex("Z", settled(lambda: _integral(0, sigma, lam)))


def log_partition_function(sigma: complex, lam: float) -> complex:
    """log Z, on the principal branch."""
    _check(sigma, lam)
    return _to_complex("log Z", mp.log(settled(lambda: _integral(0, sigma, lam))))


def moment(k: int, sigma: complex, lam: float) -> complex:
    """⟨φᵏ⟩, the paper's eq. (8)."""
    _check(sigma, lam)
    if not isinstance(k, Integral) or k < 0:
        raise InputError(f"The moment must be a whole number, 0 or more, not {k!r}.")
    if k % 2:
        return 0j
    ratio = settled(lambda: _integral(int(k), sigma, lam) / _integral(0, sigma, lam))
    return _to_complex(f"⟨φ^{k}⟩", ratio)


def _integral(k: int, sigma: complex, lam: float) -> Any:
    a = mp.mpf(k + 1) / 2
    u = mp.mpmathify(complex(sigma)) / mp.sqrt(2 * mp.mpf(float(lam)))
    with mp.extraprec(2 * max(0, mp.mag(u)) if u else 0):  # exp(u²/4) needs all of u²
        cylinder = mp.exp(u**2 / 4) * mp.pcfd(-a, u)
    value = mp.gamma(a) * (mp.mpf(float(lam)) / 2) ** (-a / 2) * cylinder
    return value if u.imag else value.real


def _check(sigma: complex, lam: float) -> None:
    if not cmath.isfinite(sigma):
        raise InputError(f"sigma must be finite, not {sigma}.")
    if not 0 < lam < math.inf:
        raise InputError(f"lam must be positive and finite, not {lam}.")


def _to_complex(name: str, value: Any) -> complex:
    if abs(value) > 1e308:
        raise InputError(f"{name} is too large for a floating-point number at these parameters.")
    return complex(value)
