"""Waiting for a condition, with no polling.

While a condition is worked out, each instance that it reads notes the activity as a watcher. An assignment to an
attribute that some condition reads wakes them, and they try again, in the order in which they began to wait.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.builder import alive, choice, op, pack
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, REF, TRUE, Expr, Field, Global, ListOf, TupleOf
from dtsim.lower.context import NOW, Code, Outlined, outlined
from dtsim.lower.runtime import instances, lists
from dtsim.lower.tracing import logs
from dtsim.lower.waiting import activities
from dtsim.lower.waiting.activities import TOKEN
from dtsim.lower.waiting.coroutines import ACTIVITY
from dtsim.model import typed
from dtsim.model.symbols import Kind, Type

# Its number among all who ever began to wait, or 0 if it waits for no condition.
TURN, TIMED_OUT = Field(ACTIVITY, "turn", INT), Field(ACTIVITY, "timed out", BOOL)
_TURNS, _WATCHING = Global(INT, "turns"), Global(REF, "watching")
_PAIRS = ListOf(TupleOf((INT, REF)))
_WOKEN = Global(_PAIRS, "woken")  # a binary heap of turns and activities


def _watchers(b: Code, instance: Expr, root: Kind) -> Expr:
    """Each with its token, which is stale if it has gone on or been woken by another."""
    return instances.hidden(b, instance, root, "watchers", _PAIRS)


def _is_current(pair: Expr) -> Expr:
    return alive(pair[1]) & TOKEN.of(pair[1]).eq(pair[0])


@contextmanager
def watching(b: Code, activity: Expr) -> Iterator[None]:
    b.increase(TOKEN.of(activity))
    b.set(_WATCHING, activity)
    with logs.muted(b):
        yield
    b.set(_WATCHING, NULL)


def note_read(b: Code, node: typed.Expression, instance: Expr, type_: Type) -> None:
    if node not in b.facts.waits.reads:
        return
    with b.if_(_WATCHING.ne(NULL) & alive(instance)):
        for root in instances.by_kind(b, instance, b.facts.kinds_of(type_), lambda kind: kind.root):
            _watch(b, root, instance)


@outlined()
def _watch(b: Code, root: Kind, instance: Expr) -> None:
    watchers, pair = _watchers(b, instance, root), b.let(pack(TOKEN.of(_WATCHING), _WATCHING))
    with b.if_(watchers.size > 0):
        last = b.let(watchers[watchers.size - 1])
        b.return_if(last[1].eq(pair[1]) & last[0].eq(pair[0]))
    # An instance that never changes must not gather the stale for ever.
    room = instances.hidden(b, instance, root, "room for watchers", INT)
    with b.if_(watchers.size > room):
        lists.keep_only(b, watchers, _is_current)
        b.set(room, watchers.size * 2 + 8)
    b.do("append", watchers, pair)


def changed(b: Code, instance: Expr, kind: Kind) -> None:
    with b.if_(_watchers(b, instance, kind.root).size > 0):
        _wake(b, _watchers(b, instance, kind.root))


@outlined()
def _wake(b: Code, watchers: Expr) -> None:
    with b.each(watchers) as pair:
        with b.if_(_is_current(pair)):
            activity = b.let(pair[1])
            b.increase(TOKEN.of(activity))
            _push(b, b.let(pack(TURN.of(activity), activity)))
            activities.call_at(b, activity, NOW, False, _TRY_FIRST, None, activities.place_of(activity))
    b.do("clear", watchers)


def _try_first(b: Code) -> None:
    first = b.let(_WOKEN[0])
    _drop_first(b)
    with b.if_(alive(first[1]) & TURN.of(first[1]).eq(first[0])):
        activities.go_on(b, first[1])


def _push(b: Code, pair: Expr) -> None:
    at = b.variable(_WOKEN.size)
    b.do("append", _WOKEN, pair)
    with b.while_(at > 0):
        above = b.let(op(INT, "shift", at - 1, 1))
        b.break_if(_WOKEN[above][0] < pair[0])
        b.set(_WOKEN[at], _WOKEN[above])
        b.set(at, above)
    b.set(_WOKEN[at], pair)


def _drop_first(b: Code) -> None:
    size = b.let(_WOKEN.size - 1)
    last, at = b.let(_WOKEN[size]), b.variable(0)
    with b.while_(at * 2 + 1 < size):
        left = b.let(at * 2 + 1)
        below = b.let(choice((left + 1 < size) & (_WOKEN[left + 1][0] < _WOKEN[left][0]), left + 1, left))
        b.break_if(last[0] < _WOKEN[below][0])
        b.set(_WOKEN[at], _WOKEN[below])
        b.set(at, below)
    b.set(_WOKEN[at], last)
    b.do("delete", _WOKEN, size)


def _has_its_turn(b: Code, activity: Expr, turn: Expr) -> Expr:
    return alive(activity) & TURN.of(activity).eq(turn)


def _time_out(b: Code, activity: Expr, turn: Expr) -> None:
    b.set(TIMED_OUT.of(activity), TRUE)
    b.increase(TOKEN.of(activity))
    activities.go_on(b, activity)


_TRY_FIRST, _TIME_OUT = Outlined(_try_first, None, None), Outlined(_time_out, None, None)
_HAS_ITS_TURN = Outlined(_has_its_turn, BOOL, "inline")


def begin(b: Code, activity: Expr, patience_ends: Expr | None, place: Expr) -> None:
    """Unless it has begun already."""
    with b.if_(TURN.of(activity).eq(0)):
        b.increase(_TURNS)
        b.set(TURN.of(activity), _TURNS)
        if patience_ends:
            activities.call_at(b, activity, patience_ends, True, _TIME_OUT, _HAS_ITS_TURN, place, activity, _TURNS)


def end(b: Code, activity: Expr) -> None:
    b.increase(TOKEN.of(activity))
    b.set(TURN.of(activity), 0)
    b.set(TIMED_OUT.of(activity), FALSE)
