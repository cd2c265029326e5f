"""A pool of Dask workers."""

import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from threadpoolctl import threadpool_limits

from thimble_lib import __version__
from thimble_lib.errors import InputError, RunError

CONNECT_SECONDS = 5.0
PATIENCE_SECONDS = 20.0  # with a scheduler that has no workers, or has fallen silent
POLL_SECONDS = 1.0


class ClusterPool:
    """Each task carries all that it needs, so Dask can repeat the work of a worker that dies."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.address = client.scheduler.address

    def slots(self) -> int:
        """The threads of all the workers."""
        with self._translated_errors():
            return sum(self.client.nthreads(callback_timeout=PATIENCE_SECONDS).values())

    def __call__(self, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        import cloudpickle

        # As bytes, they are not searched by Dask, nor opened by the scheduler.
        try:
            packed = cloudpickle.dumps(task)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"the model cannot be sent to the workers: {error}") from None
        parts = [pickle.dumps(values) for values in arguments]
        with self._translated_errors():
            shared = self.client.submit(_unpack, packed, __version__, pure=False)
            futures = self.client.map(_call, parts, task=shared, pure=False, key="thimble")
            try:
                self._wait(futures)
                return self.client.gather(futures)
            finally:
                for future in (*futures, shared):  # which also drops the tasks not yet begun
                    future.release()

    def _wait(self, futures: list[Any]) -> None:
        from distributed import wait

        staffed = time.monotonic()
        while True:
            with suppress(TimeoutError), self.client.as_current():
                wait(futures, timeout=POLL_SECONDS)
            if all(future.done() for future in futures):  # a result is lost if its worker dies
                return
            if self.slots():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > PATIENCE_SECONDS:
                raise RunError(
                    f"the Dask scheduler at {self.address} has had no workers for "
                    f"{PATIENCE_SECONDS:g} s; start some with `dask worker {self.address}`"
                )

    @contextmanager
    def _translated_errors(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (InputError, RunError):
            raise
        except KilledWorker as error:
            raise RunError(
                f"one task was on {error.allowed_failures + 1} workers when they died; "
                "see their logs, and check their memory limit"
            ) from error
        except ImportError as error:
            raise RunError(
                f"a Dask worker cannot import what the run needs ({error}); "
                "give the workers the same environment as this process"
            ) from error
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise RunError(
                f"lost the Dask scheduler at {self.address} ({type(error).__name__})"
            ) from error


@contextmanager
def cluster_pool(scheduler: Any) -> Iterator[ClusterPool]:
    """Use a client and leave it open, or connect to an address for as long as the run lasts."""
    if not isinstance(scheduler, str):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("scheduler must be a client that is open, and not asynchronous")
        yield ClusterPool(scheduler)
        return
    client = _connect(scheduler)
    try:
        yield ClusterPool(client)
    finally:
        with suppress(TimeoutError):
            client.close(timeout=CONNECT_SECONDS)


def _connect(address: str) -> Any:
    """In a thread, since Dask waits for ever on a port that accepts and never answers."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler needs Dask; install the extra, as in pip install 'thimble-lib[cluster]'"
        ) from None
    connection: Future[Any] = Future()

    def attempt() -> None:
        try:
            connection.set_result(Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:  # which kind depends on what answers, if anything does
            connection.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        return connection.result(timeout=CONNECT_SECONDS + 2 * POLL_SECONDS)
    except Exception as error:
        raise RunError(
            f"cannot reach a Dask scheduler at {address}; check the address, and that "
            f"`dask scheduler` runs there ({str(error) or 'no answer'})"
        ) from error


def _unpack(packed: bytes, version: str) -> Callable[..., Any]:
    if version != __version__:
        raise RunError(f"a Dask worker has thimble-lib {__version__}, and this process {version}")
    task = pickle.loads(packed)
    threadpool_limits(1)  # a threaded BLAS may round differently
    return task


def _call(arguments: bytes, task: Callable[..., Any]) -> Any:
    return task(*pickle.loads(arguments))
