"""Collecting statistics while a run goes on.

A block is a cell for each statistic of a family of kinds. Every group has one, and so has every instance
with a name; an instance adds to its own block if it has one, and else to its group's. Each key of a
breakdown has a cell of its own.
"""

from functools import reduce
from operator import or_

from dtsim.check import typed
from dtsim.check.effects import Effect
from dtsim.check.symbols import Attribute, Form, Group, Kind, Routine, Statistic
from dtsim.core.builder import alive, choice, greatest, pack, word
from dtsim.core.nodes import BOOL, INT, NULL, REAL, REF, TRUE, Expr, Field, Global, ListOf, TupleOf, Type, const
from dtsim.lower import arithmetic, cells, expressions, hashing, instances, lifecycle, logs
from dtsim.lower.cells import RUN, Ledger
from dtsim.lower.context import NOW, Code, outlined

_FEW_AVERAGES = 2


def named_blocks(root: Kind) -> Expr:
    """The group, kind, name and block of each named instance of the family, and its place in its group."""
    return Global(ListOf(TupleOf((INT,) * 5)), ("named blocks", root))


def breakdown_entries(b: Code, statistic: Statistic) -> Expr:
    """Hash entries keyed by the statistic, the group and the keys, which hold a cell."""
    return Global(ListOf(REF), ("breakdown", pooled(b, statistic)))


def pooled(b: Code, statistic: Statistic) -> Statistic:
    """The statistic that stands for all in the family with this shape."""
    return next(each for each in b.legend.families[statistic.owner.root] if each.shape == statistic.shape)


def offset(b: Code, statistic: Statistic) -> int:
    return cells.WIDTH * b.legend.families[statistic.owner.root].index(pooled(b, statistic))


def group_block(b: Code, group: Group) -> int:
    before = list(b.world.groups.values())[: group.number]
    return cells.WIDTH * sum(len(b.legend.families[each.kind.root]) for each in before)


def _own_block(b: Code, instance: Expr, kind: Kind) -> Expr:
    return instances.hidden(b, instance, kind, "block", INT)


def _cell(b: Code, instance: Expr, statistic: Statistic) -> Expr:
    groups = [group for group in b.world.groups.values() if group.kind.root is statistic.owner.root]
    if len(groups) == 1 and not groups[0].can_have_names:
        return const(group_block(b, groups[0]) + offset(b, statistic))
    return b.let(_own_block(b, instance, statistic.owner) + offset(b, statistic))


def join(b: Code, instance: Expr, group: Group, kind: Kind) -> None:
    b.set(_own_block(b, instance, kind), group_block(b, group))
    for statistic in time_averages(kind):
        b.set(_state(b, instance, statistic)[1], NOW)


def accumulates(kind: Kind) -> bool:
    """Whether it has statistics beyond final values, which need no block until they are read."""
    return any(each.form not in (Form.FINAL, Form.MEAN_FINAL) for each in kind.statistics.values())


def block_key(b: Code, group_number: Expr, name: Expr) -> tuple[Expr, ...]:
    return const(b.tag("block")), group_number, name


@outlined()
def open_own(b: Code, root: Kind, instance: Expr, place: Expr) -> None:
    """Give a named instance its block. One that reuses a removed instance's name carries on in that one's."""
    width = len(b.legend.families[root])
    name, group = b.let(instances.name_word(b, instance)), b.let(instances.group_of(instance))
    b.return_if(name.eq(0) if width else const(True))
    entry = b.variable(hashing.find(b, *block_key(b, group, name)))
    with b.if_(entry.eq(NULL)):
        b.set(entry, hashing.add(b, place, *block_key(b, group, name)))
        b.set(hashing.NUMBER.of(entry), cells.allocate(b, const(width), place))
        case = b.switch(group)
        for each in b.world.groups.values():
            if each.kind.root is root:
                with case(each.number):
                    count = Global(INT, ("named", each.number))
                    row = pack(group, instances.kind_of(instance), name, hashing.NUMBER.of(entry), count)
                    b.do("append", named_blocks(root), row, place=place)
                    b.increase(count)
    b.set(_own_block(b, instance, root), hashing.NUMBER.of(entry))


def key_word(b: Code, key: Expr) -> Expr:
    """A key of a breakdown as one word. An instance goes by its name."""
    if key.type is not REF:
        return word(key + 0.0 if key.type is REAL else key)
    instance = b.let(key)
    name = b.variable(choice(instance.eq(NULL), b.text("none"), b.text("(removed)")))
    with b.if_(alive(instance)):
        b.set(name, instances.name_text(b, instance))
    return name


def breakdown_key(b: Code, statistic: Statistic, group_number: Expr, words: list[Expr]) -> list[Expr]:
    return [const(b.tag("breakdown", pooled(b, statistic))), group_number, *words]


def _observed(b: Code, node: typed.Expression) -> Expr:
    with logs.muted(b, Effect.ASKS in b.facts.effects.of(node)):
        return b.let(expressions.value(b, node))


def _own(b: Code, instance: Expr, statistic: Statistic, name: object, type_: Type) -> Expr:
    return Field(instances.record(b, statistic.owner), (name, statistic), type_).of(instance)


def _has_plain_keys(b: Code, statistic: Statistic) -> bool:
    """Whether its keys change only when one of the instance's own attributes is assigned."""
    return all(
        isinstance(key, typed.AttributeOf) and not b.facts.may_be_removed(key.type)
        for key in statistic.breakdown.values()
    )


def _last_cell(b: Code, instance: Expr, statistic: Statistic) -> Expr:
    """An instance's keys seldom change, so it remembers their cell. This is 0 if it does not know."""
    return _own(b, instance, statistic, "last cell", INT)


def forget_keys(b: Code, attribute: Attribute) -> None:
    """The running instance has just assigned that attribute."""
    assert b.kind

    def keyed_by_it(kind: Kind) -> tuple[Statistic, ...] | None:
        plain = (each for each in kind.statistics.values() if _has_plain_keys(b, each))
        return (
            tuple(x for x in plain if attribute in b.facts.effects.attributes_read(tuple(x.breakdown.values()))) or None
        )

    if attribute in b.facts.breakdown_attributes:
        for affected in instances.by_kind(b, b.myself, b.facts.kinds_of(b.kind), keyed_by_it):
            for statistic in affected:
                b.set(_last_cell(b, b.myself, statistic), 0)


def _breakdown_cell(b: Code, statistic: Statistic, instance: Expr) -> Expr:
    if not _has_plain_keys(b, statistic):
        return _cell_unless_changed(b, statistic, instance)
    cell = b.variable(_last_cell(b, instance, statistic))
    with b.if_(cell.eq(0)):
        b.set(cell, _cell_afresh(b, statistic, instance))
    return cell


def _key_words(b: Code, statistic: Statistic, instance: Expr) -> list[Expr]:
    lifecycle.adopt(b, instance, statistic.owner)
    return [b.let(key_word(b, _observed(b, key))) for key in statistic.breakdown.values()]


def _look_up(b: Code, statistic: Statistic, instance: Expr, words: list[Expr]) -> Expr:
    key = breakdown_key(b, statistic, instances.group_of(instance), words)
    cell = _find_cell(b, breakdown_entries(b, statistic), b.place(statistic.span), *key)
    b.set(_last_cell(b, instance, statistic), cell)
    return cell


@outlined(INT, "cold")
def _cell_afresh(b: Code, statistic: Statistic, instance: Expr) -> Expr:
    return _look_up(b, statistic, instance, _key_words(b, statistic, instance))


@outlined(INT)
def _cell_unless_changed(b: Code, statistic: Statistic, instance: Expr) -> Expr:
    words, cell = _key_words(b, statistic, instance), _last_cell(b, instance, statistic)
    remembered = [_own(b, instance, statistic, ("last key", position), INT) for position in range(len(words))]
    with b.if_(reduce(or_, map(Expr.ne, words, remembered), cell.eq(0))):
        _look_up(b, statistic, instance, words)
        for field, found in zip(remembered, words, strict=True):
            b.set(field, found)
    return cell


@outlined(INT, "cold")
def _find_cell(b: Code, entries: Expr, place: Expr, *key: Expr) -> Expr:
    entry = b.variable(hashing.find(b, *key))
    with b.if_(entry.eq(NULL)):
        b.set(entry, hashing.add(b, place, *key))
        b.set(hashing.NUMBER.of(entry), cells.allocate(b, const(1), place))
        b.do("append", entries, entry, place=place)
    return hashing.NUMBER.of(entry)


def _add(
    b: Code,
    ledgers: tuple[Ledger, ...],
    statistic: Statistic,
    instance: Expr,
    value: Expr,
    weight: Expr,
    place: Expr,
) -> None:
    cell = _cell(b, instance, statistic)
    for ledger in ledgers:
        cells.add(b, ledger, statistic.form, cell, value, weight, place)
    if statistic.breakdown and RUN in ledgers:
        cells.add(b, RUN, statistic.form, _breakdown_cell(b, statistic, instance), value, weight, place)


def record(b: Code, statistic: Statistic, values: list[Expr], place: Expr) -> None:
    if statistic.owner.root in b.legend.families and b.facts.kinds_of(statistic.owner):
        value, weight, *_ = (*(arithmetic.held(b, each) for each in values), const(1.0), const(1.0))
        _add(b, cells.ledgers(b), statistic, b.myself, value, weight, place)


# Time averages. An instance keeps each one's level and when it took it, and adds up the area when it changes.


def time_averages(kind: Kind) -> tuple[Statistic, ...]:
    return tuple(each for each in kind.statistics.values() if each.form.integrates)


def moved_by(b: Code, kind: Kind, handler: Routine) -> tuple[Statistic, ...]:
    effects, done = b.facts.effects, b.facts.effects.of_routine(handler)

    def moves(statistic: Statistic) -> bool:
        code = statistic.subject, *statistic.breakdown.values()
        return not done.isdisjoint(effects.attributes_read(code)) or Effect.READS_OTHERS in effects.of(code)

    return tuple(filter(moves, time_averages(kind)))


def _state(b: Code, instance: Expr, statistic: Statistic) -> tuple[Expr, Expr, Expr]:
    """The level, since when it has stood, and the cell of the breakdown that it counts towards."""
    level, since = (_own(b, instance, statistic, name, REAL) for name in ("level", "since"))
    return level, since, _own(b, instance, statistic, "cell", INT)


def _add_stretch(b: Code, ledger: Ledger, statistic: Statistic, instance: Expr, until: Expr) -> None:
    """Add the present level, from when it or the ledger began."""
    level, since, key = _state(b, instance, statistic)
    length = b.let(until - since if ledger is RUN else greatest(until - greatest(since, ledger.since), 0.0))
    # An infinite level that lasted no time has no area.
    area = b.let(choice(length > 0, b.let(level * length), 0.0))
    for cell in [_cell(b, instance, statistic), *([key] if statistic.breakdown and ledger is RUN else [])]:
        b.increase(ledger.cells[cell], area)
        if statistic.form is Form.TIME_SHARE:
            b.increase(ledger.cells[cell + 1], length)


def _close_stretch(b: Code, instance: Expr, statistic: Statistic, until: Expr) -> None:
    """`until` is now, or else the start of the stretch, to add nothing."""
    for ledger in cells.ledgers(b):
        _add_stretch(b, ledger, statistic, instance, until)
    b.set(_state(b, instance, statistic)[1], until)


def begin(b: Code, instance: Expr, statistics: tuple[Statistic, ...]) -> None:
    """Take the first levels, once START has made the attributes ready."""
    if statistics:
        b.set(instances.hidden(b, instance, statistics[0].owner, "started", BOOL), TRUE)
    for statistic in statistics:
        _follow(b, statistic, instance)


def follow(b: Code, instance: Expr, statistics: tuple[Statistic, ...]) -> None:
    """Take the levels as they now are."""
    if statistics:
        started = instances.hidden(b, instance, statistics[0].owner, "started", BOOL)
        with b.if_(started if b.facts.sends_at_the_start else TRUE):
            for statistic in statistics:
                _follow(b, statistic, instance)


@outlined()
def _follow(b: Code, statistic: Statistic, instance: Expr) -> None:
    assert statistic.subject
    lifecycle.adopt(b, instance, statistic.owner)
    level, since, key = _state(b, instance, statistic)
    new_level = _observed(b, statistic.subject)
    new_key = _breakdown_cell(b, statistic, instance) if statistic.breakdown else None
    if new_key or len(time_averages(statistic.owner)) > _FEW_AVERAGES:
        with b.if_(new_level.ne(level) | new_key.ne(key) if new_key else new_level.ne(level)):
            _close_stretch(b, instance, statistic, NOW)
            b.set(level, new_level)
            if new_key:
                b.set(key, new_key)
    else:
        # Whether the level changed is hard to predict, and so little work is quicker with no branch.
        _close_stretch(b, instance, statistic, b.let(choice(new_level.ne(level), b.let(NOW), b.let(since))))
        b.set(level, new_level)


def bring_up_to_date(b: Code, instance: Expr, statistics: tuple[Statistic, ...]) -> None:
    for statistic in statistics:
        _close_stretch(b, instance, statistic, NOW)


def observe(b: Code, ledger: Ledger, instance: Expr, kind: Kind) -> None:
    """Add what a living instance has not yet told the ledger: its final values and its open stretches."""
    lifecycle.adopt(b, instance, kind)
    if kind.key and not accumulates(kind):
        open_own(b, kind.root, instance, b.place(kind.span))
    for statistic in kind.statistics.values():
        if statistic.form.integrates:
            _add_stretch(b, ledger, statistic, instance, NOW)
            level, _, key = _state(b, instance, statistic)
            for cell in [_cell(b, instance, statistic), *([key] if statistic.breakdown and ledger is RUN else [])]:
                if statistic.form is Form.TIME_AVERAGE:
                    b.increase(ledger.cells[cell + 1], level)
        elif statistic.subject:
            value = _observed(b, statistic.subject)
            _add(b, (ledger,), statistic, instance, value, const(1.0), b.place(statistic.span))
