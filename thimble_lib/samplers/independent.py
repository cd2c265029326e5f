"""The frame of every sampler that draws independent samples and weights them."""

from abc import abstractmethod

import numpy as np

from thimble_lib.models.base import Complex, Real
from thimble_lib.samplers.base import Pool, Sampler, State, random_stream
from thimble_lib.stats.estimate import Estimate
from thimble_lib.stats.ratios import as_columns
from thimble_lib.stats.verdict import conclude
from thimble_lib.stats.weights import TAIL_LENGTH, analyse, reduce_batch

BATCH_ARRAYS = "log_scale", "sums", "squares", "failed"


class Independent(Sampler):
    """Batches of ``stride`` samples, each from its own random stream.

    Attributes:
        accuracy: The relative accuracy of one sample's measurements.
        remedy: What to try when the result is not reliable.
        notes: What a reader should know about any result.
    """

    default_samples = 20_000
    least_samples = 2048
    accuracy = 1e-6
    remedy = "Try more samples."
    notes: tuple[str, ...] = ()

    @abstractmethod
    def draw(self, tuning: State, rng: np.random.Generator, count: int) -> tuple[Real, Complex]:
        """The log weights, NaN for a failure, and the four measurements of ``stats.ratios``.

        The first samples must not depend on ``count``, since a short batch may later be completed.
        ``tuning`` holds the state's arrays whose names begin with ``tuned_``.
        """

    def advance(self, state: State, seed: int, target: int, pool: Pool) -> State:
        spent = int(state.get("warm_up", 0))
        whole = (self.samples(state) - spent) // self.stride  # a short last batch is drawn again
        wanted = max(target - spent, 1)
        tuning = {name: array for name, array in state.items() if name.startswith("tuned_")}
        tasks = [
            (tuning, seed, start // self.stride, min(self.stride, wanted - start))
            for start in range(whole * self.stride, wanted, self.stride)
        ]
        *batches, log_weights = zip(*pool(self._batch, tasks), strict=True)

        new = {**state, "samples": np.array(spent + wanted)}
        for name, rows in zip(BATCH_ARRAYS, map(np.array, batches), strict=True):
            new[name] = np.concatenate([state[name][:whole], rows]) if name in state else rows
        tail, index = np.concatenate(log_weights), np.arange(whole * self.stride, wanted)
        if "tail" in state:
            kept = state["tail_index"] < whole * self.stride
            tail = np.concatenate([state["tail"][kept], tail])
            index = np.concatenate([state["tail_index"][kept], index])
        largest = np.argsort(-tail, kind="stable")[:TAIL_LENGTH]
        return {**new, "tail": tail[largest], "tail_index": index[largest]}

    def estimate(self, state: State) -> Estimate:
        drawn = self.samples(state) - int(state.get("warm_up", 0))
        averages, evidence = analyse(
            state["log_scale"], state["sums"], state["squares"], state["tail"], drawn
        )
        evidence.failed = int(state["failed"].sum())
        return conclude(
            averages,
            evidence,
            samples=self.samples(state),
            accuracy=self.accuracy,
            remedy=self.remedy,
            notes=self.notes,
        )

    def _batch(self, tuning: State, seed: int, index: int, count: int) -> tuple[object, ...]:
        log_weight, measurements = self.draw(tuning, random_stream(seed, 0, index), count)
        good = (log_weight < np.inf) & np.isfinite(measurements).all(axis=1)
        reduced = reduce_batch(log_weight[good], as_columns(measurements[good]))
        return *reduced, count - int(good.sum()), np.where(good, log_weight, -np.inf)
