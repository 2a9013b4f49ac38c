"""`steadyState`: one long run, with its transient cut off and an interval from batch means.

A run depends only on its seed, so the same run is simply made again, longer, until its target is met. What is
reported is then an ordinary run with the warm-up and the length that were found.
"""

import math
from typing import NamedTuple

import numpy as np

from dtsim.experiment.analysis.batch_means import BATCHES, are_independent, batch_means, transient
from dtsim.experiment.analysis.intervals import Estimate, Reals, estimate, shortfall
from dtsim.experiment.codec.inputs import run_inputs
from dtsim.experiment.planning.settings import UNLIMITED
from dtsim.experiment.results.batch import NO_PARTS, Batch, Parts, Task
from dtsim.experiment.running.simulator import Outcome, Simulator
from dtsim.lower.legend import STOP_REASONS
from dtsim.lower.problems import NEVER_STOPS
from dtsim.model.typed import has_steady_state, uses_totals

_INTERVALS = 640
_FEWEST_EVENTS, _EVENTS_AN_INSTANCE = 20_000, 20
_LEAST_GROWTH, _BLIND_GROWTH, _MOST_GROWTH = 1.5, 3.0, 8.0


def _rounded(time: float) -> float:
    return float(f"{time:.3g}")


class _Probe(NamedTuple):
    warm_up: float
    settled: bool
    shortfall: float
    longest: float

    @property
    def is_enough(self) -> bool:
        """Whether a stretch twice as long should meet the target with room to spare."""
        return self.settled and self.shortfall <= 1.1


class _Search:
    def __init__(self, simulator: Simulator, task: Task) -> None:
        self.simulator, self.task = simulator, task
        self.settings = simulator.plan.scenarios[task.scenario].settings
        self.target = simulator.plan.world.environment.targets["steadyState"].name

    def run(self, warm_up: float, end: float, intervals: int, parts: Parts = NO_PARTS) -> Outcome:
        """With `intervals`, these divide the time after the warm-up, in place of the user's."""
        settings = run_inputs({**self.settings, "warmUp": warm_up, "maxTime": end, "maxEvents": UNLIMITED})
        if intervals:
            settings |= {"sampleEvery": math.inf, "sample origin": warm_up, "intervals": float(intervals)}
            settings |= {"sample numerator": end - warm_up, "sample denominator": float(intervals)}
        return self.simulator.simulate(self.task, settings, parts)

    def first_length(self) -> float | None:
        """How long some thousands of events take, as the model's unit of time is not known. None if it ends first."""
        events, start = 0, self.settings["warmUp"]
        while True:
            limit = min(events, self.settings["maxEvents"])
            settings = run_inputs({**self.settings, "sampleEvery": math.inf, "maxEvents": limit})
            faults = self.simulator.simulate(self.task, settings).faults
            if not faults or faults[0].problem != NEVER_STOPS:
                return None
            if events >= _FEWEST_EVENTS and faults[0].time > 2 * start:
                return min(_rounded(faults[0].time), self.settings["maxTime"])
            if limit < events:
                return faults[0].time if faults[0].time > start else None
            events = max(_FEWEST_EVENTS, _EVENTS_AN_INSTANCE * faults[0].deliveries)

    def stretches(self, outcome: Outcome, warm_up: float, count: int) -> dict[str, Reals]:
        """For each result that has a steady state, each stretch's estimate of its value over the whole run."""
        frame_reader, world = self.simulator.frame_reader(self.task.scenario), self.simulator.plan.world
        steady = {name: 1 for name, output in world.outputs.items() if has_steady_state(output.value)}
        for group in world.groups.values():
            for name, each in group.statistics.items():
                if each.form.has_steady_state:
                    steady[f"{group.name}.{name}"] = count if each.form.grows else 1
        found = {}
        for frame in frame_reader.series(outcome.received, outcome.batch.replications, with_outputs=True):
            for number, label in enumerate(frame.labels):
                rows = frame.values[(frame.label_of_row == number) & (frame.times > warm_up)][:count]
                for column, values in zip(frame.columns, rows.T, strict=True):
                    if (scale := steady.get(label.partition("[")[0] + column)) and len(rows) == count:
                        found[label + column] = values * scale
        return found

    def is_total(self, name: str) -> bool:
        world = self.simulator.plan.world
        if name in world.outputs:
            return uses_totals(world.outputs[name].value)
        owner, _, statistic = name.rpartition(".")
        return world.groups[owner.partition("[")[0]].statistics[statistic].form.grows

    def probe(self, end: float) -> _Probe | None:
        """What a run of that length shows. None if it does not get that far."""
        settings, start = self.settings, self.settings["warmUp"]
        outcome = self.run(start, end, _INTERVALS)
        if outcome.faults or STOP_REASONS[outcome.batch.reasons[0]] != "maxTime":
            return None
        values = self.stretches(outcome, start, _INTERVALS).get(self.target, np.full(_INTERVALS, math.nan))
        dropped = transient(values)
        kept = values[_INTERVALS // 2 if dropped is None else dropped :]
        # The limit on events becomes one on time, at the rate seen so far.
        affordable = _rounded(end * settings["maxEvents"] / max(1, outcome.batch.deliveries[0]))
        return _Probe(
            warm_up=start + _rounded((end - start) * (1 - len(kept) / _INTERVALS)),
            settled=dropped is not None and are_independent(kept),
            shortfall=shortfall(estimate(batch_means(kept, BATCHES), settings["confidence"]), settings["steadyState"]),
            longest=min(settings["maxTime"], affordable if affordable > 1.1 * end else end),
        )

    def conclude(self, probe: _Probe, end: float, parts: Parts) -> Batch:
        outcome = self.run(probe.warm_up, end, BATCHES, parts)
        stretches = self.stretches(outcome, probe.warm_up, BATCHES).items()
        found = {name: estimate(x, self.settings["confidence"]) for name, x in stretches if not np.isnan(x).any()}
        batch, reached = outcome.batch, False
        if probe.settled and self.target in found:
            whole = found[self.target]._replace(mean=_value_of(batch, self.target))
            reached = shortfall(whole, self.settings["steadyState"]) <= 1
        if math.isfinite(self.settings["sampleEvery"]):
            batch.series = self.run(probe.warm_up, end, 0).batch.series
        batch.steady = _verdict(probe.warm_up, probe.settled, reached, found)
        batch.steady["totals"] = [name for name in found if self.is_total(name)]
        return batch


def find_steady_state(simulator: Simulator, task: Task, parts: Parts) -> Batch:
    search = _Search(simulator, task)
    settings, start = search.settings, search.settings["warmUp"]
    end = search.first_length() or (settings["maxTime"] if start < settings["maxTime"] < math.inf else None)
    while end and (probe := search.probe(end)):
        if probe.is_enough or end >= probe.longest:
            # The stretch that looked precise enough may just have been a calm one, and MSER favours cutting off
            # stormy ones. So if there is room, all of it counts as warm-up and the interval is from fresh time.
            if probe.longest >= 2 * end:
                probe = probe._replace(warm_up=end)
            end = max(end, min(probe.longest, _rounded(3 * end)))
            batch = search.conclude(probe, end, parts)
            if batch.failures or end >= probe.longest or (batch.steady and batch.steady["reached"]):
                return batch
        else:
            least = _LEAST_GROWTH if probe.settled else _BLIND_GROWTH
            end = min(probe.longest, _rounded(end * max(least, min(probe.shortfall, _MOST_GROWTH**0.5) ** 2)))
    batch = simulator.simulate(task, run_inputs(settings), parts).batch
    batch.steady = _verdict(start, False, False, {})
    return batch


def _value_of(batch: Batch, name: str) -> float:
    if name in batch.names:
        return float(batch.values[0, batch.names.index(name)])
    label, _, column = name.rpartition(".")
    frame = next(each for each in batch.details if label in each.labels)
    return float(frame.values[frame.labels.index(label), frame.columns.index(f".{column}")])


def _verdict(warm_up: float, settled: bool, reached: bool, found: dict[str, Estimate]) -> dict[str, object]:
    batches = {name: list(each) for name, each in found.items()}
    return {"warmUp": warm_up, "settled": settled, "reached": reached, "batches": batches, "totals": []}
