"""Reads `--vary NAME=RANGE`, and its forms in Python, as the axis that an environment's `Vary` would give."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from dtsim.experiment.planning.given import settable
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
_ITEM = re.compile(r"(\w+)\s*\[\s*(\d+)\s*\]")
_FORMS = 'write NAME=LOW..HIGH, "NAME=LOW..HIGH by STEP" or "NAME=a|b|c"'


@dataclass(eq=False, repr=False)
class ItemAxis(Axis):
    """For one item of a list."""

    item: int = 0


def as_flag(value: object) -> str:
    """A tuple is the ends of a range, and perhaps its step. Any other collection has the choices."""
    if isinstance(value, range) and len(value) > 1:
        value = (value[0], value[-1], value.step)
    if isinstance(value, tuple) and len(value) in (2, 3) and not any(isinstance(x, str | bool) for x in value):
        low, high, *step = (written(plain(each)) for each in value)
        return " by ".join([f"{low}..{high}", *step])
    if isinstance(value, str) or not isinstance(value, Iterable):
        return written(plain(value))
    choices = (f"[{', '.join(map(written, x))}]" if isinstance(x, list) else written(plain(x)) for x in value)
    return "|".join(choices)


def _literal(span: Span, type_: Type, value: Value) -> typed.Expression:
    if isinstance(value, list):
        assert isinstance(type_, ListOf)
        return typed.NewList(span, type_, tuple(_literal(span, type_.item, each) for each in value))
    return typed.Literal(span, type_, value)


def axis(plan: Plan, name: str, given: object) -> Axis:
    text = as_flag(given)
    source = Source("--vary", f"{name}={text}")
    span, item = Span(source, 0, len(source.text)), _ITEM.fullmatch(name)
    parameter = settable(plan.world, item[1] if item else name, "--vary")
    if item and not isinstance(parameter.type, ListOf):
        raise failure(span, f"'{parameter.name}' is {described(parameter.type)}, so it has no items")
    type_ = parameter.type.item if isinstance(parameter.type, ListOf) else parameter.type
    ends = _RANGE.fullmatch(text) if type_ is not TEXT and "|" not in text else None
    if ends and not is_number(type_):
        raise failure(span, f"'{name}' is {described(type_)}, which cannot take a range", f'write "{name}=true|false"')
    if not ends and "|" not in text:
        raise failure(span, f"this gives '{name}' neither a range nor a choice", f"{_FORMS}; --set gives one value")
    words = [x for x in ends.groups("1" if type_ is INTEGER else None) if x is not None] if ends else text.split("|")

    def value(word: str) -> typed.Expression:
        own = parameter.type if word.startswith("[") and not ends and not item else type_
        try:
            if not word and own is not TEXT:
                raise Unreadable("is empty", _FORMS)
            return _literal(span, own, as_type(Written(word), own))
        except Unreadable as fault:
            raise failure(span, f"'{name}' is {described(own)}, but '{word:.60}' {fault.reason}", fault.hint) from None

    values = tuple(value(word.strip()) for word in words)
    if item:
        return ItemAxis(parameter, span, values, bool(ends), item=int(item[2]))
    return Axis(parameter, span, values, bool(ends))
