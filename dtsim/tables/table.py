"""A table as columns of trimmed text, each cell knowing where it came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dtsim.diagnostics import Location, failure


class Exact(str):
    """A number from a workbook, written as Python would, whatever the marks of the cells around it."""

    __slots__ = ()


@dataclass(eq=False)
class Table:
    """`lines` has the line of the file, or the row of the sheet, for each row."""

    path: Path
    headers: list[str]
    columns: list[Sequence[str]]
    header_line: int
    lines: Sequence[int]
    separator: str = ","
    used: set[int] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str, others: Sequence[str] = ()) -> int | None:
        """The column with exactly that header or, if that leaves no doubt, in any letter case.

        `others` are the other names in use, which have the first claim on their own spellings.
        """
        found = [number for number, header in enumerate(self.headers) if header == name]
        if not found:
            folded = name.casefold()
            found = [n for n, h in enumerate(self.headers) if h.casefold() == folded and h not in others]
            rivals = [other for other in others if other.casefold() == folded and other not in self.headers]
            if found and len({name, *rivals}) > 1:
                options = " or ".join(f"'{each}'" for each in sorted({name, *rivals}))
                message = f"the column '{self.headers[found[0]]}' is ambiguous: it could be {options}"
                raise failure(self.at(None, found[0]), message, "write its header exactly")
        if len(found) > 1:
            raise failure(
                self.at(None, found[1]), f"there is more than one column for '{name}'", "remove or rename one"
            )
        self.used.update(found)
        return found[0] if found else None

    def at(self, row: int | None, column: int) -> Location:
        """A cell, or with no row a header. Its column is counted in cells."""
        cells = self.headers if row is None else [each[row] for each in self.columns]
        shown = [cell[:40] for cell in cells[max(0, column - 5) : column + 4]]
        before = shown[: column - max(0, column - 5)]
        caret = sum(len(cell) + 1 for cell in before)
        line = self.header_line if row is None else self.lines[row]
        width = len(cells[column][:40]) if cells else 1
        return Location(str(self.path), line, column + 1, self.separator.join(shown), caret, max(1, width))

    def describe(self, row: int, column: int) -> str:
        return f"row {self.lines[row]}, column '{self.headers[column]}'"
