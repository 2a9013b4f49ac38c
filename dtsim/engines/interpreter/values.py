"""How the interpreter holds values, and the operations on them that need no machine.

A record is a Python list: whether it is alive, its number, then its fields. A list is a deque.
"""

import math
import operator
import struct
from collections import deque
from collections.abc import Callable
from types import MappingProxyType
from typing import Any

from dtsim.core.nodes import BOOL, INT, REAL, STREAM, ListOf, TupleOf, Type

ALIVE, NUMBER, FIRST_FIELD = range(3)
SMALLEST, LARGEST = -(2**63), 2**63 - 1
_MASK = 2**64 - 1
_REAL, _WORD = struct.Struct("d"), struct.Struct("q")


def signed(word: int) -> int:
    return ((word - SMALLEST) & _MASK) + SMALLEST


class Stream:
    """Chris Doty-Humphrey's SFC64."""

    __slots__ = ("a", "b", "c", "counter")

    def seed(self, a: int, b: int, c: int) -> None:
        self.a, self.b, self.c, self.counter = a & _MASK, b & _MASK, c & _MASK, 1

    def draw(self) -> int:
        b, c = self.b, self.c
        output = (self.a + b + self.counter) & _MASK
        self.counter += 1
        self.a = b ^ (b >> 11)
        self.b = (c * 9) & _MASK
        self.c = ((c << 24 | c >> 40) + output) & _MASK
        return output if output <= LARGEST else output - 2**64


def initial(type_: Type) -> Any:
    if isinstance(type_, ListOf):
        return deque()
    if isinstance(type_, TupleOf):
        return tuple(map(initial, type_.items))
    return 0 if type_ is INT else 0.0 if type_ is REAL else False if type_ is BOOL else _fresh(type_)


def _fresh(type_: Type) -> Stream | None:
    return Stream() if type_ is STREAM else None


def _as_in_c(function: Callable[..., float], otherwise: Callable[..., float]) -> Callable[..., float]:
    """Python raises where C gives an infinity or NaN; `otherwise` says which."""

    def apply(*operands: float) -> float:
        try:
            return function(*operands)
        except (ArithmeticError, ValueError):
            return otherwise(*operands)

    return apply


def _undefined(*operands: float) -> float:
    return math.nan


def _power_out_of_range(base: float, exponent: float) -> float:
    if base < 0 and exponent % 1:
        return math.nan
    return math.copysign(math.inf, base) if exponent % 2 == 1 else math.inf


def _rounding(function: Callable[[float], int]) -> Callable[[float], float]:
    return lambda x: math.copysign(function(x), x) if math.isfinite(x) else x


def _copy(target: deque[Any], source: deque[Any]) -> None:
    if target is not source:
        target.clear()
        target.extend(source)


OPERATIONS: MappingProxyType[str, Callable[..., Any]] = MappingProxyType(
    {
        "==": operator.eq,
        "!=": operator.ne,
        "<": operator.lt,
        "<=": operator.le,
        ">": operator.gt,
        ">=": operator.ge,
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "negative": operator.neg,
        "/": _as_in_c(operator.truediv, lambda x, zero: x * math.copysign(math.inf, zero)),
        "abs": abs,
        "floor": _rounding(math.floor),
        "ceil": _rounding(math.ceil),
        "sqrt": _as_in_c(math.sqrt, _undefined),
        "exp": _as_in_c(math.exp, lambda x: math.inf),
        "log": _as_in_c(math.log, lambda x: -math.inf if x == 0 else math.nan),
        "log1p": _as_in_c(math.log1p, lambda x: -math.inf if x == -1 else math.nan),
        "sin": _as_in_c(math.sin, _undefined),
        "cos": _as_in_c(math.cos, _undefined),
        "pow": _as_in_c(math.pow, _power_out_of_range),
        "fmod": _as_in_c(math.fmod, _undefined),
        "div": operator.floordiv,
        "mod": operator.mod,
        "wrap+": lambda x, y: signed(x + y),
        "wrap-": lambda x, y: signed(x - y),
        "wrap*": lambda x, y: signed(x * y),
        "and": operator.and_,
        "ones": lambda x: (x & _MASK).bit_count(),
        "xor": operator.xor,
        "shift": lambda x, places: signed((x & _MASK) >> places),
        "high*": lambda x, y: signed((x & _MASK) * (y & _MASK) >> 64),
        "unsigned<": lambda x, y: x & _MASK < y & _MASK,
        "real": float,
        "whole": int,
        "bits": lambda x: _WORD.unpack(_REAL.pack(x))[0],
        "unbits": lambda x: _REAL.unpack(_WORD.pack(x))[0],
        "not": operator.not_,
        "size": len,
        "tuple": lambda *items: items,
        "alive": lambda record: record is not None and record[ALIVE],
        "record_of": operator.itemgetter(NUMBER),
        "identity": id,
        "append": deque.append,
        "insert": deque.insert,
        "delete": operator.delitem,
        "clear": deque.clear,
        "copy": _copy,
        "move": _copy,
        "seed": Stream.seed,
        "draw": Stream.draw,
    }
)
