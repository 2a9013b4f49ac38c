"""An activity is one run of a handler or an `at` block that can wait: starting it, timing it, and resuming it.

It is held up once for each request of its own that stands in a line, be that a new one or one that was pre-empted.
While it is held up its timer stands still.
"""

from dtsim.core.builder import alive, greatest
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, REAL, REF, TRUE, Const, Expr, Field, Global
from dtsim.lower import problems
from dtsim.lower.analysis.times import is_mostly_random, is_random
from dtsim.lower.context import DELIVERIES, NOW, Code, Outlined, outlined
from dtsim.lower.measures import statistics
from dtsim.lower.runtime import faults, instances
from dtsim.lower.time import clock, events, scheduling
from dtsim.lower.waiting import telling
from dtsim.lower.waiting.coroutines import ACTIVITY
from dtsim.model import typed
from dtsim.model.symbols import Event, Intervention, Kind, Routine, Statistic

OWNER, ENTRY, RUNNING = Field(ACTIVITY, "owner", REF), Field(ACTIVITY, "entry", INT), Field(ACTIVITY, "running", BOOL)
# What was set going for the activity before this last changed is stale.
TOKEN = Field(ACTIVITY, "token", INT)
CHAIN, _HELD_UP = Field(ACTIVITY, "chain", INT), Field(ACTIVITY, "held up", INT)
# Whether it has a timer, which is due then or, if it is held up, has so long left.
_TIMED, _DUE, _LEFT = Field(ACTIVITY, "timed", BOOL), Field(ACTIVITY, "due", REAL), Field(ACTIVITY, "left", REAL)
_IS_RANDOM = Field(ACTIVITY, "has a random length", BOOL)
_PLACE, _WANTS = Field(ACTIVITY, "place", INT), Field(ACTIVITY, "what it waits for", INT)
_COUNT = Global(INT, "activities")


class _Linked:
    """Activities, the latest first."""

    def __init__(self, name: str) -> None:
        self.before, self.after = Field(ACTIVITY, (name, "before"), REF), Field(ACTIVITY, (name, "after"), REF)

    def add(self, b: Code, head: Expr, activity: Expr) -> None:
        b.set(self.after.of(activity), head)
        with b.if_(head.ne(NULL)):
            b.set(self.before.of(head), activity)
        b.set(head, activity)

    def drop(self, b: Code, head: Expr, activity: Expr) -> None:
        before, after = b.let(self.before.of(activity)), b.let(self.after.of(activity))
        with b.if_(before.ne(NULL)):
            b.set(self.after.of(before), after)
        with b.else_():
            b.set(head, after)
        with b.if_(after.ne(NULL)):
            b.set(self.before.of(after), before)


OWN = _Linked("own")
# All activities stand in a ring, in order of starting. A dummy closes it, so that leaving it takes no branch.
_EARLIER, _LATER, _DUMMY = Field(ACTIVITY, "earlier", REF), Field(ACTIVITY, "later", REF), Global(REF, "no activity")


def _join(b: Code, earlier: Expr, later: Expr) -> None:
    b.set(_LATER.of(earlier), later)
    b.set(_EARLIER.of(later), earlier)


def prepare(b: Code) -> None:
    if b.facts.waits.can_block:
        b.set(_DUMMY, dummy := b.new(ACTIVITY))
        _join(b, dummy, dummy)


def latest_of(b: Code, instance: Expr, kind: Kind) -> Expr:
    return instances.hidden(b, instance, kind, "latest activity", REF)


def start(b: Code, code: Routine | Intervention, owner: Expr) -> Expr:
    place, limit = b.place(code.span), b.input("maxPending")
    faults.fail_if(b, limit <= _COUNT, problems.TOO_MANY_WAITING, place, limit)
    b.increase(_COUNT)
    activity = b.new(ACTIVITY, place)
    b.set(OWNER.of(activity), owner)
    b.set(ENTRY.of(activity), b.facts.waits.entries.index(code))
    b.set(RUNNING.of(activity), TRUE)
    if isinstance(code, Routine) and code.owner.root in b.facts.waits.interrupted:
        OWN.add(b, latest_of(b, owner, code.owner), activity)
    if b.facts.waits.can_block:
        dummy = b.let(_DUMMY)
        _join(b, b.let(_EARLIER.of(dummy)), activity)
        _join(b, activity, dummy)
    return activity


def pause_or_finish(b: Code, code: Routine | Intervention, activity: Expr, is_waiting: Expr) -> None:
    with b.if_(is_waiting):
        b.set(RUNNING.of(activity), FALSE)
    with b.else_():
        finish(b, code.owner.root if isinstance(code, Routine) else None, activity)


@outlined()
def finish(b: Code, root: Kind | None, activity: Expr) -> None:
    if root and root in b.facts.waits.interrupted:
        OWN.drop(b, latest_of(b, b.let(OWNER.of(activity)), root), activity)
    if b.facts.waits.can_block:
        _join(b, b.let(_EARLIER.of(activity)), b.let(_LATER.of(activity)))
    b.increase(_COUNT, -1)
    b.free(activity, ACTIVITY)


@outlined()
def resume(b: Code, activity: Expr) -> None:
    """From the calendar, and never from inside a handler."""
    b.set(_TIMED.of(activity), FALSE)
    b.set(RUNNING.of(activity), TRUE)
    b.set(scheduling.CHAIN, CHAIN.of(activity))
    owner, case = b.let(OWNER.of(activity)), b.switch(ENTRY.of(activity))
    for number, code in enumerate(b.facts.waits.entries):
        with case(number):
            if isinstance(code, Routine):
                _resume_handler(b, code, owner, activity)
            else:
                b.increase(DELIVERIES)
                pause_or_finish(b, code, activity, b.lowering.translator.resume(b, code, owner, activity))
                telling.end_stretch(b, None, owner)
    b.set(scheduling.CHAIN, 0)


def _resume_handler(b: Code, handler: Routine, owner: Expr, activity: Expr) -> None:
    event = handler.arguments[0].type
    assert isinstance(event, Event)

    def way(kind: Kind) -> tuple[tuple[Statistic, ...], Kind | None]:
        return statistics.moved_by(b, kind, handler), kind if b.facts.is_removable(kind) else None

    kinds = [kind for kind in b.facts.concrete if kind.handlers.get(event) is handler]
    for changed, mortal in instances.by_kind(b, owner, kinds, way):
        with events.handling(b, event, changed, mortal, owner):
            pause_or_finish(b, handler, activity, b.lowering.translator.resume(b, handler, owner, activity))
            telling.end_stretch(b, handler.owner.root, owner)


def _is_current(b: Code, activity: Expr, token: Expr) -> Expr:
    return alive(activity) & TOKEN.of(activity).eq(token)


def _go_off(b: Code, activity: Expr, token: Expr) -> None:
    resume(b, activity)


_GO_OFF, _IS_CURRENT = Outlined(_go_off, None, None), Outlined(_is_current, BOOL, "inline")


def time_after(b: Code, length: typed.Expression, value: Expr, what: str) -> Expr:
    """The end of a wait of that length, which is checked."""
    if not is_random(length) and not is_mostly_random(length):
        return _checked_time_after(b, length, value, what)
    time = b.variable(NOW + value)
    with b.if_(value < 0 if is_random(length) else (value < 0) | ~clock.is_last_draw(value)):
        b.set(time, _SELDOM.call(b, length, value, what))
    return time


def _checked_time_after(b: Code, length: typed.Expression, value: Expr, what: str) -> Expr:
    is_negative = value < 0 if isinstance(value, Const) else value + clock.slack(NOW) < 0
    faults.fail_if(b, is_negative, problems.NEGATIVE_WAIT.about(what=what), b.place(length.span), value)
    return scheduling.time_after(b, length, value)


_SELDOM = Outlined(_checked_time_after, REAL, "cold")


def call_at(
    b: Code,
    activity: Expr,
    time: Expr,
    is_last: bool,
    call: Outlined,
    guard: Outlined | None,
    place: Expr,
    *words: Expr,
) -> None:
    """Schedule something that resumes the activity: as an event of priority 0 or, if it `is_last`, after all else."""
    b.set(CHAIN.of(activity), scheduling.chain_at(b, "a wait", time, place))
    scheduling.call_at(b, time, b.facts.last_rank if is_last else b.facts.ranks[0], call, guard, place, *words)


@outlined()
def _start_timer(b: Code, activity: Expr, time: Expr) -> None:
    b.set(_DUE.of(activity), time)
    b.increase(TOKEN.of(activity))
    call_at(b, activity, time, False, _GO_OFF, _IS_CURRENT, b.let(_PLACE.of(activity)), activity, TOKEN.of(activity))


@outlined()
def set_timer(b: Code, activity: Expr, length: Expr, time: Expr, place: Expr) -> None:
    """`time` is when it is due, if nothing holds it up."""
    b.set(_TIMED.of(activity), TRUE)
    b.set(_PLACE.of(activity), place)
    with b.if_(_HELD_UP.of(activity).eq(0) if b.facts.waits.pools else TRUE):
        _start_timer(b, activity, time)
    with b.else_():
        b.set(_LEFT.of(activity), length)


def note_length(b: Code, activity: Expr, length: typed.Expression, value: Expr) -> None:
    """What is left of a random wait ties with nothing either."""
    b.set(_IS_RANDOM.of(activity), TRUE if is_random(length) else clock.is_last_draw(value))


def hold_up(b: Code, activity: Expr, is_running: bool = False) -> None:
    with b.if_(FALSE if is_running else _TIMED.of(activity) & _HELD_UP.of(activity).eq(0)):
        b.set(_LEFT.of(activity), _DUE.of(activity) - NOW)
        b.increase(TOKEN.of(activity))
    b.increase(_HELD_UP.of(activity))


@outlined()
def let_go(b: Code, activity: Expr) -> None:
    b.increase(_HELD_UP.of(activity), -1)
    with b.if_(_TIMED.of(activity) & _HELD_UP.of(activity).eq(0)):
        left = b.let(greatest(_LEFT.of(activity), 0.0))
        time = b.variable(NOW + left)
        with b.if_(~_IS_RANDOM.of(activity) & (left > 0)):
            b.set(time, _end_of_rest(b, left))
        _start_timer(b, activity, time)


@outlined(REAL, "cold")
def _end_of_rest(b: Code, left: Expr) -> Expr:
    return scheduling.time_after(b, "what is left of a wait", left)


def stop_timer(b: Code, activity: Expr) -> None:
    b.set(_TIMED.of(activity), FALSE)


@outlined()
def go_on(b: Code, activity: Expr) -> None:
    """Now, or as soon as nothing holds it up."""
    with b.if_(_HELD_UP.of(activity).eq(0)):
        resume(b, activity)
    with b.else_():
        b.set(_TIMED.of(activity), TRUE)
        b.set(_LEFT.of(activity), 0)


def note_want(b: Code, activity: Expr, wanted: typed.Claim | typed.Expression) -> None:
    b.set(_WANTS.of(activity), b.facts.waits.wants.index(wanted))
    # One that waits for a pool has a timer, which notes the place.
    if not isinstance(wanted, typed.Claim):
        b.set(_PLACE.of(activity), b.place(wanted.span))


@outlined(hint="rare")
def warn_of_deadlock(b: Code) -> None:
    """The calendar is empty, so those who wait for a pool or a condition will do so for ever. The earliest is told.

    A library's own waits are left out: they are for work that may never come.
    """
    b.return_if(scheduling.HAS_MORE)
    libraries = {kind.span.source for kind in b.world.kinds if kind.library}
    activity = b.variable(_LATER.of(_DUMMY))
    with b.while_(activity.ne(_DUMMY)):
        with b.if_(~_TIMED.of(activity) | (_HELD_UP.of(activity) > 0)):
            case = b.switch(_WANTS.of(activity))
            for number, wanted in enumerate(b.facts.waits.wants):
                if wanted.span.source in libraries:
                    continue
                with case(number):
                    how = (
                        f"for {wanted.pool.span.text}"
                        if isinstance(wanted, typed.Claim)
                        else f"until {wanted.span.text}"
                    )
                    _warn(b, " ".join(how.split()), b.place(wanted.span), b.let(OWNER.of(activity)))
        b.set(activity, _LATER.of(activity))


def _warn(b: Code, how: str, place: Expr, owner: Expr) -> None:
    with b.if_(owner.eq(NULL)):
        faults.warn(b, problems.BLOCK_WAITS_FOR_EVER.about(how=how), place, owner)
    with b.else_():
        faults.warn(b, problems.WAITS_FOR_EVER.about(how=how), place, owner)


def place_of(activity: Expr) -> Expr:
    return _PLACE.of(activity)
