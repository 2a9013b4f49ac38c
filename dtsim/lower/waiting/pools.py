"""The activity's side of `use`: its requests, their patience, and giving back. The line is the library's `pool`.

An activity's requests are a stack, as uses nest. One is freed before its pool hears of it, which is how the pool tells
those that are over.
"""

from dtsim.core.builder import alive, choice, pack
from dtsim.core.nodes import BOOL, FALSE, NULL, REF, TRUE, Expr, Field, const
from dtsim.lower import problems
from dtsim.lower.context import NOW, Code, Outlined, outlined
from dtsim.lower.legend import NOBODY
from dtsim.lower.runtime import faults, instances
from dtsim.lower.time import events
from dtsim.lower.tracing import uses
from dtsim.lower.waiting import activities, telling
from dtsim.lower.waiting.coroutines import ACTIVITY
from dtsim.lower.waiting.requests import field_of, is_held
from dtsim.model import typed
from dtsim.model.symbols import Pools

TOP = Field(ACTIVITY, "latest request", REF)


def _library(b: Code) -> Pools:
    assert b.world.pools
    return b.world.pools


def claim(b: Code, node: typed.Claim, activity: Expr, pool: Expr, units: Expr, priority: Expr, duration: Expr) -> Expr:
    """The request, which the pool may have granted already."""
    library, place = _library(b), b.place(node.span)
    faults.fail_if(b, units < 1, problems.TOO_FEW_UNITS, place, units)
    if b.facts.waits.capacities_are_known:
        most = instances.attribute(b, pool, library.pool.attributes["most"])
        # A pool of none is closed, which is no mistake if the caller is ready to give up.
        is_closed = most.eq(0) if node in b.facts.waits.impatient else FALSE
        faults.fail_if(b, (units > most) & ~is_closed, problems.TOO_MANY_UNITS, place, pool, most, units)
    activities.note_want(b, activity, node)
    request = _new_request(b, activity, pool, units, priority, duration, place)
    uses.asked(b, node, request)
    telling.asked(b, request)
    events.deliver_if_alive(b, library.claim, node.pool.type, pool, pack(b.myself, request, units), place)
    telling.queued(b, request)
    return request


@outlined(REF)
def _new_request(b: Code, activity: Expr, pool: Expr, units: Expr, priority: Expr, duration: Expr, place: Expr) -> Expr:
    request, owner = b.new(instances.record(b, _library(b).request), place), b.let(activities.OWNER.of(activity))
    given = {"owner": owner, "units": units, "priority": priority, "duration": duration, "since": NOW}
    for name, value in (given | {"pool": pool, "activity": activity, "below": TOP.of(activity)}).items():
        b.set(field_of(b, request, name), value)
    # Logs and errors call a request by its owner's name.
    b.set(instances.IDENTITY.of(request), choice(owner.eq(NULL), NOBODY, instances.IDENTITY.of(owner)))
    if b.features.names_senders:
        with b.if_(owner.ne(NULL)):
            b.set(instances.NAME.of(request), instances.name_word(b, owner))
    b.set(TOP.of(activity), request)
    activities.hold_up(b, activity, is_running=True)
    return request


@outlined()
def grant(b: Code, request: Expr, place: Expr) -> None:
    faults.fail_if(b, is_held(b, request) | field_of(b, request, "activity").eq(NULL), problems.NOT_WAITING, place)
    uses.granted(b, request)
    telling.granted(b, request)
    b.set(is_held(b, request), TRUE)
    b.set(field_of(b, request, "served"), TRUE)
    activities.let_go(b, b.let(field_of(b, request, "activity")))


@outlined()
def preempt(b: Code, request: Expr, place: Expr) -> None:
    faults.fail_if(b, ~is_held(b, request), problems.NOT_GRANTED, place)
    telling.preempted(b, request)
    b.set(is_held(b, request), FALSE)
    activities.hold_up(b, b.let(field_of(b, request, "activity")))


@outlined()
def give_back(b: Code, activity: Expr, gave_up: Expr) -> None:
    """End the latest request, whether it holds its units or stands in the line. The activity has no timer."""
    library, request = _library(b), b.let(TOP.of(activity))
    pool, units, owner = (b.let(field_of(b, request, name)) for name in ("pool", "units", "owner"))
    held = b.let(is_held(b, request))
    b.set(TOP.of(activity), field_of(b, request, "below"))
    telling.ended(b, request, gave_up)
    b.free(request, instances.record(b, library.request))
    place = b.place(library.pool.span)
    with b.if_(held):
        events.deliver_if_alive(b, library.release, library.pool, pool, pack(owner, units), place)
    with b.else_():
        activities.let_go(b, activity)
        events.deliver_if_alive(b, library.withdraw, library.pool, pool, pack(owner, gave_up), place)


def _is_unserved(b: Code, request: Expr) -> Expr:
    return alive(request) & ~field_of(b, request, "served")


def _give_up(b: Code, request: Expr) -> None:
    activity = b.let(field_of(b, request, "activity"))
    activities.stop_timer(b, activity)
    # So that nothing which the pool sets off can end the activity meanwhile.
    b.set(activities.RUNNING.of(activity), TRUE)
    give_back(b, activity, TRUE)
    with b.if_(alive(activity)):
        b.set(activities.RUNNING.of(activity), FALSE)
        activities.go_on(b, activity)


_GIVE_UP, _IS_UNSERVED = Outlined(_give_up, None, None), Outlined(_is_unserved, BOOL, "inline")


def wait_for_grant(b: Code, activity: Expr, request: Expr, patience_ends: Expr | None, place: Expr) -> None:
    activities.set_timer(b, activity, const(0.0), NOW, place)
    if patience_ends:
        activities.call_at(b, activity, patience_ends, True, _GIVE_UP, _IS_UNSERVED, place, request)
