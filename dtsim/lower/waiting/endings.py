"""Ending activities that are waiting: by `abort`, or because their instance leaves."""

from dtsim.core.builder import alive
from dtsim.core.nodes import FALSE, NULL, REF, TRUE, Expr
from dtsim.lower.context import Code, outlined
from dtsim.lower.time import events
from dtsim.lower.waiting import activities, conditions, pools, telling
from dtsim.lower.waiting.activities import ENTRY, OWN, RUNNING
from dtsim.model.symbols import Event, Kind, Routine


def leave(b: Code, kind: Kind, instance: Expr) -> None:
    if kind.root in b.facts.waits.interrupted:
        # It may get events as it gives units back, and must not be removed again after those.
        b.increase(events.under_way(b, instance, kind))
        with b.while_(activities.latest_of(b, instance, kind).ne(NULL)):
            b.poll()
            end_waiting(b, kind.root, None, instance)
    if kind.root in b.facts.waits.watched_roots:
        conditions.changed(b, instance, kind)


@outlined()
def end_waiting(b: Code, root: Kind, event: Event | None, instance: Expr) -> None:
    """The handlers of that event or, with none, all. The latest goes first, as it may be in line behind the rest."""
    entries = enumerate(b.facts.waits.entries)
    numbers = [n for n, code in entries if isinstance(code, Routine) and event in (None, code.arguments[0].type)]
    if root not in b.facts.waits.interrupted or not numbers:
        return
    # Giving units back runs a pool's handlers, so the list may change meanwhile.
    ending, each = b.new_list(REF), b.variable(activities.latest_of(b, instance, root))
    with b.while_(each.ne(NULL)):
        with b.switch(ENTRY.of(each))(*numbers):
            with b.if_(~RUNNING.of(each) if event else TRUE):
                b.set(RUNNING.of(each), TRUE)
                b.do("append", ending, each)
        b.set(each, OWN.after.of(each))
    with b.each(ending) as activity:
        with b.if_(alive(activity)):
            telling.cut_short(b, activity, event is not None)
            activities.stop_timer(b, activity)
            if b.facts.waits.pools:
                with b.while_(alive(activity) & pools.TOP.of(activity).ne(NULL)):
                    pools.give_back(b, activity, FALSE)
        with b.if_(alive(activity)):
            activities.finish(b, root, activity)
