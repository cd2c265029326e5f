import json
import math
import os
import subprocess
import sys
import time

import psutil
import pytest

import thimble_lib
from thimble_lib import Estimate, RunError
from thimble_lib.cli import main, thimble
from thimble_lib.reproduce import sources


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    script = """
import sys
from thimble_lib.cli import main, thimble
assert not any([main(["--help"]), *(main([name, "--help"]) for name in thimble.commands)])
heavy = {"numpy", "scipy", "numba", "mpmath", "sympy", "matplotlib", "papermill", "IPython"}
sys.exit(", ".join(heavy & set(sys.modules)) or 0)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert "--rel-error" in run.stdout


def test_the_manual_has_every_command_and_flag():
    manual = (sources.book_root() / "book" / "commands.md").read_text(encoding="utf-8")
    for name, command in thimble.commands.items():
        flags = [flag for parameter in command.params for flag in parameter.opts if flag[0] == "-"]
        assert [word for word in [f"thimble {name}", *flags] if word not in manual] == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("crm --mass nan", "finite"),
        ("crm --mass 0", "mass"),
        ("crm --mass 0,5", "comma"),
        ("crm --size -1", "size"),
        ("crm --size 1e6", "size"),
        ("crm --samples 1e30", "samples"),
        ("crm --method crud", "'crude'"),
        ("crm --mas 3", "--mass"),
        ("chek", "'check'"),
        ("check crude", "'crude_mc'"),
        ("check crude_mc -p mas 9", "'mass'"),
        ("check crude_mc -p mass 0", "mass"),
        ("check crude_mc -p mass 8 -p mass 9", "twice"),
        ("book --profile ful", "'full'"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(capsys, line, cause):
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert cause in err


def test_crm_prints_one_object_that_agrees_with_the_exact_value(capsys):
    line = "crm --size 1 --mass 10 --mu −2 --samples 4e3 --workers 1 --json"
    assert main(line.split()) == 0
    result = strict_json(capsys.readouterr().out)
    assert (result["reliable"], result["warnings"], result["samples"]) == (True, [], 4000)
    assert abs(result["value"][0] - result["exact"][0]) < 4 * result["error"][0] < 0.01


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_an_unreliable_result_is_printed_and_exits_3(capsys, monkeypatch, flags):
    lost = Estimate(value=math.nan, error=math.inf, warnings=("Why.",), diagnostics={"k": math.inf})
    monkeypatch.setitem(vars(thimble_lib), "crm", lambda *model, **run: lost)
    assert main(["crm", *flags]) == 3
    out, err = capsys.readouterr()
    assert "Why." in err
    assert strict_json(out)["value"] == [None, 0] if flags else "NOT RELIABLE" in out


@pytest.mark.parametrize(("error", "status"), [(RunError("no"), 1), (KeyboardInterrupt(), 130)])
def test_a_run_that_stops_has_its_own_status(monkeypatch, error, status):
    def stop(*model, **run):
        raise error

    monkeypatch.setitem(vars(thimble_lib), "crm", stop)
    assert main(["crm"]) == status


def test_check_exits_1_when_the_point_asked_for_is_unreliable(capsys, write_chapter):
    code = """
        result = Estimate(value=sigma, error=0.001, warnings=("heavy tail",))
        chapter.statistical("asked", result, -0.5 + 0.75j, cap=0.1)
    """
    path = str(write_chapter("small", code))
    assert main(["check", path, "-p", "sigma", "-0.5+0.75i", "--json"]) == 1
    out, err = capsys.readouterr()
    (claim,) = strict_json(out)["claims"]
    assert (claim["chapter"], claim["name"], claim["passed"]) == ("small", "asked", False)
    assert claim["value"] == claim["expected"] == [-0.5, 0.75]
    assert "heavy tail" in err


def test_a_check_that_is_stopped_leaves_no_kernel_and_no_files(write_chapter, tmp_path):
    started, scratch = tmp_path / "started", tmp_path / "scratch"
    scratch.mkdir()
    path = write_chapter("slow", "import time; open(text, 'w').close(); time.sleep(300)")
    command = [sys.executable, "-m", "thimble_lib", "check", path, "-p", "text", started]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}) as check:
        while not started.exists() and check.poll() is None:
            time.sleep(0.1)
        family = psutil.Process(check.pid).children(recursive=True)
        check.terminate()
    assert check.returncode == 130
    survivors = psutil.wait_procs(family, timeout=3)[1]
    assert family
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in survivors)
    assert list(scratch.iterdir()) == []
