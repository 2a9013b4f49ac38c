"""Writes LLVM's text: modules, functions, and structured control."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Concatenate, Literal, NamedTuple, ParamSpec

from dtsim.engines.native.values import I1, I8, I32, I64, PTR, VOID, WORD, Operand, Value, constant, struct_of

Arguments = ParamSpec("Arguments")
Hint = Literal["inline", "call", "cold", "shared"]
_ATTRIBUTES = {"cold": " cold", "rare": " cold noinline optnone"}
_RARE, _COUNT = ", !prof !1", f", !range !{{i64 0, i64 {2**48}}}"


class Callee(NamedTuple):
    name: str
    result: str
    parameters: Sequence[str]
    convention: str = ""


class Variable:
    def __init__(self, w: Writer, type_: str) -> None:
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
    """`shared` helpers are written in the module `runtime`, which is the same for most models."""

    def __init__(self, runtime: Module | None = None) -> None:
        self.runtime = runtime or self
        self.helpers: dict[Hashable, Callee] = {}
        self.writers: list[Writer] = []
        self._numbers = itertools.count()
        self._declared: dict[str, str] = {}
        self._tables: dict[tuple[str, ...], int] = {}
        self._tags: dict[Hashable, str] = {}

    def callee(self, name: str, result: str, parameters: Sequence[str], convention: str = "") -> Callee:
        return Callee(f"@{name}.{next(self._numbers)}", result, parameters, convention)

    def declare(self, callee: Callee, attributes: str = "") -> Callee:
        self._declared[callee.name] = (
            f"declare {callee.result} {callee.name}({', '.join(callee.parameters)}) {attributes}"
        )
        return callee

    def table(self, type_: str, values: Sequence[float]) -> str:
        items = tuple(f"{type_} {constant(value, type_)}" for value in values)
        return f"@table{self._tables.setdefault(items, len(self._tables))}"

    def alias_tag(self, tag: Hashable) -> str:
        return self._tags.get(tag) or self._tags.setdefault(tag, f", !tbaa !{2 * len(self._tags) + 3}")

    def text(self) -> str:
        lines = [line for writer in self.writers for line in writer.lines()] + list(self._declared.values())
        for items, number in self._tables.items():
            lines.append(
                f"@table{number} = private constant [{len(items)} x {items[0].split()[0]}] [{', '.join(items)}]"
            )
        lines += ['!0 = !{!"dtsim"}', '!1 = !{!"branch_weights", i32 1, i32 2000}']
        for scalar in range(2, 2 * len(self._tags) + 2, 2):
            lines += [f'!{scalar} = !{{!"t{scalar}", !0, i64 0}}', f"!{scalar + 1} = !{{!{scalar}, !{scalar}, i64 0}}"]
        return "\n".join(lines)


class Writer:
    """Writes one function, whose first parameter is the machine's state. It `inlines` helpers if it is hot."""

    def __init__(
        self, module: Module, callee: Callee, inlines: bool, hint: str | None = None, exported: bool = False
    ) -> None:
        self.module, self.callee, self.inlines = module, callee, inlines
        module.writers.append(self)
        arguments = [Value(self, type_, f"%a{number}") for number, type_ in enumerate(callee.parameters)]
        self.state, *self.parameters = arguments
        linkage = "" if exported else "internal"
        head = f"{linkage} {callee.convention} {callee.result} {callee.name}({', '.join(map(str, arguments))})"
        self._entry = [f"define {head} nounwind noimplicitfloat{_ATTRIBUTES.get(hint or '', '')} {{", "entry:"]
        self._body: list[str] = []
        self._is_open = True
        self._numbers = itertools.count()
        self._exits: list[str] = []
        self._last_if: tuple[int | None, int] = (None, 0)

    def lines(self) -> list[str]:
        return [*self._entry, *self._body, *["unreachable"] * self._is_open, "}"]

    def _write(self, line: str, ends_block: bool = False) -> None:
        """What is written after a jump goes in a block that cannot be reached."""
        if not self._is_open:
            self.continue_at(self.block())
        self._body.append(line)
        self._is_open = not ends_block

    # Values

    def instruction(self, type_: str, text: str) -> Value:
        name = f"%v{next(self._numbers)}"
        self._write(text if type_ == VOID else f"{name} = {text}")
        return Value(self, type_, name)

    def value(self, value: Operand | None, type_: str = I64) -> Value:
        return value if isinstance(value, Value) else Value(self, type_, constant(value, type_))

    def stack(self, type_: str, zeroed: bool = False) -> Value:
        address = Value(self, PTR, f"%v{next(self._numbers)}")
        self._entry.append(f"{address.text} = alloca {type_}, align {WORD}")
        if zeroed:
            self._entry.append(f"store {type_} zeroinitializer, {address}")
        return address

    def variable(self, value: Operand) -> Variable:
        value = self.value(value)
        variable = Variable(self, value.type)
        variable.value = value
        return variable

    def _access(self, type_: str, tag: Hashable | None) -> str:
        # The text is read before the module has a data layout, so alignments must be given.
        return f", align {4 if type_ == I32 else WORD}{self.module.alias_tag(tag) if tag else ''}"

    def load(self, address: Value, type_: str, tag: Hashable | None = None, is_count: bool = False) -> Value:
        return self.instruction(type_, f"load {type_}, {address}{self._access(type_, tag)}{_COUNT * is_count}")

    def store(self, address: Value, value: Value, tag: Hashable | None = None) -> None:
        self._write(f"store {value}, {address}{self._access(value.type, tag)}")

    def select(self, condition: Value, yes: Operand, no: Operand) -> Value:
        type_ = next((side.type for side in (yes, no) if isinstance(side, Value)), I64)
        return self.instruction(type_, f"select {condition}, {self.value(yes, type_)}, {self.value(no, type_)}")

    def least(self, first: Value, second: Operand) -> Value:
        return self.select(first < second, first, second)

    def greatest(self, first: Value, second: Operand) -> Value:
        return self.select(first > second, first, second)

    def struct(self, items: Sequence[Value]) -> Value:
        whole = self.value(None, struct_of([item.type for item in items]))
        for position, item in enumerate(items):
            whole = self.instruction(whole.type, f"insertvalue {whole}, {item}, {position}")
        return whole

    def call(self, callee: Callee, *arguments: Operand, inline: bool = False) -> Value:
        passed = ", ".join([str(self.value(each)) for each in arguments])
        return self.instruction(
            callee.result, f"call {callee.convention} {callee.result} {callee.name}({passed}){' alwaysinline' * inline}"
        )

    def external(self, name: str, result: str, *arguments: Operand, attributes: str = "") -> Value:
        """Call an LLVM intrinsic or a function of the C library."""
        values = [self.value(each) for each in arguments]
        return self.call(self.module.declare(Callee(f"@{name}", result, [x.type for x in values]), attributes), *values)

    def fill_zero(self, address: Value, size: Operand) -> None:
        self.external("llvm.memset.p0.i64", VOID, address, self.value(0, I8), size, self.value(0, I1))

    def move(self, target: Value, source: Value, size: Operand) -> None:
        self.external("llvm.memmove.p0.p0.i64", VOID, target, source, size, self.value(0, I1))

    def prefetch(self, address: Value) -> None:
        """Any address will do: this cannot fault."""
        self.external("llvm.prefetch.p0", VOID, address, *(self.value(each, I32) for each in (0, 3, 1)))

    # Control

    def block(self) -> str:
        return f"b{next(self._numbers)}"

    def continue_at(self, block: str) -> None:
        self._body += [*["unreachable"] * self._is_open, f"{block}:"]
        self._is_open = True

    def jump(self, block: str) -> None:
        if self._is_open:
            self._write(f"br label %{block}", ends_block=True)

    def _branch(self, condition: Value, yes: str, no: str, rare: bool) -> None:
        self._write(f"br {condition}, label %{yes}, label %{no}{_RARE * rare}", ends_block=True)

    def jump_if(self, condition: Value, block: str, rare: bool = False) -> None:
        after = self.block()
        self._branch(condition, block, after, rare)
        self.continue_at(after)

    @contextmanager
    def if_(self, condition: Value, rare: bool = False, usual: bool = False) -> Iterator[None]:
        yes, after = self.block(), self.block()
        self._branch(*((~condition, after, yes) if usual and not rare else (condition, yes, after)), rare or usual)
        self.continue_at(yes)
        yield
        jump = len(self._body) if self._is_open else None
        self.jump(after)
        self.continue_at(after)
        self._last_if = jump, len(self._body)

    @contextmanager
    def else_(self) -> Iterator[None]:
        """Must come straight after an `if_`."""
        jump, end = self._last_if
        assert end == len(self._body)
        after = self.block()
        if jump is not None:
            self._body[jump] = f"br label %{after}"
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
        blocks, after = [self.block() for _ in range(len(cases) + 1)], self.block()
        ways = (
            f"{subject.type} {key}, label %{block}" for keys, block in zip(cases, blocks, strict=False) for key in keys
        )
        self._write(f"switch {subject}, label %{blocks[-1]} [{' '.join(ways)}]", ends_block=True)
        for number, block in enumerate(blocks):
            self.continue_at(block)
            yield number
            self.jump(after)
        self.continue_at(after)

    def return_(self, value: Operand | None = None) -> None:
        result = self.callee.result
        self._write("ret void" if result == VOID else f"ret {self.value(value, result)}", ends_block=True)

    def return_if(self, condition: Value, value: Operand | None = None, rare: bool = False) -> None:
        with self.if_(condition, rare):
            self.return_(value)

    def unreachable(self) -> None:
        self._write("unreachable", ends_block=True)

    def finish(self, value: Operand | None = None) -> None:
        if self._is_open:
            self.return_(value)


def helper(
    result: str = VOID, hint: Hint = "inline"
) -> Callable[[Callable[Concatenate[Writer, Arguments], Any]], Callable[Concatenate[Writer, Arguments], Value]]:
    """Makes a function of the run-time out of a Python function that writes its body.

    Calling it writes a call. Arguments that are Values are passed at run time; it is written once for each
    combination of the others. Hot code inlines it if its hint says so. A `shared` one must not depend on the model.
    """

    def decorate(body: Callable[..., Any]) -> Callable[..., Value]:
        @functools.wraps(body)
        def call(w: Writer, *arguments: Any) -> Value:
            passed = [each for each in arguments if isinstance(each, Value)]
            key = (body, *(each.type if isinstance(each, Value) else each for each in arguments))
            home = w.module.runtime if hint == "shared" else w.module
            if key not in home.helpers:
                name = f"{'shared' * (hint == 'shared')}{body.__name__}"
                home.helpers[key] = callee = home.callee(name, result, [PTR, *(each.type for each in passed)])
                inner = Writer(home, callee, hint != "cold", hint, exported=hint == "shared")
                parameters = iter(inner.parameters)
                inner.finish(body(inner, *(next(parameters) if isinstance(x, Value) else x for x in arguments)))
            callee = home.helpers[key] if home is w.module else w.module.declare(home.helpers[key], "nounwind")
            return w.call(callee, w.state, *passed, inline=w.inlines and hint == "inline")

        return call

    return decorate
