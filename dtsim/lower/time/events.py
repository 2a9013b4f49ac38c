"""Delivering an event now: to one instance, or to all that listen."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.builder import alive
from dtsim.core.nodes import BOOL, INT, Expr, Global
from dtsim.lower.context import DELIVERIES, Code, Outlined, outlined
from dtsim.lower.measures import statistics
from dtsim.lower.population import member_lists
from dtsim.lower.runtime import faults, instances, lists, streams
from dtsim.lower.time import lifecycle
from dtsim.lower.tracing import logs, trace, watch
from dtsim.model.basic import INSTANCE
from dtsim.model.symbols import Event, Kind, Routine, Statistic, Type

STOPPED = Global(BOOL, "stopped")


def leaving(b: Code, instance: Expr, kind: Kind) -> Expr:
    return instances.hidden(b, instance, kind, "leaving", BOOL)


def under_way(b: Code, instance: Expr, kind: Kind) -> Expr:
    return instances.hidden(b, instance, kind, "handlers under way", INT)


@contextmanager
def handling(
    b: Code, event: Event, changed: tuple[Statistic, ...], mortal: Kind | None, instance: Expr
) -> Iterator[None]:
    """A handler, until it ends or waits.

    `changed` are the time averages that it may move; `mortal` is the kind, if it can leave.
    """
    b.increase(DELIVERIES)
    if mortal:
        b.increase(under_way(b, instance, mortal))
    with faults.blamed_on(b, instance, event):
        yield
        statistics.follow(b, instance, changed)
    if mortal:
        b.increase(under_way(b, instance, mortal), -1)
        with b.if_(leaving(b, instance, mortal) & under_way(b, instance, mortal).eq(0)):
            lifecycle.retire(b, mortal, instance)


@outlined()
def _handle(
    b: Code,
    event: Event,
    handler: Routine,
    changed: tuple[Statistic, ...],
    mortal: Kind | None,
    instance: Expr,
    value: Expr,
) -> None:
    with handling(b, event, changed, mortal, instance):
        kind = handler.owner
        with logs.delivery(b, event, kind, instance, value), trace.delivery(b, event, kind, instance, value):
            b.lowering.translator.invoke(b, handler, instance, [value])
        if handler.repeat:
            b.lowering.translator.invoke(b, handler.repeat, instance, [])
        watch.handled(b, kind, instance)


def _deliver(b: Code, event: Event, type_: Type, instance: Expr, value: Expr) -> None:
    """To a living instance of that type. It is dropped if the instance has no handler."""

    def way(kind: Kind) -> tuple[Routine, tuple[Statistic, ...], Kind | None] | None:
        handler = kind.handlers.get(event)
        changed = (
            statistics.moved_by(b, kind, handler) if handler and event not in (b.world.init, b.world.start) else ()
        )
        return (handler, changed, kind if b.facts.is_removable(kind) else None) if handler else None

    for handler, changed, mortal in instances.by_kind(b, instance, b.facts.kinds_of(type_), way):
        _handle(b, event, handler, changed, mortal, instance, value)


deliver = Outlined(_deliver, None, None)


def deliver_if_alive(
    b: Code, event: Event, type_: Type, instance: Expr, value: Expr, place: Expr | None = None
) -> None:
    if not any(event in kind.handlers for kind in b.facts.kinds_of(type_)):
        return
    if b.facts.may_be_removed(type_):
        with b.if_(alive(instance)):
            deliver.call(b, event, type_, instance, value, place=place)
    else:
        deliver.call(b, event, type_, instance, value, place=place)


def _broadcast(b: Code, event: Event, stoppable: bool, value: Expr) -> None:
    """A broadcast from the calendar is `stoppable`: stop() ends it. One inside a handler is part of that handler."""
    listeners = b.facts.listeners(event)
    if not listeners:
        return
    only = {kind for _, kind in listeners}
    type_: Type = only.pop() if len(only) == 1 else INSTANCE
    order = member_lists.members(b, listeners)
    if event.shuffled or member_lists.loses_members(b, listeners):
        order = b.copy_of(member_lists.living(b, listeners, b.place(b.world.span)))
    if event.shuffled:
        lists.shuffle(b, order, shuffling_stream(event))
    with b.each(order) as instance:
        b.poll()
        deliver_if_alive(b, event, type_, instance, value)
        if stoppable and b.facts.can_stop:
            b.break_if(STOPPED)


broadcast = Outlined(_broadcast, None, None)


def shuffling_stream(event: Event) -> Expr:
    return streams.shared("event", str(event))
