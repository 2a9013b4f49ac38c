"""Where everything is in memory: the machine's state, the globals and the fields of records.

The input follows the state, so that reading it takes no pointer.
"""

from dtsim.core import nodes as core
from dtsim.core.nodes import Field, Global, Program, Record, Type
from dtsim.engines.native.values import F64, I1, I32, I64, PTR, WORD, Slot, slots, struct_of

# The state starts with what the host fills in, and what outlives a `reset`.
HOST, BUFFERS, FILLED, STACK_BYTES, INTERRUPTED, STACK_FLOOR = slots("state", *[PTR] * 3, *[I64] * 3)
CHUNKS, SPARE_CHUNKS, LARGE_BLOCKS = slots("chunks", PTR, PTR, PTR, start=6 * WORD)
# From here on, `reset` sets everything to zero.
RESET_FROM = 9 * WORD
UNUSED, UNUSED_BYTES = slots("arena", PTR, I64, start=RESET_FROM)
CALENDAR = RESET_FROM + 2 * WORD
FREE_BLOCKS = CALENDAR + 24 * WORD
SIZE_CLASSES = 16
_FREE_RECORDS = FREE_BLOCKS + SIZE_CLASSES * WORD

# A record starts with its generation and its number. While it is free, its next word links the free ones.
GENERATION, NUMBER = Slot(0, I32, "generation"), Slot(4, I32, "record number")
NEXT_FREE = Slot(WORD, PTR)
LIST_BYTES = STREAM_BYTES = 4 * WORD


def llvm_type(type_: Type) -> str:
    if isinstance(type_, core.TupleOf):
        return struct_of([llvm_type(item) for item in type_.items])
    return I64 if type_ is core.INT else F64 if type_ is core.REAL else I1 if type_ is core.BOOL else PTR


def is_lent(type_: Type) -> bool:
    """Whether a value of the type is the address of its storage."""
    return isinstance(type_, core.ListOf) or type_ is core.STREAM


def size_of(type_: Type) -> int:
    if isinstance(type_, core.TupleOf):
        return sum(map(size_of, type_.items))
    return LIST_BYTES if isinstance(type_, core.ListOf) else STREAM_BYTES if type_ is core.STREAM else WORD


class Layout:
    def __init__(self, program: Program) -> None:
        self.program = program
        freed = sorted(program.freed, key=lambda record: (record.number, str(record.name)))
        self.free_lists = {
            record: Slot(_FREE_RECORDS + WORD * i, PTR, ("free", record)) for i, record in enumerate(freed)
        }
        self.state_bytes = _FREE_RECORDS + WORD * len(freed)
        self._globals = {}
        for variable in program.globals:
            self._globals[variable.name] = Slot(self.state_bytes, llvm_type(variable.type), ("global", variable.name))
            self.state_bytes += size_of(variable.type)
        self._fields: dict[Field, Slot] = {}
        # A reference that may lead to a freed record carries a generation, which has to be masked off.
        self.tagged: set[Record] = set()
        for record in freed:
            ancestor: Record | None = record
            while ancestor:
                self.tagged.add(ancestor)
                ancestor = ancestor.parent

    def of_global(self, variable: Global) -> Slot:
        return self._globals[variable.name]

    def of_field(self, field: Field) -> Slot:
        if field not in self._fields:
            offset = WORD
            for each in self.program.layout(field.record):
                self._fields[each] = Slot(offset, llvm_type(each.type), each)
                offset += size_of(each.type)
        return self._fields[field]

    def record_bytes(self, record: Record) -> int:
        return WORD + max(WORD, sum(size_of(field.type) for field in self.program.layout(record)))
