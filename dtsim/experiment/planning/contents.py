"""What a plan's tables hold, with the same spellings, defaults and errors as in a run. For the libraries' commands."""

from functools import cache
from typing import Any

from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.values import Evaluator, zero
from dtsim.experiment.population.rows import Rows
from dtsim.lower.legend import INDEX_BITS, NOBODY
from dtsim.model import typed
from dtsim.model.symbols import Kind
from dtsim.model.types import is_reference
from dtsim.support.diagnostics import Location
from dtsim.support.nodes import walk

_PLAIN = (typed.Literal, typed.Parameter, typed.Convert, typed.NewList)


class Contents:
    """Of one scenario. A group that it lacks has no rows."""

    def __init__(self, planned: Plan, scenario: int = 0) -> None:
        self.plan, self.scenario = planned, scenario
        self.population = planned.populations[scenario]
        self._rows = {group.name: rows for group, rows in self.population.items()}
        self._evaluator = Evaluator(planned.world)

    def rows(self, group: str) -> Rows:
        return self._rows[group]

    def count(self, group: str) -> int:
        return len(self._rows[group].kinds) if group in self._rows else 0

    def given(self, group: str, name: str) -> list[Any]:
        """A column, with None for an empty cell. A reference is the row that it names, in that one's own table."""
        found: list[Any] = [None] * self.count(group)
        for use, values in self._rows[group].values.items() if found else ():
            if use.name == name:
                if is_reference(use.type):
                    values = [None if x is None or x == NOBODY else x % (1 << INDEX_BITS) for x in values]
                found = [old if new is None else new for old, new in zip(found, values, strict=True)]
        return found

    def column(self, group: str, name: str) -> list[Any]:
        """With each kind's default in an empty cell, or None if it has no such attribute or must work it out."""
        default = cache(lambda kind: self._default(kind, name))
        pairs = zip(self.given(group, name), self._rows[group].kinds if group in self._rows else (), strict=True)
        return [default(kind) if value is None else value for value, kind in pairs]

    def _default(self, kind: Kind, name: str) -> Any:
        if (attribute := kind.attributes.get(name)) is None or is_reference(attribute.type):
            return None
        if (node := kind.defaults.get(attribute)) is None:
            return zero(attribute.type)
        is_plain = all(isinstance(each, _PLAIN) for each in walk(node))
        return self._evaluator.value(node, self.plan.scenarios[self.scenario].parameters) if is_plain else None

    def at(self, group: str, row: int, name: str) -> Location:
        """The cell of that attribute, or the row's first if there is no such column."""
        rows = self._rows[group]
        return rows.table.at(row, next((at for use, at in rows.places.items() if use.name == name), 0))
