"""A scenario with some values set otherwise, as if by the command line, and quickly enough for a search."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

from dtsim.experiment.planning.given import Assigned, settable
from dtsim.experiment.planning.scenarios import Scenario
from dtsim.experiment.planning.settings import settings_for
from dtsim.experiment.planning.values import Evaluator, as_type
from dtsim.experiment.request import Request, Settings, Value, Values, Written, written
from dtsim.model import typed
from dtsim.model.basic import REAL
from dtsim.model.cells import Cell
from dtsim.model.symbols import ListOf, Parameter, World
from dtsim.support.diagnostics import ModelError, Report
from dtsim.support.graphs import closure
from dtsim.support.nodes import walk

_MOST_REMEMBERED = 100_000


def parameters_in(code: object) -> list[Parameter]:
    return list(dict.fromkeys(node.parameter for node in walk(code) if isinstance(node, typed.Parameter)))


def parameters_in_paths(world: World) -> set[Parameter]:
    """Those that a table's path is made of, directly or through the default of another."""
    paths = tuple(group.table for group in world.groups.values())
    return closure(parameters_in(paths), lambda parameter: parameters_in(parameter.default))


class Remembering(Evaluator):
    """Works a formula out once for each set of the values that it reads."""

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._reads = cache(parameters_in)
        self._known: dict[tuple[typed.Expression, str], Value] = {}

    def value(self, node: typed.Expression, parameters: Values) -> Value:
        if isinstance(node, typed.Literal | typed.Parameter):
            return super().value(node, parameters)
        key = node, repr([parameters[each] for each in self._reads(node)])
        if (found := self._known.get(key)) is None:
            if len(self._known) > _MOST_REMEMBERED:
                self._known.clear()
            found = self._known[key] = super().value(node, parameters)
        return found


class Variants:
    def __init__(self, world: World, request: Request, base: Scenario) -> None:
        self.evaluator, self._request, self._base = Remembering(world), request, base
        self._in_settings = parameters_in(tuple(world.environment.settings.values()))
        self._settings = self._values_in_settings(base.parameters), base.settings

    def _values_in_settings(self, parameters: Values) -> list[Value]:
        return [parameters[each] for each in self._in_settings]

    def assigned(self, values: Values) -> dict[Parameter, Value]:
        """Each parameter that is not left to its default."""
        given, found = {**self._base.given, **values}, dict[Parameter, Value]()
        for layer in self._base.layers:
            has_formulas = any(isinstance(each, typed.Expression) for each in layer.values())
            below = self.evaluator.parameters(found | given) if has_formulas else {}
            for each, x in layer.items():
                found[each] = self.evaluator.value(x, below) if isinstance(x, typed.Expression) else x
        return found | {each: value for each, value in given.items() if not isinstance(each, Cell)}

    def parameters(self, values: Values) -> dict[Parameter, Value]:
        return self.evaluator.parameters(self.assigned(values))

    def _settings_for(self, parameters: Values) -> Settings:
        read, known = self._values_in_settings(parameters), self._settings
        if read != known[0]:
            self._settings = known = read, settings_for(self.evaluator, parameters, self._request)
        return known[1]

    def scenario(self, name: str, values: Values) -> Scenario:
        parameters = self.parameters(values)
        cells: dict[Cell, Assigned] = {each: value for each, value in values.items() if isinstance(each, Cell)}
        levels = (*self._base.cells, cells) if cells else self._base.cells
        settings = self._settings_for(parameters)
        return replace(self._base, name=name, parameters=parameters, settings=settings, cells=levels, varied=values)


def by_name(world: World, values: Mapping[str, Value]) -> dict[Parameter, Value]:
    found = {settable(world, name): value for name, value in values.items()}
    # JSON holds an infinity as a text.
    return {
        each: as_type(Written(written(x)), each.type)
        if each.type in (REAL, ListOf(REAL)) and "Infinity" in written(x)
        else x
        for each, x in found.items()
    }


def variants(world: World, request: Request, spelt_out: list[Scenario], report: Report) -> list[Scenario]:
    """The scenarios of a study's run. A cell's error is only reported, as the kinds in tables may yet clear it."""
    assert request.variation
    base = next((each for each in spelt_out if each.name == request.variation.base), spelt_out[0])
    maker, found = Variants(world, request, base), []
    for name, values in request.variation.points.items():
        try:
            found.append(maker.scenario(name, by_name(world, values)))
        except ModelError as error:
            report.extend(error.diagnostics)
    return found or [base]
