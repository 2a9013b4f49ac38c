"""Delivering an event later: the checks on its time, cancelling, and the limits on the calendar.

Cancelling takes constant time. The events that an instance has pending share a ticket, which `cancelEvents`
frees; the calendar drops an event whose ticket or target is gone when it comes up, or when it gets crowded.
"""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dtsim.core.builder import alive, choice, greatest, least, op, pack
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, REAL, REF, TRUE, Const, Expr, Field, Global, Record, Schedule
from dtsim.lower import problems
from dtsim.lower.analysis.times import is_random
from dtsim.lower.context import NOW, Code, Outlined, outlined
from dtsim.lower.runtime import instances
from dtsim.lower.runtime.faults import fail_if
from dtsim.lower.time import clock, events
from dtsim.lower.tracing import logs
from dtsim.model import typed
from dtsim.model.symbols import Event, Kind, Type

_TICKET = Record("ticket")
_HOLDERS, _ORPHANED = Field(_TICKET, "holders", INT), Field(_TICKET, "orphaned", BOOL)
# How many zero-delay events, each scheduled by the one before, led to the one now running.
CHAIN = Global(INT, "chain")
HAS_MORE = Global(BOOL, "more was to come after the end")
_CROWDED = Global(INT, "crowded")
_FEWEST_TO_PURGE = 1024


@dataclass(frozen=True)
class Route:
    """How an event travels, which decides the words that wait in the calendar. With no `target` it is broadcast."""

    event: Event
    sender: Kind | None
    target: Type | None
    to_self: bool

    def parts(self, b: Code) -> list[str]:
        wanted = self.sender and not self.to_self and (b.features.names_senders or self.event in b.facts.senders_read)
        mortal = wanted and b.features.names_senders and self.sender and b.facts.may_be_removed(self.sender)
        present = {"target": self.target, "sender": wanted, "identity": mortal, "name": mortal}
        present["ticket"] = self.event in b.facts.cancelled_by(self.sender)
        return [name for name, there in present.items() if there]

    def unpack(self, b: Code, words: tuple[Expr, ...]) -> tuple[dict[str, Expr], tuple[Expr, ...]]:
        names = self.parts(b)
        return dict(zip(names, words, strict=False)), words[len(names) :]

    def may_go_stale(self, b: Code) -> bool:
        return "ticket" in self.parts(b) or bool(self.target and b.facts.may_be_removed(self.target))


def _ticket(b: Code, instance: Expr, kind: Kind, event: Event) -> Expr:
    return instances.hidden(b, instance, kind, ("ticket", event), REF)


def cancel(b: Code, instance: Expr, kind: Kind, event: Event) -> None:
    ticket = _ticket(b, instance, kind, event)
    with b.if_(ticket.ne(NULL)):
        b.free(ticket, _TICKET)
        b.set(ticket, NULL)


def abandon_tickets(b: Code, instance: Expr, kind: Kind) -> None:
    """What a leaving instance has scheduled still happens, so its tickets last until then."""
    for event in b.facts.cancelled_by(kind):
        ticket = b.let(_ticket(b, instance, kind, event))
        with b.if_(ticket.ne(NULL)):
            b.set(_ORPHANED.of(ticket), TRUE)
            _let_go(b, ticket, 0)


def _let_go(b: Code, ticket: Expr, holders: int = 1) -> None:
    b.increase(_HOLDERS.of(ticket), -holders)
    with b.if_(_ORPHANED.of(ticket) & _HOLDERS.of(ticket).eq(0)):
        b.free(ticket, _TICKET)


def _arrive(b: Code, route: Route, *words: Expr) -> None:
    parts, fields = route.unpack(b, words)
    if "ticket" in parts:
        _let_go(b, parts["ticket"])
    if "identity" in parts:
        b.set(logs.SCHEDULER[0], parts["identity"])
        b.set(logs.SCHEDULER[1], parts["name"])
    value = pack(parts["target"] if route.to_self else parts.get("sender", NULL), *fields)
    if route.target:
        events.deliver.call(b, route.event, route.target, parts["target"], value)
    else:
        events.broadcast.call(b, route.event, True, value)


def _is_wanted(b: Code, route: Route, chained: bool, *words: Expr) -> Expr:
    parts, _ = route.unpack(b, words[chained:])
    if "ticket" in parts:
        b.return_if(~alive(parts["ticket"]), FALSE)
    if route.target and b.facts.may_be_removed(route.target):
        with b.if_(~alive(parts["target"])):
            if "ticket" in parts:
                _let_go(b, parts["ticket"])
            b.return_(FALSE)
    return TRUE


def _arrive_in_chain(b: Code, route: Route, chain: Expr, *words: Expr) -> None:
    b.set(CHAIN, chain)
    _arrive(b, route, *words)
    b.set(CHAIN, 0)


_ARRIVE, _ARRIVE_IN_CHAIN = Outlined(_arrive, None, None), Outlined(_arrive_in_chain, None, None)
_IS_WANTED = Outlined(_is_wanted, BOOL, "inline")


def _enter(
    b: Code, route: Route, time: Expr, chain: Expr | None, place: Expr, sender: Expr, target: Expr, *fields: Expr
) -> None:
    with b.if_(op(INT, "pending") >= _CROWDED):
        _make_room(b, place)
    parts = {"target": target, "sender": sender}
    if "identity" in route.parts(b):
        parts |= {"identity": instances.IDENTITY.of(sender), "name": b.variable(0)}
        with b.if_(TRUE if b.features.trace else logs.LOGGING):
            b.set(parts["name"], instances.name_word(b, sender))
    if route.sender and "ticket" in route.parts(b):
        parts["ticket"] = ticket = _ticket(b, sender, route.sender, route.event)
        with b.if_(ticket.eq(NULL)):
            b.set(ticket, b.new(_TICKET, place))
        b.increase(_HOLDERS.of(ticket))
    words = (*([chain] if chain else []), *(parts[name] for name in route.parts(b)), *fields)
    function, _ = (_ARRIVE_IN_CHAIN if chain else _ARRIVE).function(b, route, *words)
    if route.may_go_stale(b):
        function.guard, _ = _IS_WANTED.function(b, route, bool(chain), *words)
    b.add(Schedule(time, b.facts.ranks[route.event.priority], function, words, place))


def time_after(b: Code, site: Hashable, delay: Expr) -> Expr:
    """For a delay that is not negative, but for rounding."""
    time = clock.moment(b, site, delay, False)
    return b.let(choice(time > NOW + clock.slack(NOW), time, NOW))


def chain_at(b: Code, what: str, time: Expr, place: Expr) -> Expr:
    """The place in its chain of a call that is scheduled for that time."""
    chain, limit = b.variable(0), b.input("maxChain")
    with b.if_(time <= NOW):
        b.set(chain, CHAIN + 1)
        fail_if(b, limit < chain, problems.ENDLESS_CHAIN.about(event=what), place, limit)
    return chain


def call_at(
    b: Code, time: Expr, rank: int, call: Outlined, guard: Outlined | None, place: Expr, *arguments: object
) -> None:
    """Schedule something other than an event."""
    with _unless_too_late(b, time):
        with b.if_(op(INT, "pending") >= _CROWDED):
            _make_room(b, place)
        function, words = call.function(b, *arguments)
        if guard:
            function.guard, _ = guard.function(b, *arguments)
        b.add(Schedule(time, rank, function, words, place))


@contextmanager
def _unless_too_late(b: Code, time: Expr) -> Iterator[None]:
    """What lies beyond the end of the run need not wait in the calendar."""
    with b.if_(time <= b.input("horizon", REAL)):
        yield
    if b.facts.waits.can_block:
        with b.else_():
            b.set(HAS_MORE, HAS_MORE | (time < math.inf))


def schedule(b: Code, route: Route, action: typed.Post, when: Expr, place: Expr, *words: Expr) -> None:
    """`when` is the action's delay or time. The words are the sender, the target and the fields."""
    assert action.time
    absolute = action.how == "addEventAt"
    if isinstance(when, Const) and (when.value or 0) < 0 and not absolute:
        fail_if(b, when < 0, problems.NEGATIVE_DELAY, place, when)
    if isinstance(when, Const) and when.value == 0 and not absolute:
        _schedule_now(b, route, place, *words)
    elif is_random(action.time) or b.features.literal:
        _schedule(b, route, absolute, when if absolute else NOW + when, NOW, when, place, *words)
    else:
        _schedule(
            b, route, absolute, clock.moment(b, action, when, absolute), NOW + clock.slack(NOW), when, place, *words
        )


@outlined()
def _schedule(
    b: Code, route: Route, absolute: bool, time: Expr, now_until: Expr, when: Expr, place: Expr, *words: Expr
) -> None:
    with b.if_(time > now_until):
        with _unless_too_late(b, time):
            _enter(b, route, time, None, place, *words)
    with b.else_():
        _schedule_unless_past(b, route, absolute, when, place, *words)


@outlined(hint="cold")
def _schedule_unless_past(b: Code, route: Route, absolute: bool, when: Expr, place: Expr, *words: Expr) -> None:
    problem = problems.PAST_TIME if absolute else problems.NEGATIVE_DELAY
    fail_if(b, when + clock.slack(NOW) < (NOW if absolute else 0), problem, place, when)
    _schedule_now(b, route, place, *words)


@outlined()
def _schedule_now(b: Code, route: Route, place: Expr, *words: Expr) -> None:
    limit = b.input("maxChain")
    fail_if(b, limit <= CHAIN, problems.ENDLESS_CHAIN.about(event=route.event), place, limit)
    _enter(b, route, NOW, CHAIN + 1, place, *words)


@outlined(hint="cold")
def _make_room(b: Code, place: Expr) -> None:
    limit, pending = b.input("maxPending"), op(INT, "pending")
    if b.facts.events_go_stale:
        b.do("purge")
    fail_if(b, pending >= limit, problems.TOO_MANY_PENDING, place, limit)
    # Each purge waits for a fixed share of new events, so that together they take constant time an event.
    roomy = least(greatest(pending * 2, _FEWEST_TO_PURGE), greatest(limit, pending + op(INT, "div", pending, 8)))
    b.set(_CROWDED, choice(TRUE if b.facts.events_go_stale else FALSE, roomy, limit))
