"""How long a run goes on, and where."""

import os
from dataclasses import dataclass
from typing import Any

from thimble_lib.errors import InputError
from thimble_lib.inputs import as_bool, as_int, as_real

MAX_SAMPLES = 100_000_000
MAX_WORKERS = 1024
DEFAULT_MAX_SECONDS = 600.0  # for a precision that may be out of reach


@dataclass(frozen=True)
class RunOptions:
    """The options that every sampling function takes. ``thimble_lib.crm`` describes them."""

    samples: int | None
    rel_error: float | None
    max_seconds: float | None
    seed: int
    workers: int
    scheduler: Any
    out: str | os.PathLike[str] | None
    progress: bool


def run_options(
    samples: object = None,
    rel_error: object = None,
    max_seconds: object = None,
    seed: object = 0,
    workers: object = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: object = False,
) -> RunOptions:
    """Read and check the options, which may be text."""
    if samples is not None and rel_error is not None:
        raise InputError("give samples or rel_error, not both")
    if max_seconds is None and rel_error is not None:
        max_seconds = DEFAULT_MAX_SECONDS
    return RunOptions(
        samples=None if samples is None else as_int("samples", samples, low=1, high=MAX_SAMPLES),
        rel_error=None if rel_error is None else as_real("rel_error", rel_error, above=0, high=1),
        max_seconds=None if max_seconds is None else as_real("max_seconds", max_seconds, above=0),
        seed=as_int("seed", seed, low=0, high=2**63 - 1),
        workers=as_int(
            "workers", _cores() if workers is None else workers, low=1, high=MAX_WORKERS
        ),
        scheduler=scheduler,
        out=out,
        progress=as_bool("progress", progress),
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
