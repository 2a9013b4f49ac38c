"""Statistics `by` keys: finding the cell of an instance's keys, and gathering what is due to it.

Most keys are attributes that seldom change. The instance then remembers their cell, and gathers its sums in itself.
They are handed over, to that cell and to its own or its group's, when a key changes or the window is read.
"""

from functools import reduce
from operator import or_

from dtsim.core.builder import alive, choice, word
from dtsim.core.nodes import BOOL, FALSE, INT, NULL, REAL, REF, TRUE, Expr, Global, ListOf, const
from dtsim.lower.context import Code, outlined
from dtsim.lower.measures import accumulators, statistics
from dtsim.lower.measures.accumulators import RUN
from dtsim.lower.runtime import hashing, instances
from dtsim.model.symbols import Attribute, Form, Kind, Statistic


def breakdown_entries(b: Code, statistic: Statistic) -> Expr:
    """Hash entries keyed by the statistic, the group and the keys, which hold a cell."""
    return Global(ListOf(REF), ("breakdown", statistics.pooled(b, statistic)))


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
    return [const(b.tag("breakdown", statistics.pooled(b, statistic))), group_number, *words]


def _key_words(b: Code, statistic: Statistic, instance: Expr) -> list[Expr]:
    instances.adopt(b, instance, statistic.owner)
    return [b.let(key_word(b, statistics.observed(b, key))) for key in statistic.breakdown.values()]


def _look_up(b: Code, statistic: Statistic, instance: Expr, words: list[Expr]) -> Expr:
    key = breakdown_key(b, statistic, instances.group_of(instance), words)
    return _find_cell(b, breakdown_entries(b, statistic), b.place(statistic.span), *key)


@outlined(INT, "cold")
def _find_cell(b: Code, entries: Expr, place: Expr, *key: Expr) -> Expr:
    entry = b.variable(hashing.find(b, *key))
    with b.if_(entry.eq(NULL)):
        b.set(entry, hashing.add(b, place, *key))
        b.set(hashing.NUMBER.of(entry), accumulators.allocate(b, const(1), place))
        b.do("append", entries, entry, place=place)
    return hashing.NUMBER.of(entry)


def last_cell(b: Code, instance: Expr, statistic: Statistic) -> Expr:
    """That of the keys when they were last looked at. No key's cell is 0."""
    return statistics.own(b, instance, statistic, "last cell", INT)


@outlined(INT)
def cell_now(b: Code, statistic: Statistic, instance: Expr) -> Expr:
    """For a statistic that is not gathered."""
    words, cell = _key_words(b, statistic, instance), last_cell(b, instance, statistic)
    remembered = [statistics.own(b, instance, statistic, ("last key", n), INT) for n in range(len(words))]
    with b.if_(reduce(or_, map(Expr.ne, words, remembered), cell.eq(0))):
        b.set(cell, _look_up(b, statistic, instance, words))
        for field, found in zip(remembered, words, strict=True):
            b.set(field, found)
    return cell


# Gathering


def gathered(b: Code, instance: Expr, statistic: Statistic) -> tuple[Expr, Expr]:
    """The total and the weight that are due to `last_cell`."""
    total, weight = (statistics.own(b, instance, statistic, name, REAL) for name in ("total", "weight"))
    return total, weight


def keys_stand(b: Code, instance: Expr, statistic: Statistic) -> Expr:
    """Whether no key has been assigned since they were last looked at."""
    return statistics.own(b, instance, statistic, "keys stand", BOOL)


def forget_keys(b: Code, attribute: Attribute) -> None:
    """The running instance has just assigned that attribute."""
    assert b.kind

    def keyed_by_it(kind: Kind) -> tuple[Statistic, ...] | None:
        keyed = (
            x for x in b.facts.gathered(kind) if attribute in b.facts.effects.attributes_read((*x.breakdown.values(),))
        )
        return tuple(keyed) or None

    if attribute in b.facts.breakdown_attributes:
        for affected in instances.by_kind(b, b.myself, b.facts.kinds_of(b.kind), keyed_by_it):
            for statistic in affected:
                b.set(keys_stand(b, b.myself, statistic), FALSE)


def look_again(b: Code, statistic: Statistic, instance: Expr) -> None:
    with b.if_(~keys_stand(b, instance, statistic)):
        _look_again(b, statistic, instance)


@outlined(hint="cold")
def _look_again(b: Code, statistic: Statistic, instance: Expr) -> None:
    cell = _look_up(b, statistic, instance, _key_words(b, statistic, instance))
    with b.if_(cell.ne(last_cell(b, instance, statistic))):
        _hand_over(b, statistic, instance)
        b.set(last_cell(b, instance, statistic), cell)
    b.set(keys_stand(b, instance, statistic), TRUE)


def hand_over(b: Code, instance: Expr, kind: Kind) -> None:
    for statistic in b.facts.gathered(kind):
        _hand_over(b, statistic, instance)


def _hand_over(b: Code, statistic: Statistic, instance: Expr) -> None:
    total, weight = gathered(b, instance, statistic)
    into = statistics.cell_of(b, instance, statistic), last_cell(b, instance, statistic)
    _add_to_both(b, *into, total, weight, b.place(statistic.span))
    b.set(total, 0)
    b.set(weight, 0)


@outlined()
def _add_to_both(b: Code, own: Expr, key: Expr, total: Expr, weight: Expr, place: Expr) -> None:
    b.return_if(key.eq(0))
    for cell in (own, key):
        accumulators.add(b, RUN, Form.RATIO, cell, total, weight, place)
