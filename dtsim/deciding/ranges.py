"""Reads `--vary NAME=RANGE`, and its forms in Python, as the axis that an environment's `Vary` would give."""

import re
from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import TypeGuard

from dtsim.experiment.planning.given import settable
from dtsim.experiment.planning.items import ITEM
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.values import as_type
from dtsim.experiment.request import Value, Written, written
from dtsim.model import typed
from dtsim.model.basic import INTEGER, TEXT
from dtsim.model.symbols import Axis, ListOf, Type
from dtsim.model.types import described, is_number
from dtsim.support.diagnostics import Source, Span, failure
from dtsim.tables.cells import Unreadable, plain

_RANGE = re.compile(r"(.*?)\.\.(.*?)(?:\s+by\s+(.*))?", re.S)
_FORMS = 'write NAME=LOW..HIGH, "NAME=LOW..HIGH by STEP" or "NAME=a|b|c"'


@dataclass(eq=False, repr=False)
class ItemAxis(Axis):
    """For one item of a list."""

    item: int = 0


def _text_or_choices(given: object) -> str | list[object]:
    """A tuple of numbers is the ends of a range, and perhaps its step. Any other collection has the choices."""
    if isinstance(given, range) and given:
        given = (min(given[0], given[-1]), max(given[0], given[-1]), abs(given.step))
    if isinstance(given, tuple) and len(given) in (2, 3) and all(type(plain(x)) in (int, float) for x in given):
        low, high, *step = (written(plain(each)) for each in given)
        return " by ".join([f"{low}..{high}", *step])
    if not _is_collection(given):
        return written(plain(given))
    # The order of a set differs from one process to the next.
    choices = sorted(given, key=str) if isinstance(given, Set) else given
    return [list(each) if _is_collection(each) else each for each in choices]


def _is_collection(given: object) -> TypeGuard[Iterable[object]]:
    return isinstance(given, Iterable) and not isinstance(given, str)


def _shown(choice: object) -> str:
    return f"[{', '.join(map(_shown, choice))}]" if isinstance(choice, list) else written(plain(choice))


def as_flag(given: object) -> str:
    found = _text_or_choices(given)
    return found if isinstance(found, str) else "|".join(map(_shown, found))


def _literal(span: Span, type_: Type, value: Value) -> typed.Expression:
    if isinstance(value, list):
        assert isinstance(type_, ListOf)
        return typed.NewList(span, type_, tuple(_literal(span, type_.item, each) for each in value))
    return typed.Literal(span, type_, value)


def axis(plan: Plan, name: str, given: object) -> Axis:
    given = _text_or_choices(given)
    source = Source("--vary", f"{name}={as_flag(given)}")
    span, item = Span(source, 0, len(source.text)), ITEM.fullmatch(name)
    parameter = settable(plan.world, item[1] if item else name, "--vary")
    if item and not isinstance(parameter.type, ListOf):
        raise failure(span, f"'{parameter.name}' is {described(parameter.type)}, so it has no items")
    type_ = parameter.type.item if isinstance(parameter.type, ListOf) else parameter.type
    ends = _RANGE.fullmatch(given) if isinstance(given, str) and type_ is not TEXT and "|" not in given else None
    if ends and not is_number(type_):
        raise failure(span, f"'{name}' is {described(type_)}, which cannot take a range", f'write "{name}=true|false"')
    if not given or (isinstance(given, str) and not ends and "|" not in given):
        raise failure(span, f"this gives '{name}' neither a range nor a choice", f"{_FORMS}; --set gives one value")
    if isinstance(given, str):
        words = ends.groups("1" if type_ is INTEGER else None) if ends else given.split("|")
        given = [Written(word.strip()) for word in words if word is not None]

    def value(choice: object) -> typed.Expression:
        word = _shown(choice)
        own = parameter.type if word.startswith("[") and not ends and not item else type_
        try:
            if not word and own is not TEXT:
                raise Unreadable("is empty", _FORMS)
            return _literal(span, own, as_type(choice, own))
        except Unreadable as fault:
            raise failure(span, f"'{name}' is {described(own)}, but '{word:.60}' {fault.reason}", fault.hint) from None

    values = tuple(map(value, given))
    if item:
        return ItemAxis(parameter, span, values, bool(ends), item=int(item[2]))
    return Axis(parameter, span, values, bool(ends))
