"""The calendar: a binary heap of delayed calls.

An entry is a time, an order and a word or two of arguments; longer arguments go in a block of their own.
The order packs the rank, a sequence number and the function's number. Times are not negative, so time and
order compare together as one 128-bit integer.

Running a call leaves the root vacant. Most calls schedule another, which fills it in one pass down the heap.
"""

import math
from collections.abc import Callable, Sequence

from dtsim.core.nodes import Function, Program
from dtsim.engines.native import memory
from dtsim.engines.native.layout import CALENDAR, llvm_type, size_of
from dtsim.engines.native.writer import (
    F64,
    I1,
    I64,
    I128,
    PTR,
    VOID,
    WORD,
    Slot,
    Value,
    Writer,
    helper,
    slots,
    words,
)

_HEAP, _COUNT, _CAPACITY, _VACANT, _SEQUENCE = slots("calendar", PTR, I64, I64, I64, I64, start=CALENDAR)
_MOST_INLINE_WORDS = 2
_TAG = "calendar entry"
Entry = Sequence[Value]
# Writes a call of a core function, and gives its result and whether it failed.
Caller = Callable[[Writer, Function, Sequence[Value]], tuple[Value, Value]]


def _bytes(function: Function) -> int:
    return sum(size_of(parameter.type) for parameter in function.parameters)


class Calendar:
    def __init__(self, program: Program, call: Caller) -> None:
        self.call = call
        self.functions = program.scheduled
        usual = [_bytes(function) // WORD for function in self.functions if function.hint != "cold"]
        self.words = 2 + min(_MOST_INLINE_WORDS, max([1, *usual]))
        self.entry_bytes = self.words * WORD
        self.function_bits = max(0, len(self.functions) - 1).bit_length()
        self.rank_shift = 63 - (program.ranks - 1).bit_length()

    def at(self, heap: Value, index: Value | int) -> Value:
        return heap + index * self.entry_bytes

    def read(self, address: Value) -> Entry:
        return [address[Slot(WORD * word, I64, _TAG)] for word in range(self.words)]

    def write(self, address: Value, entry: Entry) -> None:
        for word, value in enumerate(entry):
            address[Slot(WORD * word, I64, _TAG)] = value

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
        return address[Slot(WORD, I64, _TAG)] & ((1 << self.function_bits) - 1)


def _key(entry: Entry) -> Value:
    return entry[0].cast("zext", I128) << 64 | entry[1].cast("zext", I128)


def _before(first: Entry, second: Entry) -> Value:
    return _key(first).compare("<", _key(second), unsigned=True)


def _rise(w: Writer, calendar: Calendar, heap: Value, start: Value, top: Value, entry: Entry) -> None:
    hole = w.variable(start)
    with w.loop():
        w.break_if(hole.value <= top)
        parent = (hole.value - 1) >> 1
        above = calendar.read(calendar.at(heap, parent))
        w.break_if(~_before(entry, above))
        calendar.write(calendar.at(heap, hole.value), above)
        hole.value = parent
    calendar.write(calendar.at(heap, hole.value), entry)


@helper(VOID, "call")
def _fill(w: Writer, calendar: Calendar, top: Value, *entry: Value) -> None:
    """Put an entry in the subtree whose root `top` is vacant.

    The hole sinks to a leaf along the earlier children, with no branch to mispredict, and the entry rises
    from there. A new entry tends to be late, so it seldom rises far.
    """
    heap, count, hole = w.state[_HEAP], w.state[_COUNT], w.variable(top)
    with w.loop():
        left = hole.value * 2 + 1
        w.break_if(left >= count)
        right = w.select(left + 1 < count, left + 1, left)
        earlier = _before(calendar.read(calendar.at(heap, right)), calendar.read(calendar.at(heap, left)))
        child = left + earlier.cast("zext", I64)
        calendar.write(calendar.at(heap, hole.value), calendar.read(calendar.at(heap, child)))
        hole.value = child
    _rise(w, calendar, heap, hole.value, top, entry)


@helper(I1, "call")
def _add(w: Writer, calendar: Calendar, *entry: Value) -> Value:
    count = w.state[_COUNT]
    with w.if_(count.eq(w.state[_CAPACITY]), rare=True):
        capacity = w.select(count.eq(0), 64, count * 2)
        sizes = count * calendar.entry_bytes, capacity * calendar.entry_bytes
        heap = memory.enlarge(w, w.state[_HEAP], *sizes)
        w.return_if(heap.eq(None), 1)
        w.state[_HEAP], w.state[_CAPACITY] = heap, capacity
    w.state[_COUNT] = count + 1
    _rise(w, calendar, w.state[_HEAP], count, w.value(0), entry)
    return w.value(0, I1)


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
    sequence = w.state[_SEQUENCE]
    w.state[_SEQUENCE] = sequence + (1 << calendar.function_bits)
    order = sequence + (rank << calendar.rank_shift | calendar.functions.index(function))
    entry = [
        time.cast("bitcast", I64),
        order,
        *(scratch[Slot(WORD * i, I64)] for i in range(calendar.words - 2)),
    ]
    with w.if_(w.state[_VACANT].ne(0)):
        w.state[_VACANT] = 0
        _fill(w, calendar, w.value(0), *entry)
        w.return_(0)
    return _add(w, calendar, *entry)


def _close_root(w: Writer, calendar: Calendar) -> None:
    with w.if_(w.state[_VACANT].ne(0)):
        last = w.state[_COUNT] - 1
        w.state[_COUNT], w.state[_VACANT] = last, 0
        _fill(w, calendar, w.value(0), *calendar.read(calendar.at(w.state[_HEAP], last)))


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
    return w.state[_COUNT] - w.state[_VACANT]


@helper(F64)
def peek(w: Writer, calendar: Calendar) -> None:
    with w.loop():
        _close_root(w, calendar)
        w.return_if(w.state[_COUNT].eq(0), math.inf, rare=True)
        root = w.state[_HEAP]
        w.return_if(_keep(w, calendar, root), calendar.read(root)[0].cast("bitcast", F64))
        w.state[_VACANT] = 1


@helper(I1)
def run_next(w: Writer, calendar: Calendar) -> None:
    """True if the call failed."""
    root = w.state[_HEAP]
    w.state[_VACANT] = 1
    for number in w.switch(calendar.number(root), [[n] for n in range(len(calendar.functions))]):
        if number == len(calendar.functions):
            w.unreachable()
            continue
        function = calendar.functions[number]
        arguments, block = calendar.unpack(w, function, root)
        if block:
            memory.release(w, block, w.value(_bytes(function)))
        w.return_(calendar.call(w, function, arguments)[1])


@helper(VOID, "cold")
def purge(w: Writer, calendar: Calendar) -> None:
    _close_root(w, calendar)
    heap, kept = w.state[_HEAP], w.variable(0)
    with w.count(w.state[_COUNT]) as index:
        with w.if_(_keep(w, calendar, calendar.at(heap, index))):
            calendar.write(calendar.at(heap, kept.value), calendar.read(calendar.at(heap, index)))
            kept.value += 1
    w.state[_COUNT] = kept.value
    parents = kept.value >> 1
    with w.count(parents) as done:
        top = parents - 1 - done
        _fill(w, calendar, top, *calendar.read(calendar.at(heap, top)))
