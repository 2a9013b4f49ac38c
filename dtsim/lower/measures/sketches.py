"""A sketch sums up weighted values in bounded memory: buckets for their quantiles, and moments for their spread."""

import math

from dtsim.core.builder import choice, greatest, least, op, pack
from dtsim.core.nodes import INT, REAL, Expr, Field, ListOf, Record, TupleOf, const
from dtsim.lower.context import Code, outlined

SKETCH = Record("sketch")
# A bucket is a key, a weight, and the least and greatest value in it. The buckets are sorted by key.
BUCKETS = Field(SKETCH, "buckets", ListOf(TupleOf((INT, REAL, REAL, REAL))))
TOTAL = Field(SKETCH, "total", REAL)
# The mean is measured from the first value, so that a large one costs the spread no digits.
_ORIGIN, _MEAN, _SQUARES = (Field(SKETCH, name, REAL) for name in ("origin", "mean", "squares"))
# Keeping 8 bits of the fraction gives 256 buckets to each doubling, none wider than 0.4%.
_DROPPED_BITS = 52 - 8


def bucket_of(value: Expr, weight: Expr) -> Expr:
    """The leading bits of a real grow with its logarithm. Zero has a bucket to itself."""
    size = op(INT, "shift", op(INT, "bits", op(REAL, "abs", value)), _DROPPED_BITS) + 1
    return pack(choice(value > 0, size, choice(value < 0, -size, 0)), weight, value, value)


@outlined()
def add_bucket(b: Code, sketch: Expr, new: Expr, place: Expr) -> None:
    buckets = b.let(BUCKETS.of(sketch))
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
def quantile_by_count(b: Code, sketch: Expr, count: Expr, share: Expr) -> Expr:
    """The least value with that share of the observations at or below it, taken as evenly spread in its bucket."""
    # The margin keeps a product such as 0.07 * 100 from rounding up past a whole number.
    rank = b.variable(greatest(op(REAL, "ceil", share * count * (1 - 2.0**-50)), 1.0))
    with b.each(BUCKETS.of(sketch)) as bucket:
        size, low, high = bucket[1], bucket[2], bucket[3]
        with b.if_(rank <= size):
            b.return_if(low.eq(high) | rank.eq(size), high)
            b.return_(low + (high - low) * ((rank - 1) / (size - 1)))
        b.set(rank, rank - size)
    return const(math.nan)


@outlined(REAL)
def quantile_by_time(b: Code, sketch: Expr, time: Expr, share: Expr) -> Expr:
    """The least level with that share of the time at or below it."""
    buckets, left = b.let(BUCKETS.of(sketch)), b.variable(share * time)
    with b.each(buckets) as bucket:
        length, low, high = bucket[1], bucket[2], bucket[3]
        # Lengths are rounded, and a level that holds just that share must still be the answer.
        with b.if_((share < 1) & (left <= length + time * 2.0**-40)):
            b.return_(choice(low.eq(high) | (left >= length), high, low + (high - low) * (left / length)))
        b.set(left, left - length)
    return buckets[buckets.size - 1][3]


def moments(sketch: Expr) -> tuple[Expr, Expr, Expr]:
    return _ORIGIN.of(sketch), _MEAN.of(sketch), _SQUARES.of(sketch)


@outlined()
def add_moments(b: Code, sketch: Expr, had: Expr, weight: Expr, origin: Expr, mean: Expr, squares: Expr) -> None:
    """Pool more values with the weight that it `had` (Chan, Golub and LeVeque, 1979)."""
    b.set(_ORIGIN.of(sketch), choice(had.eq(0), origin, _ORIGIN.of(sketch)))
    gap = b.let((origin - _ORIGIN.of(sketch)) + (mean - _MEAN.of(sketch)))
    step = b.let(gap * (weight / (had + weight)))
    b.increase(_MEAN.of(sketch), step)
    b.increase(_SQUARES.of(sketch), squares + had * gap * step)


def deviation(sketch: Expr, divisor: Expr) -> Expr:
    """Missing if there are too few values, or an infinite one."""
    squares = _SQUARES.of(sketch)
    return choice((divisor > 0) & (squares < math.inf), op(REAL, "sqrt", squares / divisor), math.nan)
