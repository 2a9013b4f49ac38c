"""Gives names to the rows of numbers that a program emits."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache

import numpy as np

from dtsim.engines.interface import Words
from dtsim.experiment.analysis.histograms import Buckets
from dtsim.experiment.analysis.intervals import Integers
from dtsim.experiment.codec.decision_trees import Holding, saved, shape_of
from dtsim.experiment.codec.pruning import Pruner
from dtsim.experiment.population.rows import Population
from dtsim.experiment.request import written
from dtsim.experiment.results.batch import Frame
from dtsim.lower.legend import Channel, Legend
from dtsim.model.basic import BOOLEAN, INTEGER, REAL
from dtsim.model.effects import Analysis
from dtsim.model.symbols import Decision, Form, Group, Kind, Statistic, Type, World

Received = Mapping[Channel, Words]


def reported(world: World, population: Population) -> list[tuple[Group, Statistic]]:
    """The statistics of each group: those of its own kind, and of the kinds that its table picks."""
    found = []
    for group in world.groups.values():
        present = {group.kind, *(population[group].kinds if group in population else ())}
        statistics = {name: each for kind in group.kinds if kind in present for name, each in kind.statistics.items()}
        found += [(group, statistic) for statistic in statistics.values()]
    return found


def result_names(world: World, population: Population) -> list[str]:
    return [*(f"{group.name}.{statistic.name}" for group, statistic in reported(world, population)), *world.outputs]


def rows_of(received: Received, channel: Channel, width: int, finished: Integers) -> Words:
    """The rows of the replications that finished. An interruption may have cut the last one short."""
    words = received.get(channel, np.zeros(0, np.int64))
    rows: Words = words[: len(words) // width * width].reshape(-1, width)
    has_no_gaps = len(finished) and finished[-1] - finished[0] + 1 == len(finished)
    if not len(rows) or (has_no_gaps and finished[0] <= rows[0, 0] and rows[-1, 0] <= finished[-1]):
        return rows
    return rows[np.isin(rows[:, 0], finished)]


def distinct(keys: Words) -> tuple[Words, Integers]:
    """The different rows in order of first appearance, and which of them each row is."""
    # Most often every replication has the same rows in the same order, and then nothing need be sorted.
    again = np.flatnonzero((keys[1:] == keys[:1]).all(axis=1))
    period = int(again[0]) + 1 if len(again) else 0
    if period and len(keys) % period == 0 and (keys[period:] == keys[:-period]).all():
        different, which = distinct(keys[:period])
        return different, np.tile(which, len(keys) // period)
    order = np.lexsort(keys.T)
    starts = np.ones(len(keys), bool)
    starts[1:] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1)
    firsts = order[starts]
    which = np.empty(len(keys), np.int64)
    which[order] = np.argsort(np.argsort(firsts))[np.cumsum(starts) - 1]
    return keys[np.sort(firsts)], which


class FrameReader:
    def __init__(self, legend: Legend, population: Population) -> None:
        self._legend, self._world = legend, legend.world
        self._groups = list(legend.world.groups.values())
        self._pruned = lru_cache(maxsize=1 << 12)(self._prune)
        self.names = result_names(legend.world, population)
        emitted = {(group, each.shape): number for number, (group, each) in enumerate(legend.columns)}
        self.statistics = reported(legend.world, population)
        self.picks = [emitted[group, each.shape] for group, each in self.statistics]
        self.picks += range(len(emitted), len(emitted) + len(legend.world.outputs))

    def details(self, received: Received, finished: Integers) -> list[Frame]:
        return [*self._named(received, "named", finished), *self._breakdowns(received, finished)]

    def buckets(self, received: Received, finished: Integers) -> dict[str, Buckets]:
        rows, found = rows_of(received, Channel("buckets"), 6, finished), {}
        for (_, statistic), name, column in zip(self.statistics, self.names, self.picks, strict=False):
            if statistic.form is Form.DISTRIBUTION and len(own := rows[rows[:, 1] == column]):
                found[name] = Buckets.of(own[:, 2], *own.view(np.float64)[:, 3:].T)
        return found

    def held(self, received: Received, finished: Integers) -> list[Holding]:
        """Trees that differ only in what pruning cuts are counted as one."""
        words, counts = (
            received.get(Channel("trees"), np.zeros(0, np.int64)).tolist(),
            Counter[tuple[int, int, int, str]](),
        )
        position, kept = 0, set(finished.tolist()) if words else set()
        while position + 5 <= len(words):
            replication, group, attribute, holders, size = words[position : position + 5]
            position += 5 + 2 * size
            if replication in kept:
                tree = self._pruned(attribute, tuple(words[position - 2 * size : position]))
                counts[replication, group, attribute, tree] += holders
        return [
            Holding(replication, self._groups[group].name, self._legend.tree_attributes[attribute].name, holders, tree)
            for (replication, group, attribute, tree), holders in counts.items()
        ]

    @cached_property
    def _pruners(self) -> list[tuple[Decision, Pruner]]:
        effects, types = Analysis(self._world.kinds), (each.type for each in self._legend.tree_attributes)
        return [(each, Pruner(each, effects)) for each in types if isinstance(each, Decision)]

    def _prune(self, attribute: int, words: tuple[int, ...]) -> str:
        decision, pruner = self._pruners[attribute]
        return json.dumps(saved(decision, pruner.pruned(shape_of(decision, iter(words)))))

    def series(self, received: Received, finished: Integers, with_outputs: bool = False) -> list[Frame]:
        """`with_outputs` gives all that were sampled, and not only those that have a series."""
        legend, count = self._legend, len(self.statistics)
        rows = rows_of(received, Channel("samples"), 2 + len(legend.columns) + len(legend.sampled_outputs), finished)
        outputs = legend.sampled_outputs if with_outputs else legend.series_outputs
        names = [*self.names[:count], *(each.name for each in outputs)]
        picks = [*self.picks[:count], *(len(legend.columns) + legend.sampled_outputs.index(each) for each in outputs)]
        reals, labels = rows.view(np.float64), np.zeros(len(rows), np.int64)
        whole = Frame("", names, [""], labels, rows[:, 0], reals[:, 1], reals[:, 2:][:, picks], [])
        return [whole, *self._named(received, "named samples", finished)]

    def _named(self, received: Received, sort: str, finished: Integers) -> Iterator[Frame]:
        """A frame for each group and kind, since kinds differ in their statistics."""
        for root, family in self._legend.families.items():
            rows = rows_of(received, Channel(sort, root), 5 + len(family), finished)
            slots = {each.shape: 5 + number for number, each in enumerate(family)}
            owners = rows[:, 2] * len(self._world.kinds) + rows[:, 3]
            present = np.flatnonzero(np.bincount(owners)).tolist()
            for owner in present:
                group, number = divmod(owner, len(self._world.kinds))
                own = rows[owners == owner] if len(present) > 1 else rows
                kind: Kind = self._world.kinds[number]
                names, which = distinct(own[:, 4:5])
                group_name, reals = self._groups[group].name, own.view(np.float64)
                labels = [f"{group_name}[{self._legend.texts[name]}]" for name in names[:, 0].tolist()]
                values = reals[:, [slots[each.shape] for each in kind.statistics.values()]]
                columns = [f".{name}" for name in kind.statistics]
                totals = [each.form.adds_up for each in kind.statistics.values()]
                yield Frame(
                    f"0 {group:06} {number:06}",
                    columns,
                    labels,
                    which,
                    own[:, 0],
                    reals[:, 1],
                    values,
                    totals,
                    named=True,
                )

    def _breakdowns(self, received: Received, finished: Integers) -> Iterator[Frame]:
        statistics = (each for family in self._legend.families.values() for each in family if each.breakdown)
        for number, statistic in enumerate(statistics):
            rows = rows_of(received, Channel("breakdown", statistic), 3 + len(statistic.breakdown), finished)
            if not len(rows):
                continue
            names = list(statistic.breakdown)
            sizes = range(1 if statistic.any_of else len(names), len(names) + 1)
            for part, chosen in enumerate(each for size in sizes for each in itertools.combinations(names, size)):
                yield self._breakdown(f"1 {number:06} {part:02}", statistic, chosen, rows)

    def _breakdown(self, title: str, statistic: Statistic, chosen: tuple[str, ...], rows: Words) -> Frame:
        places = [2 + list(statistic.breakdown).index(name) for name in chosen]
        keyed, values = rows[:, [0, 1, *places]], rows.view(np.float64)[:, -1]
        if len(chosen) < len(statistic.breakdown):
            keyed, which = distinct(keyed)
            values = np.bincount(which, values, len(keyed)).astype(np.float64)
        keys, which = distinct(keyed[:, 1:])
        labels = []
        for group, *words in keys.tolist():
            parts = (
                f"{n}={self._key_text(w, statistic.breakdown[n].type)}" for n, w in zip(chosen, words, strict=True)
            )
            labels.append(f"{self._groups[group].name}.{statistic.name}[{','.join(parts)}]")
        return Frame(title, [""], labels, which, keyed[:, 0], np.zeros(0), values[:, None], [statistic.form.adds_up])

    def _key_text(self, word: int, type_: Type) -> str:
        if type_ is REAL:
            return written(float(np.int64(word).view(np.float64)))
        return (
            written(bool(word) if type_ is BOOLEAN else word)
            if type_ in (INTEGER, BOOLEAN)
            else self._legend.texts[word]
        )
