"""Spells out an environment's scenarios, tables of scenarios and sweep."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from dtsim.experiment.planning.calendar import calendar_for
from dtsim.experiment.planning.dependencies import Dependencies, Level, Source
from dtsim.experiment.planning.settings import setting, settings_for
from dtsim.experiment.planning.sources import Sources
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.request import Request, Settings, Value, Values, written
from dtsim.model import symbols, typed
from dtsim.model.basic import INTEGER
from dtsim.model.symbols import Axis, Parameter, ScenarioTable
from dtsim.support.diagnostics import Diagnostic, Report, Where, diagnostic, did_you_mean, failure
from dtsim.support.text import listed
from dtsim.tables.columns import Columns, is_numeric
from dtsim.tables.layout import Expected

BASE = "base"
_LARGEST_DENOMINATOR, _ROUNDING = 10**5, Fraction(1, 10**9)


@dataclass(frozen=True)
class Scenario:
    name: str
    parameters: dict[Parameter, Value]
    settings: Settings


def scenarios(
    evaluator: Evaluator, request: Request, given: Values, sources: Sources, report: Report
) -> list[Scenario]:
    """Each layer's values are worked out from the parameters as the layers below it leave them."""
    environment = evaluator.world.environment

    def standing(below: Values) -> dict[Parameter, Value]:
        return evaluator.parameters({**below, **given})

    def layer(values: dict[Parameter, typed.Expression], below: Values) -> dict[Parameter, Value]:
        before = standing(below)
        return {parameter: evaluator.value(node, before) for parameter, node in values.items()}

    shared = layer(environment.overrides, {})
    limit = int(setting(evaluator, "maxScenarios", standing(shared), {}))
    named: list[tuple[str, Values, Where]] = []
    formulas: dict[str, dict[Parameter, typed.Expression]] = {}
    for each in environment.scenarios:
        if isinstance(each, symbols.Scenario):
            named.append((each.name, layer(each.values, shared), each.span))
            formulas[each.name] = each.values
        else:
            named += _from_table(evaluator, request, each, sources, report)
    # A parameter that the command line sets has one value, so there is nothing left to sweep.
    axes = [axis for axis in environment.sweep if axis.parameter not in given]
    dependencies, seen = Dependencies(evaluator.world, request.settings), {Level.PARAMETERS: standing({})}
    seen[Level.SCENARIO] = standing(shared)
    common = [Source(each, Level.PARAMETERS, node.span, (node,)) for each, node in environment.overrides.items()]
    common += [Source(axis.parameter, Level.SWEEP, axis.span, axis.values) for axis in axes]
    common += [Source(each, Level.GIVEN, each.span) for each in given]
    found: dict[str, Scenario] = {}
    missed_ends: dict[Axis, Diagnostic] = {}
    for name, values, where in named or [("", {}, None)]:
        below = {**shared, **values}
        seen[Level.SWEEP] = standing(below)
        grid = [_values(evaluator, axis, seen[Level.SWEEP], limit, missed_ends, request.literal) for axis in axes]
        if len(found) + math.prod(map(len, grid)) > limit:
            raise _too_many(axes[0].span if axes else where, limit)
        points = []
        for point in itertools.product(*grid):
            swept = {axis.parameter: value for axis, value in zip(axes, point, strict=True)}
            full_name = ",".join(filter(None, [name, *(f"{p.name}={written(v)}" for p, v in swept.items())])) or BASE
            if full_name in found:
                raise failure(axes[0].span if axes else where, f"there are two scenarios named '{full_name}'")
            points.append(parameters := standing({**below, **swept}))
            found[full_name] = Scenario(full_name, parameters, settings_for(evaluator, parameters, request))
        own = [Source(each, Level.SCENARIO, node.span, (node,)) for each, node in formulas.get(name, {}).items()]
        dependencies.follow(common + (own or [Source(each, Level.SCENARIO, where) for each in values]), seen, points)
    report.extend(missed_ends.values())
    # Code with an error in it may be what reads a parameter.
    if not report.failed:
        dependencies.warn(report)
    if request.scenario is not None and request.scenario not in found:
        hint = did_you_mean(request.scenario, found) or f"there are {listed(found)}"
        raise failure(None, f"there is no scenario '{request.scenario}'", hint)
    return list(found.values())


def _too_many(where: Where, limit: int) -> Exception:
    message = f"there are too many scenarios: the limit on the size of a sweep is {limit:,}"
    return failure(where, message, "take larger steps, or raise 'maxScenarios'")


def _meant(value: Value) -> Fraction:
    """The number that was written: 0.025 in decimal, or a simple fraction such as 1 / 3."""
    decimal = Fraction(repr(value))
    simple = decimal.limit_denominator(_LARGEST_DENOMINATOR)
    is_rounded = decimal.denominator > _LARGEST_DENOMINATOR**2 and float(simple) == value
    return simple if is_rounded else decimal


def _values(
    evaluator: Evaluator, axis: Axis, parameters: Values, limit: int, missed_ends: dict[Axis, Diagnostic], literal: bool
) -> list[Value]:
    values = [evaluator.value(node, parameters) for node in axis.values]
    if not axis.is_range:
        return values
    if math.inf in values or -math.inf in values or values[2] == 0:
        raise failure(axis.span, "a range needs finite ends, and a step that is not 0")
    # In fractions, 0.2 + 4 * 0.025 is 0.3 and no less.
    first, last, step = (Fraction(repr(each)) if literal else _meant(each) for each in values)
    number, slack = (int, 0) if axis.parameter.type is INTEGER else (float, _ROUNDING)
    steps = (last - first) / step
    count = math.floor(steps + slack) + 1
    if count < 1:
        raise failure(axis.span, "this range is empty", "a range that falls needs a negative step: 10 .. 1 by -1")
    if count > limit:
        raise _too_many(axis.span, limit)
    points: list[Value] = [number(first + step * place) for place in range(count)]
    if steps - (count - 1) > slack:
        start, end, stride, reached = map(written, (*values, points[-1]))
        message = f"in steps of {stride}, '{axis.parameter.name}' stops at {reached} and never takes the value {end}"
        hint = f"give a step that fits, as in {start} .. {end} by STEP, or end the range at {reached}"
        missed_ends.setdefault(axis, diagnostic("warning", axis.span, message, hint))
    elif not literal:
        # The two differ by rounding at most, and the shorter is the one that has none.
        points[-1] = min(values[1], points[-1], key=lambda value: len(repr(value)))
    return points


def _from_table(
    evaluator: Evaluator, request: Request, source: ScenarioTable, sources: Sources, report: Report
) -> Iterator[tuple[str, Values, Where]]:
    parameters = evaluator.world.parameters
    expected = ["name", *parameters]
    table = sources.of_scenarios(source.path, Expected(expected, request.literal), source.span, report)
    names = table.find("name", expected)
    if names is None:
        raise failure(table.at(None, 0), "a table of scenarios needs a column 'name'")
    places = {each: table.find(each.name, expected) for each in parameters.values()}
    for column, header in enumerate(table.headers):
        if column not in table.used and header:
            close = did_you_mean(header, parameters)
            # A column of remarks does no harm, but a misspelt one would make every scenario the same.
            tell = report.error if close or len(table.used) == 1 else report.warn
            hint = close or f"it has {listed(parameters) or 'none'}"
            tell(table.at(None, column), f"the world has no parameter '{header}'", hint)
    columns = Columns(table, report, calendar_for(evaluator.world, request.settings))
    columns.numeric.update(at for each, at in places.items() if at is not None and is_numeric(each.type))
    values = {each: columns.read(at, each.type) for each, at in places.items() if at is not None}
    if not len(table):
        report.error(table.at(None, 0), "this table of scenarios has no rows")
    for row, name in enumerate(table.columns[names]):
        if not name:
            columns.error(row, names, "a scenario needs a name")
    report.raise_errors()
    for row, name in enumerate(table.columns[names]):
        yield (
            str(name),
            {each: cells[row] for each, cells in values.items() if cells[row] is not None},
            table.at(row, names),
        )
