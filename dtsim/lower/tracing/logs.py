"""Writes the log, as words for the host to spell out. See LogMark."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.builder import alive, choice
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, TRUE, Expr, Global, const
from dtsim.lower.context import MUTED, NOW, REPLICATION, Code, outlined
from dtsim.lower.legend import Allotted, Answer, Block, Delivery, LogMark, Note, Pause, Resumed
from dtsim.lower.runtime import instances
from dtsim.model import basic, symbols
from dtsim.model.symbols import Event, Kind
from dtsim.model.types import is_sequence

LOGGING = Global(BOOL, "logging")
_CUT = Global(BOOL, "log is cut")
_LINES_LEFT, _ANSWERS_LEFT = Global(INT, "lines left"), Global(INT, "answers left")
# The deliveries under way that have a line, and those inside them that came too late for one.
_OPEN, _SKIPPED = Global(INT, "open lines"), Global(INT, "skipped lines")
# Who scheduled the event now being delivered, in case it has been removed since.
SCHEDULER = (Global(INT, "scheduler's identity"), Global(INT, "scheduler's name"))
# The host cuts the log by its size. This bound on answers and lists' items only ends the work of emitting them.
_ANSWERS_A_LINE, _SPARE_ANSWERS = 100, 1_000_000


def start(b: Code, lines: Expr) -> None:
    """Log this replication, up to so many lines."""
    if b.features.logs:
        with b.if_(lines > 0):
            b.set(LOGGING, TRUE)
            b.set(_LINES_LEFT, lines)
            b.set(_ANSWERS_LEFT, choice(lines < 2**50, lines * _ANSWERS_A_LINE + _SPARE_ANSWERS, lines))
            b.emit(b.channel("log"), int(LogMark.REPLICATION), REPLICATION)


@outlined(BOOL, "rare")
def _take(b: Code, answer: Expr) -> Expr:
    """Whether there is room for one more line, or answer."""
    with b.if_(~_CUT & choice(answer, _ANSWERS_LEFT, _LINES_LEFT).eq(0)):
        b.set(_CUT, TRUE)
        b.emit(b.channel("log"), int(LogMark.CUT), NOW)
    with b.if_(_CUT):
        b.set(LOGGING, _OPEN > 0)
        b.return_if(~answer | _ANSWERS_LEFT.eq(0), FALSE)
    b.increase(_ANSWERS_LEFT, choice(answer, -1, 0))
    b.increase(_LINES_LEFT, choice(answer, 0, -1))
    return TRUE


@contextmanager
def delivery(b: Code, event: Event, kind: Kind, receiver: Expr, value: Expr) -> Iterator[None]:
    """What `use` says to the library's pool has no line, as each stage of a request has one."""
    pools = b.world.pools
    is_inner = pools and kind is pools.pool and event in (pools.claim, pools.release, pools.withdraw)
    has_line = b.features.logs and not is_inner
    if has_line:
        with b.if_(LOGGING):
            _open(b, event, receiver, value)
    yield
    if has_line:
        with b.if_(LOGGING):
            _close(b)


@outlined(hint="rare")
def _open(b: Code, event: Event, receiver: Expr, value: Expr) -> None:
    with b.if_(_open_line(b, const(b.legend.log_entries.number(Delivery(event))), value[0], receiver)):
        instances.describe(b, b.channel("log"), value, event)


@outlined(BOOL, "rare")
def _open_line(b: Code, entry: Expr, sender: Expr, receiver: Expr) -> Expr:
    with b.if_(~_take(b, FALSE)):
        b.increase(_SKIPPED)
        b.return_(FALSE)
    channel = b.channel("log")
    b.increase(_OPEN)
    b.emit(channel, entry, NOW)
    describe_sender(b, channel, sender)
    instances.describe(b, channel, receiver, basic.INSTANCE)
    return TRUE


def describe_sender(b: Code, channel: int, sender: Expr) -> None:
    with b.if_(sender.eq(NULL) | alive(sender)):
        instances.describe(b, channel, sender, basic.INSTANCE)
    with b.else_():
        b.emit(channel, *SCHEDULER)


@outlined(hint="rare")
def _close(b: Code) -> None:
    with b.if_(_SKIPPED > 0):
        b.increase(_SKIPPED, -1)
    with b.else_():
        b.increase(_OPEN, -1)
        b.emit(b.channel("log"), int(LogMark.END))


def _emit(b: Code, entry: Block | Resumed | Allotted, words: list[Expr], *who: Expr) -> None:
    b.emit(b.channel("log"), b.legend.log_entries.number(entry), *words)
    for each in who:
        instances.describe(b, b.channel("log"), each, basic.INSTANCE)


def line(b: Code, entry: Resumed | Allotted, words: list[Expr], *who: Expr) -> None:
    """One that has no path."""
    if b.features.logs:
        with b.if_(LOGGING):
            with b.if_(_take(b, FALSE)):
                _emit(b, entry, words, *who)


def _begin_outermost(b: Code, entry: Block | Resumed, words: list[Expr], *who: Expr) -> None:
    if b.features.logs:
        with b.if_(LOGGING):
            with b.if_(_take(b, FALSE)):
                b.increase(_OPEN)
                _emit(b, entry, words, *who)


def begin_block(b: Code, heading: str) -> None:
    _begin_outermost(b, Block(heading), [NOW])


def resumed(b: Code, owner: Expr, words: list[Expr]) -> None:
    _begin_outermost(b, Resumed(), words, owner)


def end_outermost(b: Code) -> None:
    """If one was begun."""
    if b.features.logs:
        with b.if_(_OPEN > 0):
            _close(b)


def paused(b: Code, pause: Pause) -> None:
    if b.features.logs:
        with b.if_(LOGGING):
            _answer(b, const(b.legend.log_entries.number(pause)))


def answered(b: Code, question: str, answer: str | int) -> None:
    if b.features.logs and not b.caller_place:
        with b.if_(LOGGING):
            _answer(b, const(b.legend.log_entries.number(Answer(question, answer))))


@outlined(hint="rare")
def _answer(b: Code, entry: Expr) -> None:
    b.return_if(_OPEN.eq(0) | (_SKIPPED > 0))
    with b.if_(_take(b, TRUE)):
        b.emit(b.channel("log"), entry)


def note(b: Code, label: str, types: tuple[symbols.Type, ...], values: list[Expr]) -> None:
    if b.features.logs:
        with b.if_(LOGGING):
            _note(b, types, const(b.legend.log_entries.number(Note(label, types))), b.myself, *values)


@outlined(hint="rare")
def _note(b: Code, types: tuple[symbols.Type, ...], entry: Expr, *values: Expr) -> None:
    for items in (value for value, type_ in zip(values[1:], types, strict=True) if is_sequence(type_)):
        with b.if_(items.size > _ANSWERS_LEFT):
            b.set(_LINES_LEFT, 0)
        with b.else_():
            b.set(_ANSWERS_LEFT, _ANSWERS_LEFT - items.size)
    with b.if_(_take(b, FALSE)):
        b.emit(b.channel("log"), entry, NOW)
        for value, type_ in zip(values, (basic.INSTANCE, *types), strict=True):
            instances.describe(b, b.channel("log"), value, type_)


@contextmanager
def muted(b: Code, needed: bool = True) -> Iterator[None]:
    """The questions inside are not logged, counted or told."""
    silenced: list[Expr] = [MUTED, *([LOGGING] if b.features.logs else [])] if needed else []
    before = [b.let(each) for each in silenced]
    for each in silenced:
        b.set(each, 1 if each is MUTED else FALSE)
    yield
    for each, value in zip(silenced, before, strict=True):
        b.set(each, value)
