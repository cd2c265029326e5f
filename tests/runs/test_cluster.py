"""Against a real scheduler and real worker processes, all on 127.0.0.1."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from thimble_lib import InputError, RunError, crm, load
from thimble_lib.runs import cluster

distributed = pytest.importorskip("distributed", reason="the extra 'cluster' is not installed")

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        while not (file.exists() and file.read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], process


def worker(folder, address):
    options = "--nthreads", "1", "--no-nanny", "--local-directory", folder
    return dask(folder, "worker", address, *options)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    with ExitStack() as stack:
        address, _ = stack.enter_context(scheduler(folder))
        for _ in range(3):  # two of them are to be killed
            stack.enter_context(worker(folder, address))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(3, timeout=120)
        yield client


def test_a_cluster_gives_the_same_bits(client, tmp_path):
    local = crm(1, samples=5000, workers=1)
    out = tmp_path / "run.nc"
    crm(1, samples=2500, scheduler=client.scheduler.address.removeprefix("tcp://"), out=out)
    assert (
        crm(1, samples=5000, scheduler=client, out=out) == local == crm(1, samples=5000, workers=2)
    )
    assert client.status == "running"


def test_a_killed_worker_changes_nothing(client, toy, go, tmp_path):
    mark, here = tmp_path / "killed", os.getpid()

    def die_once():
        assert os.getpid() != here
        try:
            mark.touch(exist_ok=False)
        except FileExistsError:
            return
        os.kill(os.getpid(), signal.SIGKILL)

    class Fatal(toy):
        def draw(self, tuning, rng, count):
            if count < self.stride:  # the last batch
                die_once()
            return super().draw(tuning, rng, count)

        def walk(self, walkers, tuning, rng):
            if tuning[0]:  # after the first block
                die_once()
            return super().walk(walkers, tuning, rng)

    before = len(client.nthreads())
    assert go(Fatal(), samples=3050, scheduler=client) == go(toy(), samples=3050)
    assert len(client.nthreads()) == before - 1


def test_a_worker_with_another_release_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0.1")
    with pytest.raises(RunError, match=r"worker has thimble-lib .* this process 0\.0\.1"):
        crm(1, samples=10, scheduler=client)


@pytest.mark.parametrize("toy", ["independent"], indirect=True)
def test_a_scheduler_with_no_workers_and_then_a_lost_one(toy, go, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2.0)
    with scheduler(tmp_path) as (address, process):
        with pytest.raises(RunError, match="no workers"):
            go(toy(), samples=100, scheduler=address)

        out = tmp_path / "run.nc"
        kept = go(toy(), samples=1000, out=out)
        sampler = toy()
        advance, pid = sampler.advance, process.pid
        sampler.advance = lambda *arguments: os.kill(pid, signal.SIGKILL) or advance(*arguments)
        with pytest.raises(RunError, match="lost the Dask scheduler"):
            go(sampler, samples=2000, scheduler=address, out=out)
        assert load(out) == kept


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_named(listening, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listening:  # but it never answers
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(RunError, match=f"cannot reach a Dask scheduler at {address}"):
            crm(1, samples=10, scheduler=address)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "127.0.0.1:99999", "tcp://", 8786])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="scheduler must be an address"):
        crm(1, scheduler=address)
