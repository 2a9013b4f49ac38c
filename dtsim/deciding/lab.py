"""Hands each round of a search to the workers, and saves what comes back.

A search asks for the same again if it is given the same, so one that is resumed starts over, and is answered from the
journal for as long as that lasts.
"""

import bisect
import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from dtsim.deciding.methods.trials import Point, Trial
from dtsim.deciding.variables import Variables
from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.request import Value
from dtsim.experiment.results.batch import NO_PARTS, Batch, Task
from dtsim.experiment.running.errands import Errand, Wanted
from dtsim.experiment.running.workers import Workers
from dtsim.experiment.store.journal import Journal
from dtsim.support.diagnostics import Diagnostic

# The answer is measured on replications from 1, so a search keeps well clear of those.
FIRST_REPLICATION = 100_000_001
_BATCH_SECONDS, _SHORTEST_BATCH_SECONDS, _LARGEST_BATCH = 0.2, 0.002, 50_000


class Lab:
    def __init__(
        self,
        workers: Workers,
        journal: Journal | None,
        variables: Variables,
        wanted: Sequence[Wanted],
        progress: Callable[[float], None],
    ) -> None:
        self._workers, self._journal, self._progress = workers, journal, progress
        self._variables, self._wanted = variables, tuple(wanted)
        self._saved = defaultdict[int, list[Task]](list)
        for task in journal.saved if journal else ():
            self._saved[task.scenario].append(task)
        self._seconds_each, self._largest, self._rounds = math.inf, 1, itertools.count()
        self.done = self.events = 0
        self.first_failure: Diagnostic | None = None

    def run(self, trials: Sequence[Trial]) -> list[Reals]:
        """A round's replications are numbered on from one trial to the next, and a task is a stretch of those."""
        starts = [0, *itertools.accumulate(trial.count for trial in trials)]
        key = int.from_bytes(hashlib.sha256(repr((next(self._rounds), trials)).encode()).digest()[:7])
        batches = [self._journal.load(task) for task in self._saved.pop(key, ()) if self._journal]
        tasks, running = self._tasks(key, starts[-1], sorted(each.task for each in batches)), 0
        values = cache(lambda point: tuple(self._variables.values(point).values()))
        self.done += sum(len(batch.values) for batch in batches)
        while True:
            while running < self._workers.slots + (self._largest > 1) and (task := next(tasks, None)):
                self._workers.submit(task, NO_PARTS, self._errand(task, trials, starts, values))
                running += 1
            if sum(len(batch.values) for batch in batches) == starts[-1]:
                break
            if batch := self._workers.finished(0.1):
                running -= 1
                batches.append(batch)
                self._receive(batch)
            self._progress(self.done + self._workers.progress())
        batches.sort(key=lambda batch: batch.task)
        self.events += sum(int(batch.deliveries.sum()) for batch in batches)
        failures = (failure.diagnostic for batch in batches for failure in batch.failures)
        self.first_failure = self.first_failure or next(failures, None)
        rows = np.concatenate([batch.values for batch in batches])
        return [rows[start:end] for start, end in itertools.pairwise(starts)]

    def _tasks(self, key: int, total: int, saved: list[Task]) -> Iterator[Task]:
        """A short round is shared out evenly, since the search waits for all of it."""
        first = 0
        for done in (*saved, Task(key, total, total)):
            while first < done.first:
                share = max(total / max(1, self._workers.slots), _SHORTEST_BATCH_SECONDS / self._seconds_each)
                size = max(1, min(math.ceil(min(share, _BATCH_SECONDS / self._seconds_each)), self._largest))
                yield Task(key, first, min(first + size, done.first) - 1)
                first = min(first + size, done.first)
            first = done.last + 1

    def _errand(
        self, task: Task, trials: Sequence[Trial], starts: list[int], values: Callable[[Point], tuple[Value, ...]]
    ) -> Errand:
        runs = []
        for number in range(bisect.bisect_right(starts, task.first) - 1, bisect.bisect_right(starts, task.last)):
            offset = FIRST_REPLICATION + trials[number].first - starts[number]
            first, last = max(task.first, starts[number]), min(task.last, starts[number + 1] - 1)
            runs.append((values(trials[number].point), offset + first, offset + last))
        return Errand(tuple(each.name for each in self._variables.present), self._wanted, runs)

    def _receive(self, batch: Batch) -> None:
        count = len(batch.values)
        self.done += count
        self._seconds_each = max(batch.seconds, 1e-7) / count
        self._largest = min(max(self._largest, 16 * count), _LARGEST_BATCH)
        if self._journal:
            self._journal.save(batch)
