"""Where a run's tasks are computed."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from thimble_lib.runs.cluster import cluster_pool
from thimble_lib.runs.options import RunOptions
from thimble_lib.samplers.base import Pool

LOCAL_ROUND_SECONDS = 1.5
CLUSTER_ROUND_SECONDS = 5.0  # every round ends by waiting for the network and the slowest worker


class Workers(NamedTuple):
    """A pool, how many tasks it can run at once just now, and how long a round should take."""

    pool: Pool
    slots: Callable[[], int]
    round_seconds: float


@contextmanager
def workers_for(options: RunOptions) -> Iterator[Workers]:
    """The cluster if the options name one, and otherwise this machine."""
    if options.scheduler is None:
        with local_pool(options.workers) as pool:
            yield Workers(pool, lambda: options.workers, LOCAL_ROUND_SECONDS)
    else:
        with threadpool_limits(1), cluster_pool(options.scheduler) as cluster:
            yield Workers(cluster, cluster.slots, CLUSTER_ROUND_SECONDS)


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Threads of this process. The kernels release the interpreter lock."""
    executor = ThreadPoolExecutor(workers)
    try:
        with threadpool_limits(1):
            yield lambda task, arguments: executor.map(task, *zip(*arguments, strict=True))
    finally:
        executor.shutdown(cancel_futures=True)
