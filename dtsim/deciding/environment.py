"""Writes the environment that runs a study's answer."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from dtsim.check.declarations import study
from dtsim.experiment.planning.given import Assigned
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.scenarios import Scenario
from dtsim.experiment.planning.variants import Variants, parameters_in_paths
from dtsim.experiment.request import written
from dtsim.model import typed
from dtsim.model.cells import Cell
from dtsim.model.symbols import Parameter
from dtsim.support.diagnostics import Span

_LEFT_OUT = (*study.SETTINGS, "precision")


def _as_written(span: Span) -> str:
    return span.source.text[span.start : span.end]


def _literal(value: Assigned) -> str:
    if isinstance(value, typed.Expression):
        return _as_written(value.span)
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    return '"' + value.replace('"', '""') + '"' if isinstance(value, str) else written(value)


def _name(parameter: Parameter) -> str:
    if not isinstance(parameter, Cell):
        return parameter.name
    column = parameter.column if parameter.column.isidentifier() else _literal(parameter.column)
    if parameter.instance is None:
        return f"{parameter.group.name}.{column}"
    return f"{parameter.group.name}[{_literal(parameter.instance)}].{column}"


def _block(head: str, values: Mapping[Parameter, Assigned], margin: str) -> Iterator[str]:
    yield f"{margin}{head} {{"
    yield from (f"{margin}  {_name(each)} = {_literal(value)}" for each, value in values.items())
    yield f"{margin}}}"


def _values(plan: Plan, scenario: Scenario, skipped: int) -> dict[Parameter, Assigned]:
    """All that is not left to its default, but for the lowest levels of cells."""
    found: dict[Parameter, Assigned] = {**Variants(plan.world, plan.request, scenario).assigned(scenario.varied)}
    for each in parameters_in_paths(plan.world) & {*scenario.given, *scenario.varied}:
        # A path on the command line starts from the current folder, and one in an environment from the world's.
        if isinstance(path := found[each], str) and path and os.path.exists(path.partition("#")[0]):
            found[each] = Path(os.path.abspath(path)).as_posix()
    for level in scenario.cells[skipped:]:
        found = {x: v for x, v in found.items() if not (isinstance(x, Cell) and any(new.covers(x) for new in level))}
        found.update(level.items())
    return found


def text(plan: Plan, names: list[str]) -> str:
    """The plan's environment, with those of its scenarios and none of the study's settings."""
    syntax, scenarios = plan.checked.environment, [each for each in plan.scenarios if each.name in names]
    settings = [(each.name.word, _as_written(each.value.span)) for each in (syntax.settings if syntax else ())]
    settings = [each for each in settings if each[0] not in (*_LEFT_OUT, *plan.request.settings)]
    settings += [(name, _literal(value)) for name, value in plan.request.settings.items()]
    lines = ["Environment {", *(f"  {name} = {value}" for name, value in settings)]
    lines += [f"  {_as_written(each.span)}" for each in (syntax.interventions if syntax else ())]
    # A formula for a cell may build on the level below, so that keeps a block of its own.
    levels = scenarios[0].cells
    is_shared = len(levels) > any(isinstance(each, Cell) for each in scenarios[0].varied)
    if is_shared:
        lines += _block("Parameters", dict(levels[0].items()), "  ")
    lines.append("  Scenarios {")
    for each in scenarios:
        lines += _block(each.name, _values(plan, each, is_shared), "    ")
    return "\n".join([*lines, "  }", "}", ""])
