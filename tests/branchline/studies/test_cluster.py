"""`compare` on executors, and on a real Dask scheduler with two workers."""

import json
import multiprocessing
import os
import pty
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

from branchline import InputError, compare, register_policy
from plant_sim.scenario import Scenario
from plant_sim.studies.cluster import Cluster
from tests.agents.rig import layout_of
from tests.branchline.studies.plants import as_json, line
from tests.paths import ROOT

distributed = pytest.importorskip("distributed")

LAYOUT = layout_of("in a out", "in b c out", stations={"a": {"mtbf": 5}, "c": {"mtbf": 15}})
STUDY = Scenario(layout="", products=[{"id": "p", "start": "in", "steps": ["out"]}]), LAYOUT
SETTINGS = {"policies": ["cost", "reliability"], "runs": 24}


@pytest.fixture(autouse=True)
def _own_policies(monkeypatch):
    monkeypatch.setattr("pta_mpc.policies.registry._registered", {})


@contextmanager
def dask(folder, *arguments, path=ROOT):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    environment = {**os.environ, "PYTHONPATH": str(path), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL) as process:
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
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"], process


def worker(folder, address, **options):
    return dask(folder, "worker", address, "--nthreads", "1", "--no-nanny", **options)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dask")
    with (
        scheduler(folder) as (address, _),
        worker(folder, address),
        worker(folder, address),
        distributed.Client(address, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        yield client


def dying_once(mark):
    parent = os.getpid()

    def policy(way):
        if os.getpid() != parent:
            with suppress(FileExistsError):
                mark.touch(exist_ok=False)
                os._exit(1)
        return way.price

    register_policy("fatal", policy)
    return {"policies": ["fatal"], "runs": 24}


def test_the_command_gives_the_local_result_and_shows_its_progress(client, tmp_path):
    (tmp_path / "shop.json").write_text(LAYOUT.model_dump_json())
    flags = f"--policy cost,reliability --runs 24 --json --cluster {client.scheduler.address}"
    command = [sys.executable, "-m", "branchline", "compare", "shop.json", *flags.split()]
    screen, terminal = pty.openpty()
    environment, shown = {**os.environ, "TERM": "xterm"}, b""
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, stderr=terminal
    ) as process:
        os.close(terminal)
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
        os.close(screen)
        assert json.load(process.stdout) == as_json(compare(STUDY, **SETTINGS), "shop.json")
    assert b"Runs" in shown and b"100%" in shown
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_sweep_stops_at_the_same_run_as_it_does_locally(client):
    sweep = {"vary": {"stations.rack.capacity": "1,3"}, "precision": "30%", "runs": 60}
    remote = compare(line(6), executor=client.get_executor(), **sweep)
    assert remote == compare(line(6), **sweep) and remote.ending == "precision"


def test_workers_use_the_policy_as_it_was_last_registered(client):
    prices = []
    for sign in (1, -1):
        register_policy("own", lambda way, sign=sign: sign * way.price)
        remote = compare(STUDY, policies=["own"], runs=12, executor=client.get_executor())
        assert remote == compare(STUDY, policies=["own"], runs=12)
        prices.append(remote.results[0].price.mean)
    assert prices[0] < prices[1]


def test_bad_input_that_a_worker_finds_is_told_as_it_is_locally(client):
    scenario = Scenario(layout="", products=[{"id": "p", "start": "in", "steps": ["oot"]}])
    with pytest.raises(InputError, match="did you mean 'out'"):
        compare((scenario, LAYOUT), runs=2, executor=client.get_executor())


def test_a_worker_that_dies_costs_only_time(client, tmp_path):
    settings, done = dying_once(tmp_path / "died"), []
    with Cluster(client.scheduler.address) as cluster:
        assert compare(STUDY, executor=cluster, progress=done.append, **settings) == compare(
            STUDY, **settings
        )
    assert sum(done) == 24
    assert len(client.nthreads()) == 1


def test_a_scheduler_without_workers_then_with_other_versions_then_gone(tmp_path, monkeypatch):
    other = tmp_path / "other"
    for package in ("pta_mpc", "bus", "agents", "plant_sim"):
        shutil.copytree(ROOT / package, other / package)
    (other / "agents/__init__.py").write_text("# changed")
    module = other / "plant_sim/studies/workers.py"
    source = module.read_text()
    module.unlink()
    with scheduler(tmp_path) as (address, process):
        with monkeypatch.context() as patch, Cluster(address) as cluster:
            patch.setattr("plant_sim.studies.cluster.WORKER_TIMEOUT", 0.1)
            with pytest.raises(InputError, match="no worker"):
                compare(STUDY, executor=cluster, runs=2)
        with worker(tmp_path, address, path=other), Cluster(address) as cluster:
            with pytest.raises(InputError, match="a worker has another version or none"):
                compare(STUDY, executor=cluster, runs=1)
            module.write_text(source)
            with pytest.raises(InputError, match=r"has another version: Branchline .*, not Branchline"):
                compare(STUDY, executor=cluster, runs=1)
        with Cluster(address) as cluster, pytest.raises(InputError, match="has gone away"):
            threading.Timer(0.2, process.kill).start()
            compare(STUDY, executor=cluster, runs=2)


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("plant_sim.studies.cluster.CONNECT_TIMEOUT", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot reach the Dask scheduler at {address}"):
            Cluster(address)
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        Cluster("")


def test_threads_give_the_local_result_with_a_policy_that_cannot_be_sent():
    lock = threading.Lock()
    register_policy("own", lambda way: way.price + lock.locked())
    settings = {"policies": ["own", "reliability"], "runs": 24}
    with ThreadPoolExecutor(3) as threads:
        assert compare(STUDY, executor=threads, **settings) == compare(STUDY, **settings)
        assert threads.submit(int).result() == 0


def test_a_pool_that_loses_a_process_costs_only_time(tmp_path, caplog):
    settings = dying_once(tmp_path / "died")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert compare(STUDY, executor=pool, **settings) == compare(STUDY, **settings)
    assert "a worker has died" in caplog.text


def test_what_is_no_executor_is_refused():
    with pytest.raises(InputError, match="get_executor"):
        compare(STUDY, executor="tcp://127.0.0.1:8786")
