import json

import pytest

import thimble_lib
from thimble_lib.cli import main


def as_json(capsys, line):
    status = main(["phi4", *line.split(), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_quadrature_is_the_default_and_gives_z_and_the_thimbles(capsys):
    status, result = as_json(capsys, "--sigma=-0.5+0.75j --lam 2 --moment 8")
    assert status == 0
    assert result["value"] == pytest.approx(result["exact"], rel=1e-10)
    assert result["z"] == pytest.approx([2.3452, -0.4879], abs=1e-4)
    assert [thimble["n"] for thimble in result["thimbles"]] == [1, 1, 1]


@pytest.mark.parametrize("method", ["langevin", "metropolis", "complex-langevin"])
def test_a_sampler_reaches_the_precision_asked_for(capsys, method):
    status, result = as_json(capsys, f"--sigma 0.75*I+0.5 --method {method} --rel-error 0.01")
    assert (status, result["reliable"]) == (0, True)
    for value, error, exact in zip(result["value"], result["error"], result["exact"], strict=True):
        assert abs(value - exact) < 4 * error <= 0.04 * abs(complex(*result["value"]))


def test_a_failure_of_complex_langevin_exits_3(capsys):
    status, result = as_json(capsys, "--sigma 0.5+5i --method complex-langevin --samples 1e5")
    assert (status, result["reliable"]) == (3, False)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--sigma nan", "finite"),
        ("--sigma 0,5", "comma"),
        ("--lam 0", "lam"),
        ("--moment 65", "moment"),
        ("--method metropols", "'metropolis'"),
        ("--out run.nc", "quadrature"),
        ("--method langevin --moment 3 --rel-error 0.01", "odd moment"),
        ("--method metropolis --sigma 1e9", "limited"),
        ("--method metropolis --sigma 0 --lam 1e-30 --moment 64", "floating-point"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(capsys, line, cause):
    assert main(["phi4", *line.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("method", ["langevin", "complex-langevin"])
def test_a_saved_run_extends_to_the_answer_of_a_whole_one(tmp_path, method):
    options = {"sigma": "-0.5+0.75i", "moment": 4, "method": method}
    thimble_lib.phi4(**options, samples=40_000, out=tmp_path / "run.nc")
    extended = thimble_lib.phi4(**options, samples=100_000, out=tmp_path / "run.nc")
    assert extended == thimble_lib.phi4(**options, samples=100_000)
    with pytest.raises(thimble_lib.InputError, match="sigma"):
        thimble_lib.phi4(**options | {"sigma": 1}, out=tmp_path / "run.nc")
