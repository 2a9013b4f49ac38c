"""Finding an instance by its key, its name or its index."""

from dtsim.core.builder import alive, choice, op, word
from dtsim.core.nodes import BOOL, INT, NULL, REAL, REF, TRUE, Expr, Global, ListOf, const
from dtsim.lower import problems
from dtsim.lower.context import Code, outlined
from dtsim.lower.legend import INDEX_BITS
from dtsim.lower.population import member_lists
from dtsim.lower.runtime import faults, hashing, instances
from dtsim.lower.runtime.faults import fail_if
from dtsim.lower.runtime.instances import NAME, NAMED_BY_KEY
from dtsim.model.symbols import Group, Kind
from dtsim.model.types import is_reference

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


def ever_made(group: Group) -> Expr:
    return Global(INT, ("ever made", group.number))


def _keys_can_read_alike(b: Code, kind: Kind) -> bool:
    """A reference in a key reads as its instance's name, which an instance of another group may have too."""
    named = [set(group.kinds) for group in b.world.groups.values() if group.can_have_names]
    families = (set(b.facts.kinds_of(part.type)) for part in kind.key if is_reference(part.type))
    return any(sum(not family.isdisjoint(kinds) for kinds in named) > 1 for family in families)


def watch_name(b: Code, kind: Kind, instance: Expr, place: Expr) -> None:
    home = b.world.homes[kind]
    if b.legend.families[kind.root] and (home.from_table or _keys_can_read_alike(b, kind)):
        _watch_name(b, home, instance, place)


@outlined()
def _watch_name(b: Code, group: Group, instance: Expr, place: Expr) -> None:
    """Warn if a created instance has a living one's name. Statistics go by name, so theirs are pooled."""
    told, noted = Global(BOOL, ("name shared", group.number)), Global(BOOL, ("names noted", group.number))
    b.return_if(told)
    with b.if_(~noted):
        b.set(noted, TRUE)
        with b.count(founder_count(group)) as index:
            with b.if_(alive(member := b.let(FOUNDERS[first_founder(group) + index]))):
                note_name(b, "holder", group, member, place)
    name = b.let(instances.name_word(b, instance))
    entry = hashing.find(b, const(b.tag("holder", group)), name)
    with b.if_(entry.ne(NULL)):
        with b.if_(alive(hashing.INSTANCE.of(entry))):
            b.set(told, TRUE)
            faults.warn(b, problems.SHARED_NAME, b.place(group.span), instance)
    if _keys_can_read_alike(b, group.kind):
        note_name(b, "holder", group, instance, place)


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
        faults.fail(b, problems.REPEATED_KEY, place, hashing.INSTANCE.of(taken), instances.key_text(b, instance, owner))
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
                note_name(b, "name", group, instance, place)


def release_key(b: Code, kind: Kind, instance: Expr) -> None:
    hashing.remove(b, len(kind.key) + 1, _key_entry(b, instance, kind))


@outlined()
def note_name(b: Code, table: str, group: Group, instance: Expr, place: Expr) -> None:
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
    made = ever_made(group)
    fail_if(b, (index < 0) | (index >= made), problems.NO_SUCH_MEMBER.about(group=group.name), place, index, made)
    if group in b.world.homes.values():
        with b.if_(index >= founder_count(group)):
            b.return_(member_lists.find_index(b, b.facts.members_of(group), index))
    return FOUNDERS[first_founder(group) + index]
