"""The accumulator behind one value of one statistic.

A cell is two reals in a window, a total and a weight, and is known by the index of the first. A quantile's
total is the number of its sketch. A time average's total is an area, and its weight is the last level.
A time share's weight is the time that its area covers.
"""

import math
from typing import NamedTuple

from dtsim.core.builder import choice, greatest, least, op, pack, real
from dtsim.core.nodes import INT, REAL, REF, Expr, Field, Global, ListOf, Record, TupleOf, const
from dtsim.lower.context import NOW, Code, outlined
from dtsim.lower.runtime import arithmetic
from dtsim.model.symbols import Form

WIDTH = 2
# A bucket is a key, a count, and the least and greatest value in it. The buckets are sorted by key.
_BUCKET = TupleOf((INT, REAL, REAL, REAL))
_SKETCH = Record("sketch")
_BUCKETS = Field(_SKETCH, "buckets", ListOf(_BUCKET))
# Keeping 8 bits of the fraction gives 256 buckets to each doubling, none wider than 0.4%.
_DROPPED_BITS = 52 - 8


class Window(NamedTuple):
    name: str

    @property
    def cells(self) -> Expr:
        return Global(ListOf(REAL), ("cells", self.name))

    @property
    def sketches(self) -> Expr:
        return Global(ListOf(REF), ("sketches", self.name))

    @property
    def since(self) -> Expr:
        """When it was last cleared."""
        return Global(REAL, ("since", self.name))


# The interval has its own window, so that sampling changes no bit of the results.
RUN, INTERVAL = Window("run"), Window("interval")


def windows(b: Code) -> tuple[Window, ...]:
    return (RUN, INTERVAL) if b.features.samples else (RUN,)


@outlined(INT)
def allocate(b: Code, count: Expr, place: Expr) -> Expr:
    """So many cells in a row, at the same index in every window."""
    first = b.let(RUN.cells.size)
    with b.count(count * WIDTH):
        for window in windows(b):
            b.do("append", window.cells, 0.0, place=place)
    return first


@outlined(hint="cold")
def clear(b: Code, window: Window) -> None:
    with b.count(window.cells.size) as index:
        b.set(window.cells[index], 0.0)
    with b.each(window.sketches) as sketch:
        b.free(sketch, _SKETCH)
    b.do("clear", window.sketches)
    b.set(window.since, NOW)


def add(b: Code, window: Window, form: Form, cell: Expr, value: Expr, weight: Expr, place: Expr) -> None:
    """Add an observation, or all that another cell holds."""
    if form is Form.QUANTILE:
        _add_to_sketch(b, _sketch(b, window, cell, place), pack(_bucket_key(value), weight, value, value), place)
        b.increase(window.cells[cell + 1], weight)
    else:
        add_to(b, form, window.cells[cell], window.cells[cell + 1], value, weight, place)


def add_to(b: Code, form: Form, total: Expr, weights: Expr, value: Expr, weight: Expr, place: Expr) -> None:
    if form in (Form.MINIMUM, Form.MAXIMUM):
        extreme = least(total, value) if form is Form.MINIMUM else greatest(total, value)
        b.set(total, choice(weights.eq(0), value, extreme))
    else:
        b.set(total, arithmetic.checked(b, "+", total, value, place))
    if form not in (Form.COUNT, Form.SUM, Form.RATE, Form.FINAL):
        b.increase(weights, weight)


@outlined()
def merge(b: Code, window: Window, form: Form, into: Expr, cell: Expr, place: Expr) -> None:
    total, weight = b.let(window.cells[cell]), b.let(window.cells[cell + 1])
    if form in (Form.QUANTILE, Form.MINIMUM, Form.MAXIMUM):
        b.return_if(weight.eq(0))
    if form is Form.QUANTILE:
        sketch = _sketch(b, window, into, place)
        with b.each(_BUCKETS.of(_sketch(b, window, cell, place))) as bucket:
            _add_to_sketch(b, sketch, bucket, place)
        b.increase(window.cells[into + 1], weight)
    else:
        add(b, window, form, into, total, weight, place)


def read(b: Code, window: Window, form: Form, share: float, cell: Expr) -> Expr:
    """The value, or NaN if it is missing."""
    total, weight = window.cells[cell], window.cells[cell + 1]
    if form in (Form.TIME_AVERAGE, Form.RATE):
        return choice(window.since < NOW, total / (NOW - window.since), weight)
    if form.adds_up:
        return total
    if form is Form.QUANTILE:
        return _quantile(b, window, cell, const(share))
    return choice(weight.eq(0), math.nan, total if form in (Form.MINIMUM, Form.MAXIMUM) else total / weight)


@outlined(REF)
def _sketch(b: Code, window: Window, cell: Expr, place: Expr) -> Expr:
    with b.if_(window.cells[cell].eq(0)):
        b.do("append", window.sketches, b.new(_SKETCH, place), place=place)
        b.set(window.cells[cell], real(window.sketches.size))
    return window.sketches[op(INT, "whole", window.cells[cell]) - 1]


def _bucket_key(value: Expr) -> Expr:
    """The leading bits of a real grow with its logarithm. Zero has a bucket to itself."""
    size = op(INT, "shift", op(INT, "bits", op(REAL, "abs", value)), _DROPPED_BITS) + 1
    return choice(value > 0, size, choice(value < 0, -size, 0))


@outlined()
def _add_to_sketch(b: Code, sketch: Expr, new: Expr, place: Expr) -> None:
    buckets = b.let(_BUCKETS.of(sketch))
    low, high = b.variable(0), b.variable(buckets.size)
    with b.while_(low < high):
        middle = b.let(op(INT, "shift", low + high, 1))
        earlier = b.let(buckets[middle][0] < new[0])
        b.set(low, choice(earlier, middle + 1, low))
        b.set(high, choice(earlier, high, middle))
    with b.if_((low < buckets.size) & buckets[low][0].eq(new[0])):
        old = b.let(buckets[low])
        b.set(buckets[low], pack(old[0], old[1] + new[1], least(old[2], new[2]), greatest(old[3], new[3])))
    with b.else_():
        b.do("insert", buckets, low, new, place=place)


@outlined(REAL)
def _quantile(b: Code, window: Window, cell: Expr, share: Expr) -> Expr:
    """The least value with that share of the observations at or below it, taken as evenly spread in its bucket."""
    count = window.cells[cell + 1]
    b.return_if(count.eq(0), math.nan)
    # The margin keeps a product such as 0.07 * 100 from rounding up past a whole number.
    rank = b.variable(greatest(op(REAL, "ceil", share * count * (1 - 2.0**-50)), 1.0))
    with b.each(_BUCKETS.of(_sketch(b, window, cell, const(0)))) as bucket:
        size, low, high = bucket[1], bucket[2], bucket[3]
        with b.if_(rank <= size):
            b.return_if(low.eq(high) | rank.eq(size), high)
            b.return_(low + (high - low) * ((rank - 1) / (size - 1)))
        b.set(rank, rank - size)
    return const(math.nan)
