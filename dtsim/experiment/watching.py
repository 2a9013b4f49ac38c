"""Replays a replication of a stored run, to see the attributes of its instances: at the start, and over time."""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from dtsim.engines import usable_engine
from dtsim.engines.interface import Words
from dtsim.experiment import replaying
from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.codec.decoding import Reader, Who
from dtsim.experiment.codec.inputs import run_inputs
from dtsim.experiment.results.batch import Task
from dtsim.experiment.results.run import FAILED, ScenarioResults
from dtsim.experiment.running.simulator import Outcome, Simulator
from dtsim.experiment.store.stored_run import StoredRun
from dtsim.lower.legend import Channel, Watch
from dtsim.model.basic import INSTANCE, REAL
from dtsim.model.symbols import Kind, ListOf
from dtsim.model.types import is_reference
from dtsim.support.diagnostics import failure

_MOST_EVENTS = {"native": 20_000_000, "interpreter": 100_000}
_MOST_ROWS = 2_000_000

Census = dict[Who, dict[str, Any]]


class Course(NamedTuple):
    """An instance's attributes as they stood from each of the `times` on."""

    times: Reals
    values: dict[str, Reals]


class Replay(NamedTuple):
    """It stops at `end`, which in a long replication is before that does."""

    replication: int
    end: float
    is_whole: bool
    courses: dict[Who, Course]


def watch_of(kind: Kind, at_first: Sequence[str], over_time: Sequence[str] = ()) -> Watch:
    """A run from an earlier version has its own copy of a library, whose kinds may lack some of these attributes."""
    lists = (tuple(kind.attributes[x] for x in each if x in kind.attributes) for each in (at_first, over_time))
    return Watch(kind, *lists)


class Watcher:
    """Raises ModelError if the run cannot be replayed. At most one of the watches may have attributes `over_time`."""

    def __init__(self, stored: StoredRun, watches: Sequence[Watch]) -> None:
        self._plan, self._watches = stored.plan, tuple(watches)
        self._engine = usable_engine(stored.run.engine)[0]
        self._simulator = Simulator(self._plan, self._engine, keep_going=False, watches=self._watches)

    def _run(self, scenario: ScenarioResults, end: float, receive: Callable[[Words], None], row: int) -> Outcome:
        number = [each.name for each in self._plan.scenarios].index(scenario.name)
        replication = scenario.replications.item(row)
        settings = run_inputs(replaying.settings_of(self._plan.scenarios[number], scenario)) | {"trace's end": end}
        outcome = self._simulator.simulate(Task(number, replication, replication), settings, trace=receive)
        if outcome.batch.failures or not replaying.agrees(outcome.batch, scenario):
            raise failure(None, "a replay does not give the run's results")
        return outcome

    def census(self, scenario: ScenarioResults) -> dict[Kind, Census]:
        """The instances that handled an event at time 0, as they stood at the end of that instant."""
        received, found = self._run(scenario, 0.0, lambda words: None, _finished(scenario)[0]).received, {}
        for watch in self._watches:
            words = received.get(Channel("census", watch.kind), np.zeros(0, np.int64))
            reader, own = Reader(self._simulator.legend.texts, _thinned(words, watch)), Census()
            while reader.position < len(reader.words):
                who = reader.value(INSTANCE)
                own[who] = {each.name: reader.value(each.type) for each in watch.at_first}
            found[watch.kind] = own
        return found

    def replay(self, scenario: ScenarioResults, followed: Collection[Who]) -> Replay:
        return self.replays(scenario, followed, 1)[0]

    def replays(self, scenario: ScenarioResults, followed: Collection[Who], most: int) -> list[Replay]:
        """Of the first replications that finished: fewer if they are long."""
        share = _MOST_EVENTS[self._engine] * len(scenario.replications) / max(1, scenario.events)
        rows = _finished(scenario)[: max(1, min(most, int(share)))]
        return [self._replay(scenario, followed, row, share) for row in rows]

    def _replay(self, scenario: ScenarioResults, followed: Collection[Who], row: int, share: float) -> Replay:
        (attributes,) = (watch.over_time for watch in self._watches if watch.over_time)
        sieve, whole = _Sieve([each.identity for each in followed], 2 + len(attributes)), scenario.end_times.item(row)
        self._run(scenario, math.inf if share >= 1 else share * whole, sieve.receive, row)
        rows, courses = np.concatenate(sieve.kept), {}
        end = rows.view(np.float64)[_MOST_ROWS, 1].item() if len(rows) > _MOST_ROWS else min(1, share) * whole
        for who in followed:
            own = rows[(rows[:, 0] == who.identity) & (rows.view(np.float64)[:, 1] <= end)]
            own = own[np.append(own[1:, 1] != own[:-1, 1], True)[: len(own)]]
            reals = own.view(np.float64)
            values = {
                each.name: reals[:, n] if each.type is REAL else own[:, n].astype(np.float64)
                for n, each in enumerate(attributes, 2)
            }
            courses[who] = Course(reals[:, 1], values)
        return Replay(scenario.replications.item(row), end, end == whole, courses)

    def name(self, who: Who) -> str:
        """Its own, without its group's, if it has one."""
        return self._simulator.legend.texts[who.name] if who.name else who.label

    def result(self, who: Who) -> str:
        """What its statistics start with, in details.csv."""
        texts = self._simulator.legend.texts
        return f"{texts.locate(who.identity)[0].name}[{texts[who.name]}]"


def _thinned(words: Words, watch: Watch) -> Words:
    """Only an instance's last record counts. Where all are as long, the others need not be read."""
    if any(isinstance(each.type, ListOf) for each in watch.at_first):
        return words
    rows = words.reshape(-1, 2 + sum(1 + is_reference(each.type) for each in watch.at_first))[::-1]
    return rows[np.unique(rows[:, 0], return_index=True)[1]].ravel()


def _finished(scenario: ScenarioResults) -> list[int]:
    found = [n for n, reason in enumerate(scenario.stop_reasons) if reason != FAILED]
    if not found:
        raise failure(None, "no replication finished")
    return found


class _Sieve:
    """Keeps the rows of some instances, from words that arrive cut anywhere."""

    def __init__(self, identities: list[int], width: int) -> None:
        self._identities, self._width, self._count = np.array(identities, np.int64), width, 0
        self._rest: Words = np.zeros(0, np.int64)
        self.kept: list[Words] = [np.zeros((0, width), np.int64)]

    def receive(self, words: Words) -> None:
        if self._count <= _MOST_ROWS:
            words = np.concatenate((self._rest, words))
            whole = len(words) - len(words) % self._width
            rows, self._rest = words[:whole].reshape(-1, self._width), words[whole:]
            self.kept.append(rows[np.isin(rows[:, 0], self._identities)])
            self._count += len(self.kept[-1])
