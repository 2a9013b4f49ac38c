"""Turns the axes of a study into the dimensions of a space, and its points back into the values of parameters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dtsim.deciding.methods.space import Dimension
from dtsim.deciding.methods.trials import Point
from dtsim.deciding.ranges import ItemAxis
from dtsim.experiment.planning.cells import present_value
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.sweeps import Steps, Sweep, row_reads
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.population.cells import rows_of, with_cells
from dtsim.experiment.request import Value, written
from dtsim.model.cells import Cell, cell_name
from dtsim.model.symbols import Axis, ListOf, Parameter
from dtsim.support.diagnostics import Diagnostic, Span, failure

_EVERY_ROW = "*"
_MOST_LEVELS, _MOST_VARIABLES = 2**50, 1000


@dataclass(frozen=True, eq=False)
class Variable:
    """A parameter, a cell or a column, or one `item` of a list. With no `levels` it is a real."""

    parameter: Parameter
    item: int | None
    span: Span
    dimension: Dimension
    levels: Steps | None
    is_range: bool

    @property
    def name(self) -> str:
        return self.parameter.name + (f"[{self.item}]" if self.item is not None else "")

    def value(self, coordinate: float) -> Any:
        return self.levels.at(int(coordinate)) if self.levels else coordinate

    @property
    def ends(self) -> tuple[Any, Any]:
        return self.value(self.dimension.low), self.value(self.dimension.high)

    def coordinate(self, value: Any) -> float | None:
        """None if it cannot take that value."""
        places: Sequence[float] = range(int(self.dimension.count)) if not self.is_range else ()
        if self.is_range and isinstance(value, int | float) and self.ends[0] <= value <= self.ends[1]:
            low, high = self.ends
            places = [round((value - low) / (high - low or 1) * self.dimension.high) if self.levels else value]
        return next((float(place) for place in places if self.value(place) == value), None)


class Variables:
    def __init__(self, plan: Plan, axes: Sequence[Axis]) -> None:
        self._plan, self._evaluator = plan, Evaluator(plan.world)
        self._sweep = Sweep(self._evaluator, [], 0, int, False, {})
        self.present: dict[Parameter, Any] = {}  # None for a column whose rows differ
        self.all = [variable for axis in axes for each in self._by_row(axis) for variable in self._of(each)]
        if len(self.all) > _MOST_VARIABLES:
            message = f"this varies {len(self.all):,} values, and a study can take {_MOST_VARIABLES:,}"
            raise failure(None, message, "vary a few parameters, and work the rest out from those")
        seen: dict[str, Variable] = {}
        for each in self.all:
            if seen.setdefault(each.name, each) is not each:
                raise failure(each.span, f"'{each.name}' is varied twice")
        with_cells(plan.populations[0], self.values(tuple(each.dimension.low for each in self.all)))

    @property
    def warnings(self) -> list[Diagnostic]:
        return list(self._sweep.remarks.values())

    def _by_row(self, axis: Axis) -> Iterator[Axis]:
        cell, population = axis.parameter, self._plan.populations[0]
        if not isinstance(cell, Cell) or cell.instance != _EVERY_ROW:
            yield axis
            return
        for row in rows_of(population, replace(cell, instance=None)):
            instance = population[cell.group].names[row] or str(row)
            name = cell_name(cell.group.name, instance, cell.column)
            yield replace(axis, parameter=replace(cell, name=name, instance=instance))

    def _of(self, axis: Axis) -> Iterator[Variable]:
        plan, parameter = self._plan, axis.parameter
        present = present_value(self._evaluator, plan.populations[0], plan.scenarios[0].parameters, parameter)
        if isinstance(parameter, Cell) and not rows_of(plan.populations[0], parameter):
            raise failure(axis.span, f"no row of '{parameter.group.name}' has a '{parameter.column}' to vary")
        items: Sequence[int | None] = [None]
        if isinstance(parameter.type, ListOf) and not isinstance(axis.values[0].type, ListOf):
            size = len(present) if isinstance(present, list) else 0
            if isinstance(parameter, Cell) and size <= 1:
                present = present[0] if isinstance(present, list) and present else None
            elif isinstance(axis, ItemAxis) and axis.item >= size:
                raise failure(axis.span, f"'{parameter.name}' has no item {axis.item}: they go from 0 to {size - 1}")
            elif not size:
                hint = f"give it a length first, as with --set {parameter.name}=[1,1,1]"
                raise failure(axis.span, f"'{parameter.name}' is an empty list, so it has no items to vary", hint)
            else:
                items = [axis.item] if isinstance(axis, ItemAxis) else range(size)
        self.present[parameter] = present
        dimension, levels = self._dimension(axis)
        return (Variable(parameter, item, axis.span, dimension, levels, axis.is_range) for item in items)

    def _dimension(self, axis: Axis) -> tuple[Dimension, Steps | None]:
        if any(map(row_reads, axis.values)):
            raise failure(axis.span, "a study cannot vary a formula", "vary a parameter, and use that in the formula")
        values: list[Any] = [self._evaluator.value(node, self._plan.scenarios[0].parameters) for node in axis.values]
        if not axis.is_range:
            values = list({repr(each): each for each in values}.values())
            is_named = isinstance(values[0], str | bool | list)
            values = values if is_named else sorted(values)
            return Dimension(0, len(values) - 1, is_named=is_named), Steps(len(values), values.__getitem__)
        if not math.isfinite(values[1] - values[0]):
            raise failure(axis.span, "a range needs finite ends")
        if values[1] < values[0]:
            raise failure(axis.span, "this range is empty", f"write {written(values[1])}..{written(values[0])}")
        if len(values) == 2:
            return Dimension(values[0], values[1], is_real=True), None
        if values[2] <= 0:
            raise failure(axis.span, "a step must be above 0")
        steps = self._sweep.steps(axis, self._plan.scenarios[0].parameters)
        if steps.size > _MOST_LEVELS:
            raise failure(axis.span, "this range has too many steps", "narrow it, or take larger ones")
        if all(isinstance(each, int) for each in values):
            steps = steps._replace(at=range(values[0], values[1] + 1, values[2]).__getitem__)
        return Dimension(0, steps.size - 1), steps

    def values(self, point: Point) -> dict[Parameter, Value]:
        found: dict[Parameter, Any] = {}
        for each, coordinate in zip(self.all, point, strict=True):
            if each.item is None:
                found[each.parameter] = each.value(coordinate)
            else:
                if each.parameter not in found:
                    found[each.parameter] = list(self.present[each.parameter])
                found[each.parameter][each.item] = each.value(coordinate)
        return found

    def named(self, point: Point) -> dict[str, Value]:
        return {each.name: value for each, value in self.values(point).items()}

    def alone(self, variable: Variable, value: Any) -> dict[str, Value]:
        """With all else as it is today."""
        if variable.item is not None:
            value = [value if place == variable.item else x for place, x in enumerate(self.present[variable.parameter])]
        return {variable.parameter.name: value}

    def edges(self, point: Point) -> dict[str, str]:
        """Those that are at an end of their range, and at which."""
        found = {}
        for each, coordinate in zip(self.all, point, strict=True):
            low, high = each.dimension.low, each.dimension.high
            near = 0.002 * (high - low) * each.dimension.is_real
            if each.is_range and each.dimension.count > 1 and not low + near < coordinate < high - near:
                found[each.name] = "low" if coordinate <= low + near else "high"
        return found

    def present_of(self, variable: Variable) -> Any:
        value = self.present[variable.parameter]
        return value if variable.item is None else value[variable.item]

    @property
    def today(self) -> Point | None:
        """If it lies within the ranges."""
        found = [each.coordinate(self.present_of(each)) for each in self.all]
        return None if None in found else tuple(each or 0.0 for each in found)
