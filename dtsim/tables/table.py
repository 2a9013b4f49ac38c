"""A table as columns of trimmed text, each cell knowing where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dtsim.support.diagnostics import Location, failure
from dtsim.tables.spelling import spellings, with_unit

Row = tuple[int, Sequence[str]]  # its line, and its cells


class Exact(str):
    """A number from a workbook, written as Python would, whatever the marks of the cells around it."""

    __slots__ = ()


class Percentage(Exact):
    """One that the workbook shows as a percentage."""

    __slots__ = ()


class Uncalculated(str):
    """A formula whose value the workbook does not hold."""

    __slots__ = ()
    REASON = "this is a formula whose value was never saved"
    HINT = "open the file in a spreadsheet, have it work the formulas out, and save it"


class Blob(Uncalculated):
    """A database's bytes, which are no more a value than that."""

    __slots__ = ()
    REASON = "this is a BLOB, which is neither a text nor a number"
    HINT = "read it through a view that converts it, as with CAST or hex"


@dataclass(eq=False)
class Table:
    """`lines` has the line of the file, or the row of the sheet, for each row. `units` are those under the headers.

    A `literal` table is read as dtsim 0.2 read it, so that a run of that version can be replayed.
    """

    path: Path
    headers: list[str]
    columns: list[Sequence[str]]
    header_line: int
    lines: Sequence[int]
    separator: str = ","
    sheet: str | None = None
    units: Sequence[str] = ()
    literal: bool = False
    # The columns that have been found, and those in which a date or a length of time has been read.
    used: set[int] = field(default_factory=set)
    dates: set[int] = field(default_factory=set)
    lengths: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def name(self) -> str:
        return name_of(self.path, self.sheet)

    def unit(self, column: int) -> str:
        return with_unit(self.headers[column])[1] or (self.units[column] if column < len(self.units) else "")

    def find(self, name: str, others: Sequence[str] = ()) -> int | None:
        """The column whose header is most like the name: the same, in another letter case, spaced, or with a unit.

        `others` are the other names in use. A header that is more like one of those is not this name's.
        """
        written = [spellings(header) for header in self.headers]
        names = {each: spellings(each, has_unit=False) for each in (*others, name)}
        for level in range(2 if self.literal else len(names[name])):
            forms = {each: spelt[level] for each, spelt in names.items()}
            found = [n for n, header in enumerate(written) if header[level] == forms[name] and header[level]]
            found = [n for n in found if not any(_alike(written[n], spelt, level) for spelt in names.values())]
            if found:
                rivals = [
                    x for x in names if forms[x] == forms[name] and not any(_alike(h, names[x], level) for h in written)
                ]
                self._refuse_doubt(name, found, sorted(rivals))
                self.used.update(found)
                return found[0]
        return None

    def _refuse_doubt(self, name: str, found: list[int], rivals: list[str]) -> None:
        if len(rivals) > 1:
            options = " or ".join(f"'{each}'" for each in rivals)
            message = f"the column '{self.headers[found[0]]}' is ambiguous: it could be {options}"
            raise failure(self.at(None, found[0]), message, "write its header exactly")
        if len(found) > 1:
            message = f"there is more than one column for '{name}'"
            raise failure(self.at(None, found[1]), message, "remove or rename one")

    def at(self, row: int | None, column: int) -> Location:
        """A cell, or with no row a header. Its column is counted in cells."""
        cells = self.headers if row is None else [each[row] for each in self.columns]
        shown = [cell[:40] for cell in cells[max(0, column - 5) : column + 4]]
        before = shown[: column - max(0, column - 5)]
        caret = sum(len(cell) + 1 for cell in before)
        line = self.header_line if row is None else self.lines[row]
        width = len(cells[column][:40]) if cells else 1
        return Location(self.name, line, column + 1, self.separator.join(shown), caret, max(1, width))

    def describe(self, row: int, column: int) -> str:
        return f"row {self.lines[row]}, column '{self.headers[column]}'"


def name_of(path: Path, sheet: str | None) -> str:
    return f"{path}#{sheet}" if sheet else str(path)


def _alike(header: tuple[str, ...], name: tuple[str, ...], below: int) -> bool:
    return any(header[level] == name[level] for level in range(below))
