"""Lists of instances in order of creation, one for each set that the model goes over.

A removed instance stays in its member lists until half of one is dead, so removing takes constant time on average.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.builder import NOWHERE, alive
from dtsim.core.nodes import INT, REF, Expr, Global, ListOf, const
from dtsim.lower.analysis.facts import MemberList
from dtsim.lower.context import Code
from dtsim.lower.population import indexes
from dtsim.lower.runtime import instances, lists
from dtsim.model.symbols import Group, Kind


def members(b: Code, member_list: MemberList) -> Expr:
    assert not member_list or member_list in b.facts.member_lists
    return Global(ListOf(REF), ("member_list", b.tag(member_list)))


def _dead(b: Code, member_list: MemberList) -> Expr:
    return Global(INT, ("dead", b.tag(member_list)))


def loses_members(b: Code, member_list: MemberList) -> bool:
    return any(b.facts.is_removable(kind) for _, kind in member_list)


def size(b: Code, member_list: MemberList) -> Expr:
    return members(b, member_list).size - (_dead(b, member_list) if loses_members(b, member_list) else const(0))


def enrol(b: Code, instance: Expr, group: Group, kind: Kind, place: Expr) -> None:
    for member_list in b.facts.member_lists:
        if (group, kind) in member_list:
            b.do("append", members(b, member_list), instance, place=place)
            indexes.enrol(b, member_list, instance, place)


def strike_off(b: Code, group_number: Expr, kind: Kind) -> None:
    """Account for an instance that has just been freed."""
    for group in b.facts.groups_of(kind):
        with b.if_(group_number.eq(group.number)):
            for member_list in b.facts.member_lists:
                if (group, kind) in member_list:
                    b.increase(_dead(b, member_list))
                    with b.if_(_dead(b, member_list) * 2 > members(b, member_list).size + 16):
                        lists.drop_dead(b, members(b, member_list))
                        b.set(_dead(b, member_list), 0)
                        indexes.renumber(b, member_list)


def living(b: Code, member_list: MemberList, place: Expr) -> Expr:
    """The member list as a list with no dead in it."""
    if not loses_members(b, member_list):
        return members(b, member_list)
    copy = b.copy_of(members(b, member_list), place)
    lists.drop_dead(b, copy)
    return copy


@contextmanager
def each(b: Code, member_list: MemberList, runs_handlers: bool = False, place: Expr = NOWHERE) -> Iterator[Expr]:
    """Those in the member list at the start, if they are still alive when their turn comes."""
    mortal, items = loses_members(b, member_list), members(b, member_list)
    with b.each(b.copy_of(items, place) if mortal and runs_handlers else items) as instance:
        b.poll()
        if mortal:
            with b.if_(alive(instance)):
                yield instance
        else:
            yield instance


def find_index(b: Code, member_list: MemberList, index: Expr) -> Expr:
    """The living member of a group's member list with that index, or null."""
    found = b.variable(const(None))
    with each(b, member_list) as instance:
        with b.if_(instances.index_of(instance).eq(index)):
            b.set(found, instance)
            b.break_()
    return found
