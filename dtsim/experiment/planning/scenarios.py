"""Spells out an environment's scenarios, tables of scenarios and sweep."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from dtsim.experiment.planning.calendar import calendar_for
from dtsim.experiment.planning.dependencies import Dependencies, Level, Source
from dtsim.experiment.planning.given import Assigned, assigned, is_cell, settable
from dtsim.experiment.planning.models import CheckedModel
from dtsim.experiment.planning.settings import setting, settings_for
from dtsim.experiment.planning.sources import Sources
from dtsim.experiment.planning.sweeps import Designs, Sweep, row_reads, too_many
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.request import Request, Settings, Value, Values, written
from dtsim.model import symbols, typed
from dtsim.model.cells import Cell
from dtsim.model.symbols import ListOf, Parameter, ScenarioTable
from dtsim.support.diagnostics import ModelError, Report, Where, did_you_mean, failure
from dtsim.support.text import listed
from dtsim.tables.columns import Columns, is_numeric
from dtsim.tables.layout import Expected
from dtsim.tables.table import Table

BASE = "base"
Layer = Mapping[Parameter, Assigned]


@dataclass(frozen=True)
class Scenario:
    """`cells` has what each level sets in the tables, lowest first. In a plan, `parameters` shows those too.

    The parameters come from the environment's `layers`, and what was `given`. A study has then `varied` some.
    """

    name: str
    parameters: dict[Parameter, Value]
    settings: Settings
    cells: tuple[dict[Cell, Assigned], ...] = ()
    layers: tuple[Layer, ...] = ()
    given: Values = field(default_factory=dict)
    varied: Values = field(default_factory=dict)
    origin: str | None = None  # its name in the environment, if that has several


def shown(parameter: Parameter, value: Assigned) -> Value:
    """A formula as its text, and one value in a column of lists as a list."""
    if isinstance(value, typed.Expression):
        return value.span.text
    return [value] if isinstance(parameter.type, ListOf) and not isinstance(value, list) else value


def plain_values(layer: Layer) -> dict[Parameter, Value]:
    return {each: x for each, x in layer.items() if not isinstance(each, Cell) and not isinstance(x, typed.Expression)}


def _cells(*layers: Layer) -> tuple[dict[Cell, Assigned], ...]:
    found = ({each: value for each, value in layer.items() if isinstance(each, Cell)} for layer in layers)
    return tuple(filter(None, found))


def _replaces(parameter: Parameter, value: Assigned) -> bool:
    """Whether it leaves nothing of what the levels below have set."""
    return not isinstance(parameter, Cell) or all(each.uses != parameter.uses for each in row_reads(value))


def _sources(layer: Layer, level: Level, where: Where = None) -> list[Source]:
    """A cell's formula sees the scenario's final parameters, so it cannot go stale."""
    return [
        Source(each, level, x.span, () if isinstance(each, Cell) else (x,))
        if isinstance(x, typed.Expression)
        else Source(each, level, where or each.span)
        for each, x in layer.items()
        if _replaces(each, x)
    ]


def scenarios(
    checked: CheckedModel,
    evaluator: Evaluator,
    request: Request,
    given: Layer,
    sources: Sources,
    designs: Designs,
    report: Report,
) -> list[Scenario]:
    """Each layer's values are worked out from the parameters as the layers below it leave them."""
    environment, fixed = evaluator.world.environment, plain_values(given)

    def standing(*below: Layer) -> dict[Parameter, Value]:
        return evaluator.parameters({each: x for layer in below for each, x in plain_values(layer).items()} | fixed)

    def layer(values: dict[Parameter, typed.Expression], before: Values) -> Layer:
        return {each: x if isinstance(each, Cell) else evaluator.value(x, before) for each, x in values.items()}

    seen = {Level.PARAMETERS: standing()}
    shared = layer(environment.overrides, seen[Level.PARAMETERS])
    seen[Level.SCENARIO] = start = standing(shared)
    limit = int(setting(evaluator, "maxScenarios", start, {}))
    named: list[tuple[str, Layer, Where]] = []
    formulas: dict[str, Layer] = {}
    for each in environment.scenarios:
        if isinstance(each, symbols.Scenario):
            named.append((each.name, layer(each.values, start), each.span))
            formulas[each.name] = each.values
        else:
            named += _from_table(checked, request, each, sources, report)
    # What the command line sets has one value, so there is nothing left to sweep.
    axes = [axis for axis in environment.sweep if not _is_taken(axis.parameter, given)]
    sweep = Sweep(
        evaluator,
        axes,
        limit,
        lambda: int(setting(evaluator, "seed", start, request.settings)),
        request.literal,
        designs,
    )
    layers = [shared, given, *(values for _, values, _ in named)]
    in_cells = [
        *(x for level in _cells(*layers) for x in level.values()),
        *(x for axis in axes for x in axis.values if row_reads(x)),
    ]
    dependencies = Dependencies(evaluator.world, request.settings, tuple(in_cells))
    common = _sources(environment.overrides, Level.PARAMETERS)
    common += [Source(x.parameter, Level.SWEEP, x.span, x.values) for x in axes if not any(map(row_reads, x.values))]
    common += _sources(given, Level.GIVEN)
    found: dict[str, Scenario] = {}
    for name, values, where in named or [("", {}, None)]:
        seen[Level.SWEEP] = standing(shared, values)
        if (grid := sweep.points(seen[Level.SWEEP], limit - len(found))) is None:
            raise too_many(axes[0].span if axes else where, limit)
        points = []
        for swept in grid:
            parts = (f"{each.name}={written(shown(each, value))}" for each, value in swept.items())
            full_name = ",".join(filter(None, [name, *parts])) or BASE
            if full_name in found:
                raise failure(axes[0].span if axes else where, f"there are two scenarios named '{full_name}'")
            points.append(parameters := standing(shared, values, swept))
            settings = settings_for(evaluator, parameters, request)
            written_as = (environment.overrides, formulas.get(name, values), swept)
            own = tuple({each: x for each, x in level.items() if not isinstance(each, Cell)} for level in written_as)
            cells, origin = _cells(shared, values, swept, given), full_name if named or environment.sweep else None
            found[full_name] = Scenario(full_name, parameters, settings, cells, own, fixed, origin=origin)
        dependencies.follow(common + _sources(formulas.get(name, values), Level.SCENARIO, where), seen, points)
    report.extend(sweep.remarks.values())
    # Code with an error in it may be what reads a parameter, or what names a scenario.
    if not report.failed:
        dependencies.warn(report)
        wanted = request.variation.base if request.variation else request.scenario
        if wanted is not None and wanted not in found:
            hint = did_you_mean(wanted, found) or f"there are {listed(found)}"
            raise failure(None, f"there is no scenario '{wanted}'", hint)
    return list(found.values())


def _is_taken(swept: Parameter, given: Layer) -> bool:
    if not isinstance(swept, Cell):
        return swept in given
    return any(isinstance(each, Cell) and each.covers(swept) and _replaces(each, x) for each, x in given.items())


def _from_table(
    checked: CheckedModel, request: Request, source: ScenarioTable, sources: Sources, report: Report
) -> Iterator[tuple[str, Layer, Where]]:
    """Errors are only reported where the kinds that the world's tables name may yet clear them."""
    parameters, own = checked.world.parameters, Report()
    expected = ["name", *parameters]
    table = sources.named(source.path, "scenarios", Expected(expected, request.literal), source.span, report)
    names = table.find("name", expected)
    if names is None:
        raise failure(table.at(None, 0), "a table of scenarios needs a column 'name'")
    places = {each: table.find(each.name, expected) for each in parameters.values()}
    groups = checked.world.groups
    for column, header in enumerate(table.headers):
        if column in table.used or not header:
            continue
        owner = header.replace("[", ".").partition(".")[0].strip()
        if is_cell(header) and " " not in owner and (owner in groups or did_you_mean(owner, groups)):
            table.used.add(column)
            try:
                cell = settable(checked.world, header, table.name)
                if places.setdefault(cell, column) != column:
                    raise failure(None, f"there is more than one column for '{cell.name}'", "remove one")
            except ModelError as error:
                report.extend(replace(each, location=table.at(None, column)) for each in error.diagnostics)
    for column, header in enumerate(table.headers):
        if column not in table.used and header:
            close = did_you_mean(header, parameters)
            # A column of remarks does no harm, but a misspelt one would make every scenario the same.
            tell = own.error if close or len(table.used) == 1 else own.warn
            hint = close or f"it has {listed(parameters) or 'none'}"
            tell(table.at(None, column), f"the world has no parameter '{header}'", hint)
    present = {each: at for each, at in places.items() if at is not None}
    formulas = _formulas(checked, table, present, report)
    columns = Columns(table, own, calendar_for(checked.world, request.settings))
    columns.numeric.update(at for each, at in present.items() if is_numeric(each.type))
    values = {
        each: columns.read(at, each.type, only=[(each, row) not in formulas for row in range(len(table))])
        for each, at in present.items()
    }
    if not len(table):
        own.error(table.at(None, 0), "this table of scenarios has no rows")
    for row, name in enumerate(table.columns[names]):
        if not name:
            columns.error(row, names, "a scenario needs a name")
    own.raise_errors()
    report.extend(own.diagnostics)
    for row, name in enumerate(table.columns[names]):
        found = {each: formulas.get((each, row)) or cells[row] for each, cells in values.items()}
        yield str(name), {each: value for each, value in found.items() if value is not None}, table.at(row, names)


def _formulas(
    checked: CheckedModel, table: Table, places: Mapping[Parameter, int], report: Report
) -> dict[tuple[Parameter, int], Assigned | None]:
    """The entries that use `row` or a parameter, with None for one that has an error."""
    found: dict[tuple[Parameter, int], Assigned | None] = {}
    for parameter, column in places.items():
        for row, text in enumerate(table.columns[column] if isinstance(parameter, Cell) else ()):
            if not {"row", *checked.world.parameters}.isdisjoint(re.findall(r"\w+", text)):
                try:
                    if isinstance(value := assigned(checked, parameter, text), typed.Expression):
                        found[parameter, row] = value
                except ModelError as error:
                    found[parameter, row] = None
                    report.extend(replace(each, location=table.at(row, column)) for each in error.diagnostics)
    return found
