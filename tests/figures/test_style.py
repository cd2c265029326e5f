"""The shared comparison panel must not flatter a result."""

import matplotlib as mpl

from thimble_lib.figures import style
from thimble_lib.stats.estimate import Estimate


def drawn(axes):
    """Each visible marker as x: (y, shape, is it hollow?)."""
    return {
        x: (y, line.get_marker(), line.get_markerfacecolor() == "white")
        for line in axes.lines
        if line.get_marker() != "None"
        for x, y in line.get_xydata()
    }


def test_unreliable_points_are_hollow_and_nothing_falls_off_the_scale():
    figure, (panel,) = style.comparison_figure(xlabel="x", ylabel="y")
    panel.values.set_ylim(0, 2)
    estimates = [
        Estimate(value=1.25, error=0.125),
        Estimate(value=9, error=0.125, warnings=("heavy tail",)),
        Estimate(value=0.5, error=0),
    ]
    panel.points([1, 2, 3], estimates, [1, 1, 1], label="run")
    style.legend(figure)
    assert drawn(panel.values) == {1: (1.25, "o", False), 2: (2, "^", True), 3: (0.5, "o", False)}
    assert drawn(panel.pulls) == {1: (2, "o", False), 2: (5, "^", True), 3: (-5, "v", False)}
    assert [text.get_text() for text in figure.legends[0].texts] == ["run", "not reliable"]


def test_the_imaginary_part_uses_its_own_error():
    _, (panel,) = style.comparison_figure(xlabel="x", ylabel="y")
    panel.points([0], [Estimate(value=1 + 3j, error=1 + 0.5j)], [2j], label="run", part="imag")
    assert drawn(panel.pulls)[0][0] == 2


def test_drawing_leaves_the_global_settings_alone():
    before = mpl.rcParams["font.size"]
    figure, axes = style.new_figure()
    assert style.png(figure).startswith(b"\x89PNG")
    assert axes.xaxis.label.get_fontsize() != before == mpl.rcParams["font.size"]
