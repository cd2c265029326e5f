"""Time plind on the quartic model. This script runs in plind's own environment."""

import json
import sys
import time
import warnings

import numpy as np
from plind import PLModel
from plind.contour_dict import real_contour_1d

SPACINGS = (0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1)


def partition_function(sigma: complex, lam: float, spacing: float, flow_time: float) -> complex:
    model = PLModel(
        real_contour_1d(round(7 / spacing) + 2, (-3.5, 3.5)),
        lambda z: -sigma * z**2 / 2 - lam * z**4 / 4,
        lambda z: np.conj(sigma * z + lam * z**3),
    )
    model.descend(spacing, -30, flow_time, 0.01, verbose=False)
    model.integrate()
    return complex(np.ravel(model.integral[0])[0])


def coarsest(sigma: complex, lam: float, exact: complex, flow_time: float) -> list[float]:
    """The CPU time and the relative error on the coarsest mesh that reaches 1e-10."""
    for spacing in SPACINGS:
        miss = abs(partition_function(sigma, lam, spacing, flow_time) / exact - 1)
        if miss <= 1e-10:
            break
    times = []
    for _ in range(3):
        started = time.process_time()
        partition_function(sigma, lam, spacing, flow_time)
        times.append(time.process_time() - started)
    return [min(times), miss]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sigma, lam, exact, flow_time = map(complex, sys.argv[1:])
    print(json.dumps(coarsest(sigma, lam.real, exact, flow_time.real)))
