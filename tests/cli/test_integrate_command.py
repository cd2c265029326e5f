import json

import pytest

from thimble_lib.cli import main


def run(capsys, *arguments):
    status = main(["integrate", *arguments])
    return status, *capsys.readouterr()


def test_json_holds_z_and_the_thimbles(capsys):
    status, out, _ = run(capsys, "--action=-i (x^3/3 + a x)", "-p", "a", "1", "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (status, result["reliable"], result["exact"]) == (0, True, None)
    assert result["value"] == result["z"] == pytest.approx([0.85006732234992, 0], abs=1e-12)
    assert [(round(each["point"][1]), each["n"]) for each in result["thimbles"]] == [
        (-1, 0),
        (1, 1),
    ]


def test_an_average_survives_a_z_that_overflows(capsys):
    arguments = "--action", "x^2 - 200x", "--observable", "x"
    result = json.loads(run(capsys, *arguments, "--json")[1], parse_constant=pytest.fail)
    assert result["value"] == pytest.approx([100, 0]) and result["z"][0] is None
    assert "log Z" in run(capsys, *arguments)[1]


def test_the_plot_shows_the_formula_as_text(capsys, tmp_path):
    plot = tmp_path / "link.svg"
    status, out, _ = run(capsys, "--action=-cos(x) - log(1 + 2cos(x - i))", "--plot", str(plot))
    assert status == 0 and "n = +1" in out
    assert "S = -cos(x) - log(1 + 2cos(x - i))" in plot.read_text()


def test_an_unreliable_result_exits_3(capsys):
    status, out, err = run(capsys, "--action", "0.505 log(1 + x^2)")
    assert status == 3 and "NOT RELIABLE" in out and "Warning" in err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--action=x^3"], "diverges"),
        (["--action=x^2 + y"], "unknown name 'y'"),
        (["--action=a x^2", "-p", "a", "0,5"], "ambiguous"),
        (["--action=a x^2", "-p", "a", "1", "-p", "a", "2"], "twice"),
        (["--action=x^2", "--domain=cirle"], "Did you mean 'circle'"),
        (["--action=x^2", "--plot=notes.txt"], "png, pdf, svg"),
        (["--action=x^2", "--plot=no/such/folder.png"], "folder that exists"),
    ],
)
def test_bad_input_exits_2(capsys, arguments, cause):
    status, out, err = run(capsys, *arguments)
    assert (status, out) == (2, "") and cause in err
