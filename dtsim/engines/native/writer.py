"""A thin layer over llvmlite's IRBuilder: values with operators, named fields, and structured control."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec

from llvmlite import ir

I1, I8, I32, I64, I128 = (ir.IntType(bits) for bits in (1, 8, 32, 64, 128))
F64, PTR, VOID = ir.DoubleType(), ir.PointerType(), ir.VoidType()
WORD = 8
Arguments = ParamSpec("Arguments")


class Value:
    """An LLVM value. Adding to a pointer moves it by bytes; integers compare as signed."""

    __slots__ = ("raw", "w")

    def __init__(self, w: Writer, raw: Any) -> None:
        self.w = w
        self.raw = raw

    @property
    def type(self) -> Any:
        return self.raw.type

    def _with(self, other: Operand, on_integers: str, on_reals: str = "") -> Value:
        instruction = getattr(self.w.ir, on_reals if self.type == F64 else on_integers)
        return Value(self.w, instruction(self.raw, self.w.value(other, self.type).raw))

    def __add__(self, other: Operand) -> Value:
        if self.type != PTR:
            return self._with(other, "add", "fadd")
        if isinstance(other, int) and other == 0:
            return self
        return Value(self.w, self.w.ir.gep(self.raw, [self.w.value(other).raw], source_etype=I8))

    def __sub__(self, other: Operand) -> Value:
        return self + (-other) if self.type == PTR else self._with(other, "sub", "fsub")

    def __neg__(self) -> Value:
        return Value(self.w, self.w.ir.fneg(self.raw) if self.type == F64 else self.w.ir.neg(self.raw))

    def __mul__(self, other: Operand) -> Value:
        return self._with(other, "mul", "fmul")

    def __truediv__(self, other: Operand) -> Value:
        """Integers round towards zero."""
        return self._with(other, "sdiv", "fdiv")

    def __mod__(self, other: Operand) -> Value:
        return self._with(other, "srem")

    def __and__(self, other: Operand) -> Value:
        return self._with(other, "and_")

    def __or__(self, other: Operand) -> Value:
        return self._with(other, "or_")

    def __xor__(self, other: Operand) -> Value:
        return self._with(other, "xor")

    def __lshift__(self, other: Operand) -> Value:
        return self._with(other, "shl")

    def __rshift__(self, other: Operand) -> Value:
        return self._with(other, "lshr")

    def __invert__(self) -> Value:
        return Value(self.w, self.w.ir.not_(self.raw))

    def compare(self, sign: str, other: Operand | None, unsigned: bool = False) -> Value:
        builder = self.w.ir
        if self.type == F64:
            instruction = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
        else:
            instruction = builder.icmp_unsigned if unsigned or self.type == PTR else builder.icmp_signed
        return Value(self.w, instruction(sign, self.raw, self.w.value(other, self.type).raw))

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

    def cast(self, instruction: str, type_: Any) -> Value:
        return Value(self.w, getattr(self.w.ir, instruction)(self.raw, type_))

    def part(self, position: int) -> Value:
        return Value(self.w, self.w.ir.extract_value(self.raw, position))

    def __getitem__(self, slot: Slot) -> Value:
        return self.w.load(self + slot.offset, slot.type, slot.tag)

    def __setitem__(self, slot: Slot, value: Operand | None) -> None:
        self.w.store(self + slot.offset, self.w.value(value, slot.type), slot.tag)


Operand = Value | int | float


@dataclass(frozen=True)
class Slot:
    """A named field at a byte offset. Slots with different tags never overlap; no tag may overlap anything."""

    offset: int
    type: Any
    tag: Hashable | None = None


def slots(struct: str | None, *types: Any, start: int = 0) -> list[Slot]:
    """Consecutive one-word fields of a struct."""
    return [Slot(start + WORD * i, type_, struct and (struct, i)) for i, type_ in enumerate(types)]


def words(count: int) -> Any:
    return ir.ArrayType(I64, count)


class Variable:
    def __init__(self, w: Writer, type_: Any) -> None:
        self._w = w
        self._type = type_
        self._address = w.stack(type_)

    @property
    def value(self) -> Value:
        return self._w.load(self._address, self._type)

    @value.setter
    def value(self, value: Operand | None) -> None:
        self._w.store(self._address, self._w.value(value, self._type))


class Module:
    def __init__(self) -> None:
        self.ir = ir.Module()
        self.helpers: dict[Hashable, Any] = {}
        self._tags: dict[Hashable, Any] = {}
        self._root = self.ir.add_metadata(["dtsim"])

    def function(self, name: str, result: Any, parameters: Sequence[Any], hint: str | None = None) -> Any:
        function = ir.Function(self.ir, ir.FunctionType(result, parameters), self.ir.get_unique_name(name))
        function.linkage = "internal"
        for attribute in ("nounwind", "cold") if hint == "cold" else ("nounwind",):
            function.attributes.add(attribute)
        return function

    def external(self, name: str, result: Any, parameters: Sequence[Any], *attributes: str) -> Any:
        if name not in self.ir.globals:
            function = ir.Function(self.ir, ir.FunctionType(result, parameters), name)
            for attribute in attributes:
                function.attributes.add(attribute)
        return self.ir.globals[name]

    def table(self, type_: Any, values: tuple[int | float, ...]) -> Any:
        key = ("table", str(type_), repr(values))
        if key not in self.helpers:
            array = ir.ArrayType(type_, len(values))
            table = ir.GlobalVariable(self.ir, array, self.ir.get_unique_name("table"))
            table.initializer = ir.Constant(array, list(values))
            table.linkage, table.global_constant, table.type = "private", True, PTR
            self.helpers[key] = table
        return self.helpers[key]

    def alias_tag(self, tag: Hashable) -> Any:
        if tag not in self._tags:
            scalar = self.ir.add_metadata([f"t{len(self._tags)}", self._root, I64(0)])
            self._tags[tag] = self.ir.add_metadata([scalar, scalar, I64(0)])
        return self._tags[tag]


class Writer:
    """Writes one function, whose first parameter is the machine's state. It `inlines` helpers if it is hot."""

    def __init__(self, module: Module, function: Any, inlines: bool) -> None:
        self.module = module
        self.function = function
        self.inlines = inlines
        self._entry = ir.IRBuilder(function.append_basic_block())
        self._builder = ir.IRBuilder(self.block())
        self._entry.position_before(self._entry.branch(self._builder.block))
        self.state, *self.parameters = (Value(self, argument) for argument in function.args)
        self._exits: list[Any] = []
        self._last_if: tuple[Any, Any] = (None, None)

    @property
    def ir(self) -> Any:
        """What is written after a jump goes in a block that cannot be reached."""
        if self._builder.block.is_terminated:
            self._builder.position_at_end(self.block())
        return self._builder

    # Values

    def value(self, value: Operand | None, type_: Any = I64) -> Value:
        return value if isinstance(value, Value) else Value(self, ir.Constant(type_, value))

    def stack(self, type_: Any, zeroed: bool = False) -> Value:
        address = self._entry.alloca(type_)
        address.type = PTR
        if zeroed:
            self._entry.store(ir.Constant(type_, None), address)
        return Value(self, address)

    def variable(self, value: Operand) -> Variable:
        value = self.value(value)
        variable = Variable(self, value.type)
        variable.value = value
        return variable

    def load(self, address: Value, type_: Any, tag: Hashable | None = None) -> Value:
        instruction = self.ir.load(address.raw, typ=type_)
        if tag:
            instruction.set_metadata("tbaa", self.module.alias_tag(tag))
        return Value(self, instruction)

    def store(self, address: Value, value: Value, tag: Hashable | None = None) -> None:
        instruction = self.ir.store(value.raw, address.raw)
        if tag:
            instruction.set_metadata("tbaa", self.module.alias_tag(tag))

    def select(self, condition: Value, yes: Operand, no: Operand) -> Value:
        type_ = next((side.type for side in (yes, no) if isinstance(side, Value)), I64)
        return Value(self, self.ir.select(condition.raw, self.value(yes, type_).raw, self.value(no, type_).raw))

    def struct(self, items: Sequence[Value]) -> Value:
        whole = ir.Constant(ir.LiteralStructType([item.type for item in items]), None)
        for position, item in enumerate(items):
            whole = self.ir.insert_value(whole, item.raw, position)
        return Value(self, whole)

    def call(self, function: Any, *arguments: Operand, inline: bool = False) -> Value:
        passed = [self.value(each).raw for each in arguments]
        return Value(self, self.ir.call(function, passed, attrs=("alwaysinline",) if inline else ()))

    def external(self, name: str, result: Any, *arguments: Operand, attributes: Sequence[str] = ()) -> Value:
        """Call an LLVM intrinsic or a function of the C library."""
        values = [self.value(each) for each in arguments]
        return self.call(self.module.external(name, result, [v.type for v in values], *attributes), *values)

    def fill_zero(self, address: Value, size: Operand) -> None:
        self.external("llvm.memset.p0.i64", VOID, address, self.value(0, I8), size, self.value(0, I1))

    def move(self, target: Value, source: Value, size: Operand) -> None:
        self.external("llvm.memmove.p0.p0.i64", VOID, target, source, size, self.value(0, I1))

    # Control

    def block(self) -> Any:
        return self.function.append_basic_block()

    def continue_at(self, block: Any) -> None:
        self._builder.position_at_end(block)

    def jump(self, block: Any) -> Any:
        return None if self._builder.block.is_terminated else self._builder.branch(block)

    def _branch(self, condition: Value, yes: Any, no: Any, rare: bool) -> None:
        branch = self.ir.cbranch(condition.raw, yes, no)
        if rare:
            branch.set_weights([1, 2000])

    def jump_if(self, condition: Value, block: Any, rare: bool = False) -> None:
        after = self.block()
        self._branch(condition, block, after, rare)
        self.continue_at(after)

    @contextmanager
    def if_(self, condition: Value, rare: bool = False) -> Iterator[None]:
        yes, after = self.block(), self.block()
        self._branch(condition, yes, after, rare)
        self.continue_at(yes)
        yield
        self._last_if = self.jump(after), after
        self.continue_at(after)

    @contextmanager
    def else_(self) -> Iterator[None]:
        """Must come straight after an `if_`."""
        jump, otherwise = self._last_if
        assert self.ir.block is otherwise and not otherwise.instructions
        after = self.block()
        if jump:
            jump.replace_usage(otherwise, after)
        yield
        self.jump(after)
        self.continue_at(after)

    @contextmanager
    def loop(self) -> Iterator[None]:
        top, after = self.block(), self.block()
        self.jump(top)
        self.continue_at(top)
        self._exits.append(after)
        yield
        self._exits.pop()
        self.jump(top)
        self.continue_at(after)

    def break_(self) -> None:
        self.jump(self._exits[-1])

    def break_if(self, condition: Value) -> None:
        self.jump_if(condition, self._exits[-1])

    @contextmanager
    def count(self, end: Operand, start: Operand = 0) -> Iterator[Value]:
        counter = self.variable(start)
        with self.loop():
            index = counter.value
            self.break_if(index >= end)
            yield index
            counter.value = index + 1

    def switch(self, subject: Value, cases: Sequence[Sequence[int]]) -> Iterator[int]:
        """Yields the number of each case while its code is written, and then one more, for the rest."""
        otherwise, after = self.block(), self.block()
        switch = self.ir.switch(subject.raw, otherwise)
        for number, keys in enumerate([*cases, ()]):
            block = self.block() if number < len(cases) else otherwise
            for key in keys:
                switch.add_case(ir.Constant(subject.type, key), block)
            self.continue_at(block)
            yield number
            self.jump(after)
        self.continue_at(after)

    def return_(self, value: Operand | None = None) -> None:
        result = self.function.ftype.return_type
        if result == VOID:
            self.ir.ret_void()
        else:
            self.ir.ret(self.value(value, result).raw)

    def return_if(self, condition: Value, value: Operand | None = None, rare: bool = False) -> None:
        with self.if_(condition, rare):
            self.return_(value)

    def unreachable(self) -> None:
        self.ir.unreachable()

    def finish(self, value: Operand | None = None) -> None:
        if not self._builder.block.is_terminated:
            self.return_(value)


def helper(
    result: Any = VOID, hint: str | None = None
) -> Callable[[Callable[Concatenate[Writer, Arguments], Any]], Callable[Concatenate[Writer, Arguments], Value]]:
    """Makes a function of the run-time out of a Python function that writes its body.

    Calling it writes a call. Arguments that are Values are passed at run time; it is written once for each
    combination of the others. Hot code inlines it, unless its hint is `call` or `cold`.
    """

    def decorate(body: Callable[..., Any]) -> Callable[..., Value]:
        @functools.wraps(body)
        def call(w: Writer, *arguments: Any) -> Value:
            passed = [each for each in arguments if isinstance(each, Value)]
            key = (body, *(str(each.type) if isinstance(each, Value) else each for each in arguments))
            if key not in w.module.helpers:
                types = [PTR, *(each.type for each in passed)]
                w.module.helpers[key] = function = w.module.function(body.__name__, result, types, hint)
                inner = Writer(w.module, function, inlines=hint != "cold")
                parameters = iter(inner.parameters)
                inner.finish(body(inner, *(next(parameters) if isinstance(x, Value) else x for x in arguments)))
            return w.call(w.module.helpers[key], w.state, *passed, inline=w.inlines and hint is None)

        return call

    return decorate
