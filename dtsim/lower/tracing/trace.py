"""Tells all that one instance, the subject, does. Each record starts with the number of its entry; see TraceEntry."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.nodes import BOOL, FALSE, REAL, Expr, Global, Trouble
from dtsim.lower.context import MUTED, NOW, Code, outlined
from dtsim.lower.legend import (
    Answered,
    Asked,
    Created,
    Delivery,
    Note,
    Posted,
    Resumed,
    Seen,
    State,
    TraceEntry,
    TraceMark,
)
from dtsim.lower.runtime import instances
from dtsim.lower.tracing import logs
from dtsim.model import basic, symbols, typed
from dtsim.model.signatures import ORDERINGS
from dtsim.model.symbols import Attribute, Event, Kind
from dtsim.model.types import is_scalar

# Whether the innermost handler under way is the subject's.
_FOLLOWING = Global(BOOL, "following")
_LOGIC = ("and", "or", "not", "==", "!=", *ORDERINGS)
# The rest is how it keeps its line.
_SHOWN_OF_A_POOL = ("capacity", "schedule", "preempts", "busy", "waiting")


def _tell(b: Code, entry: TraceEntry, *values: tuple[Expr, symbols.Type]) -> None:
    channel = b.channel("trace")
    b.emit(channel, b.legend.trace_entries.number(entry))
    for value, type_ in values:
        instances.describe(b, channel, value, type_)


def tell_words(b: Code, entry: TraceEntry, words: list[Expr], *who: Expr) -> None:
    b.emit(b.channel("trace"), b.legend.trace_entries.number(entry), *words)
    for each in who:
        instances.describe(b, b.channel("trace"), each, basic.INSTANCE)


def tell_if_following(b: Code, entry: TraceEntry, *values: tuple[Expr, symbols.Type]) -> None:
    if b.features.trace and not b.caller_place:
        with b.if_(_FOLLOWING & MUTED.eq(0)):
            _tell(b, entry, *values)


@outlined(BOOL)
def is_subject(b: Code, instance: Expr) -> Expr:
    b.return_if(instances.group_of(instance).ne(b.input("subject's group")), False)
    index, name = instances.index_of(instance), b.let(instances.name_word(b, instance))
    by_label = name.eq(b.input("subject's name")) | (name.eq(0) & index.eq(b.input("subject's label")))
    return by_label | index.eq(b.input("subject's index"))


def _is_shown(b: Code, attribute: Attribute) -> bool:
    is_pools = b.world.pools and attribute.owner is b.world.pools.pool
    return attribute.name in _SHOWN_OF_A_POOL if is_pools else attribute.type is not basic.STREAM


@outlined(hint="rare")
def _tell_state(b: Code, root: Kind, instance: Expr) -> None:
    for kind in instances.by_kind(b, instance, b.facts.kinds_of(root), lambda kind: kind):
        shown = tuple(each for each in kind.attributes.values() if _is_shown(b, each))
        _tell(b, State(shown), *((instances.attribute(b, instance, each), each.type) for each in shown))


def mark(b: Code, what: TraceMark, instance: Expr) -> None:
    if b.features.trace:
        with b.if_(is_subject(b, instance)):
            _tell(b, what, (NOW, basic.REAL))


def end_after(b: Code, time: Expr) -> None:
    if b.features.trace or b.features.watches:
        with b.if_(time > b.input("trace's end", REAL)):
            b.do("fail", int(Trouble.INTERRUPTED))


@contextmanager
def delivery(b: Code, event: Event, kind: Kind, receiver: Expr, value: Expr) -> Iterator[None]:
    if not b.features.trace:
        yield
        return
    was = b.let(_FOLLOWING)
    _follow(b, receiver)
    with b.if_(_FOLLOWING):
        _tell_state(b, kind.root, receiver)
        _tell(b, Delivery(event), (NOW, basic.REAL))
        logs.describe_sender(b, b.channel("trace"), value[0])
        instances.describe(b, b.channel("trace"), value, event)
    yield
    end_stretch(b, kind.root, receiver)
    b.set(_FOLLOWING, was)


def _follow(b: Code, instance: Expr) -> None:
    b.set(_FOLLOWING, is_subject(b, instance) & (b.input("trace's start", REAL) <= NOW))


def resumed(b: Code, root: Kind, owner: Expr, words: list[Expr]) -> None:
    _follow(b, owner)
    with b.if_(_FOLLOWING):
        _tell_state(b, root, owner)
        tell_words(b, Resumed(), words, owner)


def end_stretch(b: Code, root: Kind, instance: Expr) -> None:
    """A handler has ended, or waits."""
    with b.if_(_FOLLOWING):
        _tell_state(b, root, instance)
        _tell(b, TraceMark.HANDLED, (NOW, basic.REAL))
    b.set(_FOLLOWING, FALSE)


def _telling(node: typed.Expression) -> Iterator[typed.Expression]:
    """The parts of a condition whose values say why it came out as it did."""
    parts: tuple[typed.Expression, ...] = ()
    match node:
        case typed.Convert():
            parts = (node.value,)
        case typed.Apply():
            parts = node.operands
        case typed.Draw() | typed.Call():
            parts = node.arguments
        case typed.ItemOf():
            parts = (node.index,)
    is_plain = isinstance(node, typed.Literal | typed.Self | typed.Convert)
    if is_scalar(node.type) and not is_plain and not (isinstance(node, typed.Apply) and node.name in _LOGIC):
        yield node
    for part in parts:
        yield from _telling(part)


def asked(b: Code, question: typed.Question) -> None:
    if b.features.trace and not b.caller_place and question not in b.legend.untold:
        b.watched.update(part for subject in question.subjects() for part in _telling(subject))
        tell_if_following(b, Asked(question), (b.myself, basic.INSTANCE))


def seen(b: Code, node: typed.Expression, found: Expr) -> Expr:
    found = b.let(found)
    tell_if_following(b, Seen(node), (found, node.type))
    return found


def answered(b: Code, branch: int) -> None:
    tell_if_following(b, Answered(branch))


def posted(b: Code, node: typed.Post, value: Expr, when: Expr, target: Expr) -> None:
    tell_if_following(b, Posted(node), (value, node.event.type), (when, basic.REAL), (target, basic.INSTANCE))


def created(b: Code, instance: Expr, given: tuple[Attribute, ...]) -> None:
    values = [(NOW, basic.REAL), (b.myself, basic.INSTANCE), (instance, basic.INSTANCE)]
    told = [*values, *((instances.attribute(b, instance, each), each.type) for each in given)]
    tell_if_following(b, Created(given, is_subject=False), *told)
    with b.if_(is_subject(b, instance)):
        _tell(b, Created(given, is_subject=True), *told)


def note(b: Code, label: str, types: tuple[symbols.Type, ...], values: list[Expr]) -> None:
    tell_if_following(b, Note(label, types), *zip(values, types, strict=True))
