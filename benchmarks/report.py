"""What every benchmark shares."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]


class Row(NamedTuple):
    """One line of a benchmark's table."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def seconds_each(work: Callable[[], object], count: int, repeats: int = 3) -> float:
    """The best CPU time of ``work``, which does ``count`` things, after one call to warm up."""
    work()
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times) / count


def peak_megabytes() -> float:
    """This process's peak resident size, on Linux. ``getrusage`` would count its parent's too."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def peer_python(name: str, requirements: Iterable[str]) -> Path:
    """The interpreter of an environment of its own, in which a peer is installed."""
    home = ROOT / "_build" / "peers" / name
    python = home / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
    return python
