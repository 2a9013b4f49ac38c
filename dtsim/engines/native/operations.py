"""The core's operations, the generator and the channels, as instructions."""

import operator
from collections.abc import Callable
from functools import partial
from types import MappingProxyType

from dtsim.engines.interface import CHANNEL_WORDS
from dtsim.engines.native import calendar, jit, lists, memory
from dtsim.engines.native.layout import BUFFERS, FILLED, HOST, INTERRUPTED, NUMBER
from dtsim.engines.native.values import F64, I1, I64, I128, VOID, WORD, Slot, Value, slots, struct_of
from dtsim.engines.native.writer import Callee, Writer, helper

_A, _B, _C, _COUNTER = slots("stream", I64, I64, I64, I64)


def seed(stream: Value, a: Value, b: Value, c: Value) -> None:
    stream[_A], stream[_B], stream[_C], stream[_COUNTER] = a, b, c, 1


def draw(stream: Value) -> Value:
    """Chris Doty-Humphrey's SFC64."""
    b, c, counter = stream[_B], stream[_C], stream[_COUNTER]
    output = stream[_A] + b + counter
    stream[_COUNTER] = counter + 1
    stream[_A] = b ^ (b >> 11)
    stream[_B] = c * 9
    stream[_C] = (c << 24 | c >> 40) + output
    return output


def checked(w: Writer, sign: str, left: Value, right: Value) -> tuple[Value, Value]:
    """The result, and whether it overflowed or is NaN."""
    if left.type == F64:
        result: Value = OPERATIONS[sign](w, left, right)
        return result, result.ne(result)
    name = {"+": "sadd", "-": "ssub", "*": "smul"}[sign]
    both = w.external(f"llvm.{name}.with.overflow.i64", struct_of([I64, I1]), left, right)
    return both.part(0), both.part(1)


def afresh(w: Writer, slot: Slot) -> Value:
    """A word of the state that another thread may set."""
    return w.instruction(I64, f"load atomic i64, {w.state + slot.offset} monotonic, align {WORD}")


def interrupted(w: Writer) -> Value:
    return afresh(w, INTERRUPTED).ne(0)


@helper(I64, "shared")
def flush(w: Writer, channel: Value) -> Value:
    return w.call(Callee(w.state[HOST].text, I64, [I64]), channel)


@helper(VOID, "shared")
def emit(w: Writer, channel: Value, word: Value) -> None:
    counter = w.state[FILLED] + channel * WORD
    filled = w.load(counter, I64)
    w.store(w.state[BUFFERS] + (channel * CHANNEL_WORDS + filled) * WORD, word)
    w.store(counter, filled + 1)
    with w.if_((filled + 1).eq(CHANNEL_WORDS), rare=True):
        flush(w, channel)


def _rounds_up(remainder: Value, divisor: Value) -> Value:
    return remainder.ne(0) & (remainder < 0).ne(divisor < 0)


def _div(w: Writer, left: Value, right: Value) -> Value:
    return left / right - _rounds_up(left % right, right).cast("zext", I64)


def _mod(w: Writer, left: Value, right: Value) -> Value:
    remainder = left % right
    return remainder + w.select(_rounds_up(remainder, right), right, 0)


def _plain(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda w, *operands: function(*operands)


def _compare(sign: str, w: Writer, left: Value, right: Value) -> Value:
    return left.compare(sign, right)


def _real_function(name: str, w: Writer, *operands: Value) -> Value:
    return w.external(
        name, F64, *operands, attributes="" if name.startswith("llvm") else "readnone nounwind willreturn"
    )


OPERATIONS: MappingProxyType[str, Callable[..., Value]] = MappingProxyType(
    {
        **{sign: partial(_compare, sign) for sign in ("==", "!=", "<", "<=", ">", ">=")},
        **dict.fromkeys(("+", "wrap+"), _plain(operator.add)),
        **dict.fromkeys(("-", "wrap-"), _plain(operator.sub)),
        **dict.fromkeys(("*", "wrap*"), _plain(operator.mul)),
        "/": _plain(operator.truediv),
        "negative": _plain(operator.neg),
        "abs": partial(_real_function, "llvm.fabs.f64"),
        **{name: partial(_real_function, f"llvm.{name}.f64") for name in ("floor", "ceil", "sqrt")},
        **{name: partial(_real_function, jit.PREFIX + name) for name in jit.MATH_FUNCTIONS},
        "div": _div,
        "mod": _mod,
        "and": _plain(operator.and_),
        "ones": lambda w, x: w.external("llvm.ctpop.i64", I64, x),
        "xor": _plain(operator.xor),
        "shift": _plain(operator.rshift),
        "high*": lambda w, x, y: (x.cast("zext", I128) * y.cast("zext", I128) >> 64).cast("trunc", I64),
        "unsigned<": lambda w, x, y: x.compare("<", y, unsigned=True),
        "real": lambda w, x: x.cast("sitofp", F64),
        "whole": lambda w, x: x.cast("fptosi", I64),
        "bits": lambda w, x: x.cast("bitcast", I64),
        "unbits": lambda w, x: x.cast("bitcast", F64),
        "not": _plain(operator.invert),
        "size": lambda w, items: lists.size(w, items),
        "tuple": lambda w, *items: w.struct(items),
        "record_of": lambda w, reference: memory.address_of(w, reference)[NUMBER].cast("zext", I64),
        "identity": lambda w, reference: reference.cast("ptrtoint", I64),
        "pending": calendar.pending,
    }
)
