"""Sets a scenario's cells and columns, level by level, and works out their formulas for each row."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import Any, cast

from dtsim.experiment.planning.given import Assigned
from dtsim.experiment.planning.scenarios import Scenario, shown
from dtsim.experiment.planning.sweeps import row_reads
from dtsim.experiment.planning.values import Evaluator, zero
from dtsim.experiment.population.cells import as_cell, changed, filled, rows_of, with_cells
from dtsim.experiment.population.rows import Population
from dtsim.experiment.request import Value, Values
from dtsim.lower.legend import NOBODY
from dtsim.model import typed
from dtsim.model.cells import Cell, type_of
from dtsim.model.symbols import Attribute, Kind, ListOf, Parameter
from dtsim.model.types import is_reference
from dtsim.support.diagnostics import ModelError, Report, failure
from dtsim.support.nodes import walk

_FIXED = (typed.Literal, typed.Parameter, typed.Convert, typed.Apply, typed.NewList, typed.ItemOf)


def present_value(evaluator: Evaluator, population: Population, parameters: Values, of: Parameter) -> Value | None:
    """An empty cell has its default. None if that is not known before the run, or if a column's rows differ."""
    if not isinstance(of, Cell):
        return parameters[of]
    values = column_values(evaluator, population, parameters, of, rows_of(population, of))
    return values[0] if values and values.count(values[0]) == len(values) else None


def column_values(
    evaluator: Evaluator, population: Population, parameters: Values, cell: Cell, rows: Sequence[int]
) -> list[Any]:
    @cache
    def default(kind: Kind, attribute: Attribute) -> Value | None:
        node, type_ = kind.defaults.get(attribute), attribute.type
        if node is None and (is_reference(type_) or zero(type_) != [] or isinstance(type_, ListOf)):
            return as_cell(population, cell, type_, NOBODY if is_reference(type_) else zero(type_))
        is_fixed = node and type_ == type_of([(cell.group, attribute)]) and all(_is_fixed(x) for x in walk(node))
        return as_cell(population, cell, type_, evaluator.value(node, parameters)) if node and is_fixed else None

    values = filled(population, cell, rows)
    for group, use in cell.uses:
        if isinstance(use, Attribute) and None in values:
            kinds = population[group].kinds
            values = [
                default(kinds[row], use) if value is None and kinds[row].attributes.get(use.name) is use else value
                for row, value in zip(rows, values, strict=True)
            ]
    if isinstance(cell.type, ListOf):
        return [each if each is None or isinstance(each, list) else [each] for each in values]
    return values


def _is_fixed(node: object) -> bool:
    return isinstance(node, _FIXED) and not (isinstance(node, typed.Apply) and not node.operands)


class _Setter:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._made: dict[Hashable, Population] = {}
        defaults = tuple(node for kind in evaluator.world.kinds for node in kind.defaults.values())
        self._in_defaults = [node.parameter for node in walk(defaults) if isinstance(node, typed.Parameter)]

    def level(self, population: Population, values: Mapping[Cell, Assigned], parameters: Values) -> Population:
        """Scenarios that set the same share the result."""
        formulas = tuple(each for each in values.values() if isinstance(each, typed.Expression))
        read = [node.parameter for node in walk(formulas) if isinstance(node, typed.Parameter)]
        read += self._in_defaults * bool(formulas)
        settings = tuple((cell, x if isinstance(x, typed.Expression) else repr(x)) for cell, x in values.items())
        key = id(population), settings, repr([parameters.get(each) for each in read])
        if key not in self._made:
            changes = [(cell, self._values(population, cell, value, parameters)) for cell, value in values.items()]
            self._made[key] = changed(population, changes)
        return self._made[key]

    def _values(self, population: Population, cell: Cell, value: Assigned, parameters: Values) -> dict[int, Value]:
        rows = rows_of(population, cell)
        if not isinstance(value, typed.Expression):
            return dict.fromkeys(rows, value)
        if not (reads := row_reads(value)):
            return dict.fromkeys(rows, self._evaluator.value(value, parameters))
        if not rows:
            return {}
        columns = {each: self._read(population, parameters, each, rows) for each in reads}
        results = self._worked_out(population, cell, value, parameters, columns, rows)
        own = next((columns[each] for each in reads if each.uses == cell.uses), None)
        if own is None:
            return dict(zip(rows, results, strict=True))
        # A cell that stays as it was stays empty too, which `Given` can tell.
        return {row: new for row, new, old in zip(rows, results, own, strict=True) if new != old}

    def _read(self, population: Population, parameters: Values, read: Cell, rows: list[int]) -> list[Any]:
        whole = replace(read, type=type_of(list(read.uses))) if read.uses else read
        values = column_values(self._evaluator, population, parameters, whole, rows)
        if None in values:
            row = rows[values.index(None)]
            is_held = row in rows_of(population, read)
            cause = "its default is not known before the run" if is_held else "no kind of that row gives it a default"
            message = f"{read.span.text} has no value in {_place(population, read, row)}: it is empty, and {cause}"
            raise failure(read.span, message, "fill it in, or set the other rows' cells one by one")
        return values

    def _worked_out(
        self,
        population: Population,
        cell: Cell,
        node: typed.Expression,
        parameters: Values,
        columns: dict[Cell, list[Any]],
        rows: list[int],
    ) -> list[Any]:
        """A list that stands where one value is needed goes item by item."""
        spread = [x for x, values in columns.items() if isinstance(values[0], list) and not isinstance(x.type, ListOf)]
        is_item = isinstance(cell.type, ListOf) and not isinstance(node.type, ListOf)
        sizes = list(map(len, columns[spread[0]])) if spread and is_item else [1] * len(rows)
        for each in spread:
            for row, size, items in zip(rows, sizes, columns[each], strict=True):
                if len(items) != size:
                    message = f"{each.span.text} is a list of {len(items)} in {_place(population, each, row)}"
                    raise failure(each.span, f"{message}, where {size} is needed", f"pick one: {each.span.text}[0]")
        origins = [place for place, size in enumerate(sizes) for _ in range(size)]
        inputs: dict[Parameter, list[Any]] = {
            each: [x for items in values for x in items] if each in spread else [values[place] for place in origins]
            for each, values in columns.items()
        }
        results = self._evaluator.formula(node).values(
            parameters, inputs, lambda number: f"this is for {_place(population, cell, rows[origins[number]])}"
        )
        items = iter(results)
        return [[next(items) for _ in range(size)] for size in sizes] if is_item else results


def _place(population: Population, cell: Cell, row: int) -> str:
    table = population[cell.group].table
    return f"row {table.lines[row]} of '{table.name}'"


def cells_named(scenarios: Iterable[Scenario]) -> list[Cell]:
    return list(dict.fromkeys(cell for scenario in scenarios for level in scenario.cells for cell in level))


def mark_columns_read(scenarios: Iterable[Scenario], populations: Iterable[Population]) -> None:
    """So that a column that only a formula reads is not called unused."""
    values = (value for scenario in scenarios for level in scenario.cells for value in level.values())
    reads = {read for node in {x for x in values if isinstance(x, typed.Expression)} for read in row_reads(node)}
    for population in populations:
        for read in reads:
            if not read.uses:
                population[read.group].table.find(read.column)


def set_cells(
    evaluator: Evaluator, scenarios: list[Scenario], populations: list[Population], report: Report
) -> tuple[list[Scenario], list[Population]]:
    """Each scenario gets a value to show for every cell and column that any of them sets."""
    swept = [axis.parameter for axis in evaluator.world.environment.sweep if isinstance(axis.parameter, Cell)]
    if not (named := list(dict.fromkeys([*cells_named(scenarios), *swept]))):
        return scenarios, populations
    tables = {id(each): each for each in populations}.values()
    for cell in named:
        if cell.instance is None and not any(rows_of(population, cell) for population in tables):
            report.warn(
                cell.span, f"no row of '{cell.group.name}' has a '{cell.column}', so setting it changes nothing"
            )
    setter, described, made = _Setter(evaluator), [], []
    for scenario, population in zip(scenarios, populations, strict=True):
        for level in scenario.cells:
            population = setter.level(population, level, scenario.parameters)
        values: Values = {cell: _shown(evaluator, scenario, population, cell) for cell in named}
        described.append(replace(scenario, parameters={**scenario.parameters, **values}))
        made.append(population)
    return described, made


def with_levels(evaluator: Evaluator, scenario: Scenario, population: Population) -> Population:
    if not any(isinstance(x, typed.Expression) for level in scenario.cells for x in level.values()):
        return reduce(with_cells, cast(Sequence[Values], scenario.cells), population)
    setter = _Setter(evaluator)
    return reduce(lambda below, level: setter.level(below, level, scenario.parameters), scenario.cells, population)


def _shown(evaluator: Evaluator, scenario: Scenario, population: Population, cell: Cell) -> Value:
    """A cell's value in the end, or what its column was last set to. `row.COLUMN` is one that was left alone."""
    value: Assigned | None = None
    if cell.instance is None:
        settings = (x for level in reversed(scenario.cells) for each, x in level.items() if each.covers(cell))
        if isinstance(value := next(settings, None), typed.Expression) and not row_reads(value):
            value = evaluator.value(value, scenario.parameters)
    else:
        try:
            value = present_value(evaluator, population, scenario.parameters, cell)
        except ModelError:
            value = None  # only another scenario's table has the instance
    return f"row.{cell.column}" if value is None else shown(cell, value)
