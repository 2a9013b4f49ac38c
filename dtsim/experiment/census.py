"""The instances that come from tables: their names, their kinds and their values, all checked."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from dtsim.check.symbols import (
    BOOLEAN,
    INTEGER,
    REAL,
    TEXT,
    Attribute,
    Column,
    Decision,
    Group,
    Kind,
    ListOf,
    Type,
    World,
)
from dtsim.check.types import described
from dtsim.diagnostics import Report, did_you_mean
from dtsim.experiment.request import key_name, written
from dtsim.lower.legend import INDEX_BITS, NOBODY
from dtsim.tables.cells import Unreadable
from dtsim.tables.columns import MOST_ERRORS_A_COLUMN, Columns, Parser, is_numeric
from dtsim.tables.table import Table
from dtsim.text import listed


@dataclass(eq=False)
class Rows:
    """A reference is an identity. In an attribute's values, None keeps the default."""

    table: Table
    kinds: list[Kind]
    names: list[str] = field(default_factory=list)
    values: dict[Attribute | Column, list[Any]] = field(default_factory=dict)


Census = dict[Group, Rows]


def expected_headers(group: Group) -> list[str]:
    used = [each.name for each in group.settable] + [each.name for each in group.columns]
    return ["name", *([group.picker] if group.picker else []), *used]


def _kind_column(group: Group, table: Table) -> int | None:
    return table.find(group.picker, expected_headers(group)) if group.picker else None


def kinds_named(group: Group, table: Table) -> list[str]:
    column = _kind_column(group, table)
    words = dict.fromkeys(table.columns[column] if column is not None else ())
    return [_kind_name(word) for word in words if word and _kind_name(word).replace(".", "_", 1).isidentifier()]


def _kind_name(cell: str) -> str:
    """A kind may also be given as its file."""
    return cell.removesuffix(".kind").replace("/", ".")


def take(
    world: World, tables: Mapping[Group, Table], picked: Mapping[str, Kind | str | None], report: Report
) -> Census:
    # Several lines may read one table. A column that picks a kind for one of them sets no attribute in any.
    pickers = {(table.path, group.picker) for group, table in tables.items()}
    readers = [
        _GroupReader(group, table, picked, {name for path, name in pickers if path == table.path}, report)
        for group, table in tables.items()
    ]
    census = {reader.group: reader.rows for reader in readers}
    references = _References(world, census)
    for reader in readers:
        reader.read_values(references)
    for reader in readers:
        # A row of an unknown kind has cells that only that kind would use.
        reader.warn_of_unused_columns(only_misspelt=not all(each.knows_its_kinds for each in readers))
    return census


class _References:
    def __init__(self, world: World, census: Census) -> None:
        self._world, self._census = world, census
        self.parser = cache(self._parser)

    def _named(self, group: Group, fits: set[Kind]) -> Iterator[tuple[str, int]]:
        """The names and identities of its members of those kinds."""
        rows = self._census.get(group)
        names, kinds = (rows.names, rows.kinds) if rows else ([group.name] * group.single, [group.kind])
        members = zip(names, itertools.count(group.number << INDEX_BITS))
        return itertools.compress(members, map(fits.__contains__, kinds))

    def _parser(self, wanted: Type) -> Parser:
        if isinstance(wanted, Decision):
            return partial(_tree_number, wanted)
        fits = {kind for kind in self._world.kinds if not isinstance(wanted, Kind) or kind.extends(wanted)}
        known = {
            name: dict(self._named(group, fits))
            for name, group in self._world.groups.items()
            if fits & set(group.kinds)
        }
        for identities in known.values():
            identities.pop("", None)

        def holders(name: str) -> list[str]:
            return [group for group, identities in known.items() if name in identities]

        only = next(iter(known.values())) if len(known) == 1 else {}

        def parse(cell: str) -> int:
            if (identity := only.get(cell)) is not None:
                return identity
            # dtsim itself writes an apostrophe before a name that a spreadsheet would run.
            groups = holders(name := cell) or holders(name := cell.removeprefix("'"))
            if not groups and cell.endswith("]"):
                group, _, name = cell[:-1].partition("[")
                groups = [group] * (group in holders(name))
            if len(groups) == 1:
                return known[groups[0]][name]
            if groups:
                options = listed((f"{group}[{cell}]" for group in groups), "or")
                raise Unreadable("is ambiguous: it fits more than one instance", f"write {options}")
            if cell in ("", "none"):
                return NOBODY
            names = list({name: 0 for identities in known.values() for name in itertools.islice(identities, 5000)})
            hint = did_you_mean(cell, names) or (f"there are {listed(names)}" if names else None)
            raise Unreadable(f"is unknown: it is not the name of {described(wanted)}", hint)

        return parse


def _tree_number(decision: Decision, cell: str) -> int:
    if cell not in decision.named:
        hint = did_you_mean(cell, decision.named) or f"it has {listed(decision.named) or 'none'}"
        raise Unreadable(f"is not the name of {described(decision)}", hint)
    return list(decision.named).index(cell)


class _GroupReader:
    def __init__(
        self,
        group: Group,
        table: Table,
        picked: Mapping[str, Kind | str | None],
        pickers: set[str | None],
        report: Report,
    ) -> None:
        self.group, self.table, self.report = group, table, report
        expected = expected_headers(group)
        uses: list[Attribute | Column] = [
            *(each for each in group.settable if each.name not in pickers),
            *group.columns,
        ]
        self.places = {use: at for use in uses if (at := table.find(use.name, expected)) is not None}
        self.columns = Columns(table, [at for use, at in self.places.items() if is_numeric(use.type)], report)
        self.knows_its_kinds = True
        self.rows = Rows(table, self._kinds(picked))
        self.present = Counter(self.rows.kinds)
        self._name(table.find("name", expected))

    def _kinds(self, picked: Mapping[str, Kind | str | None]) -> list[Kind]:
        column, base = _kind_column(self.group, self.table), self.group.kind
        if column is None:
            return [base] * len(self.table)
        kinds = {"": base}
        for row, cell in enumerate(self.table.columns[column]):
            if cell not in kinds:
                found = picked.get(_kind_name(cell))
                kinds[cell] = found if isinstance(found, Kind) and found.extends(base) else base
                self.knows_its_kinds &= kinds[cell] is found
                if not isinstance(found, Kind) and len(kinds) <= MOST_ERRORS_A_COLUMN:
                    hint = found or f"a kind is looked for in a file named {_kind_name(cell)}.kind"
                    self.columns.error(row, column, f"unknown kind '{cell}'", hint)
                elif isinstance(found, Kind) and not found.extends(base):
                    self.columns.error(row, column, f"the kind '{found}' does not extend '{base}'")
        return [kinds[cell] for cell in self.table.columns[column]]

    def _name(self, column: int | None) -> None:
        names = self.rows.names = (
            [""] * len(self.table) if column is None else list(map(str, self.table.columns[column]))
        )
        bound = {attribute for attribute, _ in self.group.bindings}
        for kind in self.present:
            if kind.key and all(part in self.places and part not in bound for part in kind.key):
                parts = [self._key_part(part) for part in kind.key]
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
            message = f"the {what} '{names[row]}' is repeated: row {earlier} already has it"
            self.columns.error(row, at, message, "each must be unique in its group")

    def _key_part(self, part: Attribute) -> Sequence[str]:
        if part.type in (INTEGER, REAL, BOOLEAN):
            return [
                "" if value is None else written(value) for value in self.columns.read(self.places[part], part.type)
            ]
        return self.table.columns[self.places[part]]

    def read_values(self, references: _References) -> None:
        for column in self.group.columns:
            if column not in self.places and self.table.headers:
                hint = did_you_mean(column.name, self.table.headers) or f"it has {listed(self.table.headers)}"
                self.report.error(column.span, f"the table '{self.table.path}' has no column '{column.name}'", hint)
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
        if use.type in (INTEGER, REAL, BOOLEAN) or isinstance(use.type, Decision):
            for row in [row for row, cell in enumerate(self.table.columns[at]) if not cell][:MOST_ERRORS_A_COLUMN]:
                hint = "fill it in; only a column named like an attribute may have gaps"
                self.columns.error(row, at, f"this cell is empty, but {use.span.text} needs a value", hint)
        empty: object = [] if isinstance(use.type, ListOf) else "" if use.type is TEXT else NOBODY
        return [empty if value is None else value for value in values]

    def warn_of_unused_columns(self, only_misspelt: bool) -> None:
        for column, header in enumerate(self.table.headers):
            if column not in self.table.used and (any(self.table.columns[column]) or (header and not len(self.table))):
                hint = did_you_mean(header, expected_headers(self.group))
                message = (
                    f"nothing uses the column '{header}'" if header else "this column has no header, so nothing uses it"
                )
                if hint or not only_misspelt:
                    self.report.warn(self.table.at(None, column), message, hint)
        if not only_misspelt:
            self._warn_of_unused_cells()

    def _warn_of_unused_cells(self) -> None:
        readers = {at for use, at in self.places.items() if isinstance(use, Column)}
        for at in dict.fromkeys(at for at in self.places.values() if at not in readers):
            names = {use.name for use, place in self.places.items() if place == at} - {"name"}
            lacking = {kind for kind in self.present if names and names.isdisjoint(kind.attributes)}
            cells = zip(self.table.columns[at], self.rows.kinds, strict=True) if lacking else ()
            if (row := next((n for n, (cell, kind) in enumerate(cells) if cell and kind in lacking), None)) is not None:
                cause = f"'{self.rows.kinds[row]}' has no such attribute"
                message = f"{self.table.describe(row, at)}: nothing uses this, as {cause}"
                self.report.warn(self.table.at(row, at), message)
