from jupyter_client.manager import run_kernel

SHOW = """
from thimble_lib.figures import widgets
from thimble_lib.figures.style import new_figure

drawn, shown = [], []

def draw(x, n):
    drawn.append((x, n))
    figure, axes = new_figure(height=1)
    axes.set_xlim(x, x + n)
    return figure

widgets.display = lambda box, caption: shown.append(box)
widgets.sliders(draw, {"x": [0.0, 1.0], "N": [1, 2]}, caption="A range.", alt="A range.")
x, n, view = shown[0].children
before = getattr(view, "value", None)
x.value = 0.25 if hasattr(x, "step") else 1.0
"""


def test_frames_are_drawn_ahead_for_a_page_and_on_demand_for_a_reader():
    with run_kernel() as kernel:

        def run(live):
            wanted = {"drawn": "drawn", "moved": "getattr(view, 'value', None) != before"}
            reply = kernel.execute(SHOW, allow_stdin=live, user_expressions=wanted, reply=True)
            found = reply["content"]["user_expressions"]
            return [found[name]["data"]["text/plain"] for name in wanted]

        assert run(live=False) == ["[(0.0, 1), (0.0, 2), (1.0, 1), (1.0, 2)]", "False"]
        assert run(live=True) == ["[(0.0, 1), (0.25, 1)]", "True"]
