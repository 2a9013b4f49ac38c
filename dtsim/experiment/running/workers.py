"""Where batches run: on this machine's threads, or on a cluster."""

import os
import queue
import threading
import time
from typing import Protocol

from dtsim.experiment.codec.inputs import run_inputs
from dtsim.experiment.results.batch import Batch, Parts, Task
from dtsim.experiment.running import stacks
from dtsim.experiment.running.errands import Errand, run_errand
from dtsim.experiment.running.simulator import Simulator
from dtsim.experiment.running.steady import find_steady_state


class Workers(Protocol):
    @property
    def slots(self) -> int:
        """How many batches can run at once."""

    def submit(self, task: Task, parts: Parts, errand: Errand | None = None) -> None:
        """The task's parts are at those paths by the time its batch is given. An errand's task is only its name."""

    def finished(self, timeout: float) -> Batch | None:
        """Any batch that has finished. An error of a worker's is raised here."""

    def progress(self) -> float:
        """How many replications' worth the batches under way have done, as far as is known."""

    def close(self) -> None:
        """Interrupt whatever still runs."""


def run_task(simulator: Simulator, task: Task, parts: Parts, errand: Errand | None) -> Batch:
    """The batch ends early at a fault, unless it is to keep going. Raises Interrupted if it is."""
    started = time.perf_counter()
    if errand:
        batch = run_errand(simulator, task, errand)
    elif simulator.is_steady:
        batch = find_steady_state(simulator, task, parts)
    else:
        batch = simulator.simulate(task, run_inputs(simulator.plan.scenarios[task.scenario].settings), parts).batch
    batch.seconds = time.perf_counter() - started
    return batch


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """Native code does not hold the GIL, so threads use every core and share one compiled program."""

    def __init__(self, simulator: Simulator, slots: int) -> None:
        self.slots = slots
        self._simulator = simulator
        self._tasks = queue.SimpleQueue[tuple[Task, Parts, Errand | None] | None]()
        self._results = queue.SimpleQueue[Batch | BaseException]()
        self._threads: list[threading.Thread] = []

    def submit(self, task: Task, parts: Parts, errand: Errand | None = None) -> None:
        self._tasks.put((task, parts, errand))
        if len(self._threads) < self.slots:
            depth = self._simulator.plan.scenarios[0].settings["maxDepth"]
            self._threads.append(stacks.start(self._work, stacks.for_depth(int(depth))))

    def _work(self) -> None:
        while job := self._tasks.get():
            try:
                self._results.put(run_task(self._simulator, *job))
            except BaseException as error:
                self._results.put(error)
                return

    def finished(self, timeout: float) -> Batch | None:
        try:
            result = self._results.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(result, BaseException):
            raise result
        return result

    def progress(self) -> float:
        return self._simulator.progress()

    def close(self) -> None:
        self._simulator.interrupt()
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads:
            thread.join(0.3)
