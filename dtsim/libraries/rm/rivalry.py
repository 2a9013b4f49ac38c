"""Iterates the firms' best replies, on one fixed sample of customers, until none can gain by moving alone."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dtsim.engines import usable_engine
from dtsim.experiment.analysis.intervals import Estimate, estimate
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Variation
from dtsim.experiment.running import runner
from dtsim.libraries.rm.network import Network
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.support.diagnostics import failure

Setting = Mapping[str, Any]  # by cell
_CONFIDENCE, _STEPS, _STEPS_OF_A_RANGE, _CUSTOMERS = 0.95, 8, 1000, 300_000


class _Lever(NamedTuple):
    """A price, or one `item` of a list of limits. The `values` rise."""

    firm: str
    cell: str
    item: int | None
    values: Sequence[float]
    is_nested: bool = False

    def moved(self, setting: Setting, value: float) -> Setting:
        if self.item is None:
            return {**setting, self.cell: value}
        limits = list(setting[self.cell])
        for place, limit in enumerate(limits):
            if place == self.item or (self.is_nested and (limit > value if place > self.item else limit < value)):
                limits[place] = value
        return {**setting, self.cell: limits}


@dataclass(frozen=True)
class Equilibrium:
    """`settings` are where the replies ended, by cell, and `rounds` all that they went through.

    The `outcome` is "settled", "cycles" or "unfinished". `profits` are by firm, on customers that the search never met.
    """

    outcome: str
    settings: dict[str, Any]
    rounds: list[dict[str, Any]]
    profits: dict[str, Estimate]


def _levers(network: Network) -> Iterator[tuple[_Lever, Any]]:
    """Each with its cell's value today."""
    tables, outlook, priced = network.tables, network.outlook, set[int]()
    kinds = tables.rows("control").kinds if tables.count("control") else []
    for leg, limits, kind in zip(
        tables.given("control", "resource"), tables.given("control", "limits"), kinds, strict=True
    ):
        lineage, resource = {each.name for each in kind.lineage()}, outlook.resources[leg]
        if lineage & {"pricing", "dynamic"}:
            priced.add(leg)
        if limits and "replannedNesting" not in lineage:
            is_nested, values = "standardNesting" in lineage, range(max(resource.capacity, *limits) + 1)
            for item in range(is_nested and len(limits) > 1, len(limits)):
                cell = f"control[{network.resources[leg]}].limits"
                yield _Lever(network.firms[resource.firm], cell, item, values, is_nested), list(limits)
    ranges = (tables.column("products", name) for name in ("ladder", "leastPrice", "mostPrice"))
    for product, ladder, least, most in zip(network.products, *ranges, strict=True):
        if (ladder or most < math.inf) and priced.isdisjoint(product.resources):
            rungs = (
                sorted(ladder)
                if ladder
                else [float(f"{x:.10g}") for x in np.linspace(least, most, _STEPS_OF_A_RANGE + 1)]
            )
            firm = network.firms[outlook.resources[product.resources[0]].firm]
            yield _Lever(firm, f"products[{product.name}].price", None, rungs), product.price


class _Market:
    def __init__(self, network: Network, replications: int, seed: int, jobs: int | None) -> None:
        self._network, self._replications, self._seed = network, replications, seed
        self._options = runner.Options(usable_engine("native")[0], jobs)
        self._known: dict[str, dict[str, Reals]] = {}

    def profits(self, settings: Sequence[Setting], is_fresh: bool = False) -> list[dict[str, Reals]]:
        """Each firm's, in each replication."""
        known, firms = {} if is_fresh else self._known, self._network.firms
        if new := {key: each for each in settings if (key := repr(each)) not in known}:
            measures = {
                f"profit{n}": f'firms["{name.replace(chr(34), chr(34) * 2)}"].profit' for n, name in enumerate(firms)
            }
            variation = Variation(None, {str(n): each for n, each in enumerate(new.values())}, measures)
            sample = {"seed": 2 * self._seed + is_fresh, "replications": self._replications}
            request = replace(
                self._network.request, settings={**self._network.request.settings, **sample}, variation=variation
            )
            run = runner.run(plan(request, self._network.models), self._options)
            for key, scenario in zip(new, run.scenarios, strict=True):
                known[key] = {firm: scenario.column(name).copy() for firm, name in zip(firms, measures, strict=True)}
        return [known[repr(each)] for each in settings]

    def reply(self, lever: _Lever, setting: Setting) -> Setting:
        """Tries values across the whole range, then closer round the best. It moves only for a gain that is shown."""
        values = lever.values
        while True:
            places = sorted({round(each) for each in np.linspace(0, len(values) - 1, _STEPS + 1).tolist()})
            tried = [lever.moved(setting, values[place]) for place in places]
            today, *found = (each[lever.firm] for each in self.profits([setting, *tried]))
            best = int(np.argmax([each.mean() for each in found]))
            if len(places) == len(values):
                gain = estimate(found[best] - today, _CONFIDENCE)
                return tried[best] if gain.mean > gain.half_width else setting
            values = values[places[max(0, best - 1)] : places[min(_STEPS, best + 1)] + 1]


def equilibrium(
    network: Network, *, replications: int | None = None, rounds: int = 20, seed: int = 0, jobs: int | None = None
) -> Equilibrium:
    """From the folder's own limits and prices. In a round, every firm replies to what the others did in the last."""
    return replies(network, lambda *_: None, replications, rounds, seed, jobs)


def replies(
    network: Network,
    show: Callable[[int, dict[str, Any]], None],
    replications: int | None,
    rounds: int,
    seed: int,
    jobs: int | None,
) -> Equilibrium:
    """`show` is given each round's setting as soon as it is known."""
    if replications is None:
        replications = max(
            100, min(20_000, round(_CUSTOMERS / max(1, sum(each.total for each in network.outlook.sources))))
        )
    if replications < 2 or rounds < 1:
        raise ValueError("replications must be 2 or more, and rounds 1 or more")
    if not network.firms:
        raise failure(None, f"'{network.folder}' has no firms", "list them in firms.csv, and give each resource a firm")
    if not (levers := list(_levers(network))):
        hint = "give its resources limits in controls.csv, or its products a ladder, or a leastPrice and a mostPrice"
        raise failure(None, "no firm has a limit or a price to choose", hint)
    market, history = _Market(network, replications, seed, jobs), [{lever.cell: value for lever, value in levers}]
    while len(history) <= rounds and history[-1] not in history[:-1]:
        show(len(history) - 1, history[-1])
        moves = dict[str, Setting](dict.fromkeys(network.firms, history[-1]))
        for lever, _ in levers:
            moves[lever.firm] = market.reply(lever, moves[lever.firm])
        history.append({lever.cell: moves[lever.firm][lever.cell] for lever, _ in levers})
    outcome = "settled" if history[-1] == history[-2] else "cycles" if history[-1] in history[:-1] else "unfinished"
    if outcome != "settled":
        show(len(history) - 1, history[-1])
    (fresh,) = market.profits(history[-1:], is_fresh=True)
    profits = {firm: estimate(each, _CONFIDENCE) for firm, each in fresh.items()}
    return Equilibrium(outcome, history[-1], history[:-1] if outcome == "settled" else history, profits)
