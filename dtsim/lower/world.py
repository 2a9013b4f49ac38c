"""Builds the world at the start of a replication, and gets it going."""

from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.core.builder import choice, pack
from dtsim.core.nodes import NULL, Expr, const
from dtsim.lower import problems
from dtsim.lower.code import expressions, interventions
from dtsim.lower.context import Code, input_at, outlined
from dtsim.lower.legend import TraceMark
from dtsim.lower.measures import accumulators, statistics
from dtsim.lower.population import lookup
from dtsim.lower.population.lookup import FOUNDERS, first_founder, founder_count
from dtsim.lower.runtime import faults, instances, streams
from dtsim.lower.time import clock, events, lifecycle
from dtsim.lower.tracing import trace
from dtsim.model.symbols import Attribute, Group, Kind


def _lines(b: Code) -> list[Group]:
    return [group for group in b.facts.occupied if group.count or group.table]


@contextmanager
def _founders(b: Code, group: Group) -> Iterator[Expr]:
    with b.count(first_founder(group) + founder_count(group), first_founder(group)) as position:
        b.poll()
        yield b.let(FOUNDERS[position])


@outlined()
def build(b: Code) -> None:
    clock.start(b)
    accumulators.allocate(b, const(len(b.legend.columns)), b.place(b.world.span))
    for event in b.world.events:
        if event.shuffled:
            streams.seed(b, events.shuffling_stream(event), streams.mix(b, streams.ROOT_KEY, f"event {event}"))
    for group in (each for each in b.world.groups.values() if each.count or each.table):
        b.do("append", lookup.GROUP_STARTS, FOUNDERS.size, place=b.place(group.span))
        if group in b.facts.occupied:
            _make_members(b, group)
    for group in _lines(b):
        if group.from_table:
            _fill_from_table(b, group)
    for group in (each for each in b.world.lines if each in b.facts.occupied):
        _finish_members(b, group)
    for block in b.world.interventions:
        if not block.repeats:
            interventions.plan(b, block)


@outlined()
def _make_members(b: Code, group: Group) -> None:
    size = group.count or group.table
    assert size
    count, place = (b.let(expressions.value(b, size) if group.count else b.input((group, "rows"))), b.place(size.span))
    faults.fail_if(b, count < 0, problems.NEGATIVE_COUNT, place, count)
    limit = b.input("maxInstances")
    faults.fail_if(b, count > limit - lifecycle.LIVING, problems.TOO_MANY_INSTANCES, place, limit)
    b.set(founder_count(group), count)
    group_key = streams.mix(b, streams.ROOT_KEY, f"group {group.name}")
    with b.count(count) as row:
        b.poll()
        if group.from_table:
            _make_from_row(b, group, group_key, row, place)
        else:
            key = streams.mix(b, group_key, row)
            made = lifecycle.make(b, group, group.kind, key, const(0), place, group.kind.late_defaults)
            b.do("append", FOUNDERS, made, place=place)


def _make_from_row(b: Code, group: Group, group_key: Expr, row: Expr, place: Expr) -> None:
    name = b.let(input_at(b.input((group, "names")) + row))
    key = streams.mix(b, group_key, choice(name.eq(0), row, input_at(b.input((group, "name hashes")) + row)))
    case = b.switch(input_at(b.input((group, "kinds")) + row))
    for kind in group.kinds:
        with case(b.facts.numbers[kind]):
            b.do("append", FOUNDERS, lifecycle.make(b, group, kind, key, name, place, kind.late_defaults), place=place)


def _key_owner(kind: Kind) -> Kind | None:
    return kind.key_owner if kind.key else None


@outlined()
def _fill_from_table(b: Code, group: Group) -> None:
    """A column has two words for each row: whether the cell is filled, and its value."""
    place = b.place(group.span)
    for attribute in group.settable:
        column = b.input((group, attribute))
        with b.if_(column.ne(0)):
            with _founders(b, group) as instance:
                cell = b.let(column + instances.index_of(instance) * 2)
                with b.if_(input_at(cell).ne(0)):
                    found = expressions.from_input(b, input_at(cell + 1), attribute.type)
                    lifecycle.give(b, instance, attribute, found, place)
    bound = {attribute for attribute, _ in group.bindings}
    bound.update(*(kind.late_defaults for kind in group.kinds))
    with _founders(b, group) as instance:
        with faults.blamed_on(b, instance, None):
            # A key that the table alone gives is fixed now, so that any `with` block can Find it.
            for owner in instances.by_kind(b, instance, group.kinds, _key_owner):
                if bound.isdisjoint(owner.key):
                    lookup.register_key(b, owner, instance, place)
            if group in b.facts.groups_read_by_name:
                lookup.note_name(b, "name", group, instance, place)


def _is_in_table(b: Code, group: Group, instance: Expr, attribute: Attribute) -> Expr:
    found = b.variable(const(False))
    if group.from_table and attribute in group.settable:
        with b.if_((column := b.input((group, attribute))).ne(0)):
            b.set(found, input_at(column + instances.index_of(instance) * 2).ne(0))
    return found


@outlined()
def _finish_members(b: Code, group: Group) -> None:
    place = b.place(group.span)
    with _founders(b, group) as instance:
        instances.adopt(b, instance, group.kind)
        with faults.blamed_on(b, instance, None):
            for kind in instances.by_kind(b, instance, group.kinds, lambda each: each if each.late_defaults else None):
                for attribute in kind.late_defaults:
                    with b.if_(~_is_in_table(b, group, instance, attribute)):
                        lifecycle.give_default(b, instance, kind, attribute, place)
            for attribute, value in group.bindings:
                lifecycle.give(b, instance, attribute, expressions.value(b, value), place)
            for owner in instances.by_kind(b, instance, group.kinds, _key_owner):
                lookup.register_key(b, owner, instance, place)
            if group.can_have_names:
                statistics.open_own(b, group.kind.root, instance, place)
            trace.mark(b, TraceMark.MADE, instance)


@outlined()
def start(b: Code) -> None:
    for event in (b.world.init, b.world.start):
        for group in _lines(b):
            if any(event in kind.handlers for kind in group.kinds):
                with _founders(b, group) as instance:
                    b.break_if(events.STOPPED)
                    events.deliver_if_alive(b, event, group.kind, instance, pack(NULL))
    for group in _lines(b):
        if any(map(lifecycle.has_to_be_set_going, group.kinds)):
            with _founders(b, group) as instance:
                lifecycle.set_going(b, group.kinds, instance)
    for block in b.world.interventions:
        if block.repeats:
            interventions.plan(b, block)
