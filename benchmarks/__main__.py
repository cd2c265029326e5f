"""Run benchmarks, and rewrite their sections of the book's page on performance."""

import argparse
import os
import platform
import re
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks.report import ROOT, Row

TOPICS = (
    "importance",
    "whole",
    "precision",
    "quartic",
    "integrands",
    "two_variables",
    "calibration",
    "whole_calibration",
    "wells",
    "cluster",
    "long_chains",
    "scale",
    "ascents",
    "peer_jax",
    "whole_jax",
    "quadrature",
)
PAGE = ROOT / "book" / "performance.md"
INTRODUCTION = """# Performance

What a user feels is the time to an answer, so this page begins there. Each such time stands beside
that of the plainest thing that one could do instead, which is usually reweighting in NumPy. Then
come the trials of the error bars, long runs and clusters, and last the kernels.

`make benchmarks` measures everything on this page and rewrites it, in about two hours on
an idle machine. `make benchmarks TOPICS="importance whole"` does some of it. Unless a section says
otherwise, the model is the random matrix model at $N_f = 2$ and $\\tilde\\mu = 2$, the seed is 0,
and the kernels are already compiled. Three numbers in brackets are $(N, \\tilde m, \\tilde\\mu)$.
Times belong to the machine named under each table; ratios travel better.
"""


def machine() -> str:
    """The hardware and the versions that the figures depend on."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    vectors = "AVX-512" if "avx512f" in text else "AVX2" if "avx2" in text else platform.machine()
    libraries = ", ".join(f"{each} {version(each)}" for each in ("NumPy", "SciPy", "Numba"))
    processor = name[1] if name else platform.processor()
    python = f"Python {platform.python_version()}"
    return f"{processor} ({vectors}), {os.cpu_count()} cores; {python}, {libraries}"


def section(topic: str, description: str, rows: list[Row]) -> str:
    """A heading, a table and the method, as Markdown."""
    heading, _, method = description.partition("\n")
    marks = {True: " (met)", False: " (**missed**)", None: ""}
    lines = [f"| {row.what} | {row.measured} | {row.target}{marks[row.met]} |" for row in rows]
    table = "\n".join(["| What | Measured | Target |", "|---|---|---|", *lines])
    title, footer = f"## {heading.rstrip('.')}", f"*Topic `{topic}`, on {machine()}.*"
    return f"(benchmark-{topic})=\n{title}\n\n{table}\n\n{method.strip()}\n\n{footer}\n"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(TOPICS)}; by default, all")
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"no such topic: {', '.join(sorted(unknown))}")
    os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    for topic in topics:
        print(f"Measuring {topic}", file=sys.stderr)
        module = import_module(f"benchmarks.{topic}")
        new = section(topic, module.__doc__ or topic, module.measure())
        print(new, flush=True)
        old = re.split(
            r"^(?=\(benchmark-\w+\)=$)", PAGE.read_text() if PAGE.exists() else "", flags=re.M
        )
        sections = {re.findall(r"\w+", text)[1]: text for text in [*old[1:], new]}
        kept = [sections[name].strip() + "\n" for name in TOPICS if name in sections]
        PAGE.write_text("\n".join([INTRODUCTION, *kept]))


if __name__ == "__main__":
    main()
