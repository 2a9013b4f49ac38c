"""A thin layer for writing core code so that it reads like the code it stands for."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from dtsim.core import nodes
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, REAL, REF, TRUE, Expr, Local, Operand, Type, const, like

NOWHERE = const(0)


def op(result: Type, name: str, *operands: Operand) -> Expr:
    return nodes.Op(result, name, tuple(each if isinstance(each, Expr) else const(each) for each in operands))


def choice(condition: Expr, yes: Operand, no: Operand) -> Expr:
    typed = yes if isinstance(yes, Expr) else no if isinstance(no, Expr) else const(yes)
    return nodes.Choice(typed.type, condition, like(typed, yes), like(typed, no))


def least(first: Expr, second: Operand) -> Expr:
    return choice(like(first, second) < first, second, first)


def greatest(first: Expr, second: Operand) -> Expr:
    return choice(like(first, second) > first, second, first)


def pack(*items: Expr) -> Expr:
    return nodes.Op(nodes.TupleOf(tuple(item.type for item in items)), "tuple", items)


def real(value: Expr) -> Expr:
    if isinstance(value, nodes.Const) and value.value is not None:
        return const(float(value.value))
    return value if value.type is REAL else op(REAL, "real", choice(value, 1, 0) if value.type is BOOL else value)


def alive(reference: Expr) -> Expr:
    return op(BOOL, "alive", reference)


def word(value: Expr) -> Expr:
    """A number or a boolean as 64 bits."""
    return op(INT, "bits", value) if value.type is REAL else choice(value, 1, 0) if value.type is BOOL else value


def from_word(value: Expr, type_: Type) -> Expr:
    return op(REAL, "unbits", value) if type_ is REAL else value.ne(0) if type_ is BOOL else value


def zero(type_: Type) -> Expr:
    if isinstance(type_, nodes.TupleOf):
        return pack(*map(zero, type_.items))
    return FALSE if type_ is BOOL else NULL if type_ is REF else const(0.0 if type_ is REAL else 0)


class Builder:
    def __init__(self, function: nodes.Function) -> None:
        self.function = function
        self._block = function.body

    def add(self, statement: nodes.Stmt) -> None:
        self._block.append(statement)

    @contextmanager
    def _inside(self, block: nodes.Block) -> Iterator[None]:
        outer, self._block = self._block, block
        yield
        self._block = outer

    # Values

    def variable(self, value: Operand) -> Local:
        value = value if isinstance(value, Expr) else const(value)
        local = Local(value.type)
        self.add(nodes.Assign(local, value))
        return local

    def let(self, value: Expr) -> Expr:
        """The value as it is now, whatever later statements change."""
        return value if isinstance(value, nodes.Const) else self.variable(value)

    def set(self, target: Expr, value: Operand) -> None:
        self.add(nodes.Assign(target, like(target, value)))

    def increase(self, target: Expr, amount: Operand = 1) -> None:
        self.set(target, target + amount)

    def new_list(self, item: Type) -> Local:
        items = Local(nodes.ListOf(item), owns=True)
        self.do("clear", items)
        return items

    def copy_of(self, items: Expr, place: Expr = NOWHERE) -> Local:
        copy = Local(items.type, owns=True)
        self.do("copy", copy, items, place=place)
        return copy

    def new(self, record: nodes.Record, place: Expr = NOWHERE) -> Local:
        result = Local(REF)
        self.add(nodes.New(result, record, place))
        return result

    def free(self, reference: Expr, record: nodes.Record) -> None:
        self.add(nodes.Free(reference, record))

    def do(self, name: str, *operands: Operand, result: Type | None = None, place: Expr = NOWHERE) -> Expr:
        target = Local(result) if result else None
        self.add(nodes.Do(target, name, tuple(x if isinstance(x, Expr) else const(x) for x in operands), place))
        return target or NULL

    def call(self, function: nodes.Function, *arguments: Expr, place: Expr | None = None) -> Expr:
        assert [each.type for each in arguments] == [each.type for each in function.parameters], function.name
        target = Local(function.result) if function.result else None
        self.add(nodes.Invoke(target, function, arguments, place))
        return target or NULL

    def emit(self, channel: int, *values: Operand) -> None:
        for value in values:
            self.do("emit", channel, word(value if isinstance(value, Expr) else const(value)))

    # Control

    def if_(self, condition: Expr) -> AbstractContextManager[None]:
        statement = nodes.If(condition, [], [])
        self.add(statement)
        return self._inside(statement.yes)

    def else_(self) -> AbstractContextManager[None]:
        statement = self._block[-1]
        assert isinstance(statement, nodes.If)
        return self._inside(statement.no)

    def switch(self, subject: Expr) -> Callable[..., AbstractContextManager[None]]:
        """Gives `case`: `with case(1, 2)` opens the branch for those values, and `with case()` the other."""
        statement = nodes.Switch(subject, [], [])
        self.add(statement)

        def case(*values: int) -> AbstractContextManager[None]:
            if values:
                statement.cases.append((values, []))
            return self._inside(statement.cases[-1][1] if values else statement.otherwise)

        return case

    @contextmanager
    def while_(self, condition: Expr = TRUE) -> Iterator[None]:
        statement = nodes.Loop([])
        self.add(statement)
        with self._inside(statement.body):
            if condition is not TRUE:
                self.break_if(~condition)
            yield

    @contextmanager
    def count(self, end: Operand, start: Operand = 0) -> Iterator[Expr]:
        """From `start` to just below `end`, which is read once."""
        index, limit = self.variable(start), self.variable(end)
        with self.while_(index < limit):
            yield index
            self.increase(index)

    @contextmanager
    def each(self, items: Expr) -> Iterator[Expr]:
        """The items that the list has at the start. It may grow meanwhile, but not shrink."""
        with self.count(items.size) as index:
            yield self.let(items[index])

    def break_(self) -> None:
        self.add(nodes.Break())

    def break_if(self, condition: Expr) -> None:
        with self.if_(condition):
            self.break_()

    def return_(self, value: Operand | None = None) -> None:
        self.add(nodes.Return(value if value is None or isinstance(value, Expr) else const(value)))

    def return_if(self, condition: Expr, value: Operand | None = None) -> None:
        with self.if_(condition):
            self.return_(value)

    def try_(self) -> AbstractContextManager[None]:
        statement = nodes.Try([], [], recovers=False)
        self.add(statement)
        return self._inside(statement.body)

    def on_failure(self, recovers: bool = False) -> AbstractContextManager[None]:
        statement = self._block[-1]
        assert isinstance(statement, nodes.Try)
        statement.recovers = recovers
        return self._inside(statement.handler)
