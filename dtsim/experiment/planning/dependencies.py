"""Follows parameters through the levels that set them, to warn of a value that does not get where it was meant to."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from dtsim.experiment.request import Values, written
from dtsim.model import typed
from dtsim.model.cells import Cell
from dtsim.model.symbols import Parameter, World
from dtsim.support.diagnostics import Report, Where
from dtsim.support.nodes import walk


class Level(IntEnum):
    """Each wins over those before it. A formula sees the levels before its own, and the command line."""

    PARAMETERS = 0
    SCENARIO = 1
    SWEEP = 2
    GIVEN = 3


class Source(NamedTuple):
    """Where a level gives a parameter its value, and from what."""

    parameter: Parameter
    level: Level
    where: Where
    formulas: tuple[typed.Expression, ...] = ()


_SETTERS = {Level.PARAMETERS: "'Parameters'", Level.SCENARIO: "a scenario", Level.SWEEP: "the sweep"}


def _parameters_in(code: object) -> list[typed.Parameter]:
    return [node for node in walk(code) if isinstance(node, typed.Parameter) and not isinstance(node.parameter, Cell)]


class Dependencies:
    def __init__(self, world: World, settings_given: Iterable[str], in_cells: tuple[object, ...]) -> None:
        """`in_cells` are the values and formulas that cells are set to."""
        self._mentions = cache(_parameters_in)
        environment, replaced = world.environment, set(settings_given)
        sizes = tuple((group.count, group.table) for group in world.groups.values())
        settings = tuple(node for name, node in environment.settings.items() if name not in replaced)
        shares = tuple(target.share for target in environment.targets.values())
        self._read = {node.parameter for node in _parameters_in((world.code(), sizes, settings, shares, in_cells))}
        self._set: dict[tuple[Parameter, Level], Source] = {}
        self._used: set[tuple[Parameter, Level]] = set()
        self._stale: dict[tuple[Parameter, Parameter], tuple[Where, str, str]] = {}

    def follow(self, sources: Sequence[Source], seen: Mapping[Level, Values], points: Sequence[Values]) -> None:
        """Take in a scenario: what the formulas of each level saw, and the parameters at each point of its sweep."""
        setters = {(each.parameter, each.level): each for each in sources}
        self._set = setters | self._set
        read = {*self._read, *(each.parameter for each in sources if isinstance(each.parameter, Cell))}
        used = [setters[key] for key in self._origins(read, setters) if key in setters]
        self._used.update(each[:2] for each in used)
        for source in sorted(used, key=lambda each: (each.level, each.parameter.span.start)):
            for node in self._mentions(source.formulas):
                value = seen[source.level][node.parameter]
                if any(point[node.parameter] != value for point in points):
                    self._note_stale(source, node, value, set(self._origins([node.parameter], setters)))

    def _origins(
        self, parameters: Iterable[Parameter], setters: Mapping[tuple[Parameter, Level], Source]
    ) -> Iterator[tuple[Parameter, Level | None]]:
        """Each parameter that goes into the final values of these, with its level, or None for its default."""
        pending = [(parameter, Level.GIVEN) for parameter in parameters]
        met = set(pending)
        while pending:
            parameter, reader = pending.pop()
            visible = (level for level in reversed(Level) if level < reader or level is Level.GIVEN)
            level = next((level for level in visible if (parameter, level) in setters), None)
            yield parameter, level
            formulas = parameter.default if level is None else setters[parameter, level].formulas
            fresh = {(node.parameter, reader if level is None else level) for node in self._mentions(formulas)} - met
            met |= fresh
            pending += fresh

    def _note_stale(
        self, source: Source, node: typed.Parameter, value: object, origins: set[tuple[Parameter, Level | None]]
    ) -> None:
        target, name = source.parameter, node.parameter.name
        # `uptime = 1.5 * uptime`, or a swap of two parameters, can only mean the value from before.
        if any(parameter is target for parameter, _ in origins):
            return
        changed = [(level, each.name, each) for each, level in origins if level in _SETTERS and level >= source.level]
        self._used.update((each, level) for level, _, each in changed)
        level = max(level for level, _, _ in changed)
        was = f" = {written(value)}" if len(written(value)) <= 40 else " as it was before"
        message = f"'{target.name}' is worked out with '{name}'{was}, and does not follow what {_SETTERS[level]} sets"
        if isinstance(target, Cell):
            hint = f"sweep a new parameter, and use both in: Parameters {{ {target.name} = {name} + gap }}"
        elif source.level is Level.SWEEP:
            hint = f"sweep a new parameter, and make '{target.name}' follow both by its default in the world, as in: "
            hint += f"{target.name}: {target.type} = {name} + gap"
        else:
            formula = source.formulas[0].span.text
            hint = f"to follow it, make the formula the default in the world, after '{name}': "
            hint += f"{target.name}: {target.type} = {formula if len(formula) <= 80 else '...'}"
        self._stale.setdefault((target, node.parameter), (node.span, message, hint))

    def warn(self, report: Report) -> None:
        for warning in self._stale.values():
            report.warn(*warning)
        swept = [parameter for parameter, level in self._set if level is Level.SWEEP]
        for key, (parameter, level, where, _) in self._set.items():
            # The command line is there to replace what the files say.
            is_given = level is not Level.GIVEN and (parameter, Level.GIVEN) in self._set
            is_swept = level is Level.SCENARIO and any(
                each is parameter or (isinstance(each, Cell) and isinstance(parameter, Cell) and each.covers(parameter))
                for each in swept
            )
            is_used = key in self._used and not (is_swept and isinstance(parameter, Cell))
            if is_used or level is Level.PARAMETERS or is_given:
                continue
            if is_swept:
                message = f"the sweep replaces this scenario's '{parameter.name}', so setting it changes nothing"
                report.warn(where, message, "take it out of the scenario or out of the sweep")
            else:
                doing = "sweeping" if level is Level.SWEEP else "setting"
                message = f"nothing reads the parameter '{parameter.name}', so {doing} it changes nothing"
                hint = f"use it in the world, as in: with {{ {parameter.name} = {parameter.name} }}"
                report.warn(where, message, hint)
