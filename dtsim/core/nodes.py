"""The nodes of the core, and the contract of each.

An expression has no effect and cannot fail; lowering tests whatever it needs first (an index in range, a
living record). A statement can fail, which unwinds to the nearest Try. Everything starts as zero.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Literal

# Types


class Scalar(Enum):
    INT = "int"
    REAL = "real"
    BOOL = "bool"
    REF = "ref"  # to a record, which may have been freed, or null
    STREAM = "stream"  # the state of one generator


INT, REAL, BOOL, REF, STREAM = Scalar


@dataclass(frozen=True)
class ListOf:
    item: Type


@dataclass(frozen=True)
class TupleOf:
    items: tuple[Type, ...]


# A list or a stream lives in a global, a field or a local that owns it. As a value it is only lent.
Type = Scalar | ListOf | TupleOf


@dataclass(frozen=True)
class Record:
    """It has its parent's fields, and every Field that names it. `record_of` gives its number."""

    name: Hashable
    parent: Record | None = None
    number: int = 0


@dataclass(frozen=True)
class Field:
    record: Record
    name: Hashable
    type: Type

    def of(self, reference: Expr) -> Get:
        return Get(self.type, reference, self)


# Expressions


@dataclass(eq=False, repr=False, slots=True)
class Expr:
    type: Type

    def _apply(self, name: str, other: Operand, result: Type | None = None) -> Expr:
        return Op(result or self.type, name, (self, like(self, other)))

    def __add__(self, other: Operand) -> Expr:
        return self._apply("+", other)

    def __sub__(self, other: Operand) -> Expr:
        return self._apply("-", other)

    def __mul__(self, other: Operand) -> Expr:
        return self._apply("*", other)

    def __truediv__(self, other: Operand) -> Expr:
        return self._apply("/", other)

    def __neg__(self) -> Expr:
        return Op(self.type, "negative", (self,))

    def __lt__(self, other: Operand) -> Expr:
        return self._apply("<", other, BOOL)

    def __le__(self, other: Operand) -> Expr:
        return self._apply("<=", other, BOOL)

    def __gt__(self, other: Operand) -> Expr:
        return self._apply(">", other, BOOL)

    def __ge__(self, other: Operand) -> Expr:
        return self._apply(">=", other, BOOL)

    def eq(self, other: Operand) -> Expr:
        return self._apply("==", other, BOOL)

    def ne(self, other: Operand) -> Expr:
        return self._apply("!=", other, BOOL)

    def __and__(self, other: Expr) -> Expr:
        return Choice(BOOL, self, other, FALSE)

    def __or__(self, other: Expr) -> Expr:
        return Choice(BOOL, self, TRUE, other)

    def __invert__(self) -> Expr:
        return Op(BOOL, "not", (self,))

    def __getitem__(self, index: Expr | int) -> Expr:
        if isinstance(self.type, TupleOf):
            assert isinstance(index, int)
            return Part(self.type.items[index], self, index)
        assert isinstance(self.type, ListOf)
        return Item(self.type.item, self, index if isinstance(index, Expr) else const(index))

    @property
    def size(self) -> Expr:
        return Op(INT, "size", (self,))


Operand = Expr | int | float


@dataclass(eq=False, repr=False, slots=True)
class Const(Expr):
    value: bool | int | float | None


@dataclass(eq=False, repr=False, slots=True)
class Local(Expr):
    """One that `owns` a list starts empty at each call."""

    owns: bool = False


@dataclass(eq=False, repr=False, slots=True)
class Global(Expr):
    """Globals with equal names are one and the same."""

    name: Hashable


@dataclass(eq=False, repr=False, slots=True)
class Get(Expr):
    reference: Expr
    field: Field


@dataclass(eq=False, repr=False, slots=True)
class Item(Expr):
    items: Expr
    index: Expr


@dataclass(eq=False, repr=False, slots=True)
class Part(Expr):
    whole: Expr
    position: int


@dataclass(eq=False, repr=False, slots=True)
class Lookup(Expr):
    table: tuple[int | float, ...]
    index: Expr


@dataclass(eq=False, repr=False, slots=True)
class Choice(Expr):
    """Only the chosen side is worked out."""

    condition: Expr
    yes: Expr
    no: Expr


@dataclass(eq=False, repr=False, slots=True)
class Op(Expr):
    """An operation, by name.

    == !=                     scalars
    < <= > >= + - * negative  integers, which must not overflow, and IEEE reals
    / abs floor ceil sqrt     IEEE reals; exp log log1p sin cos pow fmod are the C library's
    div mod                   integers, rounding down; the divisor is neither 0 nor -1
    wrap+ wrap- wrap* xor and 64-bit words; so are shift (right, unsigned), high*, unsigned< and ones (a count)
    real whole                an integer as a real; a real, in range, as an integer, towards zero
    bits unbits               a real's 64 bits, and back
    not size tuple
    alive                     whether a reference is neither null nor freed
    record_of                 the number of a reference's record, even if it is freed
    identity                  an integer that no other record has while this reference is kept
    input                     a word of the run's input
    pending                   the number of calls in the calendar
    """

    name: str
    operands: tuple[Expr, ...]


def const(value: bool | int | float | None) -> Const:
    return Const({bool: BOOL, int: INT, float: REAL, type(None): REF}[type(value)], value)


def like(other: Expr, value: Operand) -> Expr:
    """A Python number as a constant of the other's type."""
    if isinstance(value, Expr):
        assert value.type == other.type, (value.type, other.type)
        return value
    return const(float(value) if other.type is REAL else value)


TRUE, FALSE, NULL = const(True), const(False), const(None)

# Statements


class Trouble(IntEnum):
    """The problems that an engine raises by itself. Lowering numbers its own after these."""

    OVERFLOW = 0
    NOT_A_NUMBER = 1
    OUT_OF_MEMORY = 2
    OUT_OF_STACK = 3
    INTERRUPTED = 4


# A failure leaves its problem and its place here.
PROBLEM, PLACE = Global(INT, "problem"), Global(INT, "place")


class Stmt:
    __slots__ = ()


Block = list[Stmt]
Hint = Literal["inline", "cold", "rare", None]


@dataclass(eq=False, repr=False, slots=True)
class Function:
    """A scheduled call is dropped once its `guard`, which takes the same arguments, says false.

    A `cold` one is kept out of the way of the rest. A `rare` one is also not worth optimising.
    """

    name: str
    parameters: tuple[Local, ...]
    result: Type | None
    hint: Hint = None
    guard: Function | None = None
    body: Block = field(default_factory=list)

    @property
    def is_cold(self) -> bool:
        return self.hint in ("cold", "rare")


@dataclass(eq=False, repr=False, slots=True)
class Assign(Stmt):
    target: Expr  # a Local, Global, Get or Item
    value: Expr


@dataclass(eq=False, repr=False, slots=True)
class Invoke(Stmt):
    """A call that the model wrote has a `place`, and counts towards the limit on depth."""

    result: Local | None
    function: Function
    arguments: tuple[Expr, ...]
    place: Expr | None = None


@dataclass(eq=False, repr=False, slots=True)
class Do(Stmt):
    """A primitive with an effect, by name. If it fails, it does so at `place`.

    checked+ checked- checked*   fail on overflow or NaN
    append(l, x)  insert(l, i, x)  delete(l, i)  clear(l)  copy(to, from)
    move(to, from)               a copy, after which `from` may hold anything
    seed(stream, a, b, c)  draw(stream)     SFC64, whose counter starts at 1
    peek()                       the time of the first call that is still wanted, or infinity
    run_next()                   make the call that peek just found
    purge()                      drop every call that is no longer wanted
    emit(channel, word)          append to what the host will receive
    flush(channel)               hand that over now, and give the host's reply
    keep(index, word)            overwrite a word of the input, which no reset touches
    poll()                       fail if the run has been interrupted
    descend()                    the same, and fail if the machine's stack is nearly spent
    fail(problem)
    reset()                      free every record and list, zero every global, empty the calendar
    """

    result: Local | None
    name: str
    operands: tuple[Expr, ...]
    place: Expr


@dataclass(eq=False, repr=False, slots=True)
class New(Stmt):
    result: Local
    record: Record
    place: Expr


@dataclass(eq=False, repr=False, slots=True)
class Free(Stmt):
    reference: Expr
    record: Record


@dataclass(eq=False, repr=False, slots=True)
class Schedule(Stmt):
    """Calls run by time, then rank, then order of scheduling. Times are finite and never in the past."""

    time: Expr
    rank: int
    function: Function
    arguments: tuple[Expr, ...]
    place: Expr


@dataclass(eq=False, repr=False, slots=True)
class If(Stmt):
    condition: Expr
    yes: Block
    no: Block


@dataclass(eq=False, repr=False, slots=True)
class Switch(Stmt):
    subject: Expr
    cases: list[tuple[tuple[int, ...], Block]]
    otherwise: Block


@dataclass(eq=False, repr=False, slots=True)
class Loop(Stmt):
    body: Block


class Break(Stmt):
    __slots__ = ()


@dataclass(eq=False, repr=False, slots=True)
class Return(Stmt):
    value: Expr | None


@dataclass(eq=False, repr=False, slots=True)
class Try(Stmt):
    """If the body fails the handler runs, and the failure goes on unless it `recovers`."""

    body: Block
    handler: Block
    recovers: bool


@dataclass(eq=False, repr=False)
class Program:
    """`main` takes integers and does not fail. The rest is what it reaches, in a fixed order."""

    main: Function
    functions: list[Function]
    globals: list[Global]
    fields: dict[Record, list[Field]]
    freed: set[Record]
    scheduled: list[Function]
    ranks: int
    channels: int

    def layout(self, record: Record) -> list[Field]:
        return (self.layout(record.parent) if record.parent else []) + self.fields.get(record, [])
