import cmath
import contextlib

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thimble_lib import InputError
from thimble_lib.inputs import as_bool, as_complex, as_int, as_list, as_real, choice

SPELLINGS = [
    "-0.5+0.75i",
    "-0.5 + i 0.75",
    "(-0.5+0.75J)",
    "0.75*I-0.5",
    "−0.5+0.75i",
    "\ufeff –.5\u00a0+\u00a075e−2 j\r\n",
    "'i*0.75 - 0.5'",
    "-1/2 + 3i/4",
    -0.5 + 0.75j,
    np.complex64(-0.5 + 0.75j),
    mpmath.mpc(-0.5, 0.75),
]


@pytest.mark.parametrize("typed", SPELLINGS)
def test_every_spelling_means_the_same(typed):
    assert as_complex("sigma", typed) == -0.5 + 0.75j


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("0,5", "comma"),
        ("100,000", "comma"),
        ("nan", "finite"),
        (float("nan"), "finite"),
        ("1e999", "finite"),
        (10**400, "too large"),
        ("", "empty"),
        ("1/0", "zero"),
        ("1" * 300, "longer"),
        (True, "number"),
        (None, "number"),
        ([1, 2], "one number"),
        *[(text, "cannot read") for text in ["1 2", "1+2", "2²", "1i2", "1+-2i", "3/4i", "2*3"]],
        ("__import__('os')", "cannot read"),
    ],
)
def test_bad_numbers_name_the_parameter_and_the_cause(typed, cause):
    with pytest.raises(InputError, match=f"sigma.*{cause}"):
        as_complex("sigma", typed)


def test_limits():
    assert as_real("mass", "7", low=7, high=7) == 7
    for typed, cause in [("0", "greater than 0"), (11, "at most 10"), ("1+i", "real")]:
        with pytest.raises(InputError, match=cause):
            as_real("mass", typed, above=0, high=10)
    for typed, cause in [(0, "at least 1"), ("2.5", "whole"), ("1.00000000000000000001", "whole")]:
        with pytest.raises(InputError, match=cause):
            as_int("size", typed, low=1)


def test_whole_numbers_are_exact():
    assert as_int("samples", "1e5") == as_int("samples", "100_000") == 100_000
    assert as_int("seed", str(2**63 + 1)) == as_int("seed", np.uint64(2**63 + 1)) == 2**63 + 1
    assert as_int("seed", "0e99999999999999999999") == 0


@pytest.mark.parametrize(
    "typed", ["1,2", "[1, 2]", "(1, 2,)", "1 2", "1; 2", "['1', '2']", (1, "2"), np.arange(1, 3)]
)
def test_lists(typed):
    assert as_list("sizes", typed, as_int, low=1) == [1, 2]


def test_lists_of_complex_numbers():
    assert as_list("sigmas", "-0.5 + i 0.75", as_complex) == [-0.5 + 0.75j]
    assert as_list("sigmas", "(1+2j), (3-1j)", as_complex) == [1 + 2j, 3 - 1j]
    assert as_list("sigmas", 2, as_complex) == [2]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [("0,5", "ambiguous"), ("1,000", "ambiguous"), ("0,5; 1,5", "ambiguous"), ("[]", "items")],
)
def test_bad_lists(typed, cause):
    with pytest.raises(InputError, match=cause):
        as_list("masses", typed, as_real)


def test_truth_values():
    assert [as_bool("flag", typed) for typed in ["true", "No", True, 0]] == [1, 0, 1, 0]
    with pytest.raises(InputError, match="true or false"):
        as_bool("flag", "maybe")


def test_choice_offers_the_nearest_name():
    assert choice("chapter", "Crude-MC", ["delta", "crude_mc"]) == "crude_mc"
    with pytest.raises(InputError, match="Did you mean 'crude_mc'"):
        choice("chapter", "crud_mc", ["delta", "crude_mc"])


@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_what_python_prints_is_read_back(number):
    assert as_complex("z", repr(number)) == number


@given(st.text("0123456789+-−*/.,;_eEiIjJ ()[]'²", max_size=12) | st.text(max_size=8))
def test_any_text_is_read_as_python_reads_it_or_refused(text):
    for read in (as_int, as_bool, lambda name, value: as_list(name, value, as_complex)):
        with contextlib.suppress(InputError):
            read("z", text)
    try:
        number = as_complex("z", text)
    except InputError:
        return
    assert cmath.isfinite(number)
    with contextlib.suppress(ValueError):
        assert number == complex(text)
