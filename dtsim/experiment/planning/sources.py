"""Finds the file, and the sheet, behind each line of a world that reads a table."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.population.rows import expected_headers
from dtsim.experiment.request import Request, Value, Values
from dtsim.model import typed
from dtsim.model.symbols import Group
from dtsim.support.diagnostics import Diagnostic, Location, Report, Span, did_you_mean, failure
from dtsim.support.files import Files, portable
from dtsim.support.text import listed
from dtsim.tables.layout import Expected
from dtsim.tables.reading import BOOK_ENDINGS, WORKBOOK_ENDINGS, TableFile
from dtsim.tables.spelling import loose, singular
from dtsim.tables.table import Table

_ENDINGS = (".csv", *WORKBOOK_ENDINGS)
_SHEET = re.compile(rf"(.*?(?:{'|'.join(map(re.escape, ('.csv', *BOOK_ENDINGS)))}))[#!/](.+)", re.I | re.S)


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#Stocks` names a sheet. So does `book.xlsx/stocks.csv`, so that a workbook can stand for a folder."""
    found = _SHEET.fullmatch(path.as_posix())
    return (Path(found[1]), found[2].removesuffix(".csv")) if found else (path, None)


@dataclass
class Sources:
    """What has been read, which is kept for when the model is checked again with more kinds."""

    files: Files
    _opened: dict[Path, TableFile] = field(default_factory=dict)
    _parsed: dict[tuple[Path, str | None], tuple[Table, list[Diagnostic]]] = field(default_factory=dict)

    def open(
        self, wanted: Path, named_at: Span | None, report: Report, in_any_form: bool
    ) -> tuple[TableFile, str | None] | None:
        """The file, and the sheet that is asked for. `in_any_form`, a workbook may stand for a CSV file."""
        path, sheet = (wanted, None) if self.files.find(wanted) else split_sheet(wanted)
        endings = _ENDINGS if in_any_form and path.suffix == ".csv" else (path.suffix.lower(),)
        beside = [each for each in self.files.beside(path.parent, "") if loose(each.stem) == loose(path.stem)]
        alike = [each for ending in endings for each in beside if each.suffix.lower() == ending and each.is_file()]
        exact = (self.files.find(each) for each in (path, *(path.with_suffix(each) for each in endings[1:])))
        found = next(filter(None, exact), None) or (self.files.find_as(path, alike[0]) if alike else None)
        if found is None:
            return None
        if found.name != path.name and found.name in (each.name for each in alike):
            report.note(Location(str(found)), f"this file is read as '{path.name}'")
        for other in (each for each in alike if each.name.casefold() != found.name.casefold()):
            report.warn(
                Location(str(other)), f"'{other.name}' is not read, as '{found.name}' is", "keep only one of them"
            )
        if found not in self._opened:
            self._opened[found] = TableFile.read(self.files, found, named_at)
            self._opened[found].keep_in(self.files)
        return self._opened[found], sheet

    def missing(self, wanted: Path, named_at: Span | None) -> Exception:
        path = split_sheet(wanted)[0]
        beside = (each.name for ending in (".csv", *BOOK_ENDINGS) for each in self.files.beside(path.parent, ending))
        return failure(named_at, f"cannot find the table '{path}'", did_you_mean(path.name, beside))

    def table(
        self, file: TableFile, sheet: str | None, expected: Expected, named_at: Span | None, report: Report
    ) -> Table:
        """With few known headers, the kinds that are loaded since may show that the header is another row."""
        key = file.path, sheet
        if key not in self._parsed or not expected.is_sure_of(self._parsed[key][0]):
            told, table = Report(), None
            # The error is made outside the handler, whose traceback holds all that had been read.
            with suppress(MemoryError):
                table = file.table(sheet, expected, told)
            if table is None:
                raise failure(named_at, f"out of memory while reading '{file.path}'")
            self._parsed[key] = table, told.diagnostics
            file.keep_in(self.files)
        report.extend(self._parsed[key][1])
        return replace(self._parsed[key][0], used=set(), dates=set(), lengths=set())

    def sheet(
        self, wanted: Path, sheet_name: str, expected: Expected, named_at: Span | None, report: Report
    ) -> tuple[TableFile, str | None]:
        """Where a table is that makes no instances. In a workbook, a sheet of that name is the likeliest."""
        if not (opened := self.open(wanted, named_at, report, in_any_form=False)):
            raise self.missing(wanted, named_at)
        file, name = opened
        sheet = file.sheet_named(name) if name else file.likeliest_sheet([sheet_name], expected, report)
        if name and not sheet:
            raise failure(named_at, *file.no_such_sheet(name))
        return file, sheet

    def named(self, wanted: Path, sheet_name: str, expected: Expected, named_at: Span | None, report: Report) -> Table:
        return self.table(*self.sheet(wanted, sheet_name, expected, named_at, report), expected, named_at, report)


class WorldTables:
    """`given` are the values from the command line, whose paths start from the current folder."""

    def __init__(
        self, sources: Sources, request: Request, evaluator: Evaluator, given: list[Value], report: Report
    ) -> None:
        self._sources, self._request, self._report = sources, request, report
        self._evaluator, self._given = evaluator, given
        self._groups = {group: group.table for group in evaluator.world.groups.values() if group.table}
        # Several lines may read one table, and must agree on where its header is.
        self._expected = Expected((x for group in self._groups for x in expected_headers(group)), request.literal)
        self._found: dict[tuple[str, ...], Table] = {}
        self._tables: dict[tuple[TableFile, str | None], Table] = {}
        self._nothing = Table(Path(), [], [], 1, [])

    def of(self, parameters: Values) -> tuple[tuple[Group, Table], ...]:
        found = []
        for group, path in self._groups.items():
            nodes = self._parts(path, parameters)
            parts = [str(self._evaluator.value(node, parameters)) for node in nodes]
            if (key := (path.span.text, str(group.optional), *parts)) not in self._found:
                self._found[key] = self._find(group, path.span, nodes[-1], parts) if parts[-1] else self._nothing
            found.append((group, self._found[key]))
        return tuple(found)

    def _parts(self, node: typed.Expression, parameters: Values) -> list[typed.Expression]:
        if isinstance(node, typed.Apply) and node.name == "If":
            condition, yes, no = node.operands
            return self._parts(yes if self._evaluator.value(condition, parameters) else no, parameters)
        if isinstance(node, typed.Apply) and _is_joined(node):
            return [part for operand in node.operands for part in self._parts(operand, parameters)]
        # A default that is joined from parts is as if it were written in the line.
        if isinstance(node, typed.Parameter) and _is_joined(default := node.parameter.default):
            value = parameters[node.parameter]
            if default and value not in self._given and value == self._evaluator.value(default, parameters):
                return self._parts(default, parameters)
        return [node]

    def _find(self, group: Group, span: Span, last: typed.Expression, parts: list[str]) -> Table:
        folder = Path() if parts[0] in self._given else self._request.world.parent
        wanted, is_written = folder.joinpath(*map(portable, parts)), isinstance(last, typed.Literal)
        # A table that the user named is never optional: that would hide a slip of the keyboard.
        is_optional = group.optional and is_written
        opened = self._sources.open(wanted, span, self._report, is_written or parts[-1] not in self._given)
        if opened is None and not is_optional:
            raise self._sources.missing(wanted, span)
        if opened is None:
            self._warn_of_near_names(wanted)
            return self._nothing
        file, name = opened
        if name is None:
            readers = [each for each, path in self._groups.items() if path.span.text == span.text]
            own = Expected(x for each in readers for x in expected_headers(each))
            expected = self._expected if self._request.literal else own
            sheet = file.likeliest_sheet(list(_names_for(last, readers)), expected, self._report)
        elif (sheet := file.sheet_named(name)) is None:
            if is_optional and file.sheets and "/" not in portable(parts[-1]) and parts[-1].endswith(".csv"):
                return self._nothing
            raise failure(span, *file.no_such_sheet(name))
        if (file, sheet) not in self._tables:
            self._tables[file, sheet] = self._sources.table(file, sheet, self._expected, span, self._report)
        return self._tables[file, sheet]

    def _warn_of_near_names(self, wanted: Path) -> None:
        """Such as `change.csv`, `changes (1).csv` and `changes.csv.txt`."""
        for each in self._sources.files.beside(wanted.parent, ""):
            stem = re.sub(r"(?i)(?:[ _-]*(?:\(\d+\)|copy|\d+))+$", "", each.name.partition(".")[0])
            if singular(stem) == singular(wanted.stem) and each.suffix.lower() in (*_ENDINGS, ".txt", ".tsv"):
                message = f"'{each.name}' is not read, and there is no '{wanted.name}'"
                self._report.warn(Location(str(each)), message, "rename it, if it is that table")

    def note_unread_sheets(self) -> None:
        for file in dict.fromkeys(file for file, _ in self._tables):
            unread = [name for name, shown in file.sheets.items() if shown and (file, name) not in self._tables]
            # A database is expected to hold much else.
            if unread and not file.is_database:
                read = listed(repr(sheet) for each, sheet in self._tables if each is file)
                self._report.note(
                    Location(str(file.path)), f"of its sheets, dtsim read {read}, and not {listed(map(repr, unread))}"
                )


def _is_joined(node: typed.Expression | None) -> bool:
    return isinstance(node, typed.Apply) and node.name == "path"


def _names_for(path: typed.Expression, readers: list[Group]) -> Iterator[str]:
    """What the sheet may be called: for `stockTable = "stocks.csv"`, read as `shelves`, any of those."""
    if isinstance(path, typed.Parameter):
        yield path.parameter.name
        yield re.sub("(Table|File|Sheet)$", "", path.parameter.name)
        default = path.parameter.default
        default = default.operands[-1] if isinstance(default, typed.Apply) and _is_joined(default) else default
        if isinstance(default, typed.Literal) and default.value:
            yield PurePosixPath(portable(str(default.value))).stem
    yield from (each.name for each in readers)
    yield from (each.kind.name for each in readers)
