"""Reads the names and values that come from the command line, from Python or from a table's header."""

import csv
import re
from collections.abc import Mapping
from copy import copy
from dataclasses import replace

from dtsim.check.declarations import cells
from dtsim.experiment.planning.models import CheckedModel
from dtsim.experiment.planning.values import as_type
from dtsim.experiment.request import Value, Written
from dtsim.model import typed
from dtsim.model.basic import REAL, TEXT
from dtsim.model.cells import Cell
from dtsim.model.symbols import ListOf, Parameter, World
from dtsim.model.types import described
from dtsim.support.diagnostics import ModelError, Report, Source, Span, did_you_mean, failure
from dtsim.support.recursion import deep_recursion
from dtsim.support.text import key_name, listed, normalised
from dtsim.syntax import ast
from dtsim.syntax.parser import parse_expression
from dtsim.tables.cells import Unreadable

Assigned = Value | typed.Expression  # only a cell can be given a formula
_CELL = re.compile(r"\s*(\w+)\s*(?:\[(.+)\])?\s*\.\s*([^\]\s][^\]]*?)\s*", re.S)
_CHANGE = re.compile(r"\s*([-+](?:\d+\.?\d*|\.\d+))\s*%\s*")
_ROW = re.compile(r"\brow\s*[.\[]")


def is_cell(name: str) -> bool:
    return "." in name or "[" in name


def settable(world: World, name: str, source: str = "--set") -> Parameter:
    """The parameter, the cell or the column of that name. An error shows the name as a line of `source`."""
    if not is_cell(name):
        if parameter := world.parameters.get(normalised(name)):
            return parameter
        known = f"it has {listed(world.parameters)}" if world.parameters else "it has none"
        raise failure(None, f"the world has no parameter '{name}'", did_you_mean(name, world.parameters) or known)
    text = Source(source, normalised(name))
    whole, report = Span(text, 0, len(text.text)), Report()
    if not (found := _CELL.fullmatch(text.text)):
        raise failure(whole, f"'{name}' is not the name of a cell", "write GROUP[INSTANCE].COLUMN, or GROUP.COLUMN")
    group, column = (ast.Name(Span(text, *found.span(part)), found[part]) for part in (1, 3))
    parts = next(csv.reader([" ".join(found[2].splitlines())], skipinitialspace=True)) if found[2] else []
    instance = key_name([each.strip() for each in parts]) if parts else None
    cell = cells.cell(report, world, ast.CellName(whole, name, group, instance, column))
    report.raise_errors()
    assert cell
    return cell


def given_values(checked: CheckedModel, given: Mapping[str, object], report: Report) -> dict[Parameter, Assigned]:
    """A cell's error is only reported, as the kinds that a table names may yet clear it."""
    values: dict[Parameter, Assigned] = {}
    for name, value in given.items():
        try:
            parameter = settable(checked.world, name)
            values[parameter] = assigned(checked, parameter, value)
            _doubt_a_change(parameter, value, report)
        except ModelError as error:
            if not is_cell(name):
                raise
            report.extend(error.diagnostics)
    return values


def assigned(checked: CheckedModel, parameter: Parameter, value: object) -> Assigned:
    """For a cell, a text that is no plain value is a formula. In a column of texts, it is one if it uses `row`."""
    is_plain = True
    if isinstance(parameter, Cell):
        if isinstance(value, str):
            _refuse_a_change(parameter, value)
            value, is_plain = Written(value), not _ROW.search(value)
        elif isinstance(parameter.type, ListOf) and not hasattr(value, "__iter__"):
            value = [value]
    try:
        if is_plain:
            return as_type(value, parameter.type)
    except Unreadable as fault:
        what = f"'{parameter.name}'" if isinstance(parameter, Cell) else f"the parameter '{parameter.name}'"
        message = f"{what} is {described(parameter.type)}, but {value!r:.80} {fault.reason}"
        if not isinstance(parameter, Cell) or not _may_be_a_formula(checked.world, parameter, value):
            raise failure(parameter.span, message, fault.hint) from None
    assert isinstance(parameter, Cell)
    return _formula(checked, parameter, normalised(str(value)))


def _refuse_a_change(cell: Cell, text: str) -> None:
    """`+10%` would be read as 0.1, where a tenth more was most likely meant."""
    if (found := _CHANGE.fullmatch(text)) and cell.type not in (TEXT, ListOf(TEXT)):
        share, own = float(found[1]) / 100, f".{cell.column}" if cell.column.isidentifier() else f'["{cell.column}"]'
        hint = f"write {1 + share:.10g} * row{own} for a change, or {share:.10g} for that value"
        raise failure(cell.span, f"'{text}' may be a change to '{cell.name}', or its new value", hint)


def _doubt_a_change(parameter: Parameter, value: object, report: Report) -> None:
    """A parameter may well be a rate of growth, but hardly one whose default is over 100%."""
    default = parameter.default.value if isinstance(parameter.default, typed.Convert) else parameter.default
    usual = default.value if isinstance(default, typed.Literal) and parameter.type is REAL else None
    if isinstance(usual, int | float) and usual >= 1 and (found := _CHANGE.fullmatch(str(value))):
        share = float(found[1]) / 100
        hint = f"for a change from its default, write {usual * (1 + share):.10g}"
        report.warn(parameter.span, f"'{value}' sets '{parameter.name}' to {share:.10g}", hint)


def _may_be_a_formula(world: World, cell: Cell, value: object) -> bool:
    if not isinstance(value, str) or cell.type in (TEXT, ListOf(TEXT)):
        return False
    word = value.strip()
    return word in world.parameters or bool(did_you_mean(word, world.parameters) or re.search(r".[-+*/^(\[ ]", word))


@deep_recursion()
def _formula(checked: CheckedModel, cell: Cell, text: str) -> typed.Expression:
    names = copy(checked.scope.names)
    names.report = report = Report()
    node = parse_expression(Source(cell.span.source.name, text), report)
    value = cells.formula(replace(checked.scope, names=names), cell, node) if node else None
    report.raise_errors()
    assert value
    return value
