"""An instance from its making to its removal."""

from dtsim.core.builder import alive, pack
from dtsim.core.nodes import INT, NULL, REF, TRUE, Expr, Global, const
from dtsim.lower import problems
from dtsim.lower.context import Code, Outlined, outlined
from dtsim.lower.legend import INDEX_BITS, TraceMark
from dtsim.lower.measures import statistics
from dtsim.lower.population import indexes, lookup, member_lists
from dtsim.lower.runtime import faults, instances, lists, streams
from dtsim.lower.runtime.faults import fail_if
from dtsim.lower.runtime.instances import IDENTITY, NAME
from dtsim.lower.time import events, scheduling
from dtsim.lower.tracing import trace
from dtsim.model import basic
from dtsim.model.symbols import Attribute, Group, Kind, repeats_of

LIVING = Global(INT, "living")


def give(b: Code, instance: Expr, attribute: Attribute, value: Expr, place: Expr, by_default: bool = False) -> None:
    """Set an attribute of an instance that is being built."""
    lists.store(b, instances.attribute(b, instance, attribute), value, place)
    indexes.changed(b, instance, attribute)
    if not by_default:
        mark_given(b, instance, attribute)


def mark_given(b: Code, instance: Expr, attribute: Attribute) -> None:
    if attribute.given:
        b.set(instances.attribute(b, instance, attribute.given), TRUE)
        indexes.changed(b, instance, attribute.given)


@outlined(REF)
def make(b: Code, group: Group, kind: Kind, key: Expr, name: Expr, place: Expr, but: tuple[Attribute, ...]) -> Expr:
    """A new member of the group, with its defaults, `but` for some. `key` seeds its streams."""
    limit = b.input("maxInstances")
    fail_if(b, limit <= LIVING, problems.TOO_MANY_INSTANCES, place, limit)
    b.increase(LIVING)
    instance = b.new(instances.record(b, kind), place)
    b.set(IDENTITY.of(instance), lookup.ever_made(group) + (group.number << INDEX_BITS))
    b.set(NAME.of(instance), name)
    b.increase(lookup.ever_made(group))
    member_lists.enrol(b, instance, group, kind, place)
    statistics.join(b, instance, group, kind)
    instances.adopt(b, instance, kind)
    assert b.stream and b.creator
    b.set(b.creator[0], key)
    streams.seed(b, b.stream, key)
    for repeat in repeats_of(kind):
        streams.seed(b, instances.stream_of(b, instance, repeat), streams.mix(b, key, str(repeat.stream)))
    with faults.blamed_on(b, instance, None):
        for attribute in kind.attributes.values():
            if attribute.type is basic.STREAM:
                holder = b.new(instances.STREAM_RECORD, place)
                streams.seed(b, instances.STREAM_STATE.of(holder), streams.mix(b, key, f"stream {attribute.name}"))
                b.set(instances.attribute(b, instance, attribute), holder)
            elif attribute in kind.defaults and attribute not in but:
                give_default(b, instance, kind, attribute, place)
    return instance


def give_default(b: Code, instance: Expr, kind: Kind, attribute: Attribute, place: Expr) -> None:
    default = kind.defaults[attribute]
    give(b, instance, attribute, b.value(default), place, by_default=default is attribute.owner.defaults.get(attribute))


def create(b: Code, kind: Kind, values: list[tuple[Attribute, Expr]], place: Expr) -> Expr:
    assert b.creator
    key, count = b.creator
    instance = make(b, b.world.homes[kind], kind, streams.mix(b, key, "created", count), const(0), place, ())
    b.increase(count)
    for attribute, value in values:
        give(b, instance, attribute, value, place)
    if b.features.trace:
        # The trace calls it by its name, which its key gives.
        if kind.key:
            lookup.register_key(b, kind.key_owner, instance, place)
        trace.created(b, instance, tuple(attribute for attribute, _ in values))
    _LAUNCH.call(b, kind, instance, place, place=place)
    return instance


def _launch(b: Code, kind: Kind, instance: Expr, place: Expr) -> None:
    if kind.key:
        lookup.register_key(b, kind.key_owner, instance, place)
        lookup.watch_name(b, kind, instance, place)
    if kind.key and statistics.accumulates(kind):
        statistics.open_own(b, kind.root, instance, place)
    trace.mark(b, TraceMark.MADE, instance)
    for event in (b.world.init, b.world.start):
        events.deliver_if_alive(b, event, kind, instance, pack(NULL))
    set_going(b, [kind], instance)


def has_to_be_set_going(kind: Kind) -> bool:
    return bool(statistics.time_averages(kind) or repeats_of(kind))


def set_going(b: Code, kinds: list[Kind], instance: Expr) -> None:
    """Time averages and `every` start once START is over, when the attributes that they read are ready."""
    if any(map(has_to_be_set_going, kinds)):
        with b.if_(alive(instance)):
            with faults.blamed_on(b, instance, None):
                for averages in instances.by_kind(b, instance, kinds, statistics.time_averages):
                    statistics.begin(b, instance, averages)
                for repeats in instances.by_kind(b, instance, kinds, lambda kind: tuple(repeats_of(kind))):
                    for repeat in repeats:
                        b.lowering.translator.invoke(b, repeat, instance, [])


_LAUNCH = Outlined(_launch, None, None)


@outlined()
def retire(b: Code, kind: Kind, instance: Expr) -> None:
    b.lowering.translator.leave(b, kind, instance)
    trace.mark(b, TraceMark.REMOVED, instance)
    statistics.bring_up_to_date(b, instance, kind)
    indexes.withdraw(b, instance, kind)
    scheduling.abandon_tickets(b, instance, kind)
    if kind.key:
        lookup.release_key(b, kind, instance)
    for attribute in kind.attributes.values():
        if attribute.type is basic.STREAM:
            b.free(instances.attribute(b, instance, attribute), instances.STREAM_RECORD)
    group = b.let(instances.group_of(instance))
    b.free(instance, instances.record(b, kind))
    b.increase(LIVING, -1)
    member_lists.strike_off(b, group, kind)
