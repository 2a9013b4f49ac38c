"""Makes moments that are equal on paper equal in the run, though 0.1 + 0.2 is not 0.3 in floating point.

A time that is within rounding of a simple fraction becomes the real nearest to that fraction, so errors never add up.
The denominators met so far make a grid, which is quick to test; only a time off the grid is searched for a new one.
A random moment plus a fraction is no fraction, and takes the time of any such event that is pending within rounding.
"""

import math
import sys
from collections.abc import Hashable
from fractions import Fraction
from functools import reduce

from dtsim.core.builder import choice, greatest, least, op
from dtsim.core.nodes import BOOL, FALSE, INT, REAL, Const, Expr, Global, ListOf, const
from dtsim.lower.context import NOW, Code, outlined

_ROUNDING = 2.0**-48  # as a share of a time
_SIMPLEST = 1e10  # the most that a fraction's numerator times its denominator can be; few random reals are near one
_FINEST = 2.0**45  # ticks from time 0; with more, rounding could reach from one to the next
# A search is slow, so a place in the model that gives random times in a row is searched only for everyday steps:
# four decimals, and twelfths, sevenths, minutes and the like.
_MOST_MISSES, _EVERYDAY = 8, 2.0**6 * 3**2 * 5**4 * 7
_GRID = Global(REAL, "ticks in a unit of time")
_LAST_DRAW = Global(REAL, "last draw that is surely random")
_NEITHER = -math.inf

# A hash table of the pending times that are a random moment plus a fraction. A time that has passed is a free slot.
_PENDING = Global(ListOf(REAL), "pending times")
_REACH, _LATEST = Global(INT, "slots to search"), Global(REAL, "latest pending time")
_WINDOW, _FEWEST_SLOTS, _CELL_BITS = 16, 64, 12


def as_on_paper(time: float) -> float:
    """The same rule, for the times that are known before the run."""
    if not 1 / _SIMPLEST <= time < _SIMPLEST:
        return time
    fraction = Fraction(time).limit_denominator(math.isqrt(int(_SIMPLEST / time)))
    return float(fraction) if abs(fraction - Fraction(time)) <= time * _ROUNDING else time


def start(b: Code) -> None:
    b.set(_GRID, 1)


def note_draw(b: Code, value: Expr) -> None:
    b.set(_LAST_DRAW, value)


def is_last_draw(value: Expr) -> Expr:
    return value.eq(_LAST_DRAW)


def _abs(value: Expr) -> Expr:
    return op(REAL, "abs", value)


def _nearest(value: Expr) -> Expr:
    """The nearest whole number, for a value below 2^51."""
    return value + 1.5 * 2**52 - 1.5 * 2**52


def _is_on(grid: Expr, value: Expr, scale: Expr, finest: float = _FINEST) -> Expr:
    """`scale` is the size of the numbers that the value was worked out from."""
    return (_abs(value * grid - _nearest(value * grid)) <= scale * grid * _ROUNDING) & (scale * grid < finest)


def moment(b: Code, site: Hashable, when: Expr, absolute: bool) -> Expr:
    """The time of an event, from its delay or, if `absolute`, from the time that was asked for."""
    time = b.let(when if absolute else NOW + when)
    if b.features.literal:
        return time
    found, known = b.variable(time), Global(REAL, ("ticks in the last step", site))
    with b.if_(FALSE if absolute else (when * _GRID).eq(known)):
        # The same step as last time, which the grid therefore knows.
        with b.if_(_is_on(_GRID, time, time)):
            b.set(found, _nearest(time * _GRID) / _GRID)
        with b.else_():
            b.set(found, _after_random(b, time))
    with b.else_():
        with b.if_(~is_last_draw(when)):
            step, scale = b.let(time - NOW) if absolute else when, b.let(_abs(time))
            b.set(found, _settle(b, site, True, time, scale, step, scale if absolute else _abs(step)))
            if not absolute:
                b.set(known, choice(_is_on(_GRID, step, step), step * _GRID, math.nan))
    return found


def total(b: Code, site: Hashable, result: Expr, left: Expr, right: Expr) -> Expr:
    """A sum or a difference of times that the model keeps, as in `next += 0.1`."""
    return _settle(b, site, False, b.let(result), b.let(greatest(_abs(left), _abs(right))), right, _abs(right))


def _settle(b: Code, site: Hashable, is_event: bool, time: Expr, scale: Expr, step: Expr, step_scale: Expr) -> Expr:
    found, misses = b.variable(_on_grid(b, is_event, time, scale, step)), Global(INT, ("misses", site))
    with b.if_(found.eq(_NEITHER)):
        with b.if_((misses < _MOST_MISSES) | _is_on(const(_EVERYDAY), step, step_scale, _FINEST / 256)):
            b.set(found, _search(b, is_event, time, scale, step, step_scale))
            b.set(misses, choice(found.eq(_NEITHER), misses + 1, 0))
        b.set(found, choice(found.eq(_NEITHER), time, found))
    return found


@outlined(REAL, "inline")
def _on_grid(b: Code, is_event: bool, time: Expr, scale: Expr, step: Expr) -> Expr:
    b.return_if(_is_on(_GRID, time, scale), _nearest(time * _GRID) / _GRID)
    with b.if_(_is_on(_GRID, step, scale)):
        # A step that the grid knows, from a moment that it does not.
        b.return_(_after_random(b, time) if is_event else time)
    return const(_NEITHER)


def _after_random(b: Code, time: Expr) -> Expr:
    return _shared(b, time) if b.facts.times.steps_can_meet else time


@outlined(REAL, "cold")
def _search(b: Code, is_event: bool, time: Expr, scale: Expr, step: Expr, step_scale: Expr) -> Expr:
    b.return_if(_nearest(time).eq(time), time)
    _refine(b, step, step_scale, scale)
    with b.if_(~_is_on(_GRID, time, scale)):
        _refine(b, time, scale, scale)
    return _on_grid(b, is_event, time, scale, step)


@outlined(hint="cold")
def _refine(b: Code, value: Expr, scale: Expr, reach: Expr) -> None:
    """If the value is a simple fraction, add its denominator to the grid, which must serve for times up to `reach`."""
    # The convergents of its continued fraction, each as a numerator and a denominator.
    size = b.let(_abs(value))
    rest, top, bottom = b.variable(size), b.variable(1.0), b.variable(0.0)
    last_top, last_bottom = b.variable(0.0), b.variable(1.0)
    with b.while_():
        whole = b.let(op(REAL, "floor", rest))
        for new, old in ((top, last_top), (bottom, last_bottom)):
            following = b.let(whole * new + old)
            b.set(old, new)
            b.set(new, following)
        b.return_if(~(bottom * bottom * scale <= _SIMPLEST))
        b.break_if(_abs(size * bottom - top) <= scale * bottom * _ROUNDING)
        b.return_if(rest.eq(whole))
        b.set(rest, const(1.0) / (rest - whole))
    divisor, other = b.variable(bottom), b.variable(_GRID)
    with b.while_(other > 0):
        remainder = b.let(op(REAL, "fmod", divisor, other))
        b.set(divisor, other)
        b.set(other, remainder)
    finer = b.let(_GRID / divisor * bottom)
    with b.if_(bottom * reach < _FINEST):
        b.set(_GRID, choice(finer * reach < _FINEST, finer, bottom))


def _cell(time: Expr) -> Expr:
    return op(INT, "shift", op(INT, "bits", time), _CELL_BITS)


def _home(cell: Expr) -> Expr:
    return op(INT, "high*", op(INT, "wrap*", cell, -0x61C8864680B583EB), _PENDING.size - _WINDOW)


@outlined(REAL)
def _shared(b: Code, time: Expr) -> Expr:
    near = b.let(time * _ROUNDING)
    b.return_if((time <= NOW + near) | (time > b.input("horizon", REAL) + near), time)
    with b.if_(time - near > _LATEST):
        b.set(_LATEST, time)
    with b.else_():
        with b.count(_cell(time + near) + 1, _cell(time - near)) as cell:
            home = b.let(_home(cell))
            with b.count(home + _REACH, home) as slot:
                b.return_if(_abs(_PENDING[slot] - time) <= near, _PENDING[slot])
    with b.if_(~_remember(b, time)):
        _make_room(b, time)
    return time


@outlined(BOOL, "inline")
def _remember(b: Code, time: Expr) -> Expr:
    home = b.let(_home(_cell(time)))
    with b.count(least(_PENDING.size, _WINDOW)) as offset:
        with b.if_(_PENDING[home + offset] <= NOW):
            b.set(_PENDING[home + offset], time)
            b.set(_REACH, greatest(_REACH, offset + 1))
            b.return_(True)
    return const(False)


@outlined(hint="cold")
def _make_room(b: Code, time: Expr) -> None:
    """A table that is full though few events are pending holds cancelled ones, and need not grow for those."""
    with b.if_(_PENDING.size > op(INT, "pending") * 16 + 64 * _FEWEST_SLOTS):
        b.set(_PENDING[_home(_cell(time))], time)
        b.return_()
    known = b.copy_of(_PENDING)
    b.do("append", known, time)
    b.do("clear", _PENDING)
    b.set(_REACH, 0)
    with b.count(greatest(known.size * 2, _FEWEST_SLOTS)):
        b.do("append", _PENDING, 0.0)
    with b.each(known) as each:
        with b.if_(each > NOW):
            _remember(b, each)


def slack(*times: Expr) -> Expr:
    """How far rounding may have moved these times or lengths of time from each other. It is finite."""
    if any(each is NOW or (isinstance(each, Const) and not each.value) for each in times):
        return NOW * _ROUNDING
    return greatest(NOW, least(reduce(least, map(_abs, times)), sys.float_info.max)) * _ROUNDING


def compare(b: Code, sign: str, left: Expr, right: Expr) -> Expr:
    """Infinity less itself is NaN, which is beyond no slack, and so ties."""
    left, right = (each if each is NOW else b.let(each) for each in (left, right))
    gap = _abs(left - right) if sign in ("==", "!=") else left - right if sign in (">", "<=") else right - left
    is_beyond = gap > slack(left, right)
    return is_beyond if sign in ("<", ">", "!=") else ~is_beyond


def periods(b: Code, time: Expr, length: Expr) -> tuple[Expr, Expr]:
    """The nearest whole number of lengths in the time, and whether the time is that many but for rounding."""
    whole = b.let(_nearest(time / length))
    return whole, _abs(time - whole * length) <= slack(time)
