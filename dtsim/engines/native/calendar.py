"""The calendar of delayed calls.

A few entries are kept in a sorted run, by code that is inlined in the model's. More go to the `wheel`. An entry's
order packs its rank, a sequence number and the function's number. Long arguments go in a block of their own.
"""

import math
from collections.abc import Callable, Container, Sequence

from dtsim.core.nodes import Function, Program
from dtsim.engines.native import entries, memory, wheel
from dtsim.engines.native.entries import ORDER, PADDING, TIME, TOP
from dtsim.engines.native.layout import llvm_type, size_of
from dtsim.engines.native.values import I1, I64, PTR, WORD, Slot, Value, words
from dtsim.engines.native.wheel import FEW, FLOOR, PENDING, SEQUENCE
from dtsim.engines.native.writer import Writer, helper

_MOST_INLINE_WORDS = 2
# Writes a call of a core function, and gives its result and whether it failed.
Caller = Callable[[Writer, Function, Sequence[Value]], tuple[Value, Value]]


def _bytes(function: Function) -> int:
    return sum(size_of(parameter.type) for parameter in function.parameters)


class Calendar:
    def __init__(self, program: Program, hot: Container[Function], call: Caller) -> None:
        self.call = call
        self.functions = program.scheduled
        usual = [_bytes(function) // WORD for function in self.functions if function in hot]
        self.words = 2 + min(_MOST_INLINE_WORDS, max([1, *usual]))
        self.entry_bytes = self.words * WORD
        self.function_bits = max(0, len(self.functions) - 1).bit_length()
        self.ranks = program.ranks
        self.rank_shift = 63 - (program.ranks - 1).bit_length()

    def is_inline(self, function: Function) -> bool:
        return _bytes(function) <= self.entry_bytes - 2 * WORD

    def argument_slots(self, function: Function) -> list[Slot]:
        offsets = [sum(size_of(p.type) for p in function.parameters[:i]) for i in range(len(function.parameters))]
        return [Slot(offset, llvm_type(p.type)) for offset, p in zip(offsets, function.parameters, strict=True)]

    def unpack(self, w: Writer, function: Function, address: Value) -> tuple[list[Value], Value | None]:
        """The arguments of the entry at that address, and their block if they have one."""
        block = None if self.is_inline(function) else address[Slot(2 * WORD, PTR)]
        holder = block or address + 2 * WORD
        return [holder[slot] for slot in self.argument_slots(function)], block

    def number(self, address: Value) -> Value:
        return address[ORDER] & ((1 << self.function_bits) - 1)


@helper(I1)
def schedule(w: Writer, calendar: Calendar, function: Function, rank: int, time: Value, *arguments: Value) -> Value:
    """True if memory ran out."""
    scratch = w.stack(words(calendar.words - 2), zeroed=True)
    holder = scratch
    if not calendar.is_inline(function):
        holder = memory.allocate(w, w.value(_bytes(function)))
        w.return_if(holder.eq(None), 1, rare=True)
        scratch[Slot(0, PTR)] = holder
    for slot, argument in zip(calendar.argument_slots(function), arguments, strict=True):
        holder[slot] = argument
    sequence, pending = w.state[SEQUENCE], w.state[PENDING]
    w.state[SEQUENCE], w.state[PENDING] = sequence + (1 << calendar.function_bits), pending + 1
    order = sequence + (rank << calendar.rank_shift | calendar.functions.index(function))
    entry = [time.cast("bitcast", I64), order, *(scratch[Slot(WORD * i, I64)] for i in range(calendar.words - 2))]
    with w.if_(pending >= w.state[FEW]):
        w.return_(wheel.add(w, *entry))
    entries.insert(w, entry, is_newest=rank == calendar.ranks - 1)
    return w.value(0, I1)


@helper(I1)
def _keep(w: Writer, calendar: Calendar, address: Value) -> Value:
    """Ask the entry's guard, and release its arguments if it is not wanted."""
    guarded = [(number, each) for number, each in enumerate(calendar.functions) if each.guard]
    for case in w.switch(calendar.number(address), [[number] for number, _ in guarded]):
        if case < len(guarded):
            function = guarded[case][1]
            assert function.guard
            arguments, block = calendar.unpack(w, function, address)
            with w.if_(~calendar.call(w, function.guard, arguments)[0]):
                if block:
                    memory.release(w, block, w.value(_bytes(function)))
                w.return_(0)
    return w.value(1, I1)


def pending(w: Writer) -> Value:
    return w.state[PENDING]


def _take(w: Writer, calendar: Calendar) -> Value:
    address = w.state[TOP] - calendar.entry_bytes
    w.state[TOP], w.state[PENDING] = address, w.state[PENDING] - 1
    return address


@helper(I1)
def peek(w: Writer, calendar: Calendar, out: Value) -> None:
    """Puts the time at `out`. True if memory ran out."""
    with w.loop():
        with w.if_(w.state[TOP] <= w.state[FLOOR], rare=True):
            out[TIME] = math.inf
            w.return_if(w.state[PENDING].eq(0), 0)
            w.return_if(wheel.refill(w, calendar.words), 1)
        first = w.state[TOP] - calendar.entry_bytes
        out[TIME] = first[TIME]
        w.return_if(_keep(w, calendar, first), 0)
        _take(w, calendar)


@helper(I1)
def run_next(w: Writer, calendar: Calendar) -> None:
    """True if the call failed."""
    first = _take(w, calendar)
    with w.if_(w.state[FEW].eq(0)):
        # The first argument is most often the receiver, which among so many is far from the cache.
        ahead = memory.address_of(w, first[Slot(2 * WORD - PADDING * calendar.entry_bytes, PTR)])
        for offset in (0, 7 * WORD, 14 * WORD):
            w.prefetch(ahead + offset)
    for number in w.switch(calendar.number(first), [[n] for n in range(len(calendar.functions))]):
        if number == len(calendar.functions):
            w.unreachable()
            continue
        function = calendar.functions[number]
        arguments, block = calendar.unpack(w, function, first)
        if block:
            memory.release(w, block, w.value(_bytes(function)))
        w.return_(calendar.call(w, function, arguments)[1])


@helper(I1, "cold")
def purge(w: Writer, calendar: Calendar) -> Value:
    """True if memory ran out."""
    w.return_if(w.state[PENDING].eq(0), 0)
    w.return_if(wheel.gather(w, calendar.words), 1)
    with entries.Chain(w, wheel.beyond(w), calendar.words).each(release=True) as address:
        with w.if_(_keep(w, calendar, address)):
            w.return_if(wheel.keep_beyond(w, calendar.words, address), 1)
        with w.else_():
            w.state[PENDING] -= 1
    return w.value(0, I1)
