"""Hash tables whose keys are a few words. Keys of one length share a table, so the first word says what for."""

from collections.abc import Sequence

from dtsim.core.builder import choice, op
from dtsim.core.nodes import INT, NULL, REF, TRUE, Expr, Field, Global, ListOf, Record
from dtsim.lower.context import Code, outlined

_ENTRY = Record("entry")
_NEXT, _HASH = Field(_ENTRY, "next", REF), Field(_ENTRY, "hash", INT)
# What an entry can hold.
NUMBER, INSTANCE = Field(_ENTRY, "number", INT), Field(_ENTRY, "instance", REF)
_SPREAD = 0x9E3779B97F4A7C15 - 2**64


def _record(length: int) -> Record:
    return Record(("entry", length), _ENTRY)


def key_word(entry: Expr, length: int, position: int) -> Expr:
    return Field(_record(length), position, INT).of(entry)


def _buckets(length: int) -> Expr:
    return Global(ListOf(REF), ("buckets", length))


def _count(length: int) -> Expr:
    return Global(INT, ("entries", length))


def hash_of(b: Code, key: Sequence[Expr]) -> Expr:
    hashed = b.variable(0)
    for word in key:
        b.set(hashed, op(INT, "wrap*", op(INT, "xor", hashed, word), _SPREAD))
        b.set(hashed, op(INT, "xor", hashed, op(INT, "shift", hashed, 32)))
    return op(INT, "wrap*", hashed, _SPREAD)


def _bucket(buckets: Expr, hashed: Expr) -> Expr:
    return buckets[op(INT, "high*", hashed, buckets.size)]


@outlined(REF)
def find(b: Code, *key: Expr) -> Expr:
    """The entry with that key, or null."""
    buckets = _buckets(len(key))
    b.return_if(buckets.size.eq(0), NULL)
    entry = b.variable(_bucket(buckets, hash_of(b, key)))
    same: Expr = TRUE
    for position, word in enumerate(key):
        same = key_word(entry, len(key), position).eq(word) & same
    with b.while_(entry.ne(NULL) & ~same):
        b.set(entry, _NEXT.of(entry))
    return entry


@outlined(REF)
def add(b: Code, place: Expr, *key: Expr) -> Expr:
    """A new entry. The key must not be there yet."""
    length = len(key)
    with b.if_(_count(length) >= _buckets(length).size):
        _grow(b, _buckets(length), place)
    entry = b.new(_record(length), place)
    for position, word in enumerate(key):
        b.set(key_word(entry, length, position), word)
    b.set(_HASH.of(entry), hash_of(b, key))
    _link(b, _buckets(length), entry)
    b.increase(_count(length))
    return entry


def _link(b: Code, buckets: Expr, entry: Expr) -> None:
    b.set(_NEXT.of(entry), _bucket(buckets, _HASH.of(entry)))
    b.set(_bucket(buckets, _HASH.of(entry)), entry)


@outlined(hint="cold")
def _grow(b: Code, buckets: Expr, place: Expr) -> None:
    old = b.copy_of(buckets, place)
    b.do("clear", buckets)
    with b.count(choice(old.size.eq(0), 16, old.size * 2)):
        b.do("append", buckets, NULL, place=place)
    with b.each(old) as first:
        entry = b.variable(first)
        with b.while_(entry.ne(NULL)):
            following = b.let(_NEXT.of(entry))
            _link(b, buckets, entry)
            b.set(entry, following)


@outlined()
def remove(b: Code, length: int, entry: Expr) -> None:
    head = _bucket(_buckets(length), _HASH.of(entry))
    with b.if_(head.eq(entry)):
        b.set(head, _NEXT.of(entry))
    with b.else_():
        before = b.variable(head)
        with b.while_(_NEXT.of(before).ne(entry)):
            b.set(before, _NEXT.of(before))
        b.set(_NEXT.of(before), _NEXT.of(entry))
    b.free(entry, _record(length))
    b.increase(_count(length), -1)
