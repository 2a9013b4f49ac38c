"""Runs today's table of stocks and the optimized one on the same demand, as an ordinary run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Value, Variation
from dtsim.experiment.results.run import Run
from dtsim.experiment.running import runner
from dtsim.libraries.inventory.chain import TODAY
from dtsim.libraries.inventory.levels.formulas.stocks import Stock
from dtsim.libraries.inventory.levels.lengths import paces_of, time_to_fill
from dtsim.libraries.inventory.levels.network import Network
from dtsim.libraries.inventory.levels.solving import Outcome
from dtsim.support.diagnostics import Diagnostic, diagnostic

OPTIMIZED = "optimized"
_WORK, _WORK_A_STOCK, _REPLICATIONS, _FEWEST_REPLICATIONS = 1e6, 2e4, 20, 3
_MOST_WORK, _SHARE_OF_COST = 6e6, 0.8


def _time_to_settle(network: Network, stock: Stock, outcome: Outcome) -> float:
    """To use up what it has at the start, under either table, and to have more sent."""
    form, levels = network.forms[stock.row], outcome.levels
    span = max(levels.span if levels else 1, round((form.span(stock.policy) or 0) / stock.step))
    excess = max(0, (stock.initial or 0) - levels.top) if levels else 0
    return time_to_fill(stock) + stock.cycle(span + excess)


def settings_for(
    network: Network, outcomes: Mapping[Stock, Outcome], effort: float
) -> tuple[dict[str, int], list[Diagnostic]]:
    """The warm-up is enough for the stocks that make up most of the cost, if the work allows."""
    used = [each for each in network.stocks if each.is_used]
    paces = paces_of(network.pieces, {stock: each.levels.span for stock, each in outcomes.items() if each.levels})
    rate = sum({piece.is_entangled or piece: each.work for piece, each in paces.items()}.values())
    times = np.array([_time_to_settle(network, each, outcomes[each]) for each in used])
    costs = np.cumsum(np.array([outcomes[each].cost.mean + 1e-12 for each in used])[times.argsort()])
    wanted = float(np.sort(times)[np.searchsorted(costs, _SHARE_OF_COST * costs[-1])])
    time = effort * min(_MOST_WORK, _WORK + _WORK_A_STOCK * len(used)) / rate
    count = int(min(_REPLICATIONS, max(_FEWEST_REPLICATIONS, time / (5 * wanted))))
    end = max(time / count, 2 * float(np.median(times)) if time < wanted * count else 0)
    warm_up, notes = max(min(wanted, end / 2), min(float(times.max()), end / 5), end / 20), []
    if wanted > end / 2:
        message = "the comparison is too short for the slower stocks to settle, so their start bears on its figures"
        notes.append(diagnostic("note", None, message, "a higher --effort lengthens it"))
    warm_up, end = (math.ceil(float(f"{each:.2g}")) for each in (warm_up, end))
    return {"replications": count, "warmUp": warm_up, "maxTime": max(end, 2 * warm_up)}, notes


def compare(
    network: Network,
    models: Models,
    path: Path,
    table: bytes,
    settings: Mapping[str, int],
    made_by: str,
    options: runner.Options,
) -> Run:
    """The optimized `table` stands at that path, whether or not it has been written there."""
    points: dict[str, Mapping[str, Value]] = {TODAY: {}} if network.has_levels_today else {}
    request = network.chain.plan.request
    variation = Variation(None, points | {OPTIMIZED: {"stockTable": str(path)}})
    request = replace(request, settings={**request.settings, **settings}, variation=variation, made_by=made_by)
    return runner.run(plan(request, models, {path: table}), options)
