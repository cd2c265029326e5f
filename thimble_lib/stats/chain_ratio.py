"""The error and verdict for Markov chains that a chapter has run by hand."""

import numpy as np
from numpy.typing import ArrayLike

from thimble_lib.stats.chains import analyse
from thimble_lib.stats.estimate import Estimate
from thimble_lib.stats.ratios import as_columns
from thimble_lib.stats.verdict import plain_ratio

DRAWS = 50


def chain_ratio(top: ArrayLike, bottom: ArrayLike = 1) -> Estimate:
    """Σ top / Σ bottom over [step, chain], with an error that allows for autocorrelation."""
    series = np.stack(np.broadcast_arrays(bottom, top, 0j, 0j), axis=-1)
    steps, chains = series.shape[:2]
    width = max(1, steps // DRAWS)
    draws = series[steps % width :].reshape(-1, width, chains, 4).mean(axis=1)
    averages, evidence = analyse(as_columns(draws.swapaxes(0, 1)), {})
    return plain_ratio(averages, evidence, steps * chains)
