"""Where a run's tasks are computed."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from thimble_lib.samplers.base import Pool


@contextmanager
def local_pool(workers: int) -> Iterator[Pool]:
    """Threads of this process. The kernels release the interpreter lock."""
    executor = ThreadPoolExecutor(workers)
    try:
        with threadpool_limits(1):
            yield lambda task, arguments: executor.map(task, *zip(*arguments, strict=True))
    finally:
        executor.shutdown(cancel_futures=True)
