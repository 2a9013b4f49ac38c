"""Warnings of what is probably a mistake, where it takes a plan's data or a run's results to tell."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

from dtsim.check.lint import texts, timers
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.population.rows import Rows
from dtsim.experiment.request import written
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, TEXT
from dtsim.model.symbols import Attribute, Column, Group, Kind, Parameter, World, routines_of
from dtsim.support.diagnostics import Diagnostic, Report, diagnostic, did_you_mean
from dtsim.support.nodes import walk
from dtsim.support.recursion import deep_recursion
from dtsim.support.text import listed

if TYPE_CHECKING:
    from dtsim.experiment.results.run import Run

_MOST_OFFERED = 1_000


@deep_recursion()
def before_the_run(plan: Plan) -> list[Diagnostic]:
    """The plan's warnings, with these among them."""
    report = Report(plan.warnings)
    timers.review(report, plan.world, _Headcount(plan).are_several)
    _texts(plan).review(report)
    return report.diagnostics


def _texts(plan: Plan) -> texts.Texts:
    return texts.Texts(plan.world, partial(_data, plan, _tables(plan)), plan.request.scenario is None)


def _tables(plan: Plan) -> list[tuple[Group, Rows]]:
    """Scenarios with the same tables share one population."""
    return [
        pair for population in {id(each): each for each in plan.populations}.values() for pair in population.items()
    ]


def _data(plan: Plan, tables: list[tuple[Group, Rows]], place: Hashable) -> Iterable[str] | None:
    columns: list[Iterable[object]] = []
    if place == texts.NAMES:
        columns = [plan.world.groups, *(rows.names for _, rows in tables)]
    elif isinstance(place, Parameter):
        columns = [(scenario.parameters[place] for scenario in plan.scenarios)]
    elif isinstance(place, Attribute | Column):
        # A table with no rows says nothing of the columns that it may have another time.
        columns = [
            rows.values.get(place, ())
            for group, rows in tables
            if place in rows.values or (not rows.kinds and place in group.settable)
        ]
    columns = list({id(column): column for column in columns}.values())
    cells = (cell if isinstance(cell, list) else [cell] for column in columns for cell in column)
    return (str(text) for cell in cells for text in cell if text is not None) if columns else None


class _Headcount:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._evaluator = plan, Evaluator(plan.world)
        self._creators = cache(partial(_creators, plan.world))
        self._in_table = cache(lambda rows: Counter(rows.kinds))
        self._lines: dict[Kind, list[Group]] = {}
        for group in plan.world.groups.values():
            for kind in group.kinds:
                self._lines.setdefault(kind, []).append(group)

    def are_several(self, kinds: Collection[Kind]) -> bool:
        """Whether some scenario can have more than one instance of exactly those kinds."""
        scenarios = range(len(self._plan.scenarios))
        return any(sum(self._founders(x, n) + self._created(x, n) for x in kinds) > 1 for n in scenarios)

    def _founders(self, kind: Kind, scenario: int) -> int:
        population, parameters = self._plan.populations[scenario], self._plan.scenarios[scenario].parameters
        lines = self._lines.get(kind, [])
        counts = [self._evaluator.value_if_sound(group.count, parameters) for group in lines if group.count]
        counts += [self._in_table(population[group])[kind] for group in lines if group in population]
        return sum(each for each in counts if isinstance(each, int))

    def _created(self, kind: Kind, scenario: int) -> int:
        """2 stands for any number."""
        total = 0
        for creator, is_once in self._creators().get(kind, ()):
            family = list(creator.family()) if creator else []
            if any(each in self._plan.world.homes for each in family):
                return 2
            total += (sum(self._founders(each, scenario) for each in family) if creator else 1) * (1 if is_once else 2)
        return total


def _creators(world: World) -> dict[Kind, list[tuple[Kind | None, bool]]]:
    """For each `create` of a kind: who runs it, with None for an `at` block, and whether each does so only once."""
    trees: list[tuple[Kind | None, typed.Tree, bool]] = [(None, x.tree, not x.repeats) for x in world.interventions]
    for kind in world.kinds:
        starts = kind.handlers.get(world.init), kind.handlers.get(world.start)
        trees += [(kind, routine.tree, routine in starts) for routine in routines_of(kind)]
    found: dict[Kind, list[tuple[Kind | None, bool]]] = {}
    for creator, tree, is_once in trees:
        loops = (node for node in walk(tree) if isinstance(node, typed.ForEach | typed.ForRange | typed.While))
        repeated = set(walk(tuple(loops)))
        for node in walk(tree):
            if isinstance(node, typed.Create):
                found.setdefault(node.kind, []).append((creator, is_once and node not in repeated))
    return found


@deep_recursion()
def after_the_run(plan: Plan, run: Run) -> list[Diagnostic]:
    return list(_keys_never_had(plan, run))


def _keys_never_had(plan: Plan, run: Run) -> Iterator[Diagnostic]:
    """Of those that an output spells out. One that the model gives, and that did not come up, is a true zero."""
    outputs = tuple(output.value for output in plan.world.outputs.values())
    results = [node for node in walk(outputs) if isinstance(node, typed.Result) and (node.key or node.member)]
    if not results or all(len(each.failures) == len(each.replications) for each in run.scenarios):
        return
    evaluator, known = Evaluator(plan.world), cache(partial(_texts, plan))
    had = cache(partial(_keys_had, run))
    names = cache(lambda: set(_data(plan, _tables(plan), texts.NAMES) or ()))
    told = {each.location for each in plan.warnings}
    for node in results:
        label = f"{node.group.name}.{node.statistic.name}"
        parts = list(texts.keys_read(node))
        if isinstance(node.member, typed.MemberOf) and node.member.which.type is TEXT:
            parts = [("", node.member.which, [])]
        for part, value, keys in parts:
            is_fixed = all(isinstance(x, typed.Literal | typed.Parameter | typed.Convert) for x in walk(value))
            if not is_fixed or value.type is BOOLEAN or value.span.location in told:
                continue
            values = (evaluator.value_if_sound(value, scenario.parameters) for scenario in plan.scenarios)
            read = list(dict.fromkeys(written(each) for each in values if each is not None))
            found = had(label, tuple(node.statistic.breakdown))[part] if part else had(node.group.name, ())[part]
            missing = [each for each in read if each not in found]
            if value.type is TEXT:
                is_text = bool(keys) and keys[0].type is TEXT
                missing = [x for x in missing if not (known().is_given(x, keys) if is_text else x in names())]
            # With nothing recorded at all, no key is more to blame than another.
            if missing and found:
                what = f"{label} with {part} = " if part else f"an instance of '{node.group.name}' named "
                reading = "0" if node.statistic.form.adds_up else "missing"
                message = f"no replication had {what}{listed(missing, 'or', most=3)}, so this is always {reading}"
                offered = list(found)[:_MOST_OFFERED]
                close = did_you_mean(missing[0], offered) if value.type is TEXT else None
                yield diagnostic("warning", value.span, message, close or f"there were {listed(offered, most=8)}")


def _keys_had(run: Run, label: str, parts: tuple[str, ...]) -> dict[str, dict[str, None]]:
    """The values of each part of a statistic's key or, with no parts, the names in a group."""
    inside = ",".join(f"{re.escape(part)}=(.*)" for part in parts)
    pattern = re.compile(re.escape(label) + (rf"\[{inside}\]" if parts else r"\[(.*)\]\.\w+"), re.S)
    found: dict[str, dict[str, None]] = {part: {} for part in parts or [""]}
    for scenario in run.scenarios:
        for match in filter(None, map(pattern.fullmatch, scenario.details().names)):
            for values, value in zip(found.values(), match.groups(), strict=True):
                values[value] = None
    return found
