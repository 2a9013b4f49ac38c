import gc
import json
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, Phase, settings

from dtsim.cli import main

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "dtsim"]

# An example takes too long to shrink, and is printed whole.
settings.register_profile(
    "long", max_examples=200, deadline=None, database=None, phases=[Phase.generate], suppress_health_check=HealthCheck
)
settings.register_profile("short", settings.get_profile("long"), max_examples=2, derandomize=True)
settings.load_profile("short")


def pytest_configure(config):
    # Many tests start the command, which would otherwise compile dtsim's source each time.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # One cache for the whole test run, shared with its workers and subprocesses, and never the user's own.
    if not hasattr(config, "workerinput"):
        os.environ["DTSIM_CACHE"] = folder = tempfile.mkdtemp(prefix="dtsim-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_collection_finish():
    # Compiling sets off full collections, which need not walk all that the tests have imported.
    gc.freeze()


class Project:
    """A scratch folder, which is also the current one, and the command run in this process."""

    def __init__(self, path):
        self.path = path

    def write(self, files):
        for name, content in files.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            data = content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode()
            (self.path / name).write_bytes(data)

    def dtsim(self, *arguments):
        return CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)

    def json(self, *arguments):
        done = self.dtsim("run", *arguments, "--json")
        assert done.exit_code == 0, done.stderr
        return json.loads(done.stdout)

    def results_in(self, folder):
        """The files that must not depend on how a run was carried out."""
        found = (path for path in (self.path / folder).iterdir() if path.suffix in (".csv", ".jsonl"))
        return {path.name: path.read_bytes() for path in found}

    def log(self, folder):
        return [json.loads(line) for line in (self.path / folder / "log.jsonl").read_text("utf-8").splitlines()]


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path)


@pytest.fixture(params=["native", "interpreter"])
def engine(request):
    return request.param


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


WITHOUT_DTSIM = "sys.modules['dtsim'] = None"


@pytest.fixture
def dask(tmp_path_factory):
    """Starts a cluster in a folder that has none of the model's files. Its scheduler cannot import dtsim."""
    pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def start(name, first, *arguments):
            log = stack.enter_context((elsewhere / f"{name}.log").open("w"))
            code = f"import sys; {first}; from dask.__main__ import main; main()"
            command = [sys.executable, "-c", code, *arguments, "--host", "127.0.0.1", "--no-dashboard"]
            command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
            environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(elsewhere)}
            process = stack.enter_context(subprocess.Popen(command, cwd=elsewhere, stderr=log, env=environment))
            stack.callback(process.kill)
            return process

        def begin(names="ab", on_workers="pass"):
            scheduler = start("scheduler", WITHOUT_DTSIM, "scheduler", "--port", "0")
            workers = [start(name, on_workers, "worker", "--nthreads", "1", "--no-nanny") for name in names]
            wait_for(lambda: all("Registered to" in (elsewhere / f"{name}.log").read_text() for name in names))
            return json.loads((elsewhere / "scheduler.json").read_text())["address"], scheduler, workers

        yield begin
