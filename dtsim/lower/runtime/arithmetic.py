"""Operators and mathematical functions, with the checks that the language asks for."""

import math
from functools import reduce

from dtsim.core.builder import choice, greatest, least, op, word
from dtsim.core.nodes import BOOL, INT, REAL, Const, Expr, Global, Op, const
from dtsim.lower import problems
from dtsim.lower.context import Code, outlined
from dtsim.lower.runtime.faults import fail_if
from dtsim.model.signatures import COMPARISONS

_LIBRARY = {"Sqrt": "sqrt", "Exp": "exp", "Log": "log", "Sin": "sin", "Cos": "cos", "Log1p": "log1p"}
_LIBRARY |= {"Whole": "floor"}


def apply(b: Code, name: str, operands: list[Expr], place: Expr) -> Expr:
    first = operands[0]
    if name in COMPARISONS:
        return op(BOOL, name, *operands)
    if name == "not":
        return ~first
    if name in ("Min", "Max"):
        pick = least if name == "Min" else greatest
        return reduce(lambda best, other: b.let(pick(best, other)), [b.let(each) for each in operands])
    if name == "negative":
        return -first if first.type is REAL else checked(b, "-", const(0), first, place)
    if name == "Abs":
        return op(REAL, "abs", first) if first.type is REAL else _magnitude(b, b.let(first), place)
    if name in ("Round", "Floor", "Ceil"):
        return _to_integer(b, name, first, place)
    if name in ("+", "-", "*"):
        return checked(b, name, first, operands[1], place)
    if b.caller_place and name == "Log1p":
        return _remembered_log1p(b, b.let(first))
    # The samplers check their parameters once, and are written so that nothing after that can go wrong.
    if b.caller_place and first.type is REAL:
        return op(REAL, _LIBRARY.get(name, "pow" if name == "^" else name), *operands)
    if name in _LIBRARY:
        argument = b.let(first)
        result = b.let(op(REAL, _LIBRARY[name], argument))
        fail_if(b, result.ne(result), problems.UNDEFINED.about(function=name), place, argument)
        return result
    return _divide(b, name, b.let(first), b.let(operands[1]), place)


def _remembered_log1p(b: Code, argument: Expr) -> Expr:
    """A sampler takes it of its parameters, which seldom change. Both start as 0, which is right."""
    last, result = Global(INT, ("last argument", argument)), Global(REAL, ("last result", argument))
    with b.if_(word(argument).ne(last)):
        b.set(last, word(argument))
        b.set(result, op(REAL, "log1p", argument))
    return b.let(result)


def _ordinary(value: Expr) -> bool:
    """Whether it is a constant with which no operation can give NaN."""
    return isinstance(value, Const) and bool(value.value) and math.isfinite(value.value or 0)


def _is_finite(value: Expr) -> bool:
    if isinstance(value, Const):
        return math.isfinite(value.value or 0)
    return isinstance(value, Op) and value.name == "real"


def held(b: Code, value: Expr) -> Expr:
    """As `let`, but a real that was an integer can still be seen to be finite."""
    return (
        op(REAL, "real", b.let(value.operands[0])) if isinstance(value, Op) and value.name == "real" else b.let(value)
    )


def checked(b: Code, sign: str, left: Expr, right: Expr, place: Expr) -> Expr:
    cannot_fail = _ordinary(left) or _ordinary(right) or (sign != "*" and (_is_finite(left) or _is_finite(right)))
    if left.type is REAL and (b.caller_place or cannot_fail):
        return op(REAL, sign, left, right)
    return b.do(f"checked{sign}", left, right, result=left.type, place=place)


def _magnitude(b: Code, value: Expr, place: Expr) -> Expr:
    return greatest(value, checked(b, "-", const(0), value, place))


@outlined(INT)
def _to_integer(b: Code, how: str, value: Expr, place: Expr) -> Expr:
    # Every real this large is whole already, so it can be tested before it is rounded.
    fail_if(b, (value < -(2.0**63)) | (value >= 2.0**63), problems.TOO_LARGE, place, value)
    if how != "Round":
        return op(INT, "whole", op(REAL, how.lower(), value))
    # Adding a full half would carry the real just below a half up to 1.
    nearly_half = math.nextafter(0.5, 0)
    return op(INT, "whole", value + choice(value < 0, -nearly_half, nearly_half))


def _divide(b: Code, sign: str, left: Expr, right: Expr, place: Expr) -> Expr:
    if sign == "^":
        fail_if(b, left.eq(0) & (right < 0), problems.DIVISION_BY_ZERO, place)
    elif not _ordinary(right):
        fail_if(b, right.eq(0), problems.DIVISION_BY_ZERO, place)
    if left.type is INT:
        return _divide_integers(b, "div" if sign == "div" else "mod", left, right, place)
    if sign == "/" and _ordinary(right):
        return left / right
    if sign in ("/", "^"):
        result = b.let(op(REAL, "/" if sign == "/" else "pow", left, right))
    else:
        result = _divide_reals(b, sign, left, right)
    fail_if(b, result.ne(result), problems.UNDEFINED_PAIR.about(sign=sign), place, left, right)
    return result


def _divide_integers(b: Code, name: str, left: Expr, right: Expr, place: Expr) -> Expr:
    if isinstance(right, Const) and right.value not in (0, -1):
        return op(INT, name, left, right)
    result = b.variable(0)
    # The machine traps on the smallest integer over -1.
    with b.if_(right.ne(-1)):
        b.set(result, op(INT, name, left, right))
    if name == "div":
        with b.else_():
            b.set(result, checked(b, "-", const(0), left, place))
    return result


@outlined(REAL)
def _divide_reals(b: Code, sign: str, left: Expr, right: Expr) -> Expr:
    """`div` and `%` as Python has them: the remainder is exact, and takes the sign of the divisor."""
    remainder = b.let(op(REAL, "fmod", left, right))
    other_side = remainder.ne(0) & (remainder < 0).ne(right < 0)
    if sign == "%":
        return choice(other_side, remainder + right, remainder + 0.0)
    quotient = b.let((left - remainder) / right - choice(other_side, 1.0, 0.0))
    below = b.let(op(REAL, "floor", quotient))
    return choice(quotient - below > 0.5, below + 1, below)
