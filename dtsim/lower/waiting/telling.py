"""Tells the log and a trace when activities wait and go on, and what becomes of their requests.

A program with neither gets none of this code.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Concatenate, ParamSpec

from dtsim.core.builder import alive, least
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, REAL, REF, TRUE, Expr, Field, Global, ListOf, const
from dtsim.lower.context import NOW, Code, outlined
from dtsim.lower.legend import MOST_OTHERS, Allotted, Pause, PauseForm, Resumed, Stage
from dtsim.lower.runtime import instances, lists
from dtsim.lower.tracing import logs, trace
from dtsim.lower.waiting.coroutines import ACTIVITY
from dtsim.lower.waiting.requests import field_of, is_held
from dtsim.model import basic
from dtsim.model.questions import tree_of
from dtsim.model.symbols import Intervention, Kind, Routine

_OWNER, _CODE = Field(ACTIVITY, "told owner", REF), Field(ACTIVITY, "told code", INT)
_IS_PAUSED = Field(ACTIVITY, "is paused", BOOL)
_PAUSE, _SINCE = Field(ACTIVITY, "pause", INT), Field(ACTIVITY, "paused since", REAL)
# In order of asking. Those that are over stay until they are half of the list.
_REQUESTS, _ROOM = Global(ListOf(REF), "requests"), Global(INT, "room for requests")
_MADE, _SUBJECTS_OWN = Global(INT, "requests made"), Global(INT, "subject's requests")


Arguments = ParamSpec("Arguments")


def _hook(write: Callable[Concatenate[Code, Arguments], None]) -> Callable[Concatenate[Code, Arguments], None]:
    """A run logs only its first replication, so the others must pay no more than one test."""

    @wraps(write)
    def guarded(b: Code, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> None:
        if b.features.names_senders:
            with b.if_(TRUE if b.features.trace else logs.LOGGING):
                write(b, *arguments, **named)

    return guarded


# Activities


@contextmanager
def first_stretch(b: Code, code: Routine | Intervention, owner: Expr, activity: Expr) -> Iterator[None]:
    """A handler has its event's line in the log. A block of the world needs one, to say what it waits for."""
    if not b.activity:
        _begin(b, code, owner, activity)
    yield
    if isinstance(code, Intervention):
        end_stretch(b, None, owner)


@_hook
def _begin(b: Code, code: Routine | Intervention, owner: Expr, activity: Expr) -> None:
    name = tree_of(code).heading if isinstance(code, Intervention) else str(code.arguments[0].type)
    b.set(_OWNER.of(activity), owner)
    b.set(_CODE.of(activity), b.legend.activities.number(name))
    if isinstance(code, Intervention):
        logs.begin_block(b, name)


@_hook
def pause(b: Code, form: PauseForm, text: str, time: Expr | None) -> None:
    """Just before a Suspend. One that is woken in vain is still in the same pause. See Pause for `time`."""
    activity, entry = b.running_activity, Pause(form, text)
    with b.if_(~_IS_PAUSED.of(activity)):
        b.set(_IS_PAUSED.of(activity), TRUE)
        b.set(_PAUSE.of(activity), b.legend.pauses.number(entry))
        b.set(_SINCE.of(activity), NOW)
        logs.paused(b, entry)
        trace.tell_if_following(b, entry, (time or const(math.inf), basic.REAL))


@_hook
def go_on(b: Code) -> None:
    """When the wait is really over."""
    _go_on(b, b.kind.root if b.kind else None, b.running_activity)


def _about(activity: Expr) -> list[Expr]:
    return [NOW, _CODE.of(activity), _PAUSE.of(activity), _SINCE.of(activity)]


@outlined(hint="rare")
def _go_on(b: Code, root: Kind | None, activity: Expr) -> None:
    b.return_if(~_IS_PAUSED.of(activity))
    b.set(_IS_PAUSED.of(activity), FALSE)
    logs.resumed(b, _OWNER.of(activity), _about(activity))
    if root and b.features.trace:
        trace.resumed(b, root, _OWNER.of(activity), _about(activity))


@_hook
def end_stretch(b: Code, root: Kind | None, owner: Expr) -> None:
    """After an activity that was resumed has ended, or waits again."""
    logs.end_outermost(b)
    if root and b.features.trace:
        trace.end_stretch(b, root, owner)


@_hook
def cut_short(b: Code, activity: Expr, is_abort: bool) -> None:
    entry, owner = Resumed("abort" if is_abort else "removal"), _OWNER.of(activity)
    logs.line(b, entry, _about(activity), owner)
    if b.features.trace:
        with b.if_(trace.is_subject(b, owner)):
            trace.tell_words(b, entry, _about(activity), owner)


# Requests


@_hook
def asked(b: Code, request: Expr) -> None:
    """Before the pool hears of it."""
    b.set(field_of(b, request, "changed", REAL), NOW)
    if b.features.trace:
        _keep_track(b, request)


@outlined()
def _keep_track(b: Code, request: Expr) -> None:
    b.increase(_MADE)
    b.set(field_of(b, request, "number", INT), _MADE)
    owner = b.let(field_of(b, request, "owner"))
    with b.if_(owner.ne(NULL)):
        with b.if_(trace.is_subject(b, owner)):
            b.set(field_of(b, request, "is the subject's", BOOL), TRUE)
            b.increase(_SUBJECTS_OWN)
    with b.if_(_REQUESTS.size > _ROOM):
        lists.drop_dead(b, _REQUESTS)
        b.set(_ROOM, _REQUESTS.size * 2 + 8)
    b.do("append", _REQUESTS, request)


@_hook
def queued(b: Code, request: Expr) -> None:
    """After the pool has heard of it, and perhaps granted it."""
    with b.if_(alive(request) & ~field_of(b, request, "served")):
        _tell(b, Stage.QUEUES, request)


@_hook
def granted(b: Code, request: Expr) -> None:
    """Before the request is marked as served."""
    with b.if_(field_of(b, request, "served")):
        _tell(b, Stage.REGAINS, request)
    with b.else_():
        _tell(b, Stage.GETS, request)


@_hook
def preempted(b: Code, request: Expr) -> None:
    _tell(b, Stage.LOSES, request)


@_hook
def ended(b: Code, request: Expr, gave_up: Expr) -> None:
    """Before the request is freed."""
    with b.if_(is_held(b, request)):
        _tell(b, Stage.RETURNS, request)
    with b.else_():
        with b.if_(gave_up):
            _tell(b, Stage.GIVES_UP, request)
        with b.else_():
            _tell(b, Stage.LEAVES, request)


@outlined(hint="rare")
def _tell(b: Code, stage: Stage, request: Expr) -> None:
    entry, changed = Allotted(stage), field_of(b, request, "changed", REAL)
    words = [NOW, field_of(b, request, "number", INT), field_of(b, request, "units"), changed]
    # A request goes by its owner's name.
    who = request, field_of(b, request, "pool")
    logs.line(b, entry, words, *who)
    if b.features.trace:
        with b.if_(field_of(b, request, "is the subject's", BOOL)):
            trace.tell_words(b, entry, words, *who)
            if stage is Stage.QUEUES:
                _tell_others(b, request)
            elif stage.is_last:
                b.increase(_SUBJECTS_OWN, -1)
        if stage in (Stage.GETS, Stage.REGAINS):
            with b.else_():
                with b.if_(_SUBJECTS_OWN > 0):
                    trace.tell_words(b, Allotted(stage, is_subject=False), words, *who)
    b.set(changed, NOW)


def _tell_others(b: Code, request: Expr) -> None:
    """A pool that has a `rank` of its own is not asked for it, as that might draw. All of its priority are told."""
    assert b.world.pools
    library, pool = b.world.pools.pool, b.let(field_of(b, request, "pool"))
    by_priority = b.variable(TRUE)
    with b.if_(alive(pool)):
        for rank in instances.by_kind(b, pool, b.facts.kinds_of(library), lambda kind: kind.routines["rank"]):
            b.set(by_priority, TRUE if rank.owner is library else FALSE)
    holders, ahead = b.new_list(REF), b.new_list(REF)
    with b.each(_REQUESTS) as each:
        with b.if_(alive(each) & each.ne(request) & field_of(b, each, "pool").eq(pool)):
            with b.if_(is_held(b, each)):
                b.do("append", holders, each)
            with b.else_():
                with b.if_(field_of(b, each, "priority") <= field_of(b, request, "priority")):
                    b.do("append", ahead, each)
    channel = b.channel("trace")
    b.emit(channel, field_of(b, request, "priority"), by_priority)
    for others in (holders, ahead):
        b.emit(channel, others.size)
        with b.count(least(others.size, MOST_OTHERS)) as index:
            instances.describe(b, channel, others[index], basic.INSTANCE)
