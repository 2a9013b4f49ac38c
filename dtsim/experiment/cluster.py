"""Runs batches on a Dask cluster. Workers need dtsim but no shared disk: the model's files travel with the work.

Dask runs a task again if its worker dies. A batch depends only on its inputs, so that changes no result.
"""

import queue
import shutil
import tempfile
import threading
import time
import uuid
import zlib
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dtsim.diagnostics import ModelError, failure
from dtsim.engines import native_unavailable
from dtsim.experiment.batch import Batch, Task
from dtsim.experiment.checked import Models
from dtsim.experiment.plan import Plan, plan
from dtsim.experiment.request import Request
from dtsim.experiment.simulator import Simulator
from dtsim.files import Files
from dtsim.resources import shipped
from dtsim.version import __version__

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 600
_PIECE_BYTES = 8 * 2**20
_SETUP = threading.Lock()


@dataclass(frozen=True)
class Recipe:
    run: str
    version: str
    request: Request
    files: Files
    engine: str
    keep_going: bool


# On a worker


def _runs(worker: Any) -> dict[str, tuple[Simulator, Path]]:
    runs: dict[str, tuple[Simulator, Path]] = vars(worker).setdefault("dtsim_runs", {})
    return runs


def _as_it_is(recipe: Recipe) -> Recipe:
    return recipe


def _work(recipe: Recipe, task: Task, logged: bool) -> tuple[bytes, str, str | None, bytes]:
    """The batch, this worker's address, and its log: the first piece, and the file's name if there is more."""
    from distributed import get_worker

    worker = get_worker()
    if recipe.version != __version__:
        raise failure(None, f"the worker {worker.address} has dtsim {__version__}, not {recipe.version}")
    if recipe.engine == "native" and (reason := native_unavailable()):
        raise failure(None, f"the worker {worker.address} cannot load llvmlite: {reason}", "use --engine interpreter")
    with _SETUP:
        if recipe.run not in _runs(worker):
            simulator = Simulator(plan(recipe.request, Models(recipe.files)), recipe.engine, recipe.keep_going)
            _runs(worker)[recipe.run] = (
                simulator,
                Path(tempfile.mkdtemp(prefix="dtsim-", dir=worker.local_directory)),
            )
    simulator, folder = _runs(worker)[recipe.run]
    log = folder / uuid.uuid4().hex
    batch = simulator.run(task, log if logged else None)
    piece, more = _piece(str(log), 0) if logged else (b"", False)
    return batch.to_bytes(), worker.address, str(log) if more else None, piece


def _piece(name: str, number: int) -> tuple[bytes, bool]:
    with open(name, "rb") as file:
        file.seek(number * _PIECE_BYTES)
        piece, more = zlib.compress(file.read(_PIECE_BYTES), 1), bool(file.read(1))
    if not more:
        Path(name).unlink()
    return piece, more


def _forget(run: str, dask_worker: Any) -> None:
    if found := _runs(dask_worker).pop(run, None):
        found[0].interrupt()
        shutil.rmtree(found[1], ignore_errors=True)


# On the client


class Cluster:
    def __init__(self, address: str, planned: Plan, engine: str, keep_going: bool) -> None:
        try:
            from distributed import Client
        except ImportError:
            hint = 'install the extra, in a clone of dtsim: pip install ".[cluster]"'
            raise failure(None, "--scheduler needs Dask, which is not installed", hint) from None
        connect: Any = Client
        try:
            self._client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, AssertionError) as error:
            hint = "start one with 'dask scheduler', and give its address, such as tcp://127.0.0.1:8786"
            raise failure(None, f"cannot connect to a Dask scheduler at '{address}': {error}", hint) from None
        self._address, self._run = address, uuid.uuid4().hex
        request = replace(planned.request, standard=shipped("kinds"))
        recipe = Recipe(self._run, __version__, request, planned.files.copy(frozen=True), engine, keep_going)
        # As a task's result, not scattered, it can be made again if the worker that holds it dies.
        self._recipe = self._client.submit(_as_it_is, recipe, pure=False)
        self._jobs: dict[Any, tuple[Task, Path | None]] = {}
        self._done = queue.SimpleQueue[Any]()
        self._threads, self._counted, self._staffed = 0, 0.0, time.monotonic()

    @property
    def slots(self) -> int:
        if time.monotonic() > self._counted + 1:
            try:
                self._threads = sum(self._client.nthreads().values())
            except Exception as error:
                raise self._lost(error) from None
            self._counted = time.monotonic()
        if self._threads:
            self._staffed = time.monotonic()
        elif time.monotonic() > self._staffed + _PATIENCE_SECONDS:
            raise failure(None, f"the cluster at '{self._address}' has no workers", "start some with 'dask worker'")
        return self._threads

    def _lost(self, error: BaseException) -> ModelError:
        hint = "every worker needs the same dtsim; what has finished is kept, and --resume goes on from there"
        return failure(None, f"the cluster at '{self._address}' failed: {type(error).__name__}: {error}", hint)

    def submit(self, task: Task, log: Path | None) -> None:
        try:
            future = self._client.submit(_work, self._recipe, task, log is not None, pure=False)
        except Exception as error:
            raise self._lost(error) from None
        self._jobs[future] = task, log
        future.add_done_callback(self._done.put)

    def finished(self, timeout: float) -> Batch | None:
        try:
            future = self._done.get(timeout=timeout)
        except queue.Empty:
            return None
        if not future.done():
            # Its worker died between finishing and being asked, and Dask is running it again.
            future.add_done_callback(self._done.put)
            return None
        task, log = self._jobs.pop(future)
        try:
            batch, worker, rest, piece = future.result()
        except ModelError:
            raise
        except Exception as error:
            raise self._lost(error) from None
        if log and not self._fetch_log(log, worker, rest, piece):
            self.submit(task, log)
            return None
        return Batch.from_bytes(batch)

    def _fetch_log(self, log: Path, worker: str, rest: str | None, piece: bytes) -> bool:
        """Piece by piece, so that memory does not grow with the log. False if the worker has died."""
        with log.open("wb") as file:
            file.write(zlib.decompress(piece))
            number, more = 0, rest is not None
            while more:
                number += 1
                try:
                    piece, more = self._client.run(_piece, rest, number, workers=[worker])[worker]
                except (OSError, KeyError):
                    return False
                file.write(zlib.decompress(piece))
        return True

    def progress(self) -> float:
        return 0.0

    def close(self) -> None:
        # The cluster may be what went wrong, and that error is the one to show.
        with suppress(Exception):
            self._client.cancel([self._recipe, *self._jobs])
            self._client.run(_forget, self._run, on_error="ignore", callback_timeout=2)
        with suppress(Exception):
            self._client.close(timeout=2)
