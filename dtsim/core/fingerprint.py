"""A hash of a program's structure. Two programs with the same one differ at most in their names."""

import hashlib
from collections.abc import Hashable, Iterable
from enum import Enum

from dtsim.core.nodes import Field, Function, Global, Local, Program, Record


def _parts(node: object) -> Iterable[str]:
    return getattr(node, "__dataclass_fields__", ())


def fingerprint(program: Program) -> bytes:
    functions = {function: number for number, function in enumerate(program.functions)}
    numbers: dict[Hashable, int] = {}
    words: list[object] = []
    pending: list[object] = [(program.channels, program.ranks)]
    pending += [(each.parameters, each.result, each.hint, each.guard, each.body) for each in program.functions]
    while pending:
        item = pending.pop()
        if item is None or isinstance(item, int | float | str | Enum):
            words.append(item)
        elif isinstance(item, list | tuple):
            words.append(f"{len(item)} items")
            pending += item
        elif isinstance(item, Function):
            words.append(f"function {functions[item]}")
        elif isinstance(item, Local | Global | Field | Record):
            # What these are called does not matter, only which is which.
            key = ("global", item.name) if isinstance(item, Global) else item
            if key not in numbers:
                numbers[key] = len(numbers)
                pending += (getattr(item, part) for part in _parts(item) if part != "name")
            words.append(f"{type(item).__name__} {numbers[key]}")
        else:
            words.append(type(item).__name__)
            pending += [getattr(item, part) for part in _parts(item)]
    return hashlib.sha256(repr(words).encode()).digest()
