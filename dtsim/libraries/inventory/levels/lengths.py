"""How long to simulate. Work is counted in events, which unlike seconds are the same on every machine."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dtsim.libraries.inventory.levels.formulas.stocks import Stock
from dtsim.libraries.inventory.levels.lab import Length
from dtsim.libraries.inventory.levels.linking import Piece

_REPLICATIONS, _FEWEST_REPLICATIONS, _WORK_IF_ENTANGLED = 10, 5, 2


class Pace(NamedTuple):
    """The work in a unit of time, the time to forget the start, and the time that a shortage may bear on the next."""

    work: float
    warm_up: float
    memory: float
    stocks: int


def time_to_fill(stock: Stock) -> float:
    """The longest from an order at the top of its tree to a delivery here."""
    own = min(float(stock.lead.values[-1]), 4 * stock.lead.mean) + stock.review
    return own + (time_to_fill(stock.supplier) if stock.supplier else stock.first_review)


def pace_of(pieces: Sequence[Piece], spans: Mapping[Stock, int]) -> Pace:
    stocks = [each for piece in pieces for each in piece.stocks if each.is_used]
    work = sum(1 / each.review for piece in pieces for each in piece.stocks if each.review)
    work += sum((each.demand.rate if each.demand else 0) + each.orders(spans) for each in stocks)
    cycles = {each: each.cycle(spans.get(each) or each.usual_span) for each in stocks}
    is_entangled = pieces[0].is_entangled
    # The lab spreads the shops' positions at the start, but not the hubs'.
    warm_up = max(time_to_fill(each) + cycles[each] * bool(each.below or is_entangled) for each in stocks)
    memory = warm_up + sorted(cycles.values())[len(cycles) // 2]
    return Pace(work * (_WORK_IF_ENTANGLED if is_entangled else 1), max(warm_up, memory / 100), memory, len(stocks))


def paces_of(pieces: Sequence[Piece], spans: Mapping[Stock, int]) -> dict[Piece, Pace]:
    """Entangled pieces run together, and so have one pace."""
    entangled = [each for each in pieces if each.is_entangled]
    shared = dict.fromkeys(entangled, pace_of(entangled, spans)) if entangled else {}
    return {each: shared.get(each) or pace_of([each], spans) for each in pieces}


def shares(paces: Mapping[Piece, Pace], work: float) -> dict[Piece, float]:
    """A piece that needs more work for the same precision gets more, but not enough to catch up."""
    needs = {piece: math.sqrt(each.work * each.memory * each.stocks) for piece, each in paces.items()}
    total = sum({piece.is_entangled or piece: need for piece, need in needs.items()}.values())
    return {piece: work * need / total for piece, need in needs.items()}


def length_for(pace: Pace, work: float, first: int) -> Length:
    """In round figures, so that many pieces have the same and can run as one. It is never less than a warm-up."""
    time = work / pace.work
    count = _REPLICATIONS if time > 10 * _REPLICATIONS * pace.warm_up else _FEWEST_REPLICATIONS
    warm_up = 2 ** (math.ceil(2 * math.log2(max(pace.warm_up, time / count / 30))) / 2)
    return Length(warm_up, warm_up * 2 ** round(math.log2(max(1, time / count / warm_up - 1))), first, count)
