"""An instance from its making to its removal, and finding it meanwhile by key, name or index."""

from dtsim.check import symbols
from dtsim.check.symbols import Attribute, Group, Kind
from dtsim.check.types import is_reference
from dtsim.core.builder import alive, choice, op, pack, word
from dtsim.core.nodes import BOOL, INT, NULL, REAL, REF, TRUE, Expr, Global, ListOf, const
from dtsim.lower import (
    events,
    expressions,
    faults,
    hashing,
    indexes,
    instances,
    lists,
    problems,
    rosters,
    scheduling,
    statistics,
    story,
    streams,
)
from dtsim.lower.context import Code, Outlined, outlined
from dtsim.lower.faults import fail_if
from dtsim.lower.instances import IDENTITY, NAME, NAMED_BY_KEY
from dtsim.lower.legend import INDEX_BITS, StoryMark

LIVING = Global(INT, "living")
# The instances that the world itself makes, group after group.
FOUNDERS = Global(ListOf(REF), "founders")
GROUP_STARTS = Global(ListOf(INT), "group starts")


def first_founder(group: Group) -> Expr:
    return GROUP_STARTS[group.number]


def founder(identity: Expr) -> Expr:
    group, index = op(INT, "shift", identity, INDEX_BITS), op(INT, "mod", identity, 1 << INDEX_BITS)
    return FOUNDERS[GROUP_STARTS[group] + index]


def founder_count(group: Group) -> Expr:
    return Global(INT, ("founders", group.number))


def _ever_made(group: Group) -> Expr:
    return Global(INT, ("ever made", group.number))


def adopt(b: Code, instance: Expr, kind: Kind) -> None:
    """Let the code that follows run as that instance."""
    b.kind, b.myself, b.stream = kind, instance, instances.own_stream(b, instance, kind)
    b.creator = (
        instances.hidden(b, instance, kind, "stream key", INT),
        instances.hidden(b, instance, kind, "created", INT),
    )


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
def make(b: Code, group: Group, kind: Kind, key: Expr, name: Expr, place: Expr) -> Expr:
    """A new member of the group, with its defaults. `key` seeds its streams."""
    limit = b.input("maxInstances")
    fail_if(b, limit <= LIVING, problems.TOO_MANY_INSTANCES, place, limit)
    b.increase(LIVING)
    instance = b.new(instances.record(b, kind), place)
    b.set(IDENTITY.of(instance), _ever_made(group) + (group.number << INDEX_BITS))
    b.set(NAME.of(instance), name)
    b.increase(_ever_made(group))
    rosters.enrol(b, instance, group, kind, place)
    statistics.join(b, instance, group, kind)
    adopt(b, instance, kind)
    assert b.stream and b.creator
    b.set(b.creator[0], key)
    streams.seed(b, b.stream, key)
    with faults.blamed_on(b, instance, None):
        for attribute in kind.attributes.values():
            if attribute.type is symbols.STREAM:
                holder = b.new(instances.STREAM_RECORD, place)
                streams.seed(b, instances.STREAM_STATE.of(holder), streams.mix(b, key, f"stream {attribute.name}"))
                b.set(instances.attribute(b, instance, attribute), holder)
            elif default := kind.defaults.get(attribute):
                is_own = default is attribute.owner.defaults.get(attribute)
                give(b, instance, attribute, expressions.value(b, default), place, by_default=is_own)
    return instance


def create(b: Code, kind: Kind, values: list[tuple[Attribute, Expr]], place: Expr) -> Expr:
    assert b.creator
    key, count = b.creator
    instance = make(b, b.world.homes[kind], kind, streams.mix(b, key, "created", count), const(0), place)
    b.increase(count)
    for attribute, value in values:
        give(b, instance, attribute, value, place)
    if b.features.story:
        # The story calls it by its name, which its key gives.
        if kind.key:
            register_key(b, kind.key_owner, instance, place)
        story.created(b, instance, tuple(attribute for attribute, _ in values))
    _LAUNCH.call(b, kind, instance, place, place=place)
    return instance


def _launch(b: Code, kind: Kind, instance: Expr, place: Expr) -> None:
    if kind.key:
        register_key(b, kind.key_owner, instance, place)
        home = b.world.homes[kind]
        if b.legend.families[kind.root] and (home.from_table or _keys_can_read_alike(b, kind)):
            _watch_name(b, home, instance, place)
    if kind.key and statistics.accumulates(kind):
        statistics.open_own(b, kind.root, instance, place)
    story.mark(b, StoryMark.MADE, instance)
    for event in (b.world.init, b.world.start):
        events.deliver_if_alive(b, event, kind, instance, pack(NULL))
    if statistics.time_averages(kind):
        with b.if_(alive(instance)):
            with faults.blamed_on(b, instance, None):
                statistics.begin(b, instance, statistics.time_averages(kind))


_LAUNCH = Outlined(_launch, None, None)


def _keys_can_read_alike(b: Code, kind: Kind) -> bool:
    """A reference in a key reads as its instance's name, which an instance of another group may have too."""
    named = [set(group.kinds) for group in b.world.groups.values() if group.can_have_names]
    families = (set(b.facts.kinds_of(part.type)) for part in kind.key if is_reference(part.type))
    return any(sum(not family.isdisjoint(kinds) for kinds in named) > 1 for family in families)


@outlined()
def _watch_name(b: Code, group: Group, instance: Expr, place: Expr) -> None:
    """Warn if a created instance has a living one's name. Statistics go by name, so theirs are pooled."""
    told, noted = Global(BOOL, ("name shared", group.number)), Global(BOOL, ("names noted", group.number))
    b.return_if(told)
    with b.if_(~noted):
        b.set(noted, TRUE)
        with b.count(founder_count(group)) as index:
            with b.if_(alive(member := b.let(FOUNDERS[first_founder(group) + index]))):
                _note_name(b, "holder", group, member, place)
    name = b.let(instances.name_word(b, instance))
    entry = hashing.find(b, const(b.tag("holder", group)), name)
    with b.if_(entry.ne(NULL)):
        with b.if_(alive(hashing.INSTANCE.of(entry))):
            b.set(told, TRUE)
            faults.warn(b, problems.SHARED_NAME, b.place(group.span), instance)
    if _keys_can_read_alike(b, group.kind):
        _note_name(b, "holder", group, instance, place)


def _key_words(b: Code, owner: Kind, values: list[Expr]) -> list[Expr]:
    def as_word(value: Expr) -> Expr:
        # Adding zero turns -0.0 into 0.0, which it equals.
        return op(INT, "identity", value) if value.type is REF else word(value + 0.0 if value.type is REAL else value)

    return [const(b.tag("key", owner)), *map(as_word, values)]


def _key_entry(b: Code, instance: Expr, owner: Kind) -> Expr:
    return instances.hidden(b, instance, owner, "key entry", REF)


@outlined()
def register_key(b: Code, owner: Kind, instance: Expr, place: Expr) -> None:
    """Fix the key, if that has not been done."""
    b.return_if(_key_entry(b, instance, owner).ne(NULL))
    key = _key_words(b, owner, [instances.attribute(b, instance, part) for part in owner.key])
    taken = hashing.find(b, *key)
    with b.if_(taken.ne(NULL)):
        faults.fail(
            b,
            problems.REPEATED_KEY,
            place,
            hashing.INSTANCE.of(taken),
            instances.key_text(b, instance, owner),
        )
    entry = hashing.add(b, place, *key)
    b.set(hashing.INSTANCE.of(entry), instance)
    b.set(_key_entry(b, instance, owner), entry)
    with b.if_(NAME.of(instance).eq(0)):
        b.set(NAME.of(instance), NAMED_BY_KEY)
    if any(is_reference(part.type) and b.facts.may_be_removed(part.type) for part in owner.key):
        # The name must be taken while those that it is made from are still there.
        instances.name_word(b, instance)
    for group in b.world.groups.values():
        if group in b.facts.groups_read_by_name and any(kind.extends(owner) for kind in group.kinds):
            with b.if_(instances.group_of(instance).eq(group.number)):
                register_name(b, group, instance, place)


def register_name(b: Code, group: Group, instance: Expr, place: Expr) -> None:
    _note_name(b, "name", group, instance, place)


@outlined()
def _note_name(b: Code, table: str, group: Group, instance: Expr, place: Expr) -> None:
    key = const(b.tag(table, group)), b.let(instances.name_word(b, instance))
    b.return_if(key[1].eq(0))
    entry = b.variable(hashing.find(b, *key))
    with b.if_(entry.eq(NULL)):
        b.set(entry, hashing.add(b, place, *key))
    b.set(hashing.INSTANCE.of(entry), instance)


def find(b: Code, kind: Kind, values: list[Expr]) -> Expr:
    entry = hashing.find(b, *_key_words(b, kind.key_owner, values))
    found = b.let(choice(entry.eq(NULL), NULL, hashing.INSTANCE.of(entry)))
    if kind is kind.key_owner:
        return found
    return choice(found.ne(NULL) & instances.is_of_kind(b, found, kind), found, NULL)


@outlined(REF)
def member_named(b: Code, group: Group, name: Expr, place: Expr) -> Expr:
    entry = hashing.find(b, const(b.tag("name", group)), name)
    fail_if(b, entry.eq(NULL), problems.NO_SUCH_NAME.about(group=group.name), place, name)
    return hashing.INSTANCE.of(entry)


@outlined(REF)
def member_at(b: Code, group: Group, index: Expr, place: Expr) -> Expr:
    """The member whose Index() that is. Removals do not shift the others."""
    made = _ever_made(group)
    fail_if(b, (index < 0) | (index >= made), problems.NO_SUCH_MEMBER.about(group=group.name), place, index, made)
    if group in b.world.homes.values():
        with b.if_(index >= founder_count(group)):
            b.return_(rosters.find_index(b, b.facts.roster_of(group), index))
    return FOUNDERS[first_founder(group) + index]


@outlined()
def retire(b: Code, kind: Kind, instance: Expr) -> None:
    story.mark(b, StoryMark.REMOVED, instance)
    statistics.bring_up_to_date(b, instance, kind)
    indexes.withdraw(b, instance, kind)
    scheduling.abandon_tickets(b, instance, kind)
    if kind.key:
        hashing.remove(b, len(kind.key) + 1, _key_entry(b, instance, kind))
    for attribute in kind.attributes.values():
        if attribute.type is symbols.STREAM:
            b.free(instances.attribute(b, instance, attribute), instances.STREAM_RECORD)
    group = b.let(instances.group_of(instance))
    b.free(instance, instances.record(b, kind))
    b.increase(LIVING, -1)
    rosters.strike_off(b, group, kind)
