"""Lowers the steps that wait. What follows each of them is written by `steps`."""

from dtsim.core.builder import alive
from dtsim.core.nodes import FALSE, Expr, const
from dtsim.lower.context import Code
from dtsim.lower.runtime import faults
from dtsim.lower.waiting import activities, conditions, endings, pools, telling
from dtsim.lower.waiting.coroutines import Suspend
from dtsim.lower.waiting.requests import is_held
from dtsim.model import typed


def step(b: Code, node: typed.Step) -> None:
    """One with no tree in it."""
    match node:
        case typed.Wait():
            length = b.let(b.value(node.length))
            time = activities.time_after(b, node.length, length, "wait")
            telling.pause(b, "wait", node.span.text, length)
            _sleep(b, node.length, length, time)
        case typed.WaitUntil():
            _until(b, node.condition)
        case typed.Use() if node.duration:
            _use_for(b, node.claim, node.duration)
        case typed.Abort():
            assert b.kind
            endings.end_waiting(b, b.kind.root, node.event, b.myself)
        case _:
            assert isinstance(node, typed.Allot)
            request = faults.reachable(b, node.request, b.value(node.request), "the request")
            (pools.grant if node.how == "grant" else pools.preempt)(b, request, b.place(node.span))


def within(b: Code, node: typed.Within) -> Expr:
    if isinstance(node.wanted, typed.Claim):
        return acquire(b, node.wanted, node.patience)
    return _until(b, node.wanted, node.patience)


def _sleep(b: Code, node: typed.Expression, length: Expr, time: Expr) -> None:
    activities.note_length(b, b.running_activity, node, length)
    activities.set_timer(b, b.running_activity, length, time, b.place(node.span))
    b.add(Suspend())
    telling.go_on(b)


def _patience_ends(b: Code, patience: typed.Expression | None) -> Expr | None:
    return b.let(activities.time_after(b, patience, b.let(b.value(patience)), "patience")) if patience else None


def _until(b: Code, condition: typed.Expression, patience: typed.Expression | None = None) -> Expr:
    """Gives whether the condition holds."""
    activity, ends, holds = b.running_activity, _patience_ends(b, patience), b.variable(FALSE)
    with b.while_():
        with conditions.watching(b, activity):
            b.set(holds, b.value(condition))
        b.break_if(holds | conditions.TIMED_OUT.of(activity))
        activities.note_want(b, activity, condition)
        conditions.begin(b, activity, ends, b.place(condition.span))
        telling.pause(b, "until", f"until {condition.span.text}", ends)
        b.add(Suspend())
    conditions.end(b, activity)
    telling.go_on(b)
    return holds


def _asked(b: Code, node: typed.Claim) -> tuple[Expr, Expr, Expr]:
    units = b.let(b.value(node.units)) if node.units else const(1)
    pool = b.let(faults.reachable(b, node.pool, b.value(node.pool), "the pool"))
    return pool, units, b.let(b.value(node.priority)) if node.priority else const(0.0)


def _use_for(b: Code, node: typed.Claim, duration: typed.Expression) -> None:
    asked, length = _asked(b, node), b.let(b.value(duration))
    time = b.let(activities.time_after(b, duration, length, "duration"))
    pools.claim(b, node, b.running_activity, *asked, length)
    telling.pause(b, "hold", f"{node.span.text} for ({duration.span.text})", length)
    _sleep(b, duration, length, time)
    give_back(b, 1)


def acquire(b: Code, node: typed.Claim, patience: typed.Expression | None = None) -> Expr:
    """Gives whether the units are held."""
    activity, asked, ends = b.running_activity, _asked(b, node), _patience_ends(b, patience)
    request = pools.claim(b, node, activity, *asked, const(0.0))
    with b.if_(~is_held(b, request)):
        pools.wait_for_grant(b, activity, request, ends, b.place(node.span))
        telling.pause(b, "queue", node.span.text, ends)
        b.add(Suspend())
        telling.go_on(b)
    return alive(request)


def give_back(b: Code, uses: int) -> None:
    for _ in range(uses):
        pools.give_back(b, b.running_activity, FALSE)
