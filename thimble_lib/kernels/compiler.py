"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

# A cached entry point closes over this, because Numba's cache misses edits to other files.
SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()

# With no runtime nothing allocates or counts references, and division by zero gives NaN.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "nogil": True,
}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Callable[..., Any]) -> Any:
    """A routine that only other compiled code calls."""
    return njit(function, **_INTERNAL)


def inlined(function: Callable[..., Any]) -> Any:
    """The same, for a routine so short that passing its arguments would cost more than its work."""
    return njit(function, forceinline=True, **_INTERNAL)


def entry_point(function: Callable[..., Any]) -> Any:
    """A routine that Python calls, cached on disk. It releases the interpreter lock."""
    return njit(function, cache=True, **_OPTIONS)
