"""Runs stretches of a plan's replications on an engine. One Simulator serves several threads."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dtsim.engines.interface import Machine, Words
from dtsim.experiment.codec import decoding
from dtsim.experiment.codec.inputs import Inputs
from dtsim.experiment.planning.empty_groups import vacant_groups
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.scenarios import Scenario
from dtsim.experiment.planning.settings import UNLIMITED
from dtsim.experiment.population.rows import Population, tables_key
from dtsim.experiment.request import Settings, written
from dtsim.experiment.results.batch import NO_PARTS, Batch, Failure, Parts, Task
from dtsim.experiment.running import stacks
from dtsim.experiment.running.externals import Calls, functions_for
from dtsim.experiment.running.frames import FrameReader, Received
from dtsim.experiment.running.logwriter import LogWriter
from dtsim.experiment.running.rowwriter import RowWriter
from dtsim.lower.context import NOW
from dtsim.lower.legend import Channel, Features, Watch
from dtsim.lower.problems import Problem
from dtsim.model.symbols import Statistic
from dtsim.support.diagnostics import Diagnostic


class Interrupted(Exception):
    pass


@dataclass(eq=False)
class Outcome:
    """A batch, with what it was made from."""

    batch: Batch
    received: Received
    faults: list[decoding.Fault]


class Simulator:
    def __init__(
        self, plan: Plan, engine: str, keep_going: bool, trace: bool = False, watches: tuple[Watch, ...] = ()
    ) -> None:
        self.plan = plan
        self._keep_going = keep_going
        self.is_steady = "steadyState" in plan.world.environment.targets
        samples = self.is_steady or any(math.isfinite(each.settings["sampleEvery"]) for each in plan.scenarios)
        logs, literal = plan.request.log != "none" and not watches, plan.request.literal
        features = Features(logs, samples, self.is_steady, trace, literal, vacant_groups(plan), watches)
        compiled = stacks.call(lambda: plan.checked.compiled(features, engine), 8 * stacks.BASE)
        self._executable, self.legend = compiled
        self._functions = functions_for(plan, self.legend)
        self._running: dict[Machine, float] = {}  # with the end time of each that runs a single replication
        self._interrupted = False
        self.messenger: object = None  # what errands have prepared
        self._first_with = {tables_key(each): number for number, each in reversed(list(enumerate(plan.populations)))}
        self._for_tables = lru_cache(maxsize=4)(self._prepare_tables)
        self._inputs = lru_cache(maxsize=4)(self._prepare_cells)
        self.frame_reader(0)

    def _prepare_tables(self, scenario: int) -> tuple[Inputs, FrameReader]:
        population = self.plan.populations[scenario]
        return Inputs(self.legend, population), FrameReader(self.legend, population)

    def _tables(self, scenario: int) -> tuple[Inputs, FrameReader]:
        return self._for_tables(self._first_with[tables_key(self.plan.populations[scenario])])

    def _prepare_cells(self, scenario: int) -> Inputs:
        return self.inputs_for(scenario, self.plan.populations[scenario])

    def frame_reader(self, scenario: int) -> FrameReader:
        return self._tables(scenario)[1]

    def interrupt(self) -> None:
        self._interrupted = True
        for machine in list(self._running):
            machine.interrupt()

    def progress(self) -> float:
        """How many replications' worth the single ones under way have done, going by their clocks."""
        return sum(machine.peek(NOW) / end for machine, end in list(self._running.items()) if end)

    def inputs_for(self, scenario: int, population: Population) -> Inputs:
        """For that scenario's tables, with other cells set."""
        return self._tables(scenario)[0].changed_to(population)

    def simulate(
        self, task: Task, settings: Settings, parts: Parts = NO_PARTS, trace: Callable[[Words], None] | None = None
    ) -> Outcome:
        scenario, legend = self.plan.scenarios[task.scenario], self.legend
        with RowWriter(legend, scenario.name, parts.rows) as rows:
            words = self._inputs(task.scenario).words(settings, scenario.parameters)
            log = LogWriter(legend, scenario.name, parts.log, self.plan.log_bytes(task.scenario)) if parts.log else None
            received, words = self.execute(task, words, settings, log, rows, trace)
            outcome = self._outcome(task, received)
            batch = outcome.batch
            batch.branches = words[legend.branch_count : 2 * legend.branch_count].copy()
            batch.logged, batch.log_cut_at = bool(log), log.cut_at if log else None
            if math.isfinite(settings["sampleEvery"]):
                batch.series = self.frame_reader(task.scenario).series(received, batch.replications)
            rows.write(batch.replications)
        return outcome

    def execute(
        self,
        task: Task,
        inputs: Words,
        settings: Settings,
        log: LogWriter | None = None,
        rows: RowWriter | None = None,
        trace: Callable[[Words], None] | None = None,
    ) -> tuple[Received, Words]:
        """Gives what the program sent out, and its inputs as it left them."""
        legend, chunks = self.legend, defaultdict[Channel, list[Words]](list)

        def host(number: int, words: Words) -> int:
            channel = legend.channels[number]
            if channel.sort == "naming":
                return decoding.name_by_key(legend, words)
            if channel.sort in ("call", "reply"):
                return calls.receive(words) if channel.sort == "call" else calls.reply()
            if log and channel.sort == "log":
                log.receive(words)
            elif trace and channel.sort == "trace":
                trace(words)
            elif channel.sort != "rows":
                chunks[channel].append(words)
            elif rows:
                assert isinstance(channel.about, Statistic)
                rows.receive(channel.about, words)
            return 0

        lines = 0 if not log else UNLIMITED if self.plan.request.log == "all" else self.plan.log_lines(task.scenario)
        stack = stacks.for_depth(int(settings["maxDepth"]))
        machine = self._executable.machine(inputs, host, stack - stacks.MARGIN)
        calls = Calls(legend, self._functions, machine.inputs)
        self._running[machine] = settings["maxTime"] if task.first == task.last else 0
        try:
            if not self._interrupted:
                stacks.call(lambda: machine.run(task.first, task.last, lines, int(self._keep_going)), stack)
        finally:
            del self._running[machine]
            if log:
                log.close()
        if self._interrupted:
            raise Interrupted
        return {channel: np.concatenate(parts) for channel, parts in chunks.items()}, machine.inputs

    def faults(self, received: Received) -> list[decoding.Fault]:
        told = (received.get(Channel(sort), np.zeros(0, np.int64)) for sort in ("faults", "fault values"))
        return decoding.faults(self.legend, *told)

    def _outcome(self, task: Task, received: Received) -> Outcome:
        nothing, frame_reader = np.zeros(0, np.int64), self.frame_reader(task.scenario)
        faults = self.faults(received)
        rows = received.get(Channel("results"), nothing)
        rows = rows.reshape(-1, 4 + len(self.legend.columns) + len(self.plan.world.outputs))
        reals = rows.view(np.float64)
        batch = Batch(
            task,
            frame_reader.names,
            rows[:, 0],
            reals[:, 1],
            rows[:, 2],
            rows[:, 3],
            reals[:, 4:][:, frame_reader.picks],
        )
        batch.details = frame_reader.details(received, batch.replications)
        batch.uses = received.get(Channel("uses"), nothing).view(np.float64)
        batch.is_certain = len(received.get(Channel("certain"), nothing)) == task.last + 1 - task.first
        batch.buckets = frame_reader.buckets(received, batch.replications)
        batch.held = frame_reader.held(received, batch.replications)
        warned = decoding.warnings(self.legend, received.get(Channel("warnings"), nothing))
        batch.warnings = [self._with_rows(told, task.scenario, problem, [who]) for told, problem, who in warned]
        batch.failures = [self.failure(task.scenario, fault, self.plan.scenarios[task.scenario]) for fault in faults]
        return Outcome(batch, received, faults)

    def _with_rows(
        self, told: Diagnostic, scenario: int, problem: Problem, suspects: Sequence[decoding.Who]
    ) -> Diagnostic:
        """With the rows that the instances come from, and what those lack of the values that a `check` shows."""
        for suspect in (each for each in suspects if each.identity >= 0):
            group, index = self.legend.texts.locate(suspect.identity)
            rows, place = self.plan.populations[scenario].get(group), told.location
            kind = rows.kinds[index] if rows and index < len(rows.kinds) else group.kind
            # What a library refuses is mended in the table or the world, and not in the library.
            is_refusal = problem.labels is not None and any(
                place and each.library and each.span.source.name == place.file for each in kind.lineage()
            )
            if rows and index < len(rows.table):
                line = rows.table.lines[index]
                note = f"{rows.table.name}:{line}: {suspect} comes from row {line} of this table"
                hint = told.hint or (
                    rows.lacking(group, index, problem.labels or ()) if suspect is suspects[0] else None
                )
                if is_refusal:
                    told, note = replace(told, location=rows.table.at(index, 0)), f"this is checked at {place}"
                told = replace(told, hint=hint, notes=(*told.notes, note))
            elif group.count and is_refusal:
                told = replace(told, location=group.span.location, notes=(*told.notes, f"this is checked at {place}"))
        return told

    def failure(self, number: int, fault: decoding.Fault, scenario: Scenario) -> Failure:
        """The scenario is the plan's of that number, or a variant of it with no name."""
        where = [f"in {fault.running}"] if fault.running.identity >= 0 else []
        where += [f"handling {fault.event}"] if fault.event else []
        where += [f"at time {written(fault.time)}", *[f"scenario {scenario.name}"] * bool(scenario.name)]
        error = self._with_rows(fault.diagnostic, number, fault.problem, fault.suspects)
        replay = f"to replay it: {self.plan.replay(scenario, fault.replication)}"
        notes = (", ".join([*where, f"replication {fault.replication}"]), *error.notes, replay)
        return Failure(scenario.name, fault.replication, fault.time, replace(error, notes=notes))
