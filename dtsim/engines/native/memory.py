"""Memory for one replication: records with generations, and blocks in sizes that are powers of two.

Small things are cut from chunks and recycled through free lists. `reset` takes everything back at once, so
a failure leaks nothing. Whatever allocates gives null when memory runs out.
"""

from collections.abc import Callable

from dtsim.core.nodes import Record
from dtsim.engines.native import jit
from dtsim.engines.native.layout import (
    CHUNKS,
    FREE_BLOCKS,
    GENERATION,
    LARGE_BLOCKS,
    NEXT_FREE,
    NUMBER,
    RESET_FROM,
    SIZE_CLASSES,
    SPARE_CHUNKS,
    UNUSED,
    UNUSED_BYTES,
    Layout,
)
from dtsim.engines.native.values import I1, I32, I64, PAIR, PTR, VOID, WORD, Operand, Slot, Value, slots
from dtsim.engines.native.writer import Writer, helper

# Pages that are never touched cost nothing, so a small model does not pay for a large chunk.
_CHUNK_BYTES, _HUGE_PAGE = 1 << 24, 1 << 21
_LARGEST_SMALL = 1 << (SIZE_CLASSES - 1)
_LARGEST_CLEARED_IN_PAIRS = 256
_NEXT, _PREVIOUS = slots(None, PTR, PTR)
_HEADER = 2 * WORD
# A reference keeps its record's generation in the 16 bits that no address uses.
_ADDRESS_BITS = 48
_LAST_GENERATION = 0xFFFF


def _malloc(w: Writer, size: Operand) -> Value:
    return w.external(jit.PREFIX + "malloc", PTR, size)


def _free(w: Writer, address: Value) -> None:
    w.external(jit.PREFIX + "free", VOID, address)


@helper(VOID, "shared")
def _ask_for_huge_pages(w: Writer, block: Value, size: Value) -> None:
    """Among a million instances, finding the page takes as long as fetching the line."""
    skipped = -block.cast("ptrtoint", I64) & (_HUGE_PAGE - 1)
    if jit.HUGE_PAGES is not None:
        with w.if_(size >= 2 * _HUGE_PAGE):
            length = (size - skipped) & -_HUGE_PAGE
            w.external(jit.PREFIX + "madvise", I32, block + skipped, length, w.value(jit.HUGE_PAGES, I32))


@helper(PTR, "shared")
def _allocate_large(w: Writer, size: Value) -> Value:
    block = _malloc(w, size + _HEADER)
    w.return_if(block.eq(None), None)
    following = w.state[LARGE_BLOCKS]
    block[_NEXT], block[_PREVIOUS] = following, None
    with w.if_(following.ne(None)):
        following[_PREVIOUS] = block
    w.state[LARGE_BLOCKS] = block
    return block + _HEADER


@helper(VOID, "shared")
def _release_large(w: Writer, address: Value) -> None:
    block = address - _HEADER
    following, previous = block[_NEXT], block[_PREVIOUS]
    with w.if_(following.ne(None)):
        following[_PREVIOUS] = previous
    with w.if_(previous.ne(None)):
        previous[_NEXT] = following
    with w.else_():
        w.state[LARGE_BLOCKS] = following
    _free(w, block)


@helper(PTR, "shared")
def _cut(w: Writer, size: Value) -> Value:
    with w.if_(size > w.state[UNUSED_BYTES], rare=True):
        with w.if_(size > _LARGEST_SMALL):
            w.return_(_allocate_large(w, size))
        chunk = w.variable(w.state[SPARE_CHUNKS])
        with w.if_(chunk.value.ne(None)):
            w.state[SPARE_CHUNKS] = chunk.value[_NEXT]
        with w.else_():
            chunk.value = _malloc(w, _CHUNK_BYTES)
            w.return_if(chunk.value.eq(None), None)
            with w.if_(w.state[CHUNKS].ne(None)):
                _ask_for_huge_pages(w, chunk.value, w.value(_CHUNK_BYTES))
        chunk.value[_NEXT] = w.state[CHUNKS]
        w.state[CHUNKS] = chunk.value
        w.state[UNUSED], w.state[UNUSED_BYTES] = chunk.value + _HEADER, _CHUNK_BYTES - _HEADER
    address = w.state[UNUSED]
    w.state[UNUSED] = address + size
    w.state[UNUSED_BYTES] -= size
    return address


def block_size(w: Writer, size: Value) -> Value:
    """The size of the block that holds so many bytes, of which there must be at least a word."""
    return w.value(1) << _size_class(w, size)


def _size_class(w: Writer, size: Value) -> Value:
    return w.value(64) - w.external("llvm.ctlz.i64", I64, size - 1, w.value(0, I1))


def _free_list(w: Writer, size: Value) -> Value:
    return w.state + FREE_BLOCKS + _size_class(w, size) * WORD


@helper(PTR)
def allocate(w: Writer, size: Value) -> Value:
    with w.if_(size > _LARGEST_SMALL, rare=True):
        w.return_(_allocate_large(w, size))
    free = _free_list(w, size)
    block = free[_NEXT]
    with w.if_(block.eq(None), rare=True):
        w.return_(_cut(w, block_size(w, size)))
    free[_NEXT] = block[_NEXT]
    return block


@helper()
def release(w: Writer, block: Value, size: Value) -> None:
    with w.if_(size > _LARGEST_SMALL, rare=True):
        _release_large(w, block)
    with w.else_():
        free = _free_list(w, size)
        block[_NEXT] = free[_NEXT]
        free[_NEXT] = block


@helper(PTR, "shared")
def enlarge(w: Writer, block: Value, size: Value, new_size: Value) -> Value:
    """A larger block with the same contents. A large one grows in place if it can, to save a second copy."""
    with w.if_(size <= _LARGEST_SMALL):
        larger = allocate(w, new_size)
        with w.if_(larger.ne(None) & size.ne(0)):
            w.move(larger, block, size)
            release(w, block, size)
        w.return_(larger)
    moved = w.external(jit.PREFIX + "realloc", PTR, block - _HEADER, new_size + _HEADER)
    w.return_if(moved.eq(None), None)
    with w.if_(moved[_NEXT].ne(None)):
        moved[_NEXT][_PREVIOUS] = moved
    with w.if_(moved[_PREVIOUS].ne(None)):
        moved[_PREVIOUS][_NEXT] = moved
    with w.else_():
        w.state[LARGE_BLOCKS] = moved
    return moved + _HEADER


def _free_all(w: Writer, first: Slot) -> None:
    with w.loop():
        block = w.state[first]
        w.break_if(block.eq(None))
        w.state[first] = block[_NEXT]
        _free(w, block)


def reset(w: Writer, layout: Layout) -> None:
    _reset(w, w.value(layout.state_bytes))


@helper(VOID, "shared")
def _reset(w: Writer, state_bytes: Value) -> None:
    _free_all(w, LARGE_BLOCKS)
    with w.loop():
        chunk = w.state[CHUNKS]
        w.break_if(chunk.eq(None))
        w.state[CHUNKS] = chunk[_NEXT]
        chunk[_NEXT] = w.state[SPARE_CHUNKS]
        w.state[SPARE_CHUNKS] = chunk
    w.fill_zero(w.state + RESET_FROM, state_bytes - RESET_FROM)


def give_back(w: Writer, layout: Layout) -> None:
    reset(w, layout)
    _free_all(w, SPARE_CHUNKS)


def address_of(w: Writer, reference: Value) -> Value:
    # The low bits are 0 anyway. Masking them too makes x86 use a plain `and`, which LLVM does not repeat.
    return w.external("llvm.ptrmask.p0.i64", PTR, reference, (1 << _ADDRESS_BITS) - WORD)


@helper(I1)
def is_alive(w: Writer, reference: Value, address: Value) -> Value:
    w.return_if(reference.eq(None), 0, rare=True)
    carried = (reference.cast("ptrtoint", I64) >> _ADDRESS_BITS).cast("trunc", I32)
    return address[GENERATION].eq(carried)


def _clear(w: Writer, record: Value, size: int) -> None:
    """All but its first word. LLVM would clear a small one a word at a time, or call the C library."""
    if size > _LARGEST_CLEARED_IN_PAIRS:
        w.fill_zero(record + WORD, size - WORD)
        return
    for offset in range(WORD, size, 2 * WORD):
        record[Slot(offset, PAIR if offset + WORD < size else I64)] = None


def new_record(w: Writer, layout: Layout, record: Record, fail_if: Callable[[Value], None]) -> tuple[Value, Value]:
    """Its reference and its address. `fail_if` is told whether memory ran out."""
    size, free = layout.record_bytes(record), layout.free_lists.get(record)
    address = w.variable(w.state[free] if free else w.value(None, PTR))
    with w.if_(address.value.eq(None)):
        address.value = _cut(w, w.value(size))
        fail_if(address.value.eq(None))
        address.value[GENERATION], address.value[NUMBER] = 0, record.number
    if free:
        with w.else_():
            w.state[free] = address.value[NEXT_FREE]
    found = address.value
    _clear(w, found, size)
    return found + (found[GENERATION].cast("zext", I64) << _ADDRESS_BITS) if free else found, found


def free_record(w: Writer, layout: Layout, record: Record, address: Value) -> None:
    generation = address[GENERATION] + 1
    address[GENERATION] = generation
    # A record whose generations are used up is never used again, so an old reference cannot reach a new one.
    with w.if_(generation <= _LAST_GENERATION):
        address[NEXT_FREE] = w.state[layout.free_lists[record]]
        w.state[layout.free_lists[record]] = address
