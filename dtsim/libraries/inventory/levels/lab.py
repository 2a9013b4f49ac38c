"""Simulates pieces of a chain with other levels, each for as long as suits it, on the chain's own model."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dtsim.engines.interface import Words
from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.codec.inputs import Inputs, run_inputs
from dtsim.experiment.population.rows import Population, Rows
from dtsim.experiment.results.batch import Task
from dtsim.experiment.running.simulator import Simulator
from dtsim.libraries.inventory.chain import Chain
from dtsim.libraries.inventory.levels.cells import Cells
from dtsim.libraries.inventory.levels.describing import DEMAND_GROUPS, Tables
from dtsim.libraries.inventory.levels.formulas.stocks import Stock
from dtsim.libraries.inventory.levels.linking import Links, Piece
from dtsim.lower.legend import Channel
from dtsim.model import typed
from dtsim.model.symbols import Attribute, Column, Group
from dtsim.support.diagnostics import Diagnostic, ModelError
from dtsim.support.nodes import walk

_ROW_OF_A_STOCK = ("policies", "backlogOrders", "stocks", "customers")
_WORDS_BEFORE_STATISTICS = 5


class Length(NamedTuple):
    """The replications from `first` on. The comparison's are from 1, so the lab's keep well clear of those."""

    warm_up: float
    time: float
    first: int
    replications: int


class Trial(NamedTuple):
    piece: Piece
    cells: Mapping[Stock, Cells]
    length: Length


class Measured(NamedTuple):
    """For each unit of time, with a row for each replication and a column for each stock of a piece.

    `sales` are what its customers asked for, `filled` what they got at once, and `short` is as in Figures.
    """

    cost: Reals
    sales: Reals
    filled: Reals
    short: Reals
    on_order: Reals
    received: Reals


class Bench:
    """The chain's model, which is compiled when it is first run."""

    def __init__(self, chain: Chain, engine: str, jobs: int) -> None:
        self.chain, self._engine = chain, engine
        self.jobs = jobs if engine == "native" else 1

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.chain.plan, self._engine, keep_going=False)

    def check(self, cells: Mapping[int, Cells]) -> None:
        """Raises what a run would at its start."""
        population = dict(self.chain.population)
        policies = self.chain.plan.world.groups["policies"]
        population[policies] = with_cells(population[policies], cells)
        inputs = self.simulator.inputs_for(self.chain.scenario, population)
        if isinstance(fault := self.run(population, lambda: inputs, 0, 0, 1), Diagnostic):
            raise ModelError([fault])

    def run(
        self, population: Population, inputs: Callable[[], Inputs], warm_up: float, end: float, replication: int
    ) -> Mapping[Channel, Words] | Diagnostic:
        scenario = self.chain.plan.scenarios[self.chain.scenario]
        settings = scenario.settings | {"warmUp": float(warm_up), "maxTime": float(end), "sampleEvery": math.inf}
        words = inputs().words(run_inputs(settings), scenario.parameters)
        received = self.simulator.execute(Task(0, replication, replication), words, settings)[0]
        if not (faults := self.simulator.faults(received)):
            return received
        # So that the fault names the rows that were run.
        simulator = copy(self.simulator)
        simulator.plan = replace(simulator.plan, populations=[population])
        told = simulator.failure(0, faults[0], replace(scenario, name="")).diagnostic
        return replace(told, notes=told.notes[1:-1])


def with_cells(rows: Rows, cells: Mapping[int, Mapping[str, Any]]) -> Rows:
    columns: dict[Attribute | Column, list[Any]] = {}
    for row, own in cells.items():
        for name, value in own.items():
            if (attribute := rows.kinds[row].attributes[name]) not in columns:
                columns[attribute] = list(rows.values.get(attribute) or [None] * len(rows.kinds))
            columns[attribute][row] = value
    return replace(rows, values={**rows.values, **columns})


def _some(rows: Rows, kept: Sequence[int], names: list[str] | None = None) -> Rows:
    return replace(
        rows,
        table=replace(rows.table, lines=[rows.table.lines[row] for row in kept]),
        kinds=[rows.kinds[row] for row in kept],
        names=names or [rows.names[row] for row in kept],
        values={use: [values[row] for row in kept] for use, values in rows.values.items()},
    )


class Lab:
    def __init__(
        self, bench: Bench, tables: Tables, links: Links, pieces: list[Piece], cells: Mapping[Stock, Cells]
    ) -> None:
        self._bench, self._links, self._groups = bench, links, bench.chain.plan.world.groups
        self._entangled = [each for each in pieces if each.is_entangled]
        self._customers = {group: tables.stocks_of(group) for group in DEMAND_GROUPS}
        self._initial, self._latest = tables.given("stocks", "initial"), dict(cells)
        cost = bench.chain.plan.world.outputs["cost"].value
        self._costs = [(x.group, x.statistic.name) for x in walk(cost) if isinstance(x, typed.Result)]

    def measure(self, trials: Sequence[Trial]) -> list[Measured | Diagnostic]:
        """Entangled pieces that are not on trial run too, with the levels that they last had."""
        batches = defaultdict[tuple[Length, bool], list[Piece]](list)
        for piece, cells, length in trials:
            self._latest |= cells
            batches[length, piece.is_entangled].append(piece)
        found: dict[Piece, Measured | Diagnostic] = {}
        with ThreadPoolExecutor(self._bench.jobs) as pool:
            try:
                for (length, is_entangled), pieces in batches.items():
                    results = self._batch(self._entangled if is_entangled else pieces, length, pool)
                    found |= {each: results[each] for each in pieces}
            except BaseException:
                self._bench.simulator.interrupt()
                raise
        return [found[each.piece] for each in trials]

    def _batch(
        self, pieces: list[Piece], length: Length, pool: ThreadPoolExecutor
    ) -> dict[Piece, Measured | Diagnostic]:
        stocks = [stock for piece in pieces for stock in piece.stocks]
        population, owners = self._population(stocks, pieces[0].is_entangled)
        inputs, group = Inputs(self._bench.simulator.legend, population), self._groups["stocks"]
        starts = [self._starts(stock, piece, length.replications) for piece in pieces for stock in piece.stocks]
        numbers = self._bench.simulator.legend.texts.numbers
        places = {each: dict(zip(numbers(population[each].names), own, strict=True)) for each, own in owners.items()}

        def replicate(number: int) -> Reals | Diagnostic:
            opening = with_cells(population[group], {n: {"initial": x[number]} for n, x in enumerate(starts) if x})
            received = self._bench.run(
                population,
                lambda: inputs.changed_to(population | {group: opening}),
                length.warm_up,
                length.warm_up + length.time,
                length.first + number,
            )
            return received if isinstance(received, Diagnostic) else self._read(received, stocks, places, length.time)

        runs = list(pool.map(replicate, range(length.replications)))
        if fault := next((each for each in runs if isinstance(each, Diagnostic)), None):
            return dict.fromkeys(pieces, fault)
        ends = np.cumsum([len(each.stocks) for each in pieces])[:-1]
        parts = np.split(np.array(runs).swapaxes(0, 1), ends, axis=2)
        return {piece: Measured(*part) for piece, part in zip(pieces, parts, strict=True)}

    def _population(self, stocks: list[Stock], is_entangled: bool) -> tuple[Population, dict[Group, list[int]]]:
        """Only those stocks. Also, for each row whose figures are wanted, the place of the stock that they go to."""
        places, whole = {stock.row: place for place, stock in enumerate(stocks)}, self._bench.chain.population
        population, owners = {}, {self._groups["stocks"]: list(places.values())}
        for group, rows in whole.items():
            if group.name in DEMAND_GROUPS:
                served = self._customers[group.name]
                kept = (
                    list(places) if group.name in _ROW_OF_A_STOCK else [n for n, x in enumerate(served) if x in places]
                )
                # A name keeps its random stream the same in any company.
                population[group] = _some(rows, kept, [f"row {row}" for row in kept])
                owners[group] = [places[served[row]] for row in kept]
            elif group.name in _ROW_OF_A_STOCK:
                population[group] = _some(rows, list(places))
            elif group.name in ("items", "places"):
                population[group] = rows
            elif not is_entangled:
                population[group] = _some(rows, [])
            else:
                population[group] = rows
                if group.name in self._links.bearers:
                    bearers, numbers = self._links.bearers[group.name], range(len(rows.kinds))
                    population[group] = replace(rows, names=[f"row {row}" for row in numbers])
                    owners[group] = [places[bearers[row].row] if row in bearers else 0 for row in numbers]
        policies = self._groups["policies"]
        cells = {place: self._latest.get(stock, {}) for place, stock in enumerate(stocks)}
        return population | {policies: with_cells(population[policies], cells)}, owners

    def _starts(self, stock: Stock, piece: Piece, count: int) -> list[int] | None:
        """The stock at the start of each replication, so that a short one is already like the long run.

        A shop starts at an even spread of its positions, and no stock with more than its policy would hold.
        """
        cells, initial = self._latest.get(stock, {}), self._initial[stock.row]
        if stock.is_echelon or cells.keys().isdisjoint(("r", "S")):
            return None
        top = cells["r"] + cells["q"] if "q" in cells else cells["S"]
        fall = cells["q"] if "q" in cells else cells["S"] - cells.get("s", top)
        if not isinstance(top, int) or not isinstance(fall, int):
            return None
        if not stock.is_used:
            return None
        if initial is not None and initial >= 0 and "q" in cells:
            top -= (top - initial) % (fall if stock.below else math.gcd(fall, stock.through.factor))
        if stock.below or piece.is_entangled or (stock.supplier and any(each.is_echelon for each in piece.stocks)):
            return [max(0, top)] * count
        factor = max(1, round(stock.through.factor * stock.step))
        shares = ((number + 0.5) / count + 0.618 * stock.row for number in range(count))
        return [max(0, top - int(share % 1 * fall) // factor * factor) for share in shares]

    def _read(
        self, received: Mapping[Channel, Words], stocks: list[Stock], places: dict[Group, dict[int, int]], time: float
    ) -> Reals:
        legend, tallies = self._bench.simulator.legend, {}
        for group, own in places.items():
            family = {each.name: n for n, each in enumerate(legend.families[group.kind.root], _WORDS_BEFORE_STATISTICS)}
            words = received.get(Channel("named", group.kind.root), np.zeros(0, np.int64))
            words = words.reshape(-1, _WORDS_BEFORE_STATISTICS + len(legend.families[group.kind.root]))
            words = words[words[:, 2] == group.number]
            tallies[group.name] = family, np.nan_to_num(words.view(np.float64)), [own[x] for x in words[:, 4].tolist()]

        def total(group: str, *names: str) -> Reals:
            if group not in tallies or not tallies[group][2]:
                return np.zeros(len(stocks))
            family, values, owners = tallies[group]
            return np.asarray(np.bincount(owners, values[:, [family[x] for x in names]].prod(axis=1), len(stocks)))

        # Other stocks' orders count in a stock's own fill, and an order of several lines in no stream's.
        is_pooled = np.array([bool(each.below) and each not in self._links.ordered for each in stocks])
        sales, filled = (
            np.where(is_pooled, sum(total(each, *names) for each in DEMAND_GROUPS), total("stocks", *names))
            for names in (("demanded",), ("demanded", "unitFill"))
        )
        short = (
            (total("stocks", "backlog") + total("stocks", "lost") / time)
            * sales
            / np.maximum(total("stocks", "demanded"), 1e-300)
        )
        cost = sum(total(group.name, name) for group, name in self._costs)
        flows = sales / time, filled / time, short, total("stocks", "onOrder"), total("stocks", "received") / time
        return np.array([cost, *flows])
