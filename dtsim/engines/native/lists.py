"""Lists: items side by side in a block, with room at both ends. What may allocate gives true on failure."""

from dtsim.engines.native import memory
from dtsim.engines.native.values import I1, I64, PTR, VOID, Value, distance, slots
from dtsim.engines.native.writer import Writer, helper

FIRST, SIZE, _BLOCK, _END = slots("list", PTR, I64, PTR, PTR)
SNUG, ROOMY = 64, 256  # the bytes in a first block


@helper(I1, "shared")
def _make_room(w: Writer, items: Value, used: Value, wanted: Value, in_front: Value) -> Value:
    """Arrange for `wanted` bytes from the first item on, and as many again in front if asked.

    Moving leaves at least as much room as it took to move, so both ends take constant time on average.
    """
    block, capacity = w.variable(items[_BLOCK]), w.variable(distance(items[_BLOCK], items[_END]))
    offset = distance(block.value, items[FIRST])
    margin = w.select(in_front, wanted, 0)
    needed = margin + wanted + w.select(offset > 0, used, 0) + w.select(in_front, used, 0)
    with w.if_(needed > capacity.value):
        size = memory.block_size(w, w.select(needed < SNUG, SNUG, needed))
        block.value = memory.enlarge(w, block.value, capacity.value, size)
        w.return_if(block.value.eq(None), 1)
        items[_BLOCK], items[_END] = block.value, block.value + size
    items[FIRST] = block.value + margin
    w.move(block.value + margin, block.value + offset, used)
    return w.value(0, I1)


def _grow_at_the_end(w: Writer, items: Value, stride: Value | int) -> None:
    used = items[SIZE] * stride
    with w.if_(items[FIRST] + used + stride > items[_END], rare=True):
        w.return_if(_make_room(w, items, used, used + stride, w.value(0, I1)), 1)


@helper(I1)
def extend(w: Writer, items: Value, stride: int, least: int) -> Value:
    """Add an unset item at the end."""
    if least > max(SNUG, stride):
        with w.if_(items[_BLOCK].eq(None)):
            block = memory.allocate(w, w.value(least))
            w.return_if(block.eq(None), 1, rare=True)
            items[FIRST], items[_BLOCK], items[_END] = block, block, block + least
    _grow_at_the_end(w, items, stride)
    items[SIZE] += 1
    return w.value(0, I1)


@helper(I1)
def make_gap(w: Writer, items: Value, index: Value, stride: int) -> Value:
    """A list that is kept in order mostly grows at its end."""
    with w.if_(index.eq(items[SIZE])):
        w.return_(extend(w, items, stride, SNUG))
    return open_gap(w, items, index, w.value(stride))


@helper(I1, "shared")
def open_gap(w: Writer, items: Value, index: Value, stride: Value) -> Value:
    """Add an unset item at that index, moving the shorter side."""
    size = items[SIZE]
    with w.if_(index * 2 < size):
        with w.if_(distance(items[_BLOCK], items[FIRST]) < stride, rare=True):
            w.return_if(_make_room(w, items, size * stride, size * stride + stride, w.value(1, I1)), 1)
        items[FIRST] -= stride
        w.move(items[FIRST], items[FIRST] + stride, index * stride)
    with w.else_():
        _grow_at_the_end(w, items, stride)
        gap = items[FIRST] + index * stride
        w.move(gap + stride, gap, (size - index) * stride)
    items[SIZE] = size + 1
    return w.value(0, I1)


@helper()
def delete(w: Writer, items: Value, index: Value, stride: int) -> None:
    first, after = items[FIRST], items[SIZE] - index - 1
    items[SIZE] -= 1
    with w.if_(index <= after):
        items[FIRST] = first + stride
        with w.if_(index.ne(0)):
            w.move(first + stride, first, index * stride)
    with w.else_():
        with w.if_(after.ne(0)):
            w.move(first + index * stride, first + index * stride + stride, after * stride)


def size(w: Writer, items: Value) -> Value:
    """LLVM is told that it is neither negative nor huge, which settles many checks."""
    return w.load(items + SIZE.offset, I64, SIZE.tag, is_count=True)


def exchange(first: Value, second: Value) -> None:
    for slot in (FIRST, SIZE, _BLOCK, _END):
        first[slot], second[slot] = second[slot], first[slot]


def clear(w: Writer, items: Value) -> None:
    items[FIRST], items[SIZE] = items[_BLOCK], 0


@helper(I1, "shared")
def copy(w: Writer, target: Value, source: Value, stride: Value) -> Value:
    w.return_if(target.eq(source), 0)
    clear(w, target)
    size = source[SIZE] * stride
    with w.if_(size > distance(target[_BLOCK], target[_END])):
        w.return_if(_make_room(w, target, w.value(0), size, w.value(0, I1)), 1)
    w.move(target[FIRST], source[FIRST], size)
    target[SIZE] = source[SIZE]
    return w.value(0, I1)


@helper(VOID, "shared")
def release(w: Writer, items: Value) -> None:
    with w.if_(items[_BLOCK].ne(None)):
        memory.release(w, items[_BLOCK], distance(items[_BLOCK], items[_END]))
