"""Collecting statistics while a run goes on.

A block is a cell for each statistic of a family of kinds. Every group has one, and so has every instance
with a name; an instance adds to its own block if it has one, and else to its group's. Each key of a
breakdown has a cell of its own; see `breakdowns`.
"""

from collections.abc import Hashable
from functools import reduce
from operator import or_

from dtsim.core.builder import choice, greatest, pack, real
from dtsim.core.nodes import BOOL, INT, NULL, REAL, TRUE, Expr, Field, Global, ListOf, Op, TupleOf, Type, const
from dtsim.lower.context import NOW, Code, outlined
from dtsim.lower.measures import accumulators, breakdowns, tables
from dtsim.lower.measures.accumulators import EXTREMES, RUN, SKETCHED, Window
from dtsim.lower.runtime import arithmetic, hashing, instances
from dtsim.lower.tracing import logs
from dtsim.model import typed
from dtsim.model.basic import INTEGER
from dtsim.model.effects import Effect
from dtsim.model.symbols import Attribute, Form, Group, Kind, Routine, Statistic

_FEW_AVERAGES = 2


def named_blocks(root: Kind) -> Expr:
    """The group, kind, name and block of each named instance of the family, and its place in its group."""
    return Global(ListOf(TupleOf((INT,) * 5)), ("named blocks", root))


def pooled(b: Code, statistic: Statistic) -> Statistic:
    """The statistic that stands for all in the family with this shape, and whose cell it is read from."""
    shape = (statistic.source or statistic).shape
    return next(each for each in b.legend.families[statistic.owner.root] if each.shape == shape)


def offset(b: Code, statistic: Statistic) -> int:
    return accumulators.WIDTH * b.legend.families[statistic.owner.root].index(pooled(b, statistic))


def group_block(b: Code, group: Group) -> int:
    before = list(b.world.groups.values())[: group.number]
    return accumulators.WIDTH * sum(len(b.legend.families[each.kind.root]) for each in before)


def _own_block(b: Code, instance: Expr, kind: Kind) -> Expr:
    return instances.hidden(b, instance, kind, "block", INT)


def cell_of(b: Code, instance: Expr, statistic: Statistic) -> Expr:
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
    return any(not each.form.is_final for each in kind.statistics.values())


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
        b.set(hashing.NUMBER.of(entry), accumulators.allocate(b, const(width), place))
        case = b.switch(group)
        for each in b.world.groups.values():
            if each.kind.root is root:
                with case(each.number):
                    count = Global(INT, ("named", each.number))
                    row = pack(group, instances.kind_of(instance), name, hashing.NUMBER.of(entry), count)
                    b.do("append", named_blocks(root), row, place=place)
                    b.increase(count)
    b.set(_own_block(b, instance, root), hashing.NUMBER.of(entry))


def observed(b: Code, node: typed.Expression) -> Expr:
    with logs.muted(b, Effect.ASKS in b.facts.effects.of(node)):
        return arithmetic.held(b, b.value(node))


def own(b: Code, instance: Expr, statistic: Statistic, name: object, type_: Type) -> Expr:
    return Field(instances.record(b, statistic.owner), (name, statistic), type_).of(instance)


def _add(
    b: Code, windows: tuple[Window, ...], statistic: Statistic, instance: Expr, value: Expr, weight: Expr, place: Expr
) -> None:
    is_gathered = statistic in b.facts.gathered(statistic.owner)
    for window in windows:
        if window is RUN and is_gathered:
            breakdowns.look_again(b, statistic, instance)
            accumulators.add_to(b, statistic.form, *breakdowns.gathered(b, instance, statistic), value, weight, place)
        else:
            accumulators.add(b, window, statistic.form, cell_of(b, instance, statistic), value, weight, place)
    if not statistic.breakdown or RUN not in windows:
        return
    key = breakdowns.last_cell(b, instance, statistic) if is_gathered else breakdowns.cell_now(b, statistic, instance)
    for window in windows:
        if _has_keys(b, window, statistic) and not (window is RUN and is_gathered):
            accumulators.add(b, window, statistic.form, key, value, weight, place)


def _has_keys(b: Code, window: Window, statistic: Statistic) -> bool:
    """A breakdown has no series, so an interval keeps only those that an output reads."""
    return bool(statistic.breakdown) and (window is RUN or statistic.shape in b.legend.sampled_breakdowns)


def record(b: Code, statistic: Statistic, values: list[Expr], place: Expr) -> None:
    if statistic.owner.root not in b.legend.families or not b.facts.kinds_of(statistic.owner):
        return
    if statistic.form is Form.TABLE:
        tables.add_row(b, statistic, b.myself)
    else:
        value, weight, *_ = (*(arithmetic.held(b, each) for each in values), const(1.0), const(1.0))
        _add(b, accumulators.windows(b), statistic, b.myself, value, weight, place)


# Time averages, and all else that is weighted by time. An instance keeps each one's level and when it took it, and
# adds that stretch when the level changes.


def time_averages(kind: Kind) -> tuple[Statistic, ...]:
    return tuple(each for each in kind.statistics.values() if each.integrates)


def moved_by(b: Code, kind: Kind, handler: Routine) -> tuple[Statistic, ...]:
    effects, done = b.facts.effects, b.facts.effects.of_routine(handler)

    def moves(statistic: Statistic) -> bool:
        code = statistic.code
        return not done.isdisjoint(effects.attributes_read(code)) or Effect.READS_OTHERS in effects.of(code)

    return tuple(filter(moves, time_averages(kind)))


def _counters(statistic: Statistic) -> tuple[Attribute, ...]:
    """Its subjects, if it has no keys and they are all integer attributes of its own."""
    read = [each.value for each in statistic.subjects if isinstance(each, typed.Convert)]
    found = [x.attribute for x in read if isinstance(x, typed.AttributeOf) and isinstance(x.owner, typed.Self)]
    are_all = [each.type for each in found] == [INTEGER] * len(statistic.subjects)
    return tuple(found) if are_all and not statistic.breakdown else ()


def _kept(b: Code, instance: Expr, statistic: Statistic, name: Hashable, type_: Type) -> Expr:
    """Statistics of the same counters have the same stretches, and so keep them together."""
    if counters := _counters(statistic):
        return instances.hidden(b, instance, statistic.owner, (name, counters), type_)
    return own(b, instance, statistic, name, type_)


def _state(b: Code, instance: Expr, statistic: Statistic) -> tuple[Expr, Expr, Expr]:
    """The level, since when it has stood, and the cell of the breakdown that it counts towards."""
    level, since = _levels(b, instance, statistic)[0], _kept(b, instance, statistic, "since", REAL)
    if statistic in b.facts.gathered(statistic.owner):
        return level, since, breakdowns.last_cell(b, instance, statistic)
    return level, since, own(b, instance, statistic, "cell", INT)


def _add_stretch(b: Code, window: Window, statistic: Statistic, instance: Expr, until: Expr) -> None:
    """Add the present level, from when it or the window began."""
    level, since, key = _state(b, instance, statistic)
    length = b.let(until - since if window is RUN else greatest(until - greatest(since, window.since), 0.0))
    form, place = statistic.form, b.place(statistic.span)
    if window is RUN and statistic in b.facts.gathered(statistic.owner):
        into, sums = [], [breakdowns.gathered(b, instance, statistic)]
    else:
        into = _cells(b, window, statistic, instance, key)
        sums = [(window.cells[cell], window.cells[cell + 1]) for cell in into]
    if form in SKETCHED:
        with b.if_(length > 0):
            for cell in into:
                accumulators.add(b, window, form, cell, level, length, place)
    elif form in EXTREMES:
        for extreme, weight in sums:
            # A record is seldom broken, so this is one branch that is easy to predict.
            with b.if_((level < extreme if form is Form.MINIMUM else level > extreme) | weight.eq(0)):
                with b.if_(length > 0):
                    b.set(extreme, level)
                    b.increase(weight, length)
    else:
        # An infinite level that lasted no time has no area.
        areas = [b.let(each * length) for each in _levels(b, instance, statistic)]
        if not _counters(statistic):
            areas = [b.let(choice(length > 0, each, 0.0)) for each in areas]
        for total, weight in sums:
            b.increase(total, areas[0])
            if form is not Form.TIME_AVERAGE:
                b.increase(weight, areas[1] if form is Form.RATIO else length)


def _cells(b: Code, window: Window, statistic: Statistic, instance: Expr, key: Expr) -> list[Expr]:
    return [cell_of(b, instance, statistic), *([key] if _has_keys(b, window, statistic) else [])]


def _levels(b: Code, instance: Expr, statistic: Statistic) -> list[Expr]:
    """One for each subject."""
    subjects = range(len(statistic.subjects))
    if _counters(statistic):
        return [real(_kept(b, instance, statistic, ("integer level", which), INT)) for which in subjects]
    return [own(b, instance, statistic, ("level", which), REAL) for which in subjects]


def _close_stretches(b: Code, instance: Expr, statistics: tuple[Statistic, ...], until: Expr) -> None:
    """`until` is now, or else the start of the stretch, to add nothing."""
    for statistic in statistics:
        for window in accumulators.windows(b):
            _add_stretch(b, window, statistic, instance, until)
    for since in {_counters(x) or x: _state(b, instance, x)[1] for x in statistics}.values():
        b.set(since, until)


def begin(b: Code, instance: Expr, statistics: tuple[Statistic, ...]) -> None:
    """Take the first levels, once START has made the attributes ready."""
    if statistics:
        b.set(instances.hidden(b, instance, statistics[0].owner, "started", BOOL), TRUE)
    _follow_all(b, instance, statistics)


def follow(b: Code, instance: Expr, statistics: tuple[Statistic, ...]) -> None:
    """Take the levels as they now are."""
    if statistics:
        started = instances.hidden(b, instance, statistics[0].owner, "started", BOOL)
        with b.if_(started if b.facts.sends_at_the_start else TRUE):
            _follow_all(b, instance, statistics)


def _follow_all(b: Code, instance: Expr, statistics: tuple[Statistic, ...]) -> None:
    together: dict[Hashable, list[Statistic]] = {}
    for each in statistics:
        together.setdefault(_counters(each) or each, []).append(each)
    for alike in together.values():
        _follow(b, tuple(alike), instance)


def _level_now(b: Code, statistic: Statistic, instance: Expr, which: int) -> tuple[Expr, list[tuple[Expr, Expr]]]:
    """Whether it has changed, which is known sooner from the integer that it may come from, and what to store where."""
    level = observed(b, statistic.subjects[which])
    stores = [] if _counters(statistic) else [(_levels(b, instance, statistic)[which], level)]
    if isinstance(level, Op) and level.name == "real":
        stores.append((_kept(b, instance, statistic, ("integer level", which), INT), level.operands[0]))
    return stores[-1][1].ne(stores[-1][0]), stores


@outlined()
def _follow(b: Code, alike: tuple[Statistic, ...], instance: Expr) -> None:
    statistic = alike[0]
    instances.adopt(b, instance, statistic.owner)
    _, since, key = _state(b, instance, statistic)
    found = [_level_now(b, statistic, instance, which) for which in range(len(statistic.subjects))]
    changed = reduce(or_, (each for each, _ in found))

    def move_on(until: Expr, may_have_lasted: Expr) -> None:
        with b.if_(may_have_lasted):
            _close_stretches(b, instance, alike, until)
        for _, stores in found:
            for store in stores:
                b.set(*store)

    if statistic in b.facts.gathered(statistic.owner):
        with b.if_(changed | ~breakdowns.keys_stand(b, instance, statistic)):
            now = b.let(NOW)
            move_on(now, now > since)
            breakdowns.look_again(b, statistic, instance)
        return
    new_key = breakdowns.cell_now(b, statistic, instance) if statistic.breakdown else None
    if new_key or len(time_averages(statistic.owner)) > _FEW_AVERAGES:
        with b.if_(changed | new_key.ne(key) if new_key else changed):
            now = b.let(NOW)
            move_on(now, now > since)
            if new_key:
                b.set(key, new_key)
    else:
        # Whether the level changed is hard to predict, and so little work is quicker with no branch.
        move_on(b.let(choice(changed, b.let(NOW), b.let(since))), TRUE)


def bring_up_to_date(b: Code, instance: Expr, kind: Kind) -> None:
    """Leave the instance holding nothing that is due to the window."""
    _close_stretches(b, instance, time_averages(kind), NOW)
    breakdowns.hand_over(b, instance, kind)


def observe(b: Code, window: Window, instance: Expr, kind: Kind) -> None:
    """Add what a living instance has not yet told the window: its final values and its open stretches."""
    instances.adopt(b, instance, kind)
    if kind.key and not accumulates(kind):
        open_own(b, kind.root, instance, b.place(kind.span))
    for statistic in kind.statistics.values():
        if statistic.integrates:
            _add_stretch(b, window, statistic, instance, NOW)
            level, _, key = _state(b, instance, statistic)
            for cell in _cells(b, window, statistic, instance, key):
                if statistic.form is Form.TIME_AVERAGE:
                    b.increase(window.cells[cell + 1], level)
        elif statistic.subject:
            value = observed(b, statistic.subject)
            _add(b, (window,), statistic, instance, value, const(1.0), b.place(statistic.span))
    if window is RUN:
        breakdowns.hand_over(b, instance, kind)
