"""The accumulator behind one value of one statistic.

A cell is two reals in a window, a total and a weight, and is known by the index of the first. The total of a
quantile, a deviation or a distribution is the number of its sketch. A time average's total is an area, and its
weight is the last level. A ratio of levels has two areas. An extreme level's weight is above 0 once it has one.
Any other level's weight is the time that it covers.
"""

import math
from typing import NamedTuple

from dtsim.core.builder import choice, greatest, least, op, real
from dtsim.core.nodes import INT, REAL, REF, Const, Expr, Global, ListOf, const
from dtsim.lower.context import NOW, Code, outlined
from dtsim.lower.measures import sketches
from dtsim.lower.measures.sketches import BUCKETS, SKETCH, TOTAL
from dtsim.lower.runtime import arithmetic
from dtsim.model.symbols import Form, Statistic

WIDTH = 2
SKETCHED = (Form.QUANTILE, Form.STDEV, Form.DISTRIBUTION)
EXTREMES = (Form.MINIMUM, Form.MAXIMUM)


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
        b.free(sketch, SKETCH)
    b.do("clear", window.sketches)
    b.set(window.since, NOW)


def add(b: Code, window: Window, form: Form, cell: Expr, value: Expr, weight: Expr, place: Expr) -> None:
    """Add an observation or, unless the form is sketched, all that another cell holds."""
    if form not in SKETCHED:
        add_to(b, form, window.cells[cell], window.cells[cell + 1], value, weight, place)
        return
    sketch = sketch_of(b, window, cell, place)
    if form is not Form.STDEV:
        sketches.add_bucket(b, sketch, sketches.bucket_of(value, weight), place)
    if form is not Form.QUANTILE:
        sketches.add_moments(b, sketch, window.cells[cell + 1], weight, value, const(0.0), const(0.0))
    if form is Form.DISTRIBUTION:
        b.set(TOTAL.of(sketch), arithmetic.checked(b, "+", TOTAL.of(sketch), value * weight, place))
    b.increase(window.cells[cell + 1], weight)


def add_to(b: Code, form: Form, total: Expr, weights: Expr, value: Expr, weight: Expr, place: Expr) -> None:
    if form in EXTREMES:
        extreme = least(total, value) if form is Form.MINIMUM else greatest(total, value)
        b.set(total, choice(weights.eq(0), value, extreme))
    elif not isinstance(value, Const) or value.value:
        b.set(total, arithmetic.checked(b, "+", total, value, place))
    if form not in (Form.COUNT, Form.SUM, Form.RATE, Form.FINAL):
        b.increase(weights, weight)


@outlined()
def merge(b: Code, window: Window, form: Form, into: Expr, cell: Expr, place: Expr) -> None:
    total, weight = b.let(window.cells[cell]), b.let(window.cells[cell + 1])
    if form in (*SKETCHED, *EXTREMES):
        b.return_if(weight.eq(0))
    if form not in SKETCHED:
        add(b, window, form, into, total, weight, place)
        return
    sketch, other = sketch_of(b, window, into, place), sketch_of(b, window, cell, place)
    if form is not Form.STDEV:
        with b.each(BUCKETS.of(other)) as bucket:
            sketches.add_bucket(b, sketch, bucket, place)
    if form is not Form.QUANTILE:
        sketches.add_moments(b, sketch, window.cells[into + 1], weight, *sketches.moments(other))
    if form is Form.DISTRIBUTION:
        b.set(TOTAL.of(sketch), arithmetic.checked(b, "+", TOTAL.of(sketch), TOTAL.of(other), place))
    b.increase(window.cells[into + 1], weight)


def read(b: Code, window: Window, statistic: Statistic, cell: Expr) -> Expr:
    """The value, or NaN if it is missing."""
    form, total, weight = statistic.form, window.cells[cell], window.cells[cell + 1]
    if form in (Form.TIME_AVERAGE, Form.RATE):
        return choice(window.since < NOW, total / (NOW - window.since), weight)
    if form.adds_up:
        return total
    if form in SKETCHED:
        by_time = (statistic.source or statistic).integrates
        return _read_sketch(b, window, form, by_time, cell, const(statistic.share))
    return choice(weight.eq(0), math.nan, total if form in EXTREMES else total / weight)


@outlined(REAL)
def _read_sketch(b: Code, window: Window, form: Form, by_time: bool, cell: Expr, share: Expr) -> Expr:
    weight = b.let(window.cells[cell + 1])
    b.return_if(weight.eq(0), math.nan)
    sketch = sketch_of(b, window, cell, const(0))
    if form is Form.QUANTILE:
        return (sketches.quantile_by_time if by_time else sketches.quantile_by_count)(b, sketch, weight, share)
    if form is Form.STDEV:
        return sketches.deviation(sketch, weight if by_time else weight - 1)
    return TOTAL.of(sketch) / weight


@outlined(REF)
def sketch_of(b: Code, window: Window, cell: Expr, place: Expr) -> Expr:
    with b.if_(window.cells[cell].eq(0)):
        b.do("append", window.sketches, b.new(SKETCH, place), place=place)
        b.set(window.cells[cell], real(window.sketches.size))
    return window.sketches[op(INT, "whole", window.cells[cell]) - 1]
