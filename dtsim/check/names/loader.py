"""Finds and parses the files of a model."""

import os
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dtsim.model.symbols import FLOW
from dtsim.support.cache import kept
from dtsim.support.diagnostics import (
    Diagnostic,
    Location,
    ModelError,
    Report,
    Source,
    Span,
    Where,
    did_you_mean,
    failure,
)
from dtsim.support.files import Files, portable, tidy
from dtsim.support.resources import LIBRARIES, shipped
from dtsim.support.text import LEGACY_NOTE, MixedEncodings, decode, listed
from dtsim.syntax import ast
from dtsim.syntax.parser import parse, syntax_fingerprint

MAX_FILE_BYTES = 16 * 2**20
_ENDINGS = (".world", ".environment", ".kind")
# Up to 0.2 the examples' kinds lay side by side, and worlds and commands from then still name them so.
_EXAMPLES = {"bookstore": "bookstore client publisher", "repair": "machine workshop", "learning": "vendor"}
_EXAMPLES["evolve"] = "market seller traveller"
_MOVED_TO = {f"{kind}.kind": example for example, kinds in _EXAMPLES.items() for kind in kinds.split()}


@dataclass(eq=False)
class Unit:
    """One file or, if `in_world`, a kind that stands in the world's.

    `syntax` is None if it did not parse; `library` is the standard library that it is part of.
    """

    path: Path
    library: str | None
    syntax: ast.File | None
    parent: "Unit | None" = None  # if it is named by its file
    in_world: bool = False

    @property
    def key(self) -> Path | ast.Kind:
        return self.syntax if self.in_world and isinstance(self.syntax, ast.Kind) else self.path

    @property
    def kind_name(self) -> str | None:
        return self.syntax.name.word if isinstance(self.syntax, ast.Kind) else None


class Loader:
    """`kinds` grows as files are named. One that has no file of its own is kept under its syntax."""

    def __init__(self, files: Files, world: Path, folders: Sequence[Path] = (), standard: Path | None = None) -> None:
        self.files = files
        self.report = Report()
        self.kinds: dict[Path | ast.Kind, Unit] = {}
        self.lacks_a_file = False
        self.lacks_a_kind = False  # one that a world's line or `extends` names, in this round of checking
        self.standard = standard or shipped("kinds")
        self._folders = [*folders, world.parent / ".." / "kinds"]

    @property
    def incomplete(self) -> bool:
        """Whether a part of the model could not be had, so that an unknown name may be no mistake."""
        return self.lacks_a_file or self.lacks_a_kind

    def given(self, path: Path) -> Unit:
        """A file that the user named, of any sort."""
        found = self._find(path)
        if found is None:
            message = f"'{path}' is a folder, not a file" if os.path.isdir(path) else f"there is no file '{path}'"
            raise failure(None, message, self._instead_of(path))
        folders = found.absolute().parts[-3:-1]
        library = _library(folders[1], found) if len(folders) == 2 and folders[0] == "kinds" else None
        return self.kinds.get(found) or Unit(found, library, self._parse(found, None))

    def _find(self, path: Path) -> Path | None:
        found = self.files.find(path)
        if found is None and path.name in _MOVED_TO and path.absolute().parent.name == "kinds":
            return self.files.find_as(path, path.parent / _MOVED_TO[path.name] / path.name)
        return found

    def _instead_of(self, path: Path) -> str:
        folder = path if os.path.isdir(path) else path.parent
        if os.path.exists(f"{path}.txt"):
            return f"there is '{path}.txt': an editor added that ending, so rename it"
        places = (folder, folder / "worlds", folder / "environments", folder / "kinds")
        files = [each for place in places for ending in _ENDINGS for each in self.files.beside(place, ending)]
        alike = [each for each in files if each.stem == path.stem and each.suffix.startswith(path.suffix)]
        close = f"did you mean '{alike[0]}'?" if alike else did_you_mean(str(path), map(str, files))
        return close or (
            f"there are {listed(map(str, files), most=6)}" if files else "a path starts from the current folder"
        )

    def adopt(self, unit: Unit) -> None:
        """Make a kind part of the model, along with those that it extends."""
        while unit.key not in self.kinds:
            self.kinds[unit.key] = unit
            if not isinstance(unit.syntax, ast.Kind):
                self.lacks_a_file = True
            elif isinstance(unit.syntax.parent, ast.Literal):
                unit.parent = self._quoted(unit.syntax.parent, unit)
                unit = unit.parent or unit

    def quoted(self, file: ast.Literal, origin: Unit) -> Unit | None:
        """The kind in a file that `origin` names in quotes."""
        unit = self._quoted(file, origin)
        if unit:
            self.adopt(unit)
        return unit

    def named(self, file: str, origin: Unit, where: Where) -> Unit | None:
        """The kind in that file, if there is such a file."""
        unit = self._search(file, origin, where)
        if unit:
            self.adopt(unit)
        return unit

    def _quoted(self, file: ast.Literal, origin: Unit) -> Unit | None:
        written = portable(str(file.value))
        unit = self._search(written, origin, file.span)
        if unit is None:
            self.lacks_a_file = True
            whole = written if written.endswith(".kind") else f"{written}.kind"
            offered = self.offered(origin, Path(written).parent)
            hint = f"write '{whole}'" if whole != written and whole in offered else did_you_mean(whole, offered)
            if any(each.in_world and each.kind_name == whole.removesuffix(".kind") for each in self.kinds.values()):
                hint = f"a kind in the world's own file is named with no quotes: {whole.removesuffix('.kind')}"
            places = listed(f"'{folder}'" for folder in dict.fromkeys(map(tidy, self._places(written, origin))))
            self.report.error(file.span, f"cannot find the file '{written}'", hint or f"it is not in {places}")
        return unit

    def offered(self, origin: Unit, within: Path = Path()) -> list[str]:
        """The kind files that `origin` could name."""
        places = self._places(f"{within}/", origin)
        found = (path for folder in places for path in self.files.beside(folder / within, ".kind"))
        return [(within / path.name).as_posix() for path in found]

    def _places(self, written: str, origin: Unit) -> list[Path]:
        standard = [self.standard] if written.partition("/")[0] in LIBRARIES else []
        return [origin.path.parent, *self._folders, *standard]

    def _search(self, written: str, origin: Unit, where: Where) -> Unit | None:
        for rank, folder in enumerate(self._places(written, origin)):
            if path := self._find(folder / written):
                if path in self.kinds:
                    return self.kinds[path]
                prefix = written.partition("/")[0]
                inherited = origin.library if rank == 0 and not written.startswith("..") else None
                syntax = self._parse(path, where)
                if syntax and not isinstance(syntax, ast.Kind):
                    self.report.error(where, f"'{path}' does not hold a kind")
                is_own_folder = prefix == FLOW and rank == 0
                return Unit(path, (None if is_own_folder else _library(prefix, path)) or inherited, syntax)
        return None

    def _parse(self, path: Path, named_at: Where) -> ast.File | None:
        try:
            key = path, self.files.read(path, named_at, MAX_FILE_BYTES)
        except ModelError as error:
            self.report.extend(error.diagnostics)
            return None
        if key not in self.files.parsed:
            self.files.parsed[key] = _kept_parse(*key)
        syntax: ast.File | None = self.files.parsed[key][0]
        self.report.extend(self.files.parsed[key][1])
        return syntax


def _library(folder: str, path: Path) -> str | None:
    """Models that are older than `flow` may have a folder of that name, whose kinds stay their own."""
    is_own = folder == FLOW and not (shipped("kinds") / FLOW / path.name).exists()
    return folder if folder in LIBRARIES and not is_own else None


def _parsed(path: Path, content: bytes) -> tuple[ast.File | None, list[Diagnostic]]:
    report = Report()
    return _parse(path, content, report), report.diagnostics


def _kept_parse(path: Path, content: bytes) -> tuple[ast.File | None, list[Diagnostic]]:
    """The standard library is long and seldom changes, so its syntax trees are cached."""
    if not path.is_relative_to(shipped("kinds")):
        return _parsed(path, content)
    source = f"{syntax_fingerprint()} {path} ".encode(errors="replace") + content
    found: tuple[ast.File | None, list[Diagnostic]] = pickle.loads(
        kept(".syntax", source, lambda: pickle.dumps(_parsed(path, content)))
    )
    return found


def _parse(path: Path, content: bytes, report: Report) -> ast.File | None:
    try:
        text, legacy = decode(content)
    except MixedEncodings as error:
        report.error(Location(str(path), error.line), error.MESSAGE, error.HINT)
        return None
    except UnicodeError:
        report.error(Location(str(path)), "this is not a text file", "save it as plain text, in UTF-8")
        return None
    source = Source(str(path), text)
    if legacy:
        first = next(place for place, character in enumerate(text + "é") if not character.isascii())
        report.note(Span(source, first, first + 1), LEGACY_NOTE)
    return parse(source, report)
