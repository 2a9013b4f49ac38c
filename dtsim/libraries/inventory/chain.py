"""A supply chain's tables as the simulator reads them, with the same spellings, defaults and errors as in a run."""

import os
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.planning.values import Evaluator, zero
from dtsim.experiment.population.rows import Rows
from dtsim.experiment.request import Request, Variation
from dtsim.lower.legend import INDEX_BITS, NOBODY
from dtsim.model import typed
from dtsim.model.symbols import Kind
from dtsim.model.types import is_reference
from dtsim.support.diagnostics import Location, failure
from dtsim.support.nodes import walk
from dtsim.support.resources import shipped

LIBRARY, TODAY = "inventory", "today"
_PLAIN = (typed.Literal, typed.Parameter, typed.Convert, typed.NewList)


class Chain:
    """One scenario of a plan whose groups are named as in `supply-chain.world`. A group that it lacks has no rows."""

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

    def lineages(self, group: str) -> list[tuple[str, ...]]:
        """For each row, its kind's name and those of the kinds that it extends. One of the user's own is ''."""
        names = cache(lambda kind: tuple(each.name if each.library == LIBRARY else "" for each in kind.lineage()))
        return [names(kind) for kind in self._rows[group].kinds] if group in self._rows else []

    def at(self, group: str, row: int, name: str) -> Location:
        """The cell of that attribute, or the row's first if there is no such column."""
        rows = self._rows[group]
        return rows.table.at(row, next((at for use, at in rows.places.items() if use.name == name), 0))


def home_of(folder: Path) -> Path:
    """Where the user's kinds are looked for, and results are put: the folder, or the one that a workbook is in."""
    return folder.parent if folder.is_file() else folder


def read_chain(
    folder: str | os.PathLike[str],
    models: Models | None = None,
    kinds: Iterable[Path] = (),
    plugins: Iterable[Path] = (),
    settings: Mapping[str, int | float | str] | None = None,
) -> Chain:
    """Plans the shipped world on that folder or workbook. Later plans with the same `models` compile nothing more."""
    if not os.path.exists(folder) or (Path(folder).suffix.lower() == ".csv" and Path(folder).is_file()):
        hint = "it holds items.csv, places.csv and stocks.csv; a workbook with those sheets will do too"
        raise failure(None, f"there is no folder '{folder}'", hint)
    request = Request(
        shipped("worlds") / "supply-chain.world",
        folders=(home_of(Path(folder)), *kinds),
        settings={"maxTime": 1, **(settings or {})},
        parameters={"folder": str(folder)},
        plugins=tuple(plugins),
        variation=Variation(None, {TODAY: {}}),
    )
    return Chain(plan(request, models or Models()))
