"""A real Dask scheduler with two worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest
from conftest import COMMAND, wait_for
from models import MARKET, MARKET_RUN, QUEUE

from dtsim.experiment import cluster

pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path_factory):
    """The scheduler's address and the workers, whose folder has none of the model's files."""
    elsewhere = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(name, *arguments):
            log = stack.enter_context((elsewhere / f"{name}.log").open("w"))
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
            environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(elsewhere)}
            process = stack.enter_context(subprocess.Popen(command, cwd=elsewhere, stderr=log, env=environment))
            stack.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", "0")
        workers = [start(name, "worker", "--nthreads", "1", "--no-nanny") for name in "ab"]
        wait_for(lambda: all("Registered to" in (elsewhere / f"{name}.log").read_text() for name in "ab"))
        yield json.loads((elsewhere / "scheduler.json").read_text())["address"], workers


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes_even_if_a_worker_is_killed(project, dask):
    address, workers = dask
    project.write(MARKET | QUEUE)
    runs = {
        "killed": (*MARKET_RUN, "--set", "work=150000", "--set", "fragile=0.01", "--keep-going"),
        "long log": ("queue.world", "--max-time", "42000", "--log", "all"),
    }
    for name, arguments in runs.items():
        local = project.dtsim("run", *arguments, "--out", f"local {name}")
        command = [*COMMAND, "run", *arguments, "--scheduler", address, "--out", name]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
            if name == "killed":
                journal = project.path / "killed/unfinished/journal"
                wait_for(
                    lambda run=run, j=journal: run.poll() is not None or (j.exists() and j.stat().st_size > 20_000)
                )
                assert run.poll() is None
                workers[0].kill()
            errors = run.communicate(timeout=200)[1]
        assert (run.returncode, errors) == (local.exit_code, local.stderr)
        assert project.results_in(name) == project.results_in(f"local {name}")
    assert (project.path / "long log/log.jsonl").stat().st_size > cluster._PIECE_BYTES


def test_a_scheduler_that_is_not_there(project):
    project.write(QUEUE)
    code = "from dtsim.experiment import cluster; cluster._CONNECT_SECONDS = 1; from dtsim.cli import main; main()"
    # Bound but not listening, so the port is ours and refuses.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        arguments = ["run", "queue.world", "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}"]
        done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert (done.returncode, "cannot connect" in done.stderr, "Traceback" in done.stderr) == (1, True, False)
