"""What a table holds or lacks that its author can hardly have meant."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import Any

from dtsim.check.names.loader import Loader
from dtsim.experiment.population.rows import Population, Rows, expected_headers
from dtsim.lower.analysis.times import Times
from dtsim.model import typed
from dtsim.model.basic import TEXT
from dtsim.model.symbols import Attribute, Column, Group, Kind, ListOf, World, code_of
from dtsim.support.diagnostics import Report, did_you_mean
from dtsim.support.files import Files
from dtsim.support.nodes import walk
from dtsim.support.resources import shipped
from dtsim.support.text import listed
from dtsim.syntax import ast
from dtsim.tables.cells import is_ambiguous, is_no_value, is_number
from dtsim.tables.columns import is_numeric
from dtsim.tables.dates import Calendar, orders_shown
from dtsim.tables.spelling import loose, loose_code, spellings
from dtsim.tables.table import Percentage, Table
from dtsim.tables.units import SECONDS, is_unit, scale_in, time_unit_in

# A name's last word says that it is no share and no time. In a user's kind, a rate or an amount may well be one.
_AMOUNT = re.compile(r"(?:^|[a-z_])(?:[Pp]rices?|[Cc]osts?|[Ff]ares?|[Cc]apacity|[Ll]imits?)$")
_AMOUNTS_IN_A_LIBRARY = ("rate", "amount", "refund", "ladder")
_FROM_A_DATE_CELL = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")


class TableLint:
    def __init__(self, world: World, calendar: Calendar, report: Report) -> None:
        self._world, self._calendar, self._report = world, calendar, report

    def of(self, population: Population) -> None:
        # A row of an unknown kind has cells that only that kind would use.
        only_misspelt = self._report.failed
        for table in dict.fromkeys(rows.table for rows in population.values() if not rows.table.literal):
            readers = {group: rows for group, rows in population.items() if rows.table is table}
            self._unused_columns(table, readers, only_misspelt)
            if not only_misspelt:
                self._unused_cells(table, readers)
            for group, rows in readers.items():
                self._keys(group, rows)
                for use, column in rows.places.items():
                    if is_numeric(use.type) and use in rows.values:
                        self._unit(table, column, use)
                        self._percentages(table, column, use)
                        self._dates(table, column, use, rows.values[use])
        self._spellings(population)

    def _unused_columns(self, table: Table, readers: dict[Group, Rows], only_misspelt: bool) -> None:
        expected = [name for group in readers for name in expected_headers(group)]
        for column, header in enumerate(table.headers):
            filled = (row for row, cell in enumerate(table.columns[column]) if cell and not is_no_value(cell))
            if column in table.used or not (any(table.columns[column]) or (header and not len(table))):
                continue
            if not self._needs_a_kind(table, column, filled, readers):
                hint = did_you_mean(header, expected)
                what = (
                    f"nothing uses the column '{header[:60]}'"
                    if header
                    else "this column has no header, so nothing uses it"
                )
                if hint or (len(table) and not only_misspelt):
                    self._report.warn(table.at(None, column), what, hint)

    def _unused_cells(self, table: Table, readers: dict[Group, Rows]) -> None:
        for column in sorted(table.used):
            uses = [(rows, use) for rows in readers.values() for use, at in rows.places.items() if at == column]
            if not uses or any(isinstance(use, Column) or use.name == "name" for _, use in uses):
                continue
            takers = [(rows.kinds, {x for x in set(rows.kinds) if use.name in x.attributes}) for rows, use in uses]
            if any(holders == set(kinds) for kinds, holders in takers):
                continue
            filled = (row for row, cell in enumerate(table.columns[column]) if cell and not is_no_value(cell))
            idle = [row for row in filled if not any(kinds[row] in holders for kinds, holders in takers)]
            if idle and not self._needs_a_kind(table, column, idle, readers):
                cause = f"'{takers[0][0][idle[0]]}' has no such attribute"
                self._report.warn(
                    table.at(idle[0], column), f"{table.describe(idle[0], column)}: nothing uses this, as {cause}"
                )

    def _needs_a_kind(self, table: Table, column: int, rows: Iterable[int], readers: dict[Group, Rows]) -> bool:
        """Reports a cell that some of a library's kinds would take, in a row that names none."""
        filled = list(rows)
        for group, read in readers.items():
            named = table.columns[read.picker] if read.picker is not None else [""] * len(table)
            row = next((row for row in filled if not named[row] or is_no_value(named[row])), None)
            if row is not None and group.picker and (kinds := _relatives(group.kind, table.headers[column])):
                message = f"{table.describe(row, column)}: this would be dropped, as the row names no kind that has it"
                self._report.error(
                    table.at(row, column), message, f"in the column '{group.picker}', name {listed(kinds, 'or')}"
                )
                return True
        return False

    def _keys(self, group: Group, rows: Rows) -> None:
        given = {*rows.places, *(attribute for attribute, _ in group.bindings)}
        for kind in dict.fromkeys(rows.kinds):
            for part in (each for each in kind.key if each not in given and each not in kind.defaults):
                table = rows.table
                spare = [header for column, header in enumerate(table.headers) if column not in table.used and header]
                hint = f"rename the one that holds it: nothing uses {listed(spare)}" if spare else "add it"
                message = f"this table has no column '{part.name}', which is part of the key of '{kind}'"
                self._report.warn(table.at(None, 0), message, hint)

    @cached_property
    def _times(self) -> Times:
        return Times(self._world, list(walk(self._world.code())))

    def _unit(self, table: Table, column: int, use: Attribute | Column) -> None:
        """A column that `with` reads may be converted there. A user's `age (years)` need not be a time at all."""
        unit, header = table.unit(column), table.headers[column]
        if not unit or isinstance(use, Column) or _is_written_out(table, column):
            return
        word, scale, where = time_unit_in(unit), scale_in(unit), table.at(None, column)
        if word and SECONDS[word] != self._calendar.seconds and (use.owner.library or self._times.holds(use)):
            message = (
                f"the column '{header}' is in '{unit}', but its numbers are read as they are, and {self._calendar}"
            )
            hint = f'convert them; or, if every time and rate is in that unit, set timeUnit = "{word}"'
            self._report.warn(where, message, hint)
        elif scale and (use.owner.library or scale != "percentages"):
            self._report.warn(
                where, f"the column '{header}' is in {scale}, but its numbers are read as they are", "convert them"
            )
        elif not is_unit(unit) or scale:
            self._report.note(where, f"the column '{header}' is read as '{use.name}', with its numbers as they are")

    def _dates(self, table: Table, column: int, use: Attribute | Column, values: Sequence[Any]) -> None:
        """A spreadsheet makes a date of `2-3`, and shows any number as one if its cell is so formatted."""
        if column not in table.dates and column not in table.lengths:
            return
        cells, has_dates = table.columns[column], column in table.dates
        row = next(row for row, cell in enumerate(cells) if cell and not is_no_value(cell) and not _is_plain(cell))
        hint = None
        if _is_an_amount(use) or (isinstance(use, Attribute) and use.owner.library and not self._times.holds(use)):
            doubt = f"is read as a time, which '{use.name}' is not"
        elif has_dates and any(map(_is_plain, cells)):
            doubt = "is read as a date, though other cells of this column are plain numbers"
        elif has_dates and isinstance(use, Attribute) and use.owner.library and isinstance(use.type, ListOf):
            doubt = f"is read as a date, though '{use.name}' is a length of time"
        elif has_dates and len(orders_shown(cells)) + any(map(_FROM_A_DATE_CELL.match, cells)) > 1:
            doubt, hint = "is among dates in differing orders", "a spreadsheet may have swapped days and months"
        elif has_dates and (early := [n for n, time in enumerate(values) if isinstance(time, float) and time < 0]):
            row, doubt = early[0], f"is before the start, {self._calendar.label(0)}, and so a negative time"
        else:
            return
        self._report.warn(table.at(row, column), f"{table.describe(row, column)}: '{cells[row][:60]}' {doubt}", hint)

    def _percentages(self, table: Table, column: int, use: Attribute | Column) -> None:
        is_amount = isinstance(use, Attribute) and (_is_an_amount(use) or use.name.lower().endswith("time"))
        cells = table.columns[column] if is_amount else ()
        euros = table.columns[column] if table.separator == "," and "€" in "".join(table.columns[column]) else ()
        if (
            row := next((row for row, x in enumerate(euros) if "€" in x and "." in x and is_ambiguous(x)), None)
        ) is not None:
            message = f"{table.describe(row, column)}: the point in '{euros[row]}' may set off thousands"
            self._report.warn(table.at(row, column), message, "write it with no mark, or with one more digit")
        row = next((row for row, cell in enumerate(cells) if "%" in cell or type(cell) is Percentage), None)
        if row is not None:
            message = f"{table.describe(row, column)}: a percentage is only a number here: 90% is read as 0.9"
            self._report.warn(table.at(row, column), message, f"write the {use.name} itself")

    def _spellings(self, population: Population) -> None:
        """Texts are compared exactly. Those of a library's own vocabulary are put right, and others are told."""
        seen: dict[str, dict[str, str]] = {}
        for rows in (each for each in population.values() if not each.table.literal):
            for use, values in rows.values.items():
                if isinstance(use, Attribute) and use.type in (TEXT, ListOf(TEXT)):
                    if use.owner.library and use.type is TEXT:
                        known = vocabulary(self._world)
                        rows.values[use] = [known.get(loose(text), text) if text else text for text in values]
                    if use.owner.library or use in self._compared:
                        self._variants(rows, use, seen.setdefault(use.name, {}))

    def _variants(self, rows: Rows, use: Attribute, seen: dict[str, str]) -> None:
        for row, value in enumerate(rows.values[use]):
            for text in value if isinstance(value, list) else filter(None, [value]):
                if len(text) > 1 and (first := seen.setdefault(loose_code(text), text)) != text:
                    where = rows.table.describe(row, rows.places[use])
                    message = f"{where}: '{text[:60]}' is another text than '{first[:60]}', which another row has"
                    self._report.warn(
                        rows.table.at(row, rows.places[use]), message, "spell them alike, if they are one"
                    )
                    return

    @cached_property
    def _compared(self) -> set[Attribute]:
        """The attributes whose texts are compared, or are keys."""
        kinds, nodes = self._world.kinds, walk(self._world.code())
        sides = [
            x for node in nodes if isinstance(node, typed.Apply) and node.name in ("==", "!=") for x in node.operands
        ]
        sides += [key for kind in kinds for each in kind.statistics.values() for key in each.breakdown.values()]
        return {each.attribute for each in sides if isinstance(each, typed.AttributeOf)}


@lru_cache(maxsize=4)
def vocabulary(world: World) -> dict[str, str]:
    """The texts that the libraries know, by their loose spellings."""
    code = list(walk(tuple(code_of(kind) for kind in world.kinds if kind.library)))
    words = [each.value for each in code if isinstance(each, typed.Literal)]
    words += [answer for each in code if isinstance(each, typed.ManyWay) for answer, _ in each.branches]
    return {loose(word): word for word in words if isinstance(word, str) and loose(word)}


def _is_an_amount(use: Attribute | Column) -> bool:
    is_libraries = isinstance(use, Attribute) and bool(use.owner.library)
    return bool(_AMOUNT.search(use.name)) or (is_libraries and use.name in _AMOUNTS_IN_A_LIBRARY)


def _is_plain(cell: str) -> bool:
    return all(is_number(item.strip()) for item in cell.split("|"))


def _is_written_out(table: Table, column: int) -> bool:
    """Whether each cell has its own unit, as `2 weeks` and `5%` do."""
    return all(re.search("[a-z%:]", cell, re.I) or type(cell) is Percentage for cell in table.columns[column] if cell)


def _relatives(base: Kind, header: str) -> list[str]:
    """The library's kinds that extend this one and have an attribute for the header, whether loaded or not."""
    if not base.library:
        return []
    files, folder = Files(), shipped("kinds") / base.library
    units = (Loader(files, path).given(path) for path in files.beside(folder, ".kind"))
    kinds = {each.path.name: each.syntax for each in units if isinstance(each.syntax, ast.Kind)}
    found = []
    for kind in kinds.values():
        lineage = [kind]
        while (parent := lineage[-1].parent) and lineage[-1].name.word != base.name:
            file = f"{parent.word.rpartition('.')[2]}.kind" if isinstance(parent, ast.Name) else str(parent.value)
            if file not in kinds:  # another library's
                break
            lineage.append(kinds[file])
        names = {loose(each.name.word) for relative in lineage[:-1] for each in relative.attributes}
        if lineage[-1].name.word == base.name and names & set(spellings(header)[2:]):
            found.append(kind.name.word)
    return found
