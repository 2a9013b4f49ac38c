"""Checks an environment: its settings, scenarios and sweep."""

from dataclasses import replace

from dtsim.check.code import expressions
from dtsim.check.code.scope import Place, Scope
from dtsim.check.declarations import cells, study
from dtsim.check.declarations.kinds import once_each
from dtsim.check.names.hints import hint_for
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, UNKNOWN
from dtsim.model.cells import Cell
from dtsim.model.symbols import Axis, Design, ListOf, Parameter, Scenario, ScenarioTable, Target, World, rule_of
from dtsim.model.types import described, is_number
from dtsim.support.diagnostics import Report, did_you_mean
from dtsim.support.files import portable
from dtsim.support.nodes import walk
from dtsim.support.text import listed
from dtsim.syntax import ast

SETTINGS = {
    **dict.fromkeys(("seed", "replications", "maxReplications"), INTEGER),
    **dict.fromkeys(("maxTime", "warmUp", "temperature", "sampleEvery", "confidence"), REAL),
    **dict.fromkeys(("maxDepth", "maxChain", "maxPending", "maxInstances", "maxListLength"), INTEGER),
    **dict.fromkeys(("maxEvents", "maxScenarios", "maxSamples", "maxLogLines"), INTEGER),
}
_DESIGNS = ("latin", "sobol")
_TARGETS = ("steadyState", "precision")
CALENDAR_SETTINGS = {"timeUnit": "hour", "start": "2025-03-01", "dateOrder": "dmy"}  # each with an example
_ALL_SETTINGS = (*SETTINGS, *_TARGETS, "stopWhen", *CALENDAR_SETTINGS, *study.SETTINGS)


def known_settings(report: Report, syntax: ast.Environment, parameters: list[str]) -> list[ast.Binding]:
    known = []
    repeatable = [node for node in syntax.settings if node.name.word in ("precision", *study.REPEATABLE)]
    for node in (
        *once_each(report, (each for each in syntax.settings if each not in repeatable), "setting"),
        *repeatable,
    ):
        word = node.name.word
        if word in _ALL_SETTINGS:
            known.append(node)
        else:
            hint = f"set a parameter in: Parameters {{ {word} = ... }}" if word in parameters else None
            hint = hint or hint_for(word, "setting", _ALL_SETTINGS) or f"there are {listed(_ALL_SETTINGS, most=40)}"
            report.error(node.name.span, f"unknown setting '{word}'", hint)
    return known


def check(scope: Scope, world: World, syntax: ast.Environment) -> None:
    environment, report = world.environment, scope.names.report
    for node in known_settings(report, syntax, list(world.parameters)):
        word = node.name.word
        if word in SETTINGS:
            environment.settings[word] = expressions.expect(scope, node.value, SETTINGS[word], f"'{word}'")
        elif word in CALENDAR_SETTINGS:
            _calendar_setting(scope, world, node)
        elif word in study.SETTINGS:
            study.add(scope, environment.study, node)
        elif word == "stopWhen":
            rule = replace(scope, place=Place.STOP_RULE)
            environment.stop_when = expressions.expect(rule, node.value, BOOLEAN, "'stopWhen'")
        else:
            _add_targets(scope, environment.targets, node)
    if environment.targets.keys() >= set(_TARGETS):
        hint = "'steadyState' lengthens one run, and 'precision' adds replications"
        scope.error(environment.targets["precision"].span, "give 'steadyState' or 'precision', not both", hint)
    environment.overrides = _values(scope, world, syntax.overrides)
    list(once_each(report, (each for each in syntax.scenarios if isinstance(each, ast.Scenario)), "scenario"))
    for each in syntax.scenarios:
        if isinstance(each, ast.Scenario):
            values = _values(scope, world, each.bindings)
            environment.scenarios.append(Scenario(each.name.word, each.name.span, values))
        else:
            path = scope.unit.path.parent / portable(str(each.value))
            environment.scenarios.append(ScenarioTable(path, each.span))
    designs = {node: _design(scope, node) for node in dict.fromkeys(each.design for each in syntax.sweep) if node}
    axes = (
        _axis(scope, world, node, designs[node.design] if node.design else None)
        for node in once_each(report, syntax.sweep, "parameter")
    )
    environment.sweep = [axis for axis in axes if axis]
    axes = (_axis(scope, world, node, None, is_varied=True) for node in once_each(report, syntax.vary, "parameter"))
    environment.study.vary = [axis for axis in axes if axis]


def _calendar_setting(scope: Scope, world: World, node: ast.Binding) -> None:
    """It is the same in every scenario, so it cannot use parameters."""
    word, value = node.name.word, node.value
    if isinstance(value, ast.Literal) and isinstance(value.value, str):
        world.environment.calendar[word] = value.value, value.span
    elif isinstance(value, ast.Name) and value.word not in world.parameters:
        world.environment.calendar[word] = value.word, value.span
    else:
        scope.error(value.span, f"'{word}' must be a text in quotes", f'write {word} = "{CALENDAR_SETTINGS[word]}"')


def _add_targets(scope: Scope, targets: dict[str, Target], node: ast.Binding) -> None:
    rule, parts = node.name.word, [node]
    if isinstance(node.value, ast.ListLiteral) and node.value.items:
        parts = [replace(node, span=item.span, value=item) for item in node.value.items]
    if rule == "steadyState" and len(parts) > 1:
        scope.error(parts[1].span, "'steadyState' takes one target", "name the statistic that is slowest to settle")
        return
    for target in filter(None, (_target(scope, part) for part in parts)):
        earlier = [each.name for key, each in targets.items() if rule_of(key) == rule]
        if target.name in earlier:
            scope.error(target.span, f"the target for '{target.name}' is given twice", "keep the smaller share")
        else:
            targets[f"{rule}{len(earlier) + 1}" if earlier else rule] = target


def _target(scope: Scope, node: ast.Binding) -> Target | None:
    match node.value:
        case ast.Call(callee=ast.Name(word="Within"), arguments=(subject, share)):
            value = expressions.infer(replace(scope, place=Place.OUTPUT), subject)
            wanted = expressions.expect(scope, share, REAL, "the share")
            if node.name.word == "steadyState" and value.type is not UNKNOWN and not typed.has_steady_state(value):
                hint = "a minimum, a maximum, a final and a key of a breakdown have no steady state"
                scope.error(subject.span, "one long run cannot give an interval for this", hint)
                return None
            match value:
                case typed.Output():
                    return Target(value.output.name, node.span, wanted)
                case typed.Result(member=None, key=()):
                    return Target(f"{value.group.name}.{value.statistic.name}", node.span, wanted)
                case typed.Result(member=typed.MemberOf(which=typed.Literal(value=str(name)))):
                    return Target(f"{value.group.name}[{name}].{value.statistic.name}", node.span, wanted)
            if value.type is not UNKNOWN:
                scope.error(subject.span, "Within needs the name of a statistic or an output")
            return None
    word = node.name.word
    scope.error(node.value.span, f"'{word}' needs a target", f"write {word} = Within(NAME, 0.01) for 1%")
    return None


def _parameter(scope: Scope, world: World, name: ast.Name) -> Parameter | None:
    if isinstance(name, ast.CellName):
        return cells.cell(scope.names.report, world, name)
    if name.word not in world.parameters:
        hint = did_you_mean(name.word, world.parameters)
        if name.word in _ALL_SETTINGS:
            hint = f"to vary a setting, add a parameter to the world and write: {name.word} = thatParameter"
        known = f"it has {listed(world.parameters)}" if world.parameters else "it has none"
        scope.error(name.span, f"the world has no parameter '{name.word}'", hint or known)
    return world.parameters.get(name.word)


def _values(scope: Scope, world: World, nodes: tuple[ast.Binding, ...]) -> dict[Parameter, typed.Expression]:
    values = {}
    for node in once_each(scope.names.report, nodes, "parameter"):
        if parameter := _parameter(scope, world, node.name):
            values[parameter] = _value(scope, parameter, node.value)
    return values


def _value(scope: Scope, parameter: Parameter, node: ast.Expression) -> typed.Expression:
    if isinstance(parameter, Cell):
        return cells.formula(scope, parameter, node)
    return expressions.expect(scope, node, parameter.type, f"'{parameter.name}'")


def _design(scope: Scope, node: ast.Design) -> Design:
    if (word := node.method.word) not in _DESIGNS:
        hint = did_you_mean(word, _DESIGNS) or f"there are {listed(_DESIGNS)}"
        scope.error(node.method.span, f"unknown design '{word}'", hint)
    return Design(word, node.span, expressions.expect(scope, node.size, INTEGER, "the size of a design"))


def _axis(scope: Scope, world: World, node: ast.Axis, design: Design | None, is_varied: bool = False) -> Axis | None:
    parameter = _parameter(scope, world, node.name)
    if parameter is None:
        return None
    name, type_ = parameter.name, parameter.type
    if node.last is None:
        written = node.values.items if isinstance(node.values, ast.ListLiteral) else (node.values,)
        if not written:
            scope.error(node.span, f"the sweep of '{name}' has no values")
        values = tuple(_value(scope, parameter, each) for each in written)
        # The kinds that tables name may clear a cell's error, so it must not keep the tables from being found.
        is_faulty = isinstance(parameter, Cell) and any(each.type is UNKNOWN for each in values)
        return None if is_faulty else Axis(parameter, node.span, values, False, design)
    if (is_varied or isinstance(parameter, Cell)) and isinstance(type_, ListOf):
        type_ = type_.item
    if not is_number(type_):
        scope.error(node.span, f"'{name}' is {described(parameter.type)}, which cannot take a range")
        return None
    is_continuous = (is_varied or design is not None) and type_ is REAL and node.step is None
    ends = [node.values, node.last, node.step or ast.Literal(node.span, 1)][: 2 if is_continuous else 3]
    if row := next((x for x in walk(tuple(ends)) if isinstance(x, ast.Name) and x.word == "row"), None):
        if isinstance(parameter, Cell) and "row" not in world.parameters:
            hint = f"sweep a parameter, and use that: Parameters {{ {name} = factor * row.{parameter.column} }}"
            scope.error(row.span, "a range is the same for every row, so it cannot use 'row'", hint)
            return None
    values = tuple(expressions.expect(scope, each, type_, f"'{name}'") for each in ends)
    return Axis(parameter, node.span, values, True, design)
