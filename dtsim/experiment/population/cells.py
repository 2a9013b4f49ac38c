"""Reads and sets the cells of a population, with no table read again and no column copied for one cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from dtsim.experiment.population.lint import vocabulary
from dtsim.experiment.population.rows import Population, Rows
from dtsim.experiment.request import Value, written
from dtsim.lower.legend import INDEX_BITS, NOBODY
from dtsim.model.basic import TEXT
from dtsim.model.cells import Cell, Use, as_written
from dtsim.model.symbols import Attribute, Column, Decision, ListOf, Parameter, Type
from dtsim.model.types import described
from dtsim.support.diagnostics import Report, did_you_mean, failure
from dtsim.support.text import listed
from dtsim.tables.cells import Unreadable
from dtsim.tables.columns import Columns, parser
from dtsim.tables.spelling import loose

Change = tuple[Cell, Mapping[int, Value]]  # the new value in each of those rows
_MOST_OFFERED = 5_000


class _Patched(Sequence[Any]):
    """A column with some other values. With no `base`, the table lacks the column."""

    def __init__(self, base: Sequence[Any] | None, size: int, changes: dict[int, Any]) -> None:
        self.base, self._size, self.changes = base, size, changes

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, row: Any) -> Any:
        return self.changes[row] if row in self.changes else None if self.base is None else self.base[row]

    def __iter__(self) -> Iterator[Any]:
        values = [None] * self._size if self.base is None else list(self.base)
        for row, value in self.changes.items():
            values[row] = value
        return iter(values)


def with_cells(population: Population, values: Mapping[Parameter, Value]) -> Population:
    """Another population, with the cells and columns among `values` set. A cell wins over its column."""
    cells = [(cell, value) for cell, value in values.items() if isinstance(cell, Cell)]
    return changed(population, [(cell, dict.fromkeys(rows_of(population, cell), value)) for cell, value in cells])


def changed(population: Population, changes: Sequence[Change]) -> Population:
    fresh: dict[Use, dict[int, Any]] = {}
    setters: dict[tuple[Use, int | None], Cell] = {}
    for cell, values in sorted(changes, key=lambda change: change[0].instance is not None):
        # Lines that share a table give a cell several names.
        own = None if cell.instance is None else _row(population[cell.group], cell, cell.instance)
        if setters.setdefault(place := (cell.uses[0], own), cell) != cell:
            raise failure(cell.span, f"'{cell.name}' is given twice: '{setters[place].name}' is the same", "keep one")
        for group, use in cell.uses:
            rows = population[group]
            holders = {kind for kind in group.kinds if isinstance(use, Column) or kind.attributes.get(use.name) is use}
            held = {row: value for row, value in values.items() if rows.kinds[row] in holders}
            if own is not None:
                # A cell that is to stay as it was still wins over its column.
                fresh.get((group, use), {}).pop(own, None)
            if held:
                fresh.setdefault((group, use), {}).update(_stored(rows, cell, use, held))
    result = dict(population)
    for (group, use), found in fresh.items():
        rows, old = result[group], result[group].values.get(use)
        if isinstance(old, _Patched):
            found = old.changes | found
            old = old.base
        column: Sequence[Any] = _Patched(old, len(rows.kinds), found)
        result[group] = replace(rows, values={**rows.values, use: list(column) if len(found) > 1000 else column})
    return result if fresh else population


def _stored(rows: Rows, cell: Cell, use: Attribute | Column, values: Mapping[int, Value]) -> Mapping[int, Any]:
    """The values as reading the table would have left them."""
    assert rows.references
    if use.type == cell.type and use.type is not TEXT:
        wraps = isinstance(use.type, ListOf)
        return {row: x if isinstance(x, list) else [x] for row, x in values.items()} if wraps else values
    parse, texts = parser(use.type, ".", rows.references.parser), {row: written(x) for row, x in values.items()}
    is_libraries = isinstance(use, Attribute) and use.owner.library and use.type is TEXT
    known, read = vocabulary(rows.references.world) if is_libraries else {}, {}
    for text in dict.fromkeys(texts.values()):
        try:
            read[text] = known.get(loose(text)) or parse(text)
        except Unreadable as fault:
            raise failure(cell.span, f"'{cell.name}' cannot be set: '{text[:60]}' {fault.reason}", fault.hint) from None
    return {row: read[text] for row, text in texts.items()}


def rows_of(population: Population, cell: Cell) -> list[int]:
    """Those that it stands for: its instance's, or each whose kinds have the column."""
    rows = population[cell.group]
    found: Sequence[int] = range(len(rows.kinds)) if cell.instance is None else [_row(rows, cell, cell.instance)]
    holding: set[int] = set()
    for group, use in cell.uses:
        kinds = population[group].kinds
        holders = {kind for kind in group.kinds if isinstance(use, Column) or kind.attributes.get(use.name) is use}
        holding.update(row for row in found if kinds[row] in holders)
    if cell.instance is not None and not holding:
        kind = population[cell.uses[0][0]].kinds[found[0]]
        message = f"there is no '{cell.name}': its row makes {described(kind)}, which has no '{cell.column}'"
        raise failure(cell.span, message, did_you_mean(cell.column, kind.attributes))
    return sorted(holding)


def _row(rows: Rows, cell: Cell, name: str) -> int:
    if not rows.numbers:
        # Spaces after commas are lost in `group[a, b]`.
        rows.numbers.update({each.replace(", ", ","): row for row, each in enumerate(rows.names) if ", " in each})
        rows.numbers.update({str(row): row for row, each in enumerate(rows.names) if not each})
        rows.numbers.update({each: row for row, each in enumerate(rows.names) if each})
    if name in rows.numbers:
        return rows.numbers[name]
    offered = [each or str(row) for row, each in enumerate(rows.names[:_MOST_OFFERED])]
    hint = did_you_mean(name, offered) or f"it has {listed(map(repr, offered), most=6) or 'none'}"
    if offered and not any(rows.names):
        hint = f"its table gives them no names, so they go by their numbers, from 0 to {len(rows.names) - 1}"
    if name == "*":
        hint = f"write {cell.group.name}.{cell.column} for the whole column; only --vary takes [*]"
    raise failure(cell.span, f"the group '{cell.group.name}' has no instance '{name}'", hint)


def filled(population: Population, cell: Cell, wanted: Sequence[int]) -> list[Value | None]:
    """What the column holds in those rows, with None for an empty cell."""
    if not cell.uses:
        return _unread(population[cell.group], cell, wanted)
    found: list[Value | None] = [None] * len(wanted)
    for group, use in cell.uses:
        if (column := population[group].values.get(use)) is not None and None in found:
            whole = list(column) if len(wanted) > 1 else column
            values = [whole[row] for row in wanted]
            if use.type != cell.type:
                values = [None if x is None else as_cell(population, cell, use.type, x) for x in values]
            found = [new if old is None else old for old, new in zip(found, values, strict=True)]
    return found


def as_cell(population: Population, cell: Cell, type_: Type, value: Any) -> Value:
    """An attribute's value in the column's own type, with instances and trees by their names."""
    if isinstance(type_, ListOf):
        items: list[Any] = [as_cell(population, cell, type_.item, each) for each in value]
        return items
    if isinstance(type_, Decision):
        return list(type_.named)[int(value)]
    if as_written(type_) is not type_:
        return "none" if value == NOBODY else _name(population, cell, value)
    own: Value = parser(cell.type.item if isinstance(cell.type, ListOf) else cell.type, ".")(written(value))
    return own


def _name(population: Population, cell: Cell, identity: int) -> str:
    references = population[cell.group].references
    assert references
    group = list(references.world.groups.values())[identity >> INDEX_BITS]
    return population[group].names[identity % (1 << INDEX_BITS)] if group in population else group.name


def _unread(rows: Rows, cell: Cell, wanted: Sequence[int]) -> list[Value | None]:
    """A column that only a formula reads."""
    assert rows.columns
    if cell.column == "name":
        return [rows.names[row] for row in wanted]
    table, report = rows.table, Report()
    if (at := table.find(cell.column)) is None:
        hint = did_you_mean(cell.column, table.headers) or f"it has {listed(table.headers)}"
        raise failure(cell.span, f"the table '{table.name}' has no column '{cell.column}'", hint)
    columns = Columns(table, report, rows.columns.calendar)
    columns.numeric = {*rows.columns.numeric, at}
    values = columns.read(at, cell.type)
    report.raise_errors()
    empty: Value | None = [] if isinstance(cell.type, ListOf) else "" if cell.type is TEXT else None
    return [empty if values[row] is None else values[row] for row in wanted]
