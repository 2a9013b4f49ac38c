"""The calendar's entries, and its three stores of them: a sorted run, a heap, and chains of chunks.

An entry is a time, an order and a word or two of arguments. Times are not negative, so time and order compare
together as one 128-bit integer. What may allocate gives true if memory ran out.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from dtsim.engines.native import memory
from dtsim.engines.native.layout import CALENDAR
from dtsim.engines.native.values import F64, I1, I64, I128, PAIR, PTR, WORD, Slot, Value, distance, slots
from dtsim.engines.native.writer import Writer, helper

Entry = Sequence[Value]
_TAG = "calendar entry"
TIME, ORDER = Slot(0, F64, _TAG), Slot(WORD, I64, _TAG)

# The run falls from BASE to TOP, so that the earliest entry is taken from its end.
TOP, BASE, _RUN_END = slots("run", PTR, PTR, PTR, start=CALENDAR)
HEAP, HEAPED, _HEAP_ROOM = slots("heap", PTR, I64, I64, start=CALENDAR + 3 * WORD)
STORES_END = CALENDAR + 6 * WORD
# So many entries below BASE can be read. The nearest is later than any real one, which ends every search.
PADDING = 8

CHAIN_BYTES = 4 * WORD
_FIRST, _FREE, _LIMIT, LENGTH = slots("chain", PTR, PTR, PTR, I64)
_NEXT_CHUNK, _CHUNK_BYTES, _LINE_BYTES = Slot(0, PTR), 1024, 64


def read(address: Value, width: int) -> Entry:
    return [address[Slot(WORD * word, I64, _TAG)] for word in range(width)]


def write(address: Value, entry: Entry) -> None:
    for word, value in enumerate(entry):
        address[Slot(WORD * word, I64, _TAG)] = value


def before(first: Entry, second: Entry) -> Value:
    keys = [each[0].cast("zext", I128) << 64 | each[1].cast("zext", I128) for each in (first, second)]
    return keys[0].compare("<", keys[1], unsigned=True)


# The run


def insert(w: Writer, entry: Entry, is_newest: bool = False) -> None:
    """There must be room. An entry that `is_newest` goes after all others of its time, so times alone decide."""
    size, hole = len(entry) * WORD, w.variable(w.state[TOP])
    w.state[TOP] = hole.value + size
    # Two words at once, if it has an even number.
    type_, step = (I64, WORD) if len(entry) % 2 else (PAIR, 2 * WORD)
    parts = [Slot(offset, type_, _TAG) for offset in range(0, size, step)]

    def below(word: int) -> Value:
        return hole.value[Slot(WORD * word - size, I64, _TAG)]

    def pass_while(is_earlier: Callable[[], Value]) -> None:
        # The test comes last, which saves a jump for each entry.
        with w.if_(is_earlier()), w.loop():
            for part in parts:
                hole.value[part] = (hole.value - size)[part]
            hole.value -= size
            w.break_if(~is_earlier())

    pass_while(lambda: below(0) <= entry[0] if is_newest else below(0) < entry[0])
    if not is_newest:
        with w.if_(below(0).eq(entry[0]), rare=True):
            pass_while(lambda: below(0).eq(entry[0]) & (below(1) < entry[1]))
    write(hole.value, entry)


def reserve(w: Writer, width: int, more: Value | int) -> None:
    """Make room in the run for so many more entries, or return true."""
    wanted = w.value(more) * (width * WORD)
    with w.if_(distance(w.state[TOP], w.state[_RUN_END]) < wanted, rare=True):
        w.return_if(_enlarge_run(w, width, wanted), 1)


@helper(I1, "shared")
def _enlarge_run(w: Writer, width: int, wanted: Value) -> Value:
    padding, base = PADDING * width * WORD, w.state[BASE]
    used, old = distance(base, w.state[TOP]), w.select(base.eq(None), 0, distance(base, w.state[_RUN_END]) + padding)
    size = memory.block_size(w, used + wanted + padding)
    block = memory.enlarge(w, base - padding, old, size)
    w.return_if(block.eq(None), 1)
    w.state[BASE], w.state[TOP], w.state[_RUN_END] = block + padding, block + padding + used, block + size
    w.fill_zero(block, padding)
    (block + (padding - width * WORD))[TIME] = math.inf
    return w.value(0, I1)


# The heap


def _rise(w: Writer, start: Value, entry: Entry) -> None:
    heap, size, hole = w.state[HEAP], len(entry) * WORD, w.variable(start)
    with w.loop():
        w.break_if(hole.value <= 0)
        parent = (hole.value - 1) >> 1
        above = read(heap + parent * size, len(entry))
        w.break_if(~before(entry, above))
        write(heap + hole.value * size, above)
        hole.value = parent
    write(heap + hole.value * size, entry)


@helper(I1, "shared")
def push(w: Writer, *entry: Value) -> Value:
    count, size = w.state[HEAPED], len(entry) * WORD
    with w.if_(count.eq(w.state[_HEAP_ROOM]), rare=True):
        room = w.greatest(count * 2, 64)
        heap = memory.enlarge(w, w.state[HEAP], count * size, room * size)
        w.return_if(heap.eq(None), 1)
        w.state[HEAP], w.state[_HEAP_ROOM] = heap, room
    w.state[HEAPED] = count + 1
    _rise(w, count, entry)
    return w.value(0, I1)


def drop_root(w: Writer, width: int) -> None:
    """The hole sinks to a leaf with no branch to mispredict, and the last entry rises from there."""
    heap, size, count, hole = w.state[HEAP], width * WORD, w.state[HEAPED] - 1, w.variable(0)
    w.state[HEAPED], last = count, read(heap + count * size, width)
    with w.loop():
        left = hole.value * 2 + 1
        w.break_if(left >= count)
        child = left + before(read(heap + left * size + size, 2), read(heap + left * size, 2)).cast("zext", I64)
        # The right child may be the last entry itself, which is then the earlier of the two and has found its place.
        w.break_if(child.eq(count))
        write(heap + hole.value * size, read(heap + child * size, width))
        hole.value = child
    _rise(w, hole.value, last)


# Chains


def append(w: Writer, chain: Value, entry: Entry) -> None:
    """Or return true."""
    size = len(entry) * WORD
    with w.if_(chain[_FREE].eq(chain[_LIMIT]), rare=True):
        w.return_if(_add_chunk(w, len(entry), chain), 1)
    free = chain[_FREE]
    write(free, entry)
    chain[_FREE], chain[LENGTH] = free + size, chain[LENGTH] + 1


def _chunk_end(width: int) -> int:
    return WORD + (_CHUNK_BYTES - WORD) // (width * WORD) * width * WORD


@helper(I1, "shared")
def _add_chunk(w: Writer, width: int, chain: Value) -> Value:
    chunk = memory.allocate(w, w.value(_CHUNK_BYTES))
    w.return_if(chunk.eq(None), 1)
    chunk[_NEXT_CHUNK] = None
    with w.if_(chain[_FIRST].eq(None)):
        chain[_FIRST] = chunk
    with w.else_():
        (chain[_LIMIT] - _chunk_end(width))[_NEXT_CHUNK] = chunk
    chain[_FREE], chain[_LIMIT] = chunk + WORD, chunk + _chunk_end(width)
    return w.value(0, I1)


class Chain:
    """A chain that has been taken from its place, which is left empty."""

    def __init__(self, w: Writer, place: Value, width: int) -> None:
        self._w, self._width, self._first, self._end = w, width, place[_FIRST], place[_FREE]
        self.length = place[LENGTH]
        for slot in (_FIRST, _FREE, _LIMIT, LENGTH):
            place[slot] = None

    @contextmanager
    def each(self, release: bool) -> Iterator[Value]:
        """The address of each entry, in the order in which they were added."""
        w, chunk = self._w, self._w.variable(self._first)
        with w.loop():
            this = chunk.value
            w.break_if(this.eq(None))
            chunk.value = this[_NEXT_CHUNK]
            at, end = w.variable(this + WORD), w.select(chunk.value.eq(None), self._end, this + _chunk_end(self._width))
            with w.if_(chunk.value.ne(None)):
                for line in range(0, _CHUNK_BYTES // 2, _LINE_BYTES):
                    w.prefetch(chunk.value + line)
            with w.loop():
                address = at.value
                w.break_if(address.eq(end))
                yield address
                at.value = address + self._width * WORD
            if release:
                memory.release(w, this, w.value(_CHUNK_BYTES))
