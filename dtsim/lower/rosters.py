"""Lists of instances in order of creation, one for each set that the model goes over.

A removed instance stays in its rosters until half of one is dead, so removing takes constant time on average.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.check.symbols import Group, Kind
from dtsim.core.builder import NOWHERE, alive
from dtsim.core.nodes import INT, REF, Expr, Global, ListOf, const
from dtsim.lower import indexes, instances
from dtsim.lower.context import Code, outlined
from dtsim.lower.facts import Roster


def members(b: Code, roster: Roster) -> Expr:
    assert not roster or roster in b.facts.rosters
    return Global(ListOf(REF), ("roster", b.tag(roster)))


def _dead(b: Code, roster: Roster) -> Expr:
    return Global(INT, ("dead", b.tag(roster)))


def loses_members(b: Code, roster: Roster) -> bool:
    return any(b.facts.is_removable(kind) for _, kind in roster)


def size(b: Code, roster: Roster) -> Expr:
    return members(b, roster).size - (_dead(b, roster) if loses_members(b, roster) else const(0))


def enrol(b: Code, instance: Expr, group: Group, kind: Kind, place: Expr) -> None:
    for roster in b.facts.rosters:
        if (group, kind) in roster:
            b.do("append", members(b, roster), instance, place=place)
            indexes.enrol(b, roster, instance, place)


def strike_off(b: Code, group_number: Expr, kind: Kind) -> None:
    """Account for an instance that has just been freed."""
    for group in b.facts.groups_of(kind):
        with b.if_(group_number.eq(group.number)):
            for roster in b.facts.rosters:
                if (group, kind) in roster:
                    b.increase(_dead(b, roster))
                    with b.if_(_dead(b, roster) * 2 > members(b, roster).size + 16):
                        _drop_dead(b, members(b, roster))
                        b.set(_dead(b, roster), 0)
                        indexes.renumber(b, roster)


@outlined()
def _drop_dead(b: Code, items: Expr) -> None:
    kept = b.variable(0)
    with b.each(items) as instance:
        with b.if_(alive(instance)):
            b.set(items[kept], instance)
            b.increase(kept)
    with b.while_(items.size > kept):
        b.do("delete", items, items.size - 1)


def living(b: Code, roster: Roster, place: Expr) -> Expr:
    """The roster as a list with no dead in it."""
    if not loses_members(b, roster):
        return members(b, roster)
    copy = b.copy_of(members(b, roster), place)
    _drop_dead(b, copy)
    return copy


@contextmanager
def each(b: Code, roster: Roster, runs_handlers: bool = False, place: Expr = NOWHERE) -> Iterator[Expr]:
    """Those in the roster at the start, if they are still alive when their turn comes."""
    mortal, items = loses_members(b, roster), members(b, roster)
    with b.each(b.copy_of(items, place) if mortal and runs_handlers else items) as instance:
        b.poll()
        if mortal:
            with b.if_(alive(instance)):
                yield instance
        else:
            yield instance


def find_index(b: Code, roster: Roster, index: Expr) -> Expr:
    """The living member of a group's roster with that index, or null."""
    found = b.variable(const(None))
    with each(b, roster) as instance:
        with b.if_(instances.index_of(instance).eq(index)):
            b.set(found, instance)
            b.break_()
    return found
