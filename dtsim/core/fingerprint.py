"""A hash of a program's structure. Two programs with the same one differ at most in their names."""

import hashlib
from collections.abc import Hashable
from typing import Any

from dtsim.core.nodes import Field, Function, Global, Local, Program, Record, Scalar

_PLAIN = frozenset({type(None), bool, int, float, str})
_NAMED = (Local, Global, Field, Record)


def fingerprint(program: Program) -> bytes:
    numbers: dict[Hashable, int] = {function: number for number, function in enumerate(program.functions)}
    words: list[object] = []
    pending: list[Any] = [(program.channels, program.ranks)]
    pending += [(each.parameters, each.result, each.hint, each.guard, each.body) for each in program.functions]
    while pending:
        sort = type(item := pending.pop())
        if sort in _PLAIN:
            words.append(item)
        elif sort is Scalar:
            words.append(item.name)
        elif sort is list or sort is tuple:
            words += ("items", len(item))
            pending += item
        elif sort is Function or sort in _NAMED:
            # What these are called does not matter, only which is which.
            key = ("global", item.name) if sort is Global else item
            if key not in numbers:
                numbers[key] = len(numbers)
                pending += [getattr(item, part) for part in item.__dataclass_fields__ if part != "name"]
            words += (sort.__name__, numbers[key])
        else:
            words.append(sort.__name__)
            pending += [getattr(item, part) for part in getattr(item, "__dataclass_fields__", ())]
    return hashlib.sha256(repr(words).encode()).digest()
