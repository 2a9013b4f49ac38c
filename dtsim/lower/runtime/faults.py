"""Raising a fault or a warning, and saying whose it was."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.builder import alive, choice
from dtsim.core.nodes import BOOL, INT, NULL, PLACE, PROBLEM, Expr, Global, const
from dtsim.lower import problems
from dtsim.lower.context import DELIVERIES, NOW, REPLICATION, Code, outlined
from dtsim.lower.legend import NOBODY
from dtsim.lower.problems import Problem
from dtsim.lower.runtime import instances
from dtsim.model import basic, symbols, typed
from dtsim.model.symbols import Event

_BLAMED = Global(BOOL, "blamed")
_EVENT, _IDENTITY, _NAME = (Global(INT, f"blamed {part}") for part in ("event", "identity", "name"))
# Set while a fault would be recovered from, and so must leave nothing on the channel.
QUIET = Global(BOOL, "quiet faults")


def fail(b: Code, problem: Problem, place: Expr, *values: Expr) -> None:
    if values:
        _tell(b, "fault values", problem.types, *values)
    b.do("fail", b.legend.problems.number(problem), place=place)


def fail_if(b: Code, condition: Expr, problem: Problem, place: Expr, *values: Expr) -> None:
    with b.if_(condition):
        fail(b, problem, place, *values)


def warn(b: Code, problem: Problem, place: Expr, *values: Expr) -> None:
    number = b.legend.problems.number(problem)
    told = Global(BOOL, ("warned", number))
    with b.if_(~told & ~QUIET):
        b.set(told, const(True))
        _tell(b, "warnings", (basic.INTEGER, basic.INTEGER, *problem.types), const(number), place, *values)


@outlined(hint="rare")
def _tell(b: Code, channel: str, types: tuple[symbols.Type, ...], *values: Expr) -> None:
    b.return_if(QUIET)
    for value, type_ in zip(values, types, strict=True):
        instances.describe(b, b.channel(channel), value, type_)


@contextmanager
def blamed_on(b: Code, instance: Expr, event: Event | None) -> Iterator[None]:
    """A fault inside is this instance's, unless it comes from a delivery further in. It costs nothing till then."""
    with b.try_():
        yield
    with b.on_failure():
        _blame(b, instance, const(b.world.events.index(event) + 1 if event else 0))


@outlined(hint="rare")
def _blame(b: Code, instance: Expr, event: Expr) -> None:
    b.return_if(_BLAMED)
    b.set(_BLAMED, const(True))
    b.set(_EVENT, event)
    b.set(_IDENTITY, instances.IDENTITY.of(instance))
    b.set(_NAME, instances.name_word(b, instance))


def report(b: Code) -> None:
    blamed = _EVENT, choice(_BLAMED, _IDENTITY, NOBODY), _NAME
    b.emit(b.channel("faults"), REPLICATION, PROBLEM, PLACE, NOW, DELIVERIES, *blamed)


def reachable(b: Code, node: typed.Expression, instance: Expr, what: str) -> Expr:
    """The reference, once it is known to lead to a living instance."""
    if isinstance(node, typed.Self):
        return instance
    instance = b.let(instance)
    fail_if(b, instance.eq(NULL), problems.READ_NONE.about(what=what), b.place(node.span))
    if b.facts.may_be_removed(node.type):
        fail_if(b, ~alive(instance), problems.READ_REMOVED.about(what=what), b.place(node.span))
    return instance
