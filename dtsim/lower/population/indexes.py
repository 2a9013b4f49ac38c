"""Keeps incremental queries up to date: how many match and, for TheOne, which.

A bit for each place in a member list says whether it matches, and a Fenwick tree counts the bits up to each word. For
a million they fit in the cache. They find the match of a given rank, which is the same one that a scan would find.
"""

from dtsim.core.builder import choice, op
from dtsim.core.nodes import BOOL, FALSE, INT, TRUE, Expr, Global, ListOf, Lookup, const
from dtsim.lower import problems
from dtsim.lower.analysis.facts import Index, MemberList
from dtsim.lower.context import Code, outlined
from dtsim.lower.population import member_lists
from dtsim.lower.runtime import faults, instances, streams
from dtsim.model import typed
from dtsim.model.symbols import Attribute, Kind

_WORD_BITS = 32
_BITS = tuple(1 << place for place in range(_WORD_BITS))


def _count(index: Index) -> Expr:
    return Global(INT, ("matching", index))


def _sums(index: Index) -> Expr:
    """Item n - 1 has the matches in the words after n - lowest_bit(n), up to n."""
    return Global(ListOf(INT), ("partial counts", index))


def _words(index: Index) -> Expr:
    return Global(ListOf(INT), ("matches", index))


def _matches(b: Code, index: Index, instance: Expr) -> Expr:
    return instances.hidden(b, instance, index.root, ("matches", index), BOOL)


def _place(b: Code, index: Index, instance: Expr) -> Expr:
    """In the member list, from 1. It is 0 for a relative that is not in it."""
    return instances.hidden(b, instance, index.root, ("place", index.member_list), INT)


def _lowest_bit(number: Expr) -> Expr:
    return op(INT, "and", number, -number)


def _of_member_list(b: Code, member_list: MemberList) -> list[Index]:
    return [index for index in dict.fromkeys(b.facts.indexes.values()) if index.member_list == member_list]


def enrol(b: Code, member_list: MemberList, instance: Expr, place: Expr) -> None:
    """The instance has just been added to the member list."""
    for index in _of_member_list(b, member_list):
        b.set(_place(b, index, instance), member_lists.members(b, member_list).size)
        if index.ranks:
            _cover(b, _sums(index), _words(index), member_lists.members(b, member_list).size, place)
        _refresh(b, index, instance)


def changed(b: Code, instance: Expr, attribute: Attribute) -> None:
    for index in dict.fromkeys(b.facts.indexes.values()):
        if attribute in index.attributes:
            _refresh(b, index, instance)


def withdraw(b: Code, instance: Expr, kind: Kind) -> None:
    for index in dict.fromkeys(b.facts.indexes.values()):
        if any(member is kind for _, member in index.member_list):
            _set_match(b, index, instance, FALSE)


def renumber(b: Code, member_list: MemberList) -> None:
    """The dead have just been dropped from the member list."""
    for index in _of_member_list(b, member_list):
        b.do("clear", _sums(index))
        b.do("clear", _words(index))
        with b.count(member_lists.members(b, member_list).size) as at:
            instance = b.let(member_lists.members(b, member_list)[at])
            b.set(_place(b, index, instance), at + 1)
            if index.ranks:
                _cover(b, _sums(index), _words(index), at + 1, const(0))
                with b.if_(_matches(b, index, instance)):
                    _flip(b, _sums(index), _words(index), at, const(1))


@outlined()
def _refresh(b: Code, index: Index, instance: Expr) -> None:
    if index.leaves_relatives_out:
        b.return_if(_place(b, index, instance).eq(0))
    b.variables[index.candidate], holds = instance, b.variable(TRUE)
    for term in index.terms:
        with b.if_(holds):
            b.set(holds, b.value(term))
    _set_match(b, index, instance, holds)


def _set_match(b: Code, index: Index, instance: Expr, holds: Expr) -> None:
    with b.if_(holds.ne(_matches(b, index, instance))):
        step = b.let(choice(holds, 1, -1))
        b.set(_matches(b, index, instance), holds)
        b.increase(_count(index), step)
        if index.ranks:
            _flip(b, _sums(index), _words(index), _place(b, index, instance) - 1, step)


@outlined()
def _cover(b: Code, sums: Expr, words: Expr, places: Expr, place: Expr) -> None:
    """Add an empty word, if one more place needs it."""
    b.return_if(places <= words.size * _WORD_BITS)
    number = b.let(sums.size + 1)
    total, at = b.variable(0), b.variable(number - 1)
    with b.while_(at > number - _lowest_bit(number)):
        b.increase(total, sums[at - 1])
        b.set(at, at - _lowest_bit(at))
    b.do("append", sums, total, place=place)
    b.do("append", words, 0, place=place)


@outlined()
def _flip(b: Code, sums: Expr, words: Expr, place: Expr, step: Expr) -> None:
    at = b.variable(op(INT, "div", place, _WORD_BITS))
    b.increase(words[at], step * Lookup(INT, _BITS, op(INT, "and", place, _WORD_BITS - 1)))
    b.increase(at)
    with b.while_(at <= sums.size):
        b.increase(sums[at - 1], step)
        b.increase(at, _lowest_bit(at))


@outlined(INT)
def _with_rank(b: Code, sums: Expr, words: Expr, rank: Expr) -> Expr:
    """The place, from 0, of the match that has so many before it."""
    passed, left, stride = b.variable(0), b.variable(rank), b.variable(1)

    def step_if_beyond(here: Expr, length: Expr) -> None:
        # All ones if the match lies further on. A branch here would be mispredicted half of the time.
        further = b.let(-op(INT, "shift", here - left - 1, 63))
        b.increase(passed, op(INT, "and", length, further))
        b.set(left, left - op(INT, "and", here, further))

    with b.while_(stride * 2 <= sums.size):
        b.increase(stride, stride)
    with b.while_(stride > 0):
        step_if_beyond(b.let(choice(passed + stride <= sums.size, sums[passed + stride - 1], left + 1)), stride)
        b.set(stride, op(INT, "shift", stride, 1))
    word, start = b.let(words[passed]), b.let(passed * _WORD_BITS)
    b.set(passed, 0)
    for length in (16, 8, 4, 2, 1):
        bits = op(INT, "and", op(INT, "shift", word, passed), (1 << length) - 1)
        step_if_beyond(b.let(op(INT, "ones", bits)), const(length))
    return start + passed


def answer(b: Code, query: typed.Query) -> Expr:
    index, but_self = b.facts.indexes[query], query in b.facts.leave_self_out
    asker_matches = b.let(_matches(b, index, b.myself)) if but_self else FALSE
    count = b.let(_count(index) - choice(asker_matches, 1, 0))
    if query.name != "TheOne":
        return count if query.name == "HowMany" else count > 0
    faults.fail_if(b, count.eq(0), problems.NO_MATCH.about(query="TheOne"), b.place(query.span))
    rank = streams.below(b, b.running_stream, count)
    place = b.variable(_with_rank(b, _sums(index), _words(index), rank))
    if but_self:
        with b.if_(asker_matches & (place + 1 >= _place(b, index, b.myself))):
            b.set(place, _with_rank(b, _sums(index), _words(index), rank + 1))
    return b.let(member_lists.members(b, index.member_list)[place])
