"""LLVM's types and values as text, with Python's operators.

llvmlite has an IR builder of its own, but building and printing with it takes as long as LLVM's passes do.
"""

from __future__ import annotations

import struct
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from dtsim.engines.native.writer import Writer

I1, I8, I32, I64, I128, F64, PTR, VOID = "i1", "i8", "i32", "i64", "i128", "double", "ptr", "void"
WORD, PAIR = 8, "<2 x i64>"
_CONDITIONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}


class Struct(str):
    items: Sequence[str]


def struct_of(items: Sequence[str]) -> Struct:
    whole = Struct("{" + ", ".join(items) + "}")
    whole.items = items
    return whole


def words(count: int) -> str:
    return f"[{count} x i64]"


def constant(value: float | None, type_: str) -> str:
    if value is None:
        return "zeroinitializer"
    return "0x" + struct.pack(">d", value).hex() if type_ == F64 else str(int(value))


class Slot(NamedTuple):
    """A named field at a byte offset. Slots with different tags never overlap; no tag may overlap anything."""

    offset: int
    type: str
    tag: Hashable | None = None


def slots(name: str | None, *types: str, start: int = 0) -> list[Slot]:
    """Consecutive one-word fields of a struct."""
    return [Slot(start + WORD * i, type_, name and (name, i)) for i, type_ in enumerate(types)]


class Value:
    """Adding to a pointer moves it by bytes. Integers compare as signed, and divide towards zero."""

    __slots__ = ("text", "type", "w")

    def __init__(self, w: Writer, type_: str, text: str) -> None:
        self.w, self.type, self.text = w, type_, text

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    def _with(self, other: Operand, on_integers: str, on_reals: str = "") -> Value:
        name = on_reals if self.type == F64 else on_integers
        return self.w.instruction(self.type, f"{name} {self}, {self.w.value(other, self.type).text}")

    def __add__(self, other: Operand) -> Value:
        if self.type != PTR:
            return self._with(other, "add", "fadd")
        if isinstance(other, int) and other == 0:
            return self
        return self.w.instruction(PTR, f"getelementptr i8, {self}, {self.w.value(other)}")

    def __sub__(self, other: Operand) -> Value:
        return self + (-other) if self.type == PTR else self._with(other, "sub", "fsub")

    def __neg__(self) -> Value:
        return self.w.instruction(self.type, f"fneg {self}" if self.type == F64 else f"sub {self.type} 0, {self.text}")

    def __mul__(self, other: Operand) -> Value:
        return self._with(other, "mul", "fmul")

    def __truediv__(self, other: Operand) -> Value:
        return self._with(other, "sdiv", "fdiv")

    def __mod__(self, other: Operand) -> Value:
        return self._with(other, "srem")

    def __and__(self, other: Operand) -> Value:
        return self._with(other, "and")

    def __or__(self, other: Operand) -> Value:
        return self._with(other, "or")

    def __xor__(self, other: Operand) -> Value:
        return self._with(other, "xor")

    def __lshift__(self, other: Operand) -> Value:
        return self._with(other, "shl")

    def __rshift__(self, other: Operand) -> Value:
        return self._with(other, "lshr")

    def __invert__(self) -> Value:
        return self ^ -1

    def compare(self, sign: str, other: Operand | None, unsigned: bool = False) -> Value:
        condition = _CONDITIONS[sign]
        if self.type == F64:
            name = f"fcmp {'u' if sign == '!=' else 'o'}{condition}"
        else:
            name = f"icmp {'' if sign in ('==', '!=') else 'u' if unsigned or self.type == PTR else 's'}{condition}"
        return self.w.instruction(I1, f"{name} {self}, {self.w.value(other, self.type).text}")

    def eq(self, other: Operand | None) -> Value:
        return self.compare("==", other)

    def ne(self, other: Operand | None) -> Value:
        return self.compare("!=", other)

    def __lt__(self, other: Operand) -> Value:
        return self.compare("<", other)

    def __le__(self, other: Operand) -> Value:
        return self.compare("<=", other)

    def __gt__(self, other: Operand) -> Value:
        return self.compare(">", other)

    def __ge__(self, other: Operand) -> Value:
        return self.compare(">=", other)

    def cast(self, instruction: str, type_: str) -> Value:
        return self.w.instruction(type_, f"{instruction} {self} to {type_}")

    def part(self, position: int) -> Value:
        assert isinstance(self.type, Struct)
        return self.w.instruction(self.type.items[position], f"extractvalue {self}, {position}")

    def __getitem__(self, slot: Slot) -> Value:
        return self.w.load(self + slot.offset, slot.type, slot.tag)

    def __setitem__(self, slot: Slot, value: Operand | None) -> None:
        self.w.store(self + slot.offset, self.w.value(value, slot.type), slot.tag)


Operand = Value | int | float


def distance(low: Value, high: Value) -> Value:
    """In bytes, between two pointers."""
    return high.cast("ptrtoint", I64) - low.cast("ptrtoint", I64)
