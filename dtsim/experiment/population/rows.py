"""The instances that come from tables: their names, their kinds and their values, all checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dtsim.experiment.population.references import References
from dtsim.experiment.request import written
from dtsim.lower.legend import NOBODY
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.symbols import Attribute, Column, Decision, Group, Kind, ListOf, World
from dtsim.model.types import is_reference
from dtsim.support.diagnostics import Report, did_you_mean
from dtsim.support.text import key_name, listed
from dtsim.tables.cells import is_no_value
from dtsim.tables.columns import MOST_ERRORS_A_COLUMN, Columns, is_numeric
from dtsim.tables.dates import Calendar
from dtsim.tables.spelling import loose
from dtsim.tables.table import Table

Picked = Mapping[str, Kind | str | None]  # the kind that a word names, or else a hint
_LONGEST_NAME = 200


@dataclass(eq=False)
class Rows:
    """A reference is an identity. In an attribute's values, None keeps the default."""

    table: Table
    kinds: list[Kind]
    names: list[str] = field(default_factory=list)
    values: dict[Attribute | Column, Sequence[Any]] = field(default_factory=dict)
    places: dict[Attribute | Column, int] = field(default_factory=dict)  # the column of each
    picker: int | None = None  # the column that picks the kinds
    # For setting cells later: how the table was read, and the row of each name once one has been asked for.
    columns: Columns | None = None
    references: References | None = None
    numbers: dict[str, int] = field(default_factory=dict)

    def lacking(self, group: Group, row: int, names: Sequence[str]) -> str | None:
        """Says which of these attributes the row gives no value: its references, or all if it gives none of them."""
        bound = {attribute for attribute, _ in group.bindings}
        named = [each for name in names if (each := self.kinds[row].attributes.get(name))]
        empty = [
            each for each in named if each not in bound and (each not in self.values or self.values[each][row] is None)
        ]
        causes = [
            f"the column '{self.table.headers[self.places[each]]}' is empty in this row"
            if each in self.places
            else f"the table has no column '{each.name}'"
            for each in empty
            if len(empty) == len(names) or is_reference(each.type)
        ]
        return "; ".join(causes[:2]) or None


Population = dict[Group, Rows]


def tables_key(population: Population) -> tuple[int, ...]:
    """The same for populations that differ only in cells that were set, and so have the same names and kinds."""
    return tuple(id(rows.kinds) for rows in population.values())


def expected_headers(group: Group) -> list[str]:
    used = [each.name for each in group.settable] + [each.name for each in group.columns]
    return ["name", *([group.picker] if group.picker else []), *used]


def kinds_named(tables: Mapping[Group, Table]) -> list[str]:
    words: dict[str, None] = {}
    for group, table in tables.items():
        if group.picker and (column := table.find(group.picker, _headers_for(group, tables))) is not None:
            words |= dict.fromkeys(table.columns[column])
    return [word for word in map(_kind_name, words) if loose(word).isidentifier() and len(word) < _LONGEST_NAME]


def _kind_name(cell: str) -> str:
    """A kind may also be given as its file."""
    return cell.removesuffix(".kind").replace("/", ".")


def _headers_for(group: Group, tables: Mapping[Group, Table]) -> list[str]:
    """The names that all of the table's lines look for. What one of them finds exactly, another does not take."""
    table = tables[group]
    readers = [group] if table.literal else [other for other, each in tables.items() if each is table]
    return [name for each in readers for name in expected_headers(each)]


class PopulationReader:
    """Finds the columns at once, but reads them only in `take`, as time 0 may depend on the dates of other tables."""

    def __init__(
        self, world: World, tables: Mapping[Group, Table], picked: Picked, calendar: Calendar, report: Report
    ) -> None:
        self._world = world
        self.columns = {table: Columns(table, report, calendar) for table in tables.values()}
        self._readers = []
        for group, table in tables.items():
            # Several lines may read one table. A column that picks a kind for one of them sets no attribute in any.
            pickers = {other.picker for other, each in tables.items() if each is table}
            expected = _headers_for(group, tables)
            self._readers.append(_GroupReader(group, self.columns[table], expected, picked, pickers, report))

    def take(self, calendar: Calendar) -> Population:
        for columns in self.columns.values():
            columns.calendar = calendar
        population = {reader.group: reader.rows for reader in self._readers}
        members = {group: (rows.names, rows.kinds) for group, rows in population.items()}
        for reader in self._readers:
            reader.name_by_keys(References(self._world, members))
        references = References(self._world, members)
        for reader in self._readers:
            reader.read_values(references)
        return population


class _GroupReader:
    def __init__(
        self,
        group: Group,
        columns: Columns,
        expected: list[str],
        picked: Picked,
        pickers: set[str | None],
        report: Report,
    ) -> None:
        self.group, self.columns, self.table, self.report = group, columns, columns.table, report
        uses: list[Attribute | Column] = [each for each in group.settable if each.name not in pickers]
        self.places = {
            use: at for use in (*uses, *group.columns) if (at := self.table.find(use.name, expected)) is not None
        }
        columns.numeric.update(at for use, at in self.places.items() if is_numeric(use.type))
        picker = self.table.find(group.picker, expected) if group.picker else None
        self._names = self.table.find("name", expected)
        names = [""] * len(self.table) if self._names is None else list(map(str, self.table.columns[self._names]))
        self.rows = Rows(
            self.table, self._kinds(picker, picked), names, places=self.places, picker=picker, columns=columns
        )
        self.present = Counter(self.rows.kinds)
        if self._names is not None and not self.table.literal:
            columns.is_calculated(self._names)

    def _kinds(self, column: int | None, picked: Picked) -> list[Kind]:
        base = self.group.kind
        if column is None:
            return [base] * len(self.table)
        kinds = {"": base}
        for row, cell in enumerate(self.table.columns[column]):
            if cell not in kinds:
                found = picked.get(_kind_name(cell))
                kinds[cell] = found if isinstance(found, Kind) and found.extends(base) else base
                if not isinstance(found, Kind) and not is_no_value(cell) and len(kinds) <= MOST_ERRORS_A_COLUMN:
                    hint = found or f"a kind is looked for in a file named {_kind_name(cell)}.kind"
                    self.columns.error(row, column, f"unknown kind '{cell[:60]}'", hint)
                elif isinstance(found, Kind) and not found.extends(base):
                    self.columns.error(row, column, f"the kind '{found}' does not extend '{base}'")
        return [kinds[cell] for cell in self.table.columns[column]]

    def name_by_keys(self, references: References) -> None:
        names, column = self.rows.names, self._names
        bound = {attribute for attribute, _ in self.group.bindings}
        for kind in self.present:
            if kind.key and all(part in self.places and part not in bound for part in kind.key):
                parts = [self._key_part(part, references) for part in kind.key]
                for row, key in enumerate(zip(*parts, strict=True)):
                    if not names[row] and self.rows.kinds[row] is kind and all(key):
                        names[row] = key_name(key)
        if len(set(names)) == len(names):
            return
        first: dict[str, int] = {}
        repeats = [row for row, name in enumerate(names) if name and first.setdefault(name, row) != row]
        for row in repeats[:MOST_ERRORS_A_COLUMN]:
            by_name = column is not None and bool(self.table.columns[column][row])
            at = column if by_name and column is not None else self.places[self.rows.kinds[row].key[0]]
            what, earlier = "name" if by_name else "key", self.table.lines[first[names[row]]]
            message = f"the {what} '{names[row][:60]}' is repeated: row {earlier} already has it"
            self.columns.error(row, at, message, "each must be unique in its group")

    def _key_part(self, part: Attribute, references: References) -> Sequence[str]:
        if part.type in (INTEGER, REAL, BOOLEAN):
            values = self.columns.read(self.places[part], part.type)
            return ["" if value is None else written(value) for value in values]
        cells = self.table.columns[self.places[part]]
        if not is_reference(part.type):
            return cells
        # A name keys the instance's random streams, so it must not depend on how a reference is spelt.
        spelt = {cell: references.directory(part.type).spelling(cell) for cell in set(cells)}
        return [spelt[cell] for cell in cells]

    def read_values(self, references: References) -> None:
        self.rows.references = references
        for column in self.group.columns:
            if column not in self.places and self.table.headers:
                hint = did_you_mean(column.name, self.table.headers) or f"it has {listed(self.table.headers)}"
                self.report.error(column.span, f"the table '{self.table.name}' has no column '{column.name}'", hint)
            self.rows.values[column] = []
        for use, at in self.places.items():
            if isinstance(use, Column):
                self.rows.values[use] = self._cells(use, at, self.columns.read(at, use.type, references.parser))
                continue
            holders = {kind for kind in self.present if kind.attributes.get(use.name) is use}
            if holders:
                only = None if len(holders) == len(self.present) else [kind in holders for kind in self.rows.kinds]
                self.rows.values[use] = self.columns.read(at, use.type, references.parser, only)

    def _cells(self, use: Column, at: int, values: list[Any]) -> list[Any]:
        if (use.type in (INTEGER, REAL, BOOLEAN) or isinstance(use.type, Decision)) and None in values:
            cells = enumerate(self.table.columns[at])
            for row in [row for row, x in cells if values[row] is None and (not x or is_no_value(x))][
                :MOST_ERRORS_A_COLUMN
            ]:
                hint = "fill it in; only a column named like an attribute may have gaps"
                self.columns.error(row, at, f"this cell is empty, but {use.span.text} needs a value", hint)
        empty: object = [] if isinstance(use.type, ListOf) else "" if use.type is TEXT else NOBODY
        return [empty if value is None else value for value in values]
