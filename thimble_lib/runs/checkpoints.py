"""One run's hold on its results file: the lock, the refusals and the atomic write."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from thimble_lib.errors import InputError, RunError
from thimble_lib.inputs import quoted
from thimble_lib.runs.results import Record, encode, read
from thimble_lib.runs.stream import difference

INTERVAL_SECONDS = 2.0
WORK_PER_SAVE = 20  # each checkpoint rewrites the file, so they thin out as it grows

_UNTOUCHED = "The file is untouched; give out another name to start afresh."


class Checkpoints:
    """The file of a run. At every moment it is absent, or whole.

    Attributes:
        saved: What the file held when the run began.
    """

    def __init__(self, path: Path, parameters: Mapping[str, Any], seed: int) -> None:
        self.name, self.path = path, Path(os.path.realpath(path))
        self.known = {_identity(self.path)}
        self.saved = self._resumable({**parameters, "seed": seed}) if self.path.exists() else None
        self.samples = self.saved.estimate.samples if self.saved else 0
        self.next_save, self.last_cost = 0.0, 0.0

    def require_stream(self, stream: Mapping[str, Any]) -> None:
        """Refuse to join the samples of two different streams."""
        if self.saved and (reason := difference(self.saved.stream, stream)):
            raise InputError(
                f"{self.name} cannot be resumed, as the sampler or the model has changed since "
                f"thimble-lib {self.saved.library_version} wrote it: {reason}. thimble_lib.load "
                f"still reads its result. {_UNTOUCHED}"
            )

    @property
    def due(self) -> bool:
        """Whether it is time for another checkpoint."""
        return time.monotonic() >= self.next_save

    def save(self, make_record: Callable[[], Record]) -> None:
        """Replace the file. The time that ``make_record`` takes counts as part of the cost."""
        started = time.monotonic()
        record = make_record()
        try:
            self._replace(encode(record))
        except OSError as error:
            kept = f"It still holds {self.samples} samples, and the same command resumes it. "
            raise RunError(
                f"cannot save {self.name}: {error.strerror or error}. {kept * bool(self.samples)}"
                f"After {record.estimate.samples} samples the result was {record.estimate}"
            ) from None
        self.samples, now = record.estimate.samples, time.monotonic()
        cost = min(now - started, self.last_cost)  # one slow save, such as the first, is forgiven
        self.next_save = now + max(INTERVAL_SECONDS, WORK_PER_SAVE * cost)
        self.last_cost = now - started

    def _resumable(self, wanted: Mapping[str, Any]) -> Record:
        try:
            record = read(self.name)
        except InputError as error:
            raise InputError(f"{error}. {_UNTOUCHED}") from None
        held = {**record.parameters, "seed": record.seed}
        names = [name for name in {**held, **wanted} if held.get(name) != wanted.get(name)]
        if names:
            changes = (
                f"{name} is {quoted(held.get(name))} there and {quoted(wanted.get(name))} here"
                for name in (["model"] if "model" in names else names)
            )
            raise InputError(
                f"{self.name} is from other parameters: {'; '.join(changes)}. {_UNTOUCHED}"
            )
        return record

    def _replace(self, content: memoryview) -> None:
        partial = _beside(self.path, "partial")
        try:
            partial.unlink(missing_ok=True)  # a killed run may have left one
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if self.path.exists():
                if not os.access(self.path, os.W_OK):
                    raise OSError(errno.EACCES, "it is read-only")
                shutil.copymode(self.path, partial)
            if _identity(self.path) not in {*self.known, None}:
                raise RunError(f"something else changed {self.name} during the run. {_UNTOUCHED}")
            self.known.add(_identity(partial))
            os.replace(partial, self.path)
        finally:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def checkpoints(path: Path, parameters: Mapping[str, Any], seed: int) -> Iterator[Checkpoints]:
    """Keep other runs away from a file, and check that this one may resume it."""
    real = Path(os.path.realpath(path))
    if os.path.lexists(real) and not real.is_file():
        raise InputError(f"out must be a regular file, and {path} is not")
    with _locked(_beside(real, "lock"), path):
        yield Checkpoints(path, parameters, seed)


@contextmanager
def _locked(lock: Path, name: Path) -> Iterator[None]:
    """The system releases the lock when the process dies, however it dies."""
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
            raise kind(f"cannot write {name} in {lock.parent}: {error.strerror}") from None
        if not _take(descriptor):
            os.close(descriptor)
            raise InputError(
                f"{name} is in use by another run; wait for it, or give out another name"
            )
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                break
        os.close(descriptor)  # its last holder removed it just as we opened it
    try:
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _take(descriptor: int) -> bool:
    """False if another holds the lock. Where there are no locks, a clash shows when saving."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")


def _identity(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
