"""Works out, with no run, what a constraint reads from tables: the attributes that keep their cells' values."""

from dataclasses import replace
from typing import Any

from dtsim.deciding.question import is_of_parameters
from dtsim.experiment.planning.cells import column_values, with_levels
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.variants import Variants, parameters_in_paths
from dtsim.experiment.request import Values
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.cells import Cell, cell_name
from dtsim.model.study import Relation
from dtsim.model.symbols import Attribute, Group, ListOf, Parameter, Variable, code_of
from dtsim.support.nodes import Node, walk

_PLAIN = (INTEGER, REAL, BOOLEAN, TEXT)


class _NeedsARun(Exception):
    pass


class Tabled:
    """An instance becomes the number of its row, and an attribute a list with an item for each row."""

    def __init__(self, plan: Plan, variants: Variants, varied: Values) -> None:
        self._plan, self._variants = plan, variants
        self._tables_vary = not parameters_in_paths(plan.world).isdisjoint(varied)
        self._rows: dict[Group, Parameter] = {}
        self.columns: dict[Parameter, Cell] = {}
        self._candidates: dict[Variable, tuple[Group, Variable]] = {}

    def of_parameters(self, relation: Relation) -> Relation:
        """The same with nothing of the run in it, if that can be. An output is measured, unless `==` forbids that."""
        before = dict(self.columns)
        try:
            left, right = (self._rewritten(each, relation.sign == "==") for each in (relation.left, relation.right))
            if is_of_parameters(left) and is_of_parameters(right):
                if not any(isinstance(each, list) and None in each for each in self.values({}).values()):
                    return relation._replace(left=left, right=right)
        except _NeedsARun:
            pass
        self.columns = before
        return relation

    def values(self, varied: Values) -> dict[Parameter, Any]:
        """Of the parameters that stand for groups and columns."""
        population, evaluator = self._plan.as_read[0], self._variants.evaluator
        found = {each: list(range(len(population[group].kinds))) for group, each in self._rows.items()}
        if self.columns:
            scenario = self._variants.scenario("", varied)
            population = with_levels(evaluator, scenario, population)
            for each, cell in self.columns.items():
                rows = found[self._rows[cell.group]]
                found[each] = column_values(evaluator, population, scenario.parameters, cell, rows)
        return found

    def _rewritten(self, node: Any, opens_outputs: bool) -> Any:
        match node:
            case typed.Output() if opens_outputs:
                return replace(self._rewritten(node.output.value, True), span=node.span)
            case typed.Query(over=typed.Population(of=Group() as group), name="Sum" | "Average" | "HowMany" | "Exists"):
                rows = typed.Parameter(node.over.span, ListOf(INTEGER), self._group(group))
                self._candidates[node.candidate] = group, (row := replace(node.candidate, type=INTEGER))
                condition, value = self._rewritten((node.condition, node.value), opens_outputs)
                return replace(node, over=rows, candidate=row, condition=condition, value=value)
            case typed.AttributeOf():
                group, place = self._row(node.owner)
                column = self._column(group, node.attribute)
                return typed.ItemOf(node.span, node.type, typed.Parameter(node.span, column.type, column), place)
            case typed.Local() if node.variable in self._candidates:
                raise _NeedsARun
            case Node():
                return replace(node, **{name: self._rewritten(x, opens_outputs) for name, x in vars(node).items()})
        return tuple(self._rewritten(each, opens_outputs) for each in node) if type(node) is tuple else node

    def _row(self, owner: typed.Expression) -> tuple[Group, typed.Expression]:
        match owner:
            case typed.Local() if owner.variable in self._candidates:
                group, row = self._candidates[owner.variable]
                return group, typed.Local(owner.span, INTEGER, row)
            case typed.MemberOf(which=typed.Literal(value=which), group=group):
                self._group(group)
                names = self._plan.as_read[0][group].names
                place = names.index(which) if isinstance(which, str) and which in names else which
                if isinstance(place, int) and 0 <= place < len(names):
                    return group, typed.Literal(owner.span, INTEGER, place)
        raise _NeedsARun

    def _group(self, group: Group) -> Parameter:
        """Only one that has the same members at the end as its table has rows."""
        kinds = [kind for kind in self._plan.world.kinds if not set(kind.family()).isdisjoint(group.kinds)]
        leaves = any(isinstance(each, typed.Remove) for each in walk(tuple(map(code_of, kinds))))
        if (
            self._tables_vary
            or group not in self._plan.as_read[0]
            or group in self._plan.world.homes.values()
            or leaves
        ):
            raise _NeedsARun
        return self._rows.setdefault(group, Parameter(group.name, ListOf(INTEGER), group.span))

    def _column(self, group: Group, attribute: Attribute) -> Parameter:
        name = cell_name(group.name, None, attribute.name)
        if known := next((each for each in self.columns if each.name == name), None):
            return known
        places = (x.target for x in walk(self._plan.world.code()) if isinstance(x, typed.Assign))
        changed = [each.attribute for each in places if isinstance(each, typed.AttributeOf)]
        changed += [each for each, _ in group.bindings]
        if attribute in changed or attribute not in group.settable or attribute.type not in _PLAIN:
            raise _NeedsARun
        column, uses = Parameter(name, ListOf(attribute.type), attribute.span), ((group, attribute),)
        self.columns[column] = Cell(
            name, attribute.type, attribute.span, group=group, instance=None, column=attribute.name, uses=uses
        )
        return column
