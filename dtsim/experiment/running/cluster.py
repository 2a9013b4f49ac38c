"""Runs batches on a Dask cluster. Workers need dtsim but no shared disk: the model's files travel with the work.

Dask runs a task again if its worker dies. A batch depends only on its inputs, so that changes no result.
"""

import logging
import math
import pickle
import queue
import shutil
import tempfile
import threading
import time
import uuid
import warnings
import zlib
from asyncio import CancelledError
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from dtsim.engines import native_unavailable
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Request
from dtsim.experiment.results.batch import Batch, Parts, Task
from dtsim.experiment.running.errands import Errand
from dtsim.experiment.running.simulator import Simulator
from dtsim.experiment.running.workers import run_task
from dtsim.support.diagnostics import ModelError, failure
from dtsim.support.files import Files
from dtsim.support.resources import code_fingerprint, shipped
from dtsim.version import __version__

_CONNECT_SECONDS = 10
_SILENCE_SECONDS = 60
_PATIENCE_SECONDS = 600
_PIECE_BYTES = 8 * 2**20
_SETUP = threading.Lock()
# The scheduler unpickles every task. So that it needs no dtsim, a task is this text and some built-in values.
_CALL = f"__import__('importlib').import_module('{__name__}')._serve(*arguments)"
_SAME = "install the same release or commit of dtsim for every worker, and restart them"
# The batch, the worker's address, and for each part its file's name, its first piece and whether there is more.
_Reply = tuple[bytes, str, list[tuple[str, bytes, bool]]]


@dataclass(frozen=True)
class Recipe:
    request: Request
    files: Files
    engine: str
    keep_going: bool


def _this_dtsim() -> str:
    return f"{__version__} (code {code_fingerprint()})"


# On a worker


def _runs(worker: Any) -> dict[str, tuple[Simulator, Path]]:
    runs: dict[str, tuple[Simulator, Path]] = vars(worker).setdefault("dtsim_runs", {})
    return runs


def _simulator(recipe: Recipe, address: str) -> Simulator:
    if recipe.engine == "native" and (reason := native_unavailable()):
        raise failure(None, f"the worker {address} cannot load llvmlite: {reason}", "use --engine interpreter")
    return Simulator(plan(recipe.request, Models(recipe.files)), recipe.engine, recipe.keep_going)


def _serve(wanted: str, *arguments: Any) -> _Reply:
    """Nothing is unpacked until the code is known to be the client's."""
    from distributed import get_worker

    worker = get_worker()
    if wanted != _this_dtsim():
        raise failure(None, f"the worker {worker.address} has dtsim {_this_dtsim()}, not {wanted}", _SAME)
    return _work(worker, *arguments)


def _work(worker: Any, run: str, recipe: bytes, task: list[int], wanted: list[bool], errand: bytes) -> _Reply:
    with _SETUP:
        if run not in _runs(worker):
            simulator = _simulator(pickle.loads(recipe), worker.address)
            _runs(worker)[run] = simulator, Path(tempfile.mkdtemp(prefix="dtsim-", dir=worker.local_directory))
    simulator, folder = _runs(worker)[run]
    parts = Parts(*(folder / uuid.uuid4().hex if each else None for each in wanted))
    batch = run_task(simulator, Task(*task), parts, pickle.loads(errand))
    return batch.to_bytes(), worker.address, [(str(path), *_piece(str(path), 0)) for path in parts if path]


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
            import cloudpickle
            from distributed import Client
        except ImportError:
            hint = 'install the extra, in a clone of dtsim: pip install ".[cluster]"'
            raise failure(None, "--scheduler needs Dask, which is not installed", hint) from None
        request = replace(planned.request, standard=shipped("kinds"))
        try:
            recipe = cloudpickle.dumps(Recipe(request, planned.files.copy(frozen=True), engine, keep_going))
        except (pickle.PicklingError, TypeError) as error:
            raise failure(None, f"the model's Python functions cannot be sent to a cluster: {error}") from None
        self._address, self._run = address, uuid.uuid4().hex
        self._jobs: dict[Any, tuple[Task, Parts, Errand | None]] = {}
        self._done = queue.SimpleQueue[Any]()
        self._threads, self._counted, self._staffed = 0, -math.inf, time.monotonic()
        with ExitStack() as opened:
            # Dask logs tracebacks of what is told here as one error.
            for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado.application")):
                opened.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
            connect: Any = Client
            try:
                self._client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError, AssertionError, ImportError) as error:
                hint = "start one with 'dask scheduler', and give its address, such as tcp://127.0.0.1:8786"
                raise failure(None, f"cannot connect to a Dask scheduler at '{address}': {error}", hint) from None
            self._opened = opened.pop_all()
        self._is_open = True
        # As a task's result, not scattered, it can be made again if the worker that holds it dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._recipe = self._submit(bytes, recipe)

    @property
    def slots(self) -> int:
        self._watch()
        if self._threads:
            self._staffed = time.monotonic()
        elif time.monotonic() > self._staffed + _PATIENCE_SECONDS:
            raise failure(None, f"the cluster at '{self._address}' has no workers", "start some with 'dask worker'")
        return self._threads

    def _watch(self) -> None:
        """Counts the workers' threads each second, which also shows that the scheduler is alive."""
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() > self._counted + 1:
            try:
                counts = self._client.sync(self._client.scheduler.ncores, callback_timeout=_SILENCE_SECONDS)
            except (Exception, CancelledError):
                raise self._lost() from None
            self._threads, self._counted = sum(counts.values()), time.monotonic()

    def _lost(self) -> ModelError:
        self._disconnect()
        hint = "what had finished is kept: run the same command with --resume and the run's folder as --out"
        return failure(None, f"the Dask scheduler at '{self._address}' has stopped, or cannot be reached", hint)

    def _submit(self, function: Callable[..., object], *arguments: object) -> Any:
        try:
            return self._client.submit(function, *arguments, pure=False)
        except (Exception, CancelledError):
            raise self._lost() from None

    def _wait_for(self, call: Callable[[], Any]) -> Any:
        """Dask would wait for ever on a scheduler that has gone silent."""
        outcome = Future[Any]()

        def work() -> None:
            try:
                outcome.set_result(call())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        while not wait([outcome], 1).done:
            self._watch()
        if outcome.exception():
            self._counted = -math.inf
            self._watch()
        return outcome.result()

    def submit(self, task: Task, parts: Parts, errand: Errand | None = None) -> None:
        wanted = [path is not None for path in parts]
        arguments = [_this_dtsim(), self._run, self._recipe, list(task), wanted, pickle.dumps(errand)]
        future = self._submit(eval, _CALL, {"arguments": arguments})
        self._jobs[future] = task, parts, errand
        future.add_done_callback(self._done.put)

    def finished(self, timeout: float) -> Batch | None:
        try:
            future = self._done.get(timeout=timeout)
        except queue.Empty:
            self._watch()
            return None
        if not future.done():
            # Its worker died between finishing and being asked, and Dask is running it again.
            future.add_done_callback(self._done.put)
            return None
        task, parts, errand = self._jobs.pop(future)
        try:
            batch, worker, starts = self._wait_for(future.result)
        except ModelError:
            raise
        except (ImportError, AttributeError) as error:
            raise failure(None, f"a worker cannot load what the run needs: {error}", _SAME) from None
        except (Exception, CancelledError) as error:
            hint = "what had finished is kept, and --resume goes on from there"
            message = f"the cluster at '{self._address}' failed: {type(error).__name__}: {error}"
            raise failure(None, message, hint) from None
        for path, start in zip(filter(None, parts), starts, strict=True):
            if not self._fetch(path, worker, *start):
                self.submit(task, parts, errand)
                return None
        return Batch.from_bytes(batch)

    def _fetch(self, path: Path, worker: str, name: str, piece: bytes, more: bool) -> bool:
        """Piece by piece, so that memory does not grow with the file. False if the worker has died."""
        with path.open("wb") as file:
            file.write(zlib.decompress(piece))
            number = 0
            while more:
                number += 1
                try:
                    fetch = partial(self._client.run, _piece, name, number, workers=[worker])
                    piece, more = self._wait_for(fetch)[worker]
                except (OSError, KeyError):
                    return False
                file.write(zlib.decompress(piece))
        return True

    def progress(self) -> float:
        return 0.0

    def close(self) -> None:
        # The cluster may be what went wrong, and that error is the one to show.
        if self._is_open:
            with suppress(Exception, CancelledError):
                # First, or a task that waits would start as soon as the one before it is interrupted.
                self._wait_for(partial(self._client.cancel, [self._recipe, *self._jobs]))
                self._client.run(_forget, self._run, on_error="ignore", callback_timeout=2)
        self._disconnect()

    def _disconnect(self) -> None:
        if self._is_open:
            self._is_open = False
            with self._opened, suppress(Exception, CancelledError):
                self._client.close(timeout=2)
