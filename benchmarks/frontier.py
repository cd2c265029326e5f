r"""How far the thimble sampler goes.

These points lie past the paper's. Each run of `importance` asks for 2% and stops after 90
seconds on two workers. One thimble is the whole integral down to $\tilde m = \sqrt{N N_f}$, which
is 4 at $N = 8$.
"""

from benchmarks.precision import timed
from benchmarks.report import Row

POINTS = (2, 4), (3, 4), (4, 4), (8, 20)


def measure() -> list[Row]:
    rows = [timed("importance", size, mass, 0.02, 90) for size, mass in POINTS]
    return [row._replace(target="", met=None) for row in rows]
