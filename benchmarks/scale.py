r"""Long runs.

Crude Monte Carlo at $N = 1$ and $\tilde m = 7$, on all cores, saved to a results file as it goes.
Each length is run in a new process, after a short run that loads the kernel. The time includes the
checkpoints and the analysis. The memory is the peak resident size of the whole process. A shared
machine drifts in speed, so the long run is compared with a short one on each side of it.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import thimble_lib
from benchmarks.report import ROOT, Row, peak_megabytes

LENGTHS = 1_000_000, 10_000_000, 1_000_000
MAX_SLOWING = 1.2


def one_run(samples: int) -> None:
    """Print the seconds, and the megabytes of the process and of the file."""
    with tempfile.TemporaryDirectory() as folder:
        thimble_lib.crm(1, 7, samples=5000, out=Path(folder, "first.nc"))
        out = Path(folder, "run.nc")
        estimate = thimble_lib.crm(1, 7, samples=samples, out=out)
        print(estimate.seconds, peak_megabytes(), out.stat().st_size / 1e6)


def measure() -> list[Row]:
    rows, costs, peaks = [], [], []
    thimble_lib.crm(1, 7, samples=1)  # so that no measured process compiles
    for samples in LENGTHS:
        command = [sys.executable, "-c", f"import benchmarks.scale as s; s.one_run({samples})"]
        seconds, memory, file = map(float, subprocess.check_output(command, cwd=ROOT).split())
        costs.append(seconds / samples)
        peaks.append(memory)
        measured = f"{seconds:.1f} s, {memory:.0f} MB of memory, a file of {file:.1f} MB"
        rows.append(Row(f"{samples:,} ascents", measured))
    slowing = 2 * costs[1] / (costs[0] + costs[2])
    return [
        *rows,
        Row(
            "Time an ascent in the long run, against the short ones",
            f"{slowing:.2f}×",
            f"linear: at most {MAX_SLOWING}×",
            slowing <= MAX_SLOWING,
        ),
        Row("Peak memory", f"{max(peaks):.0f} MB", "1 GB", max(peaks) < 1000),
    ]
