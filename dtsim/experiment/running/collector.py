"""Gathers one scenario's batches, in order. Details and series are summed up as they pass, not kept."""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dtsim.experiment.analysis.histograms import Buckets, Histogram
from dtsim.experiment.analysis.intervals import Integers, Moments, Reals
from dtsim.experiment.codec import decision_trees
from dtsim.experiment.codec.inputs import run_inputs
from dtsim.experiment.planning.scenarios import Scenario
from dtsim.experiment.request import written
from dtsim.experiment.results.batch import Batch, Failure, Frame
from dtsim.experiment.results.run import FAILED, Branch, ScenarioResults, Summary
from dtsim.experiment.running.frames import distinct
from dtsim.experiment.running.uses import UseTally
from dtsim.lower.legend import MOST_NAMED, STOP_REASONS
from dtsim.model.questions import Site, UseSite
from dtsim.support.diagnostics import Diagnostic, Location

_CHARACTERS_A_CELL = 500


class _Tally:
    """Moments for each label and column of the frames with one title."""

    def __init__(self, frame: Frame) -> None:
        self.columns, self.zero_if_absent = frame.columns, frame.zero_if_absent
        self.labels: dict[Hashable, int] = {}
        self.moments = Moments()

    def add(self, labels: Sequence[Hashable], label_of_row: Integers, values: Reals) -> None:
        numbers = np.array([self.labels.setdefault(label, len(self.labels)) for label in labels], np.int64)
        width = len(self.columns)
        self.moments.grow(len(self.labels) * width)
        count, turn = len(label_of_row) // max(1, len(labels)), label_of_row[: len(labels)]
        # Usually every replication has the same instances, in the same order.
        if count and len(np.unique(numbers[turn])) == len(turn) and np.array_equal(label_of_row, np.tile(turn, count)):
            self.moments.add_rows((numbers[turn, None] * width + np.arange(width)).ravel(), values.reshape(count, -1))
        else:
            self.moments.add((numbers[label_of_row, None] * width + np.arange(width)).ravel(), values.ravel())


class _Standing(NamedTuple):
    """A named instance that stands with the other results."""

    title: str
    columns: list[str]
    number: int


class Collector:
    def __init__(
        self, scenario: Scenario, names: list[str], first: int, questions: list[Site], uses: list[UseSite]
    ) -> None:
        self.scenario, self.names = scenario, names
        self.first = self.next = first
        self.failures: list[Failure] = []
        self.log_cut_at: float | None = None
        self.held = decision_trees.Tally()
        self.warnings: dict[Location | None, Diagnostic] = {}  # the first from each place
        self.uses = UseTally(uses, scenario.settings["confidence"])
        self._questions = questions
        self._taken: Integers | int = 0
        self._batches: list[Batch] = []
        self._details: dict[str, _Tally] = {}
        self._series: dict[str, _Tally] = {}
        self._buckets: dict[str, Buckets] = {}
        self._standing: dict[str, _Standing] = {}
        self._named_values: list[tuple[Integers, Integers, Reals]] = []  # whose, in which replication, and what
        self._standing_in_group: Counter[str] = Counter()

    @cached_property
    def _parameter_cells(self) -> int:
        """A long list or text takes as long to write as many numbers."""
        return sum(1 + len(written(value)) // _CHARACTERS_A_CELL for value in self.scenario.parameters.values())

    @property
    def cells(self) -> int:
        named = sum(len(columns) for _, columns, _ in self._standing.values())
        return (self.next - self.first) * (4 + self._parameter_cells + len(self.names) + named)

    @property
    def is_certain(self) -> bool:
        return bool(self._batches) and all(batch.is_certain for batch in self._batches)

    def add(self, batch: Batch, keep_failures: bool) -> None:
        assert batch.task.first == self.next
        stopped = batch.failures and not keep_failures
        self.next = batch.failures[0].replication if stopped else batch.task.last + 1
        self.failures += [] if stopped else batch.failures
        self.log_cut_at = batch.log_cut_at if self.log_cut_at is None else self.log_cut_at
        self.warnings = {each.location: each for each in batch.warnings} | self.warnings
        self._taken = self._taken + batch.branches
        self.uses.add(batch.uses)
        batch.uses = np.zeros(0)
        self._admit([frame for frame in batch.details if frame.named])
        for frame in batch.details:
            self._details.setdefault(frame.title, _Tally(frame)).add(frame.labels, frame.label_of_row, frame.values)
        for holding in batch.held:
            self.held.add(holding)
        for frame in batch.series:
            self._add_series(frame)
        for name, buckets in batch.buckets.items():
            self._buckets[name] = self._buckets[name] + buckets if name in self._buckets else buckets
        batch.buckets = {}
        batch.details, batch.series, batch.held, batch.branches = [], [], [], np.zeros(0, np.int64)
        self._batches.append(batch)

    def _admit(self, frames: list[Frame]) -> None:
        """The first so many names of each group stand, taken by replication so that batching does not matter."""
        arrivals = []
        for frame in frames:
            if self._standing_in_group[frame.labels[0].partition("[")[0]] < MOST_NAMED:
                first_rows = np.unique(frame.label_of_row, return_index=True)[1][: 2 * MOST_NAMED]
                arrivals += [(int(frame.replications[row]), frame.title, n, frame) for n, row in enumerate(first_rows)]
        for *_, number, frame in sorted(arrivals, key=lambda arrival: arrival[:3]):
            label = frame.labels[number]
            group = label.partition("[")[0]
            if label not in self._standing and self._standing_in_group[group] < MOST_NAMED:
                self._standing_in_group[group] += 1
                self._standing[label] = _Standing(frame.title, frame.columns, len(self._standing))
        for frame in frames:
            standing = (self._standing.get(label) for label in frame.labels)
            numbers = np.array([each.number if each and each.title == frame.title else -1 for each in standing])
            rows = np.flatnonzero(numbers[frame.label_of_row] >= 0)
            self._named_values.append((numbers[frame.label_of_row[rows]], frame.replications[rows], frame.values[rows]))

    def _add_series(self, frame: Frame) -> None:
        """An interval that a stopping rule cut short is like no other replication's, and is left out."""
        inputs = run_inputs(self.scenario.settings)
        numerator, denominator = inputs["sample numerator"], inputs["sample denominator"]
        on_grid = np.round(frame.times * denominator / numerator) * numerator / denominator == frame.times
        kept = on_grid | (frame.times == inputs["maxTime"])
        keys, which = distinct(np.column_stack((frame.label_of_row[kept], frame.times[kept].view(np.int64))))
        labels = zip((frame.labels[n] for n in keys[:, 0].tolist()), keys[:, 1].view(np.float64).tolist(), strict=True)
        self._series.setdefault(frame.title, _Tally(frame)).add(list(labels), which, frame.values[kept])

    def results(self, outputs: int) -> ScenarioResults:
        """Named instances come after the groups' statistics and before the `outputs`."""
        count, split = self.next - self.first, len(self.names) - outputs
        standing = sorted(self._standing.items(), key=lambda item: item[0].partition("[")[0])
        named = [label + column for label, (_, columns, _) in standing for column in columns]
        values = np.full((count, len(self.names) + len(named)), math.nan)
        end_times, reasons = np.full(count, math.nan), np.full(count, FAILED, dtype=object)
        for batch in self._batches:
            rows = batch.replications - self.first
            end_times[rows], reasons[rows] = (batch.end_times, np.array(STOP_REASONS, dtype=object)[batch.reasons])
            values[rows, :split], values[rows, split + len(named) :] = (
                batch.values[:, :split],
                batch.values[:, split:],
            )
        measured = (reasons != FAILED) & (end_times >= self.scenario.settings["warmUp"])
        column, starts = split, np.zeros(len(standing), np.int64)
        for _, (title, columns, number) in standing:
            absent = np.where(self._details[title].zero_if_absent, 0.0, math.nan)
            values[measured, column : column + len(columns)] = absent
            starts[number], column = column, column + len(columns)
        for numbers, replications, part in self._named_values:
            values[replications[:, None] - self.first, starts[numbers, None] + np.arange(part.shape[1])] = part
        for failure in self.failures:
            end_times[failure.replication - self.first] = failure.time
        return ScenarioResults(
            name=self.scenario.name,
            parameters={parameter.name: value for parameter, value in self.scenario.parameters.items()},
            settings=self.scenario.settings,
            statistics=[*self.names[:split], *named, *self.names[split:]],
            replications=np.arange(self.first, self.next),
            end_times=end_times,
            stop_reasons=reasons.tolist(),
            values=values,
            events=sum(int(batch.deliveries.sum()) for batch in self._batches),
            failures=list(self.failures),
            steady=self._batches[0].steady if self._batches else None,
            log_cut_at=self.log_cut_at,
        )

    def branches(self) -> list[Branch]:
        """A library has many questions that a model never comes to, and those are left out."""
        counts = itertools.repeat(0) if isinstance(self._taken, int) else iter(self._taken.tolist())
        found = []
        for site in self._questions:
            taken = [(str(answer), next(counts)) for answer, _ in site.question.answers()]
            asked = sum(count for _, count in taken)
            if asked or not site.in_library:
                kind, file, line, column = site.place
                question = kind, site.tree, file, line, column, site.question.label
                found += [Branch(*question, answer, count, asked) for answer, count in taken]
        return found

    def _tables(self, tallies: dict[str, _Tally]) -> Iterator[tuple[_Tally, Reals]]:
        measured = sum(int((each.end_times >= self.scenario.settings["warmUp"]).sum()) for each in self._batches)
        for _, tally in sorted(tallies.items()):
            due = np.tile(tally.zero_if_absent, len(tally.labels)) * measured if tallies is self._details else 0
            yield tally, tally.moments.table(self.scenario.settings["confidence"], due)

    def details(self) -> Summary:
        tables = list(self._tables(self._details))
        names = [f"{label}{column}" for tally, _ in tables for label in tally.labels for column in tally.columns]
        return Summary(names, np.zeros(0), np.concatenate([np.zeros((0, 6)), *(table for _, table in tables)]))

    def histograms(self) -> dict[str, Histogram]:
        return {name: self._buckets[name].histogram() for name in self.names if name in self._buckets}

    def series(self) -> Summary:
        tables = list(self._tables(self._series))
        keys = [key for tally, _ in tables for key in tally.labels if isinstance(key, tuple) for _ in tally.columns]
        columns = [column for tally, _ in tables for _ in tally.labels for column in tally.columns]
        times = np.array([time for _, time in keys])
        order = np.argsort(times, kind="stable")
        table = np.concatenate([np.zeros((0, 6)), *(table for _, table in tables)])
        return Summary([keys[row][0] + columns[row] for row in order.tolist()], times[order], table[order])
