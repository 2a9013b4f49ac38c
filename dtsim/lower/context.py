"""The state of one lowering, and the builder that its functions are written with."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, Concatenate, NamedTuple, ParamSpec

from dtsim.core.builder import NOWHERE, Builder, from_word, op
from dtsim.core.nodes import BOOL, INT, REAL, REF, Expr, Function, Global, Hint, ListOf, Local, TupleOf, Type, const
from dtsim.lower.analysis.facts import Facts
from dtsim.lower.legend import Channel, Features, Legend, Numbering, Texts
from dtsim.model import basic, symbols, typed
from dtsim.model.symbols import Event, Intervention, Kind, Routine, Statistic, Variable, World
from dtsim.support.diagnostics import Span

Arguments = ParamSpec("Arguments")

NOW = Global(REAL, "now")
REPLICATION = Global(INT, "replication")
DELIVERIES = Global(INT, "deliveries")
# 1 in code that the simulator runs when it sees fit, and whose questions are nobody's decisions.
MUTED = Global(INT, "muted")
TREE_NODE = TupleOf((INT,) * len(symbols.TreeNode._fields))
PART, NOTCH, SIZE = range(3)


def core_type(type_: symbols.Type) -> Type:
    """An event is a tuple of its sender and its fields. A stream attribute refers to a record of its own."""
    if isinstance(type_, symbols.ListOf):
        return ListOf(core_type(type_.item))
    if isinstance(type_, symbols.Decision):
        return ListOf(TREE_NODE)
    if isinstance(type_, Event):
        return TupleOf((REF, *map(core_type, type_.fields.values())))
    if type_ in (basic.INTEGER, basic.TEXT, basic.NOTHING):
        return INT
    return REAL if type_ is basic.REAL else BOOL if type_ is basic.BOOLEAN else REF


class Translator(NamedTuple):
    """How the packages below `code` lower a model's own expressions and handlers, without importing it."""

    value: Callable[[Code, typed.Expression], Expr]
    invoke: Callable[[Code, Routine, Expr, list[Expr]], Expr]
    resume: Callable[[Code, Routine | Intervention, Expr, Expr], Expr]  # gives whether the activity waits again
    leave: Callable[[Code, Kind, Expr], None]  # ends the waits of an instance that is being removed


class Lowering:
    def __init__(self, world: World, features: Features, samplers: Kind | None, translator: Translator) -> None:
        self.translator = translator
        self.world = world
        self.features = features
        self.samplers = samplers
        self.facts = Facts(world, samplers, features.literal, features.vacant)
        self.legend = Legend(world, features, Texts(list(world.groups.values())), families=self.facts.families())
        self.tags = Numbering[Hashable]()
        self._functions: dict[Hashable, Function] = {}
        self._unwritten: deque[tuple[Function, Callable[..., Expr | None]]] = deque()

    def function(
        self, key: Hashable, name: str, types: list[Type], result: Type | None, hint: Hint, body: Callable[..., Any]
    ) -> Function:
        """The function with that key. Its body is written later, so that functions may call each other."""
        if key not in self._functions:
            self._functions[key] = Function(name, tuple(map(Local, types)), result, hint)
            self._unwritten.append((self._functions[key], body))
        return self._functions[key]

    @property
    def functions(self) -> list[Function]:
        return list(self._functions.values())

    def write_functions(self) -> None:
        while self._unwritten:
            function, body = self._unwritten.popleft()
            b = Code(self, function)
            result = body(b, *function.parameters)
            if function.result and result is not None:
                b.return_(result)


class Code(Builder):
    """A function being written, and what a model's code in it can see."""

    def __init__(self, lowering: Lowering, function: Function) -> None:
        super().__init__(function)
        self.lowering = lowering
        self.world, self.facts, self.legend = lowering.world, lowering.facts, lowering.legend
        self.features = lowering.features
        self.variables: dict[Variable, Expr] = {}
        self.kind: Kind | None = None
        self.myself: Expr = const(None)
        self.stream: Expr | None = None  # where draws come from
        self.creator: tuple[Expr, Expr] | None = None  # a stream key, and the count of instances created
        self.result_list: Expr | None = None  # where a function puts the list that it returns
        self.caller_place: Expr | None = None  # in a sampler, which blames its caller
        self.in_interval = False  # in an output that estimates its final value from the last interval
        self.watched: set[typed.Expression] = set()  # the expressions whose values go into a trace
        self.activity: Expr | None = None  # in code that can wait
        self.open_uses = [0]  # those outside any loop, and those in each loop that is being written

    @property
    def running_activity(self) -> Expr:
        assert self.activity
        return self.activity

    @property
    def running_stream(self) -> Expr:
        assert self.stream
        return self.stream

    def value(self, node: typed.Expression) -> Expr:
        return self.lowering.translator.value(self, node)

    def place(self, span: Span) -> Expr:
        return self.caller_place or const(self.legend.places.number(span))

    def text(self, text: str) -> Expr:
        return const(self.legend.texts.number(text))

    def tag(self, *key: Hashable) -> int:
        """A small number that stands for the key."""
        return self.lowering.tags.number(key)

    def channel(self, sort: str, about: Kind | Statistic | None = None) -> int:
        return self.legend.channels.number(Channel(sort, about))

    def input(self, key: Hashable, type_: Type = INT) -> Expr:
        return input_at(const(self.legend.inputs.number(key)), type_)

    def poll(self) -> None:
        self.do("poll", place=NOWHERE)


def input_at(index: Expr, type_: Type = INT) -> Expr:
    return from_word(op(INT, "input", index), type_)


class Outlined:
    """A core function whose body is written by a Python function.

    Arguments that are core expressions are passed at run time. It is written once for each combination of
    the others.
    """

    def __init__(self, body: Callable[..., Expr | None], result: Type | None, hint: Hint) -> None:
        self._body, self._result, self._hint = body, result, hint

    def function(self, b: Code, *arguments: Any) -> tuple[Function, tuple[Expr, ...]]:
        passed = tuple(each for each in arguments if isinstance(each, Expr))
        key = (self._body, *(each.type if isinstance(each, Expr) else each for each in arguments))

        def write(inner: Code, *parameters: Local) -> Expr | None:
            supply = iter(parameters)
            return self._body(inner, *(next(supply) if isinstance(x, Expr) else x for x in arguments))

        name, types = self._body.__name__.strip("_"), [each.type for each in passed]
        return b.lowering.function(key, name, types, self._result, self._hint, write), passed

    def call(self, b: Code, *arguments: Any, place: Expr | None = None) -> Expr:
        function, passed = self.function(b, *arguments)
        return b.call(function, *passed, place=place)


def outlined(
    result: Type | None = None, hint: Hint = None
) -> Callable[[Callable[Concatenate[Code, Arguments], Expr | None]], Callable[Concatenate[Code, Arguments], Expr]]:
    """Makes the decorated function write a call to its body, in place of the body itself. See Outlined."""

    def decorate(body: Callable[..., Expr | None]) -> Callable[..., Expr]:
        outline = Outlined(body, result, hint)
        return functools.wraps(body)(lambda b, *arguments: outline.call(b, *arguments))

    return decorate
