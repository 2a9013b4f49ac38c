"""A real Dask scheduler with two worker processes, on loopback."""

import shutil
import signal
import socket
import subprocess
import sys

import pytest
from conftest import COMMAND, ROOT, WITHOUT_DTSIM, posix_only, wait_for
from models import CLINIC, MARKET, MARKET_RUN, QUEUE

import dtsim
from dtsim.experiment.running import cluster

pytest.importorskip("distributed")


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes_even_if_a_worker_is_killed(project, dask):
    address, _, workers = dask()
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


@pytest.mark.slow
def test_a_cluster_gives_the_same_tables_and_histograms(project, dask):
    address, _, _ = dask("a", "from dtsim.experiment.running import cluster; cluster._PIECE_BYTES = 5000")
    project.write(CLINIC)
    for out, where in (("local", ()), ("cluster", ("--scheduler", address))):
        project.dtsim("run", "a.world", "a.environment", "--keep-going", "--out", out, *where)
    found = project.results_in("cluster")
    assert found == project.results_in("local")
    assert len(found["table-patient.visits.csv"]) > 50_000


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGTERM", "SIGSTOP"])
def test_a_scheduler_that_dies_or_goes_silent_gives_one_error_and_loses_nothing(project, dask, stop):
    address, scheduler, _ = dask("a")
    project.write(MARKET)
    arguments = "run", *MARKET_RUN, "--set", "work=150000", "--out"
    assert project.dtsim(*arguments, "whole").exit_code == 0
    code = (
        "from dtsim.experiment.running import cluster; cluster._SILENCE_SECONDS = 8; from dtsim.cli import main; main()"
    )
    command = [sys.executable, "-c", code, *arguments, "out", "--scheduler", address]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as run:
        try:
            log = project.path / "out/log.jsonl"
            wait_for(lambda: run.poll() is not None or (log.exists() and log.stat().st_size > 0))
            scheduler.send_signal(getattr(signal, stop))
            errors = run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert (run.returncode, len(errors.splitlines())) == (1, 2), errors
    assert errors.startswith(f"dtsim: error: the Dask scheduler at '{address}' has stopped")
    assert 0 < len(dtsim.open_run("out").to_pandas()) < 80
    assert project.dtsim(*arguments, "out", "--resume").exit_code == 0
    assert project.results_in("out") == project.results_in("whole")


@pytest.mark.slow
@pytest.mark.parametrize("has_dtsim", [True, False])
def test_a_worker_with_other_code_or_none_is_refused(project, dask, has_dtsim):
    for name in ("dtsim", "grammar"):
        shutil.copytree(ROOT / name, project.path / "other" / name)
    with (project.path / "other/dtsim/text.py").open("a") as file:
        file.write("# A later commit of the same version.\n")
    address = dask("a", f"sys.path.insert(0, {str(project.path / 'other')!r})" if has_dtsim else WITHOUT_DTSIM)[0]
    project.write(QUEUE)
    command = [*COMMAND, "run", "queue.world", "--max-time", "5", "--scheduler", address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 2), done.stderr
    assert (f"has dtsim {dtsim.__version__} (code " if has_dtsim else "a worker cannot load") in done.stderr
    assert "the same release or commit" in done.stderr


@posix_only
@pytest.mark.slow
def test_ctrl_c_leaves_the_workers_free(project, dask):
    address = dask("a")[0]
    kind = """Kind a { Functions { external function begun(): boolean }
        Behavior { on START { [ let flag = begun() ] while (flag) { } } } }"""
    plugin = f"def begun():\n    open({str(project.path / 'begun')!r}, 'w').close()\n    return True\n"
    project.write(QUEUE | {"a.kind": kind, "a.world": 'World { "a.kind": 1 instance }', "mine.py": plugin})
    command = [*COMMAND, "run", "--scheduler", address]
    with subprocess.Popen([*command, "a.world", "--plugin", "mine.py", "--replications", "5"]) as run:
        try:
            wait_for(lambda: run.poll() is not None or (project.path / "begun").exists())
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 130
        finally:
            run.kill()
    assert subprocess.run([*command, "queue.world", "--max-time", "5"], timeout=60).returncode == 0


def test_a_scheduler_that_is_not_there(project):
    project.write(QUEUE)
    code = (
        "from dtsim.experiment.running import cluster; cluster._CONNECT_SECONDS = 1; from dtsim.cli import main; main()"
    )
    # Bound but not listening, so the port is ours and refuses.
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        arguments = ["run", "queue.world", "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}"]
        done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert (done.returncode, "cannot connect" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


@pytest.mark.slow
def test_a_cluster_sets_the_same_cells_at_the_same_points_of_a_design(project, dask):
    address, _, _ = dask("a")
    design = "Sweep latin (4) { stocks[Warehouse,type1].r = 0 .. 9  stocks.holdingCost = 0.1 .. 1 }"
    project.write({"a.environment": f"Environment {{ maxTime = 20  replications = 2  {design} }}"})
    arguments = ROOT / "worlds/supply-chain.world", "a.environment", "--set", "stocks.leadTime=2 * row.leadTime"
    for out, where in (("local", ()), ("cluster", ("--scheduler", address))):
        project.json(*arguments, "--engine", "interpreter", "--out", out, *where)
    assert project.results_in("cluster") == project.results_in("local")
