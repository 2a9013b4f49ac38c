"""How an instance is laid out, told apart from others, and described to the host."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import reduce
from operator import or_
from typing import TypeVar

from dtsim.core.builder import alive, choice, op, word
from dtsim.core.nodes import INT, NULL, REF, STREAM, Expr, Field, Global, Record, Type, const
from dtsim.lower.context import NOTCH, PART, Code, core_type, input_at, outlined
from dtsim.lower.legend import INDEX_BITS, KEPT_NAMES, NOBODY, REMOVED, SCRATCH_WORDS
from dtsim.lower.runtime import hashing, streams
from dtsim.model import basic, symbols
from dtsim.model.symbols import Attribute, Event, Kind
from dtsim.model.types import is_reference

Key = TypeVar("Key", bound=Hashable)

_INSTANCE = Record("instance")
IDENTITY = Field(_INSTANCE, "identity", INT)
NAME = Field(_INSTANCE, "name", INT)
# Naming an instance by its key takes a call to the host, so it waits until the name is wanted.
NAMED_BY_KEY = -(2**63)

STREAM_RECORD = Record("stream")
STREAM_STATE = Field(STREAM_RECORD, "state", STREAM)


def record(b: Code, kind: Kind) -> Record:
    return Record(kind, record(b, kind.parent) if kind.parent else _INSTANCE, b.facts.numbers[kind])


def attribute(b: Code, instance: Expr, which: Attribute) -> Expr:
    return Field(record(b, which.owner), which, core_type(which.type)).of(instance)


def hidden(b: Code, instance: Expr, kind: Kind, name: Hashable, type_: Type) -> Expr:
    """A field that lowering adds to the kind's whole family. It takes no room unless something reads it."""
    return Field(record(b, kind.root), name, type_).of(instance)


def own_stream(b: Code, instance: Expr, kind: Kind) -> Expr:
    return hidden(b, instance, kind, "stream", STREAM)


def stream_of(b: Code, instance: Expr, routine: symbols.Routine) -> Expr:
    return hidden(b, instance, routine.owner, routine.stream or "stream", STREAM)


def group_of(instance: Expr) -> Expr:
    return op(INT, "shift", IDENTITY.of(instance), INDEX_BITS)


def index_of(instance: Expr) -> Expr:
    return op(INT, "mod", IDENTITY.of(instance), 1 << INDEX_BITS)


def kind_of(instance: Expr) -> Expr:
    return op(INT, "record_of", instance)


def exists(b: Code, instance: Expr, type_: symbols.Type) -> Expr:
    return alive(instance) if b.facts.may_be_removed(type_) else instance.ne(NULL)


def is_of_kind(b: Code, instance: Expr, kind: Kind) -> Expr:
    """The reference must not be null. A family's kinds have consecutive numbers."""
    offset = kind_of(instance) - b.facts.numbers[kind]
    return op(core_type(basic.BOOLEAN), "unsigned<", offset, sum(1 for _ in kind.family()))


def by_kind(b: Code, instance: Expr, kinds: Iterable[Kind], key: Callable[[Kind], Key | None]) -> Iterator[Key]:
    """Yields each distinct key of the kinds while the code for its instances is written. None gets no code."""
    cases: dict[Key | None, list[int]] = {}
    for kind in kinds:
        cases.setdefault(key(kind), []).append(b.facts.numbers[kind])
    if len(cases) < 2:
        yield from (only for only in cases if only is not None)
        return
    case = b.switch(kind_of(instance))
    for found, numbers in cases.items():
        if found is not None:
            with case(*numbers):
                yield found


def name_word(b: Code, instance: Expr) -> Expr:
    """The instance's name, or 0 if it has none."""
    if any(kind.key for kind in b.facts.concrete):
        with b.if_(NAME.of(instance).eq(NAMED_BY_KEY)):
            _name_by_key(b, instance)
    return NAME.of(instance) if any(group.can_have_names for group in b.facts.occupied) else const(0)


@outlined(hint="cold")
def _name_by_key(b: Code, instance: Expr) -> None:
    # A key may refer to its own instance, which then goes by its index.
    b.set(NAME.of(instance), 0)
    for owner in by_kind(b, instance, b.facts.concrete, lambda kind: kind.key_owner if kind.key else None):
        b.set(NAME.of(instance), key_text(b, instance, owner))


@outlined(INT, "cold")
def key_text(b: Code, instance: Expr, owner: Kind) -> Expr:
    """The key of an instance, as a text.

    The host's replies are kept from one replication to the next, since asking means waiting for Python.
    """
    words: list[Expr] = [const(b.facts.numbers[owner] + 1)]
    for part in owner.key:
        value = attribute(b, instance, part)
        words += _who(b, value) if is_reference(part.type) else [word(value)]
    width = 2 + 2 * max(len(kind.key) for kind in b.facts.concrete)
    slot = op(INT, "high*", hashing.hash_of(b, words), SCRATCH_WORDS // width)
    kept = b.let(b.input(KEPT_NAMES) + slot * width)
    with b.if_(reduce(or_, (input_at(kept + place).ne(each) for place, each in enumerate(words, 1)))):
        b.emit(b.channel("naming"), *words)
        for place, each in enumerate([b.do("flush", b.channel("naming"), result=INT), *words]):
            b.do("keep", kept + place, each)
    return input_at(kept)


def name_text(b: Code, instance: Expr) -> Expr:
    """What `Name` gives."""
    name = b.let(name_word(b, instance))
    return choice(name.ne(0), name, -IDENTITY.of(instance) - 1)


def describe(b: Code, channel: int, value: Expr, type_: symbols.Type) -> None:
    if isinstance(type_, symbols.ListOf):
        items = b.let(value)
        b.emit(channel, items.size)
        with b.each(items) as item:
            describe(b, channel, item, type_.item)
    elif isinstance(type_, symbols.Decision):
        tree = b.let(value)
        b.emit(channel, tree.size)
        with b.each(tree) as tree_node:
            b.emit(channel, tree_node[PART], tree_node[NOTCH])
    elif isinstance(type_, Event):
        for position, field_type in enumerate(type_.fields.values(), 1):
            describe(b, channel, value[position], field_type)
    elif value.type is REF:
        _describe_reference(b, const(channel), value)
    else:
        b.emit(channel, value)


def _who(b: Code, instance: Expr) -> list[Expr]:
    identity, name = b.variable(choice(instance.eq(NULL), NOBODY, REMOVED)), b.variable(0)
    with b.if_(alive(instance)):
        b.set(name, name_word(b, instance))
        b.set(identity, IDENTITY.of(instance))
    return [identity, name]


@outlined(hint="rare")
def _describe_reference(b: Code, channel: Expr, instance: Expr) -> None:
    for each in _who(b, instance):
        b.do("emit", channel, each)


def adopt(b: Code, instance: Expr, kind: Kind) -> None:
    """Let the code that follows run as that instance."""
    b.kind, b.myself, b.stream = kind, instance, own_stream(b, instance, kind)
    b.creator = (hidden(b, instance, kind, "stream key", INT), hidden(b, instance, kind, "created", INT))


def step_outside(b: Code, block: symbols.Intervention) -> None:
    """Let the code that follows run as that block of the world."""
    b.stream = streams.shared("at", block.name)
    b.creator = Global(INT, ("key of", block)), Global(INT, ("created by", block))
