"""Errors and warnings as data: where they are, what they say, and how they are shown."""

import difflib
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from dtsim.support.text import printable

Severity = Literal["error", "warning", "note"]
_EXCERPT_WIDTH = 160
_MOST_ERRORS = 150


@dataclass(frozen=True)
class Location:
    """A place in a file. Lines and columns count from 1; `caret` is an offset into the excerpt."""

    file: str
    line: int = 1
    column: int = 1
    excerpt: str = ""
    caret: int = 0
    width: int = 1

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}"


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    text: str

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]


class Span(NamedTuple):
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        """The source text, on one line."""
        return " ".join(self.source.text[self.start : self.end].split())

    @property
    def location(self) -> Location:
        starts, text = self.source.line_starts, self.source.text
        line = bisect_right(starts, self.start)
        begin = starts[line - 1]
        end = starts[line] - 1 if line < len(starts) else len(text)
        shown = max(begin, self.start - _EXCERPT_WIDTH // 2) if end - begin > _EXCERPT_WIDTH else begin
        end = min(end, shown + _EXCERPT_WIDTH)
        width = max(1, min(self.end, end) - self.start)
        column = self.start - begin + 1
        return Location(self.source.name, line, column, text[shown:end], self.start - shown, width)


@dataclass(frozen=True)
class Diagnostic:
    severity: Severity
    location: Location | None
    message: str
    hint: str | None = None
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [f"{self.location or 'dtsim'}: {self.severity}: {self.message}"]
        if self.location and self.location.excerpt.strip():
            excerpt = self.location.excerpt.replace("\t", " ")
            start, width = self.location.caret, self.location.width
            caret = " " * _cells(excerpt[:start]) + "^" * max(1, _cells(excerpt[start : start + width]))
            lines += [f"  {excerpt}", f"  {caret}"]
        lines += [f"hint: {self.hint}"] if self.hint else []
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join(map(printable, lines))


def _cells(text: str) -> int:
    """How wide a terminal draws the text."""
    visible = (c for c in printable(text) if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in visible)


class ModelError(Exception):
    """A fault in a model, its data or its run. `diagnostics` holds each error and warning."""

    def __init__(self, diagnostics: Iterable[Diagnostic]) -> None:
        self.diagnostics = tuple(diagnostics)
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class ModelWarning(UserWarning):
    """Something in a model or its results that is probably not what was meant."""


Where = Span | Location | None


def diagnostic(severity: Severity, where: Where, message: str, hint: str | None = None) -> Diagnostic:
    return Diagnostic(severity, where.location if isinstance(where, Span) else where, message, hint)


def failure(where: Where, message: str, hint: str | None = None) -> ModelError:
    return ModelError([diagnostic("error", where, message, hint)])


class Report:
    """Collects diagnostics, so that one pass can report them all."""

    def __init__(self, diagnostics: Iterable[Diagnostic] = ()) -> None:
        self._found = dict.fromkeys(diagnostics)
        self._errors = 0

    def error(self, where: Where, message: str, hint: str | None = None) -> None:
        """Gives up after very many, since finding each one's hint takes time in proportion to the model."""
        known = len(self._found)
        self.extend([diagnostic("error", where, message, hint)])
        self._errors += len(self._found) - known
        if self._errors >= _MOST_ERRORS:
            self.extend([diagnostic("note", None, f"checking stopped after {_MOST_ERRORS} errors")])
            self.raise_errors()

    def warn(self, where: Where, message: str, hint: str | None = None) -> None:
        self.extend([diagnostic("warning", where, message, hint)])

    def note(self, where: Where, message: str) -> None:
        self.extend([diagnostic("note", where, message)])

    def extend(self, diagnostics: Iterable[Diagnostic]) -> None:
        self._found.update(dict.fromkeys(diagnostics))

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """Each once, by file and line."""

        def place(found: Diagnostic) -> tuple[str, int, int]:
            where = found.location
            return (where.file, where.line, where.column) if where else ("", 0, 0)

        return sorted(self._found, key=place)

    @property
    def failed(self) -> bool:
        return any(found.severity == "error" for found in self._found)

    def raise_errors(self) -> None:
        if self.failed:
            raise ModelError(self.diagnostics)


def did_you_mean(word: str, choices: Iterable[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices if choice != word}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7)
    return f"did you mean '{folded[close[0]]}'?" if close else None
