"""Runs many variants of a scenario in one batch, and keeps only the few numbers that a search wants of each."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dtsim.experiment.analysis.intervals import Integers, Reals
from dtsim.experiment.codec.inputs import run_inputs
from dtsim.experiment.planning.cells import with_levels
from dtsim.experiment.planning.given import settable
from dtsim.experiment.planning.variants import Variants, parameters_in_paths
from dtsim.experiment.request import Settings, Value, Values
from dtsim.experiment.results.batch import Batch, Failure, Task
from dtsim.experiment.running.frames import Received
from dtsim.experiment.running.simulator import Simulator
from dtsim.lower.legend import Channel
from dtsim.support.diagnostics import ModelError

_RESULTS = Channel("results")


class Wanted(NamedTuple):
    """A statistic or an output: at the end, or for the interval that ends at that time."""

    name: str
    time: float | None = None


class Errand(NamedTuple):
    """Each of the `runs` has a value for each of the `names`, and its first and last replication."""

    names: tuple[str, ...]
    wanted: tuple[Wanted, ...]
    runs: list[tuple[tuple[Value, ...], int, int]]


def run_errand(simulator: Simulator, task: Task, errand: Errand) -> Batch:
    """All the errands of one simulator must vary and want the same."""
    if not isinstance(simulator.messenger, _Messenger):
        simulator.messenger = _Messenger(simulator, errand)
    return simulator.messenger.run(task, errand)


class _Messenger:
    """The plan has a scenario for each set of tables that a variant may read."""

    def __init__(self, simulator: Simulator, errand: Errand) -> None:
        plan = simulator.plan
        self._simulator, self._wanted = simulator, errand.wanted
        self._varied = [settable(plan.world, name) for name in errand.names]
        self._variants = Variants(plan.world, plan.request, plan.scenarios[0])
        self._in_paths = list(parameters_in_paths(plan.world))
        self._anchors = {self._paths(each.parameters): number for number, each in enumerate(plan.scenarios)}
        self._has_series = any(each.time is not None for each in errand.wanted)
        self._columns = self._places()
        self._inputs: tuple[Settings, Settings] = {}, {}

    def _paths(self, parameters: Values) -> str:
        return repr([parameters[each] for each in self._in_paths])

    def run(self, task: Task, errand: Errand) -> Batch:
        """A row for each replication of each run, with NaN for one that failed. The first failure is kept."""
        found, failures, events = [], list[Failure](), 0
        for values, first, last in errand.runs:
            found.append(np.full((last + 1 - first, len(self._wanted)), math.nan))
            try:
                events += self._measure(dict(zip(self._varied, values, strict=True)), first, found[-1], failures)
            except ModelError as error:
                failures.append(Failure("", first, 0.0, error.diagnostics[0]))
        nothing = np.zeros(0, np.int64)
        rows = np.concatenate(found)
        return Batch(task, [], nothing, np.zeros(0), nothing, np.array([events]), rows, failures=failures[:1])

    def _run_inputs(self, settings: Settings) -> Settings:
        known = self._inputs
        if known[0] is not settings:
            self._inputs = known = (
                settings,
                run_inputs(settings | ({} if self._has_series else {"sampleEvery": math.inf})),
            )
        return known[1]

    def _measure(self, values: Values, first: int, into: Reals, failures: list[Failure]) -> int:
        """Gives the number of events."""
        simulator, scenario = self._simulator, self._variants.scenario("", values)
        anchor = self._anchors.get(self._paths(scenario.parameters), 0)
        population = with_levels(self._variants.evaluator, scenario, simulator.plan.as_read[anchor])
        words = simulator.inputs_for(anchor, population).words(self._run_inputs(scenario.settings), scenario.parameters)
        received = simulator.execute(Task(anchor, first, first + len(into) - 1), words, scenario.settings)[0]
        width = 4 + len(simulator.legend.columns) + len(simulator.plan.world.outputs)
        rows = received.get(_RESULTS, np.zeros(0, np.int64)).reshape(-1, width)
        into[rows[:, 0] - first] = rows.view(np.float64)[:, self._columns]
        if self._has_series:
            self._add_series(received, anchor, rows[:, 0], first, into)
        if len(rows) < len(into) and not failures:
            failures.append(simulator.failure(anchor, simulator.faults(received)[0], scenario))
        return int(rows[:, 3].sum())

    def _places(self) -> list[int]:
        legend = self._simulator.legend
        columns = {(group, each.shape): number for number, (group, each) in enumerate(legend.columns)}
        places = {name: len(legend.columns) + number for number, name in enumerate(legend.world.outputs)}
        for group in legend.world.groups.values():
            places |= {f"{group.name}.{name}": columns[group, each.shape] for name, each in group.statistics.items()}
        return [4 + places[each.name] for each in self._wanted]

    def _add_series(self, received: Received, anchor: int, finished: Integers, first: int, into: Reals) -> None:
        frame = self._simulator.frame_reader(anchor).series(received, finished)[0]
        for place, (name, time) in enumerate(self._wanted):
            if time is not None:
                rows = np.flatnonzero(np.abs(frame.times - time) <= 1e-9 * time)
                into[:, place] = math.nan
                into[frame.replications[rows] - first, place] = frame.values[rows, frame.columns.index(name)]
