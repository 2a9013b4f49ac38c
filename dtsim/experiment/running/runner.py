"""Carries out a plan: hands out batches, saves them as they finish, and gathers them in a fixed order.

How replications are cut into batches, and where they run, changes no bit of the results.
"""

import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Literal

from dtsim.experiment.analysis import precision
from dtsim.experiment.planning import lint
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.population.rows import tables_key
from dtsim.experiment.results.batch import Batch, Failure, Parts, Task
from dtsim.experiment.results.run import Run
from dtsim.experiment.running.collector import Collector
from dtsim.experiment.running.frames import result_names
from dtsim.experiment.running.simulator import Simulator
from dtsim.experiment.running.workers import Threads, Workers, all_cores
from dtsim.experiment.store import folder as folders
from dtsim.experiment.store.folder import RunFolder
from dtsim.experiment.store.tablefiles import TableFiles, tables_of
from dtsim.model.questions import sites, use_sites
from dtsim.support.diagnostics import Diagnostic, ModelError, Report, diagnostic, did_you_mean, failure
from dtsim.support.text import listed

_BATCH_SECONDS, _LONGEST_BATCH_SECONDS = 0.15, 1.0
_LARGEST_BATCH, _BATCH_GROWTH = 50_000, 64
_MOST_BATCHES_HELD = 16
_SECONDS_A_CELL = 2e-6
_LARGEST_PARTIAL_LOG = 64 * 2**20


@dataclass(frozen=True)
class Options:
    """How a plan is carried out. None of it changes the numbers. `progress` takes the replications done and due."""

    engine: str = "native"
    jobs: int | None = None
    scheduler: str | None = None
    out: Path | Literal["fresh"] | None = None
    resume: bool = False
    keep_going: bool = False
    objective: tuple[Literal["minimize", "maximize"], str] | None = None
    progress: Callable[[float, int], None] = lambda done, due: None
    tell: Callable[[Diagnostic], None] = lambda message: None


class _Stopped(Exception):
    def __init__(self, cause: Failure) -> None:
        self.cause = cause


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds Ctrl-C back for a moment, so that what is then saved is not half-way through a change."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        signal.raise_signal(signal.SIGINT)


def run(plan: Plan, options: Options) -> Run:
    """Raises ModelError at a fault, and lets KeyboardInterrupt through, after saving what had finished."""
    runner = _Runner(plan, options)
    try:
        return runner.run()
    except OSError as error:
        place = runner.path or error.filename
        hint = "make room, then run the same command with --resume" if runner.folder else "choose another --out"
        raise failure(None, f"cannot write in '{place}': {error.strerror or error}", hint) from None
    except MemoryError:
        raise failure(None, "out of memory") from None
    finally:
        if runner.folder:
            runner.folder.close()
        elif runner.tables:
            with suppress(OSError):
                runner.tables.close()


def workers_for(plan: Plan, options: Options) -> Workers:
    if options.scheduler:
        from dtsim.experiment.running.cluster import Cluster

        cluster = Cluster(options.scheduler, plan, options.engine, options.keep_going)
        if not cluster.slots:
            options.tell(diagnostic("note", None, "the cluster has no workers yet; waiting for one"))
        return cluster
    # The interpreter holds the GIL, so more threads would only slow it.
    slots = (options.jobs or all_cores()) if options.engine == "native" else 1
    return Threads(Simulator(plan, options.engine, options.keep_going), slots)


class _Runner:
    def __init__(self, plan: Plan, options: Options) -> None:
        self.plan, self.options = plan, options
        self.path = options.out if isinstance(options.out, Path) else None
        self.folder: RunFolder | None = None
        self.tables: TableFiles | None = None
        self.first = plan.request.only or 1
        names = {
            tables_key(population): result_names(plan.world, population)
            for population in {tables_key(c): c for c in plan.populations}.values()
        }
        pairs = zip(plan.scenarios, plan.populations, strict=True)
        questions = sites(plan.world)
        uses = use_sites(plan.world)
        self.collectors = [
            Collector(scenario, names[tables_key(population)], self.first, questions, uses)
            for scenario, population in pairs
        ]
        self.targets = {rule: target.name for rule, target in plan.world.environment.targets.items()}
        if plan.request.only and "precision" in self.targets:
            self.targets.clear()
        self.is_random = precision.is_random(plan.world) if self.targets else None
        self.seconds = {"compile": 0.0, "simulate": 0.0}
        # Finished batches whose turn has not come. None means that it is to be read from the journal.
        self.waiting: dict[tuple[int, int], tuple[Task, Batch | None]] = {}
        self.running: set[Task] = set()
        self.batch_size, self.quickest_batch, self.is_full_grown = 1, math.inf, False
        self.done = 0
        self.last_checkpoint = time.monotonic()

    def snapshot(self, state: Literal["running", "finished", "failed", "interrupted"]) -> Run:
        outputs = list(self.plan.world.outputs)
        scenarios = [collector.results(len(outputs)) for collector in self.collectors]
        for scenario, collector in zip(scenarios, self.collectors, strict=True):
            scenario.details, scenario.series = cache(collector.details), cache(collector.series)
            scenario.branches, scenario.trees = collector.branches, collector.held.commonest
            scenario.uses = collector.uses.rows
            scenario.histograms = collector.histograms
        options, is_certain = self.options, all(collector.is_certain for collector in self.collectors)
        return Run(
            options.engine,
            scenarios,
            outputs,
            state,
            self.seconds,
            options.objective,
            self.targets,
            self.path,
            self.is_random and not is_certain,
            tables=self.tables.tables() if self.tables else {},
            is_certain=is_certain,
        )

    def run(self) -> Run:
        self._check_names()
        planned = self.snapshot("running")
        if self.path and not self.options.resume:
            folders.refuse_if_taken(self.path, self.plan.world)
        elif self.path and (earlier := folders.finished_run(self.path, self.plan, planned)):
            earlier.objective = self.options.objective or earlier.objective
            return earlier
        started = time.perf_counter()
        workers = workers_for(self.plan, self.options)
        self.seconds["compile"] = time.perf_counter() - started
        try:
            try:
                self._open_folder(planned)
                self._simulate(workers)
            finally:
                workers.close()
            return self._conclude("finished")
        except _Stopped as stop:
            self._conclude("failed")
            kept = (f"what had finished is in '{self.path}'; --keep-going goes on past a failure",) if self.path else ()
            raise ModelError([replace(stop.cause.diagnostic, notes=stop.cause.diagnostic.notes + kept)]) from None
        except (KeyboardInterrupt, ModelError, OSError) as error:
            with suppress(OSError):
                self._save_in_haste(isinstance(error, KeyboardInterrupt))
            raise

    def _check_names(self) -> None:
        """A misspelt name should cost no run. Named instances are known only by their group and statistic."""
        if self.options.objective:
            name = self.options.objective[1]
            known = list(dict.fromkeys(each for collector in self.collectors for each in collector.names))
            group, _, rest = name.partition("[")
            if name not in known and f"{group}.{rest.rpartition('].')[2]}" not in known:
                hint = did_you_mean(name, known) or f"there are {listed(known)}"
                raise failure(None, f"there is no statistic or output '{name}' to {self.options.objective[0]}", hint)

    def _open_folder(self, planned: Run) -> None:
        if self.options.out is None:
            self.tables = TableFiles(self.plan.world) if tables_of(self.plan.world) else None
            return
        self.path = self.path or folders.fresh_folder(self.plan.request.world)
        self.folder = RunFolder(self.path, self.plan, planned)
        self.tables = self.folder.tables
        # A later batch replaces any earlier one that it overlaps, which was run again for want of its log.
        for task in self.folder.journal.saved:
            has_rows = not self.tables or self.tables.has(task)
            if has_rows and (not self._is_logged(task) or self.folder.has_log_of(task)):
                self.waiting[task.scenario, task.first] = task, None

    def _simulate(self, workers: Workers) -> None:
        started = self.last_checkpoint = time.monotonic()
        try:
            for lasts in self._rounds():
                self._round(workers, lasts)
        finally:
            self.seconds["simulate"] = time.monotonic() - started

    def _rounds(self) -> Iterator[list[int]]:
        """The last replication of each scenario, for each round. Only `precision` takes more than one."""
        settings = [scenario.settings for scenario in self.plan.scenarios]
        if self.plan.request.only or "steadyState" in self.targets:
            yield [self.first] * len(settings)
        elif "precision" not in self.targets:
            yield [int(each["replications"]) for each in settings]
        else:
            # Every scenario gets as many as the one that needs most, so that all of them stay paired.
            most = max(int(each["maxReplications"]) for each in settings)
            count = min(most, max(precision.FEWEST, *(int(each["replications"]) for each in settings)))
            while True:
                yield [count] * len(settings)
                so_far = self.snapshot("running")
                growth = max(so_far.judge(each, key).growth for each in so_far.scenarios for key in self.targets)
                if growth <= 1 or count >= most:
                    return
                count = min(most, math.ceil(count * growth))

    def _is_logged(self, task: Task) -> bool:
        log = self.plan.request.log
        return log == "all" or (log == "first" and task.first == self.first)

    def _tasks(self, workers: Workers, lasts: list[int]) -> Iterator[Task]:
        """What has not been run. Batches grow until they take a moment, and shrink so that all end together."""
        starts = [collector.next for collector in self.collectors]
        saved = {key: task for key, (task, _) in self.waiting.items()}
        left = sum(lasts) - sum(starts) + len(lasts)
        for scenario, (first, last) in enumerate(zip(starts, lasts, strict=True)):
            ahead = deque(sorted(task.first for task in saved.values() if task.scenario == scenario))
            while first <= last:
                while ahead and ahead[0] < first:
                    ahead.popleft()
                task = saved.get((scenario, first))
                if task is None:
                    size = min(self.batch_size, math.ceil(left / (2 * workers.slots)) if workers.slots > 1 else left)
                    task = Task(scenario, first, min(last, first + size - 1, ahead[0] - 1 if ahead else last))
                    if self.plan.request.log == "first" and self._is_logged(task):
                        task = task._replace(last=first)
                    yield task
                left -= task.last + 1 - first
                first = task.last + 1

    def _round(self, workers: Workers, lasts: list[int]) -> None:
        tasks, turn, failing = self._tasks(workers, lasts), 0, False
        due = sum(last + 1 - self.first for last in lasts)
        while True:
            # One more than can run, so that no worker waits while a batch is saved; but first let batches grow.
            most = max(1, workers.slots + self.is_full_grown)
            while not failing and len(self.running) < most and (task := next(tasks, None)):
                self.running.add(task)
                log = self.folder.log_part(task) if self.folder and self._is_logged(task) else None
                workers.submit(task, Parts(log, self.tables.draft(task) if self.tables else None))
            while turn < len(lasts):
                if self.collectors[turn].next > lasts[turn]:
                    turn += 1
                elif not self._gather(turn):
                    break
            if turn == len(lasts):
                return
            self.options.progress(
                self.done + sum(t.last + 1 - t.first for t, _ in self.waiting.values()) + workers.progress(), due
            )
            self._checkpoint()
            if batch := workers.finished(0.1):
                failing |= not self._is_for_good(batch)
                self._receive(batch)

    def _is_for_good(self, batch: Batch) -> bool:
        return self.options.keep_going or not batch.failures

    def _receive(self, batch: Batch) -> None:
        task = batch.task
        self.running.remove(task)
        if not (batch.logged and self.plan.request.log == "first"):
            count = task.last + 1 - task.first
            # A batch has a fixed cost, high with many breakdowns, which a few replications would not repay.
            self.quickest_batch = min(self.quickest_batch, batch.seconds)
            aim = max(_BATCH_SECONDS, min(10 * self.quickest_batch, _LONGEST_BATCH_SECONDS))
            fitting = int(count * aim / max(batch.seconds, 1e-6))
            self.batch_size = max(1, min(fitting, max(self.batch_size, count * _BATCH_GROWTH), _LARGEST_BATCH))
            self.is_full_grown = count > 1 or fitting <= 1
        if self.tables:
            self.tables.keep(task)
        saved = self.folder is not None and self._is_for_good(batch)
        if self.folder and saved:
            self.folder.journal.save(batch)
        self.waiting[task.scenario, task.first] = (
            task,
            None if saved and len(self.waiting) > _MOST_BATCHES_HELD else batch,
        )

    def _gather(self, scenario: int) -> bool:
        """Take in the scenario's next batch, if it has finished."""
        collector = self.collectors[scenario]
        if (scenario, collector.next) not in self.waiting:
            return False
        task, batch = self.waiting.pop((scenario, collector.next))
        if batch is None:
            assert self.folder
            batch = self.folder.journal.load(task)
        batch.blank_series_ending_before(collector.scenario.settings["warmUp"])
        if self.folder:
            self.folder.add(collector.scenario.name, batch, self._is_for_good(batch))
        if self.tables:
            self.tables.add(task)
        # A batch that an earlier --keep-going saved has gone past its failures already.
        kept = self._is_for_good(batch) or (self.folder is not None and task in self.folder.journal.saved)
        with _uninterrupted():
            collector.add(batch, kept)
        self.done += task.last + 1 - task.first
        if not self._is_for_good(batch):
            raise _Stopped(batch.failures[0])
        return True

    def _writing_time(self) -> float:
        return _SECONDS_A_CELL * sum(collector.cells + 100 for collector in self.collectors)

    def _checkpoint(self) -> None:
        """The journal has everything; this only keeps the readable files fresh, so it may take little time."""
        waited = time.monotonic() - self.last_checkpoint
        if self.folder and waited > 0.5 and waited > 40 * self._writing_time():
            self.folder.checkpoint(self.snapshot("running"))
            self.last_checkpoint = time.monotonic()

    def _conclude(self, state: Literal["finished", "failed"]) -> Run:
        finished = self.snapshot(state)
        warned = Report({x: y for each in reversed(self.collectors) for x, y in each.warnings.items()}.values())
        finished.warnings = warned.diagnostics + (
            lint.after_the_run(self.plan, finished) if state == "finished" else []
        )
        if self.folder:
            self.folder.conclude(finished)
        return finished

    def _save_in_haste(self, interrupted: bool) -> None:
        if not self.folder:
            return
        stopped = self.snapshot("interrupted" if interrupted else "failed")
        (self.folder.checkpoint if self._writing_time() < 0.3 else self.folder.write_manifest)(stopped)
        # The log of a run that would not end is how its user finds out why.
        next_up = min(self.running, default=None)
        if interrupted and next_up and (part := self.folder.log_part(next_up)).exists():
            if part.stat().st_size < _LARGEST_PARTIAL_LOG:
                self.folder.append_log(next_up, for_good=False)
        if interrupted and not self.plan.request.variation:
            chosen = ["--scenario", self.plan.request.scenario] if self.plan.request.scenario else []
            chosen += ["--only", str(self.first)] if self.plan.request.only else []
            chosen += ["--log", self.plan.request.log] if self.plan.request.log != "first" else []
            command = self.plan.request.command(*chosen, "--out", str(self.path), "--resume")
            self.options.tell(diagnostic("note", None, f"what had finished is saved; to go on: {command}"))
