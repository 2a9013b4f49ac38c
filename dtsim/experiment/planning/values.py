"""The values that are fixed before a run: those of parameters and settings."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import cache
from typing import TYPE_CHECKING

from dtsim.experiment.request import Plain, Value, Values, Written
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.symbols import ListOf, Parameter, Type, World
from dtsim.support.diagnostics import ModelError
from dtsim.support.text import normalised
from dtsim.tables.cells import Unreadable, plain
from dtsim.tables.columns import parser

if TYPE_CHECKING:
    from dtsim.experiment.planning.formulas import Formula


class Evaluator:
    """Anything but a plain value goes through lowering, so that arithmetic is defined in one place."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.formula = cache(self._compile)

    def value(self, node: typed.Expression, parameters: Values) -> Value:
        match node:
            case typed.Literal(value=bool() | int() | float() | str() as plain):
                return plain
            case typed.Parameter():
                return parameters[node.parameter]
            case typed.Convert(value=typed.Literal(value=int(whole))):
                return float(whole)
            case typed.Apply(name="path"):
                parts = [str(self.value(part, parameters)) for part in node.operands]
                return "/".join(filter(None, parts)) if parts[-1] else ""
            case typed.Apply(name="If", operands=(condition, yes, no)) if node.type is TEXT:
                return self.value(yes if self.value(condition, parameters) else no, parameters)
        return self.formula(node).value(parameters)

    def value_if_sound(self, node: typed.Expression, parameters: Values) -> Value | None:
        """None if it has a fault, which is for the run to report."""
        with suppress(ModelError):
            return self.value(node, parameters)
        return None

    def _compile(self, node: typed.Expression) -> Formula:
        from dtsim.experiment.planning.formulas import Formula

        return Formula(self.world, node)

    def parameters(self, given: Values) -> dict[Parameter, Value]:
        """Every parameter: as given, or else its default, which may use those before it."""
        values: dict[Parameter, Value] = {}
        for parameter in self.world.parameters.values():
            if parameter in given:
                values[parameter] = given[parameter]
            else:
                values[parameter] = self.value(parameter.default, values) if parameter.default else zero(parameter.type)
        return values


def zero(type_: Type) -> Value:
    zeros: dict[Type, Value] = {INTEGER: 0, REAL: 0.0, BOOLEAN: False, TEXT: ""}
    return zeros.get(type_, [])


def as_type(value: object, type_: Type) -> Value:
    if isinstance(value, Written):
        text = normalised(value)
        if isinstance(type_, ListOf) and text.startswith("[") and text.endswith("]"):
            text = "|".join(item.strip().strip('"') for item in text[1:-1].split(","))
        read: Value = parser(type_, "plain")(text if type_ is TEXT else text.strip())
        return read
    if isinstance(type_, ListOf):
        if isinstance(value, str | bytes) or not isinstance(value, Iterable):
            raise Unreadable("is not one")
        return [_plain(item, type_.item) for item in value]
    return _plain(value, type_)


def _plain(value: object, type_: Type) -> Plain:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif isinstance(value := plain(value), timedelta | date):
        raise Unreadable("is a date or a duration", "give a number, in the model's unit of time")
    if isinstance(value, bool | str):
        if type_ is (BOOLEAN if isinstance(value, bool) else TEXT):
            return value if isinstance(value, bool) else normalised(value)
    elif isinstance(value, numbers.Real) and type_ in (INTEGER, REAL):
        number: Plain = parser(type_, ".")(str(value) if isinstance(value, int) else repr(float(value)))
        return number
    raise Unreadable("is not one")
