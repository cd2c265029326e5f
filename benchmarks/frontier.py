r"""How far the thimble sampler goes.

These points lie past the paper's. Each run of `importance` asks for 2% on two workers, and stops
when it has that or is out of time. One thimble is the whole integral down to
$\tilde m = \sqrt{N N_f}$, which is 4 at $N = 8$.

Two things end the range. At low mass the thimble runs close to zeros of the determinant, where the
leaps must be short and the observable has a pole. At large $N$ a leap costs about $N^7$.
"""

from benchmarks.precision import timed
from benchmarks.report import Row

# N, m̃ and the seconds allowed
POINTS = (2, 4, 60), (3, 4, 90), (4, 4.5, 120), (4, 4, 90), (6, 8, 180), (8, 20, 90)


def measure() -> list[Row]:
    rows = [timed("importance", size, mass, 0.02, seconds) for size, mass, seconds in POINTS]
    return [row._replace(target="", met=None) for row in rows]
