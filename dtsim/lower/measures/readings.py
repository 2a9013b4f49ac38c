"""Reading statistics: for outputs, and for the rows that go to the host. See Channel for the rows."""

import math

from dtsim.core.builder import choice
from dtsim.core.nodes import INT, NULL, REAL, Expr, Lookup, const
from dtsim.lower import problems
from dtsim.lower.context import NOW, REPLICATION, Code, outlined
from dtsim.lower.legend import MOST_NAMED
from dtsim.lower.measures import accumulators, breakdowns, statistics
from dtsim.lower.measures.accumulators import INTERVAL, RUN, Window
from dtsim.lower.measures.sketches import BUCKETS
from dtsim.lower.population import member_lists
from dtsim.lower.runtime import faults, hashing, instances
from dtsim.model import typed
from dtsim.model.basic import TEXT
from dtsim.model.symbols import Form, Kind, Statistic


def _read(b: Code, window: Window, statistic: Statistic, cell: Expr) -> Expr:
    return _if_measured(b, window, accumulators.read(b, window, statistic, cell))


def _if_measured(b: Code, window: Window, value: Expr) -> Expr:
    """A run that ends in its warm-up has measured nothing, and an output must not divide by its zeros."""
    return choice(b.input("warmUp", REAL) > NOW, math.nan, value) if window is RUN else value


@outlined(hint="cold")
def end_warm_up(b: Code) -> None:
    with member_lists.each(b, b.facts.observed) as instance:
        for kind in instances.by_kind(b, instance, _observed_kinds(b), lambda kind: kind):
            statistics.bring_up_to_date(b, instance, kind)
    accumulators.clear(b, RUN)


def _observed_kinds(b: Code) -> list[Kind]:
    observed = {kind for _, kind in b.facts.observed}
    return [kind for kind in b.facts.concrete if kind in observed]


@outlined()
def settle(b: Code, window: Window) -> None:
    """Complete the window as of now. After this it can only be read or cleared."""
    with member_lists.each(b, b.facts.observed) as instance:
        with faults.blamed_on(b, instance, None):
            for kind in instances.by_kind(b, instance, _observed_kinds(b), lambda kind: kind):
                statistics.observe(b, window, instance, kind)
    starts = tuple(statistics.group_block(b, group) for group in b.world.groups.values())
    for root in _named_families(b):
        with b.each(statistics.named_blocks(root)) as named:
            into = b.let(Lookup(INT, starts, named[0]))
            for statistic in (each for each in b.legend.families[root] if not each.source):
                step = statistics.offset(b, statistic)
                accumulators.merge(b, window, statistic.form, into + step, named[3] + step, b.place(statistic.span))


def _named_families(b: Code) -> list[Kind]:
    roots = dict.fromkeys(group.kind.root for group in b.facts.occupied if group.can_have_names)
    return [root for root in roots if b.legend.families[root]]


@outlined()
def emit_block(b: Code, window: Window, root: Kind, channel: int, block: Expr) -> None:
    for statistic in b.legend.families[root]:
        b.emit(channel, _read(b, window, statistic, block + statistics.offset(b, statistic)))


def emit_groups(b: Code, window: Window, channel: int) -> None:
    for group in b.world.groups.values():
        if group in b.facts.occupied:
            emit_block(b, window, group.kind.root, channel, const(statistics.group_block(b, group)))
        elif family := b.legend.families[group.kind.root]:
            zero = b.let(_if_measured(b, window, const(0.0)))
            b.emit(channel, *(zero if each.form.adds_up else const(math.nan) for each in family))


def emit_named(b: Code, window: Window) -> None:
    for root in _named_families(b):
        channel = b.channel("named" if window is RUN else "named samples", root)
        with b.each(statistics.named_blocks(root)) as named:
            with b.if_(const(True) if window is RUN else named[4] < MOST_NAMED):
                b.emit(channel, REPLICATION, NOW, named[0], named[1], named[2])
                emit_block(b, window, root, channel, named[3])


def emit_breakdowns(b: Code) -> None:
    roots = dict.fromkeys(group.kind.root for group in b.facts.occupied)
    for statistic in (each for root in roots for each in b.legend.families[root] if each.breakdown):
        length = len(statistic.breakdown) + 2
        with b.each(breakdowns.breakdown_entries(b, statistic)) as entry:
            key = (hashing.key_word(entry, length, position) for position in range(1, length))
            found = _read(b, RUN, statistic, hashing.NUMBER.of(entry))
            b.emit(b.channel("breakdown", statistic), REPLICATION, *key, found)


def emit_histograms(b: Code) -> None:
    for column, (group, statistic) in enumerate(b.legend.columns):
        if statistic.form is Form.DISTRIBUTION:
            _emit_buckets(b, const(column), const(statistics.group_block(b, group) + statistics.offset(b, statistic)))


@outlined()
def _emit_buckets(b: Code, column: Expr, cell: Expr) -> None:
    weight = b.let(RUN.cells[cell + 1])
    b.return_if(weight.eq(0) | (b.input("warmUp", REAL) > NOW))
    with b.each(BUCKETS.of(accumulators.sketch_of(b, RUN, cell, const(0)))) as bucket:
        b.emit(b.channel("buckets"), REPLICATION, column, bucket[0], bucket[1] / weight, bucket[2], bucket[3])


def now(b: Code) -> Expr:
    """The clock as an output reads it. An interval that stands for a whole run ends when that does."""
    return choice(b.input("intervals", REAL) > 1, b.input("maxTime", REAL), NOW) if b.in_interval else NOW


def result(b: Code, node: typed.Result) -> Expr:
    """A statistic as an output reads it. If an interval stands for a whole run, a total is scaled up to that."""
    found = _result(b, node)
    return b.let(found * b.input("intervals", REAL)) if b.in_interval and node.statistic.form.grows else found


def _result(b: Code, node: typed.Result) -> Expr:
    statistic, group = node.statistic, const(node.group.number)
    window = INTERVAL if b.in_interval else RUN
    if node.member:
        entry = _block_of(b, node, node.member)
        cell = hashing.NUMBER.of(entry) + statistics.offset(b, statistic)
    elif node.key:
        words = [b.let(breakdowns.key_word(b, key)) for key in list(map(b.value, node.key))]
        entry = hashing.find(b, *breakdowns.breakdown_key(b, statistic, group, words))
        cell = hashing.NUMBER.of(entry)
    else:
        cell = const(statistics.group_block(b, node.group) + statistics.offset(b, statistic))
        return b.let(_read(b, window, statistic, cell))
    found = b.variable(_if_measured(b, window, const(0.0)) if statistic.form.adds_up else math.nan)
    with b.if_(entry.ne(NULL)):
        b.set(found, _read(b, window, statistic, cell))
    return found


def _block_of(b: Code, node: typed.Result, member: typed.Expression) -> Expr:
    assert isinstance(member, typed.MemberOf)
    if member.which.type is TEXT:
        name = b.let(b.value(member.which))
    else:
        instance = faults.reachable(b, member, b.value(member), "the name")
        name = b.let(instances.name_text(b, instance))
    entry = hashing.find(b, *statistics.block_key(b, const(node.group.number), name))
    # In a group that gains members, a name may just not have come up in this replication.
    if node.group not in b.world.homes.values():
        problem = problems.NO_SUCH_NAME.about(group=node.group.name)
        faults.fail_if(b, entry.eq(NULL), problem, b.place(member.span), name)
    return entry
