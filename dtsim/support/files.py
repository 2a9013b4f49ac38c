"""The one door through which a model's files are read, so that a run knows all of its inputs."""

import os
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dtsim.support.diagnostics import Where, failure


def tidy(path: str | os.PathLike[str]) -> Path:
    """The path with `.` and `..` folded away, unless a link would then lead elsewhere."""
    short = os.path.normpath(path)
    linked = ".." in Path(path).parts and os.path.realpath(short) != os.path.realpath(path)
    return Path(os.path.realpath(path) if linked else short)


def portable(written: str) -> str:
    """A path from a model, which may have been written on Windows."""
    return written.replace("\\", "/").replace("\0", "")


class Files:
    """Reads each file once and remembers it, and how it was found.

    A `frozen` copy answers the same questions with no disk, as on another machine.
    """

    def __init__(self) -> None:
        self.contents: dict[Path, bytes] = {}
        self._found: dict[Path, Path] = {}
        self._identities: dict[str, Path] = {}
        self._on_disk = True
        # What was made of a file's contents. Copies share it, so that a file is parsed once.
        self.parsed: dict[tuple[Path, bytes], Any] = {}

    def copy(self, frozen: bool = False) -> "Files":
        other = Files()
        other.absorb(self)
        other._on_disk = self._on_disk and not frozen
        other.parsed = {} if frozen else self.parsed
        return other

    def fresh(self) -> "Files":
        """One that has read nothing yet, but will not parse again what this one has."""
        other = Files()
        other.parsed = self.parsed
        return other

    def absorb(self, other: "Files") -> None:
        self.contents |= other.contents
        self._found |= other._found
        self._identities |= other._identities

    def provide(self, path: Path, content: bytes, aliases: Iterable[Path] = ()) -> None:
        """A file that exists only in memory."""
        self.contents[path] = content
        self._found |= dict.fromkeys((path, *aliases), path)

    def find(self, path: Path) -> Path | None:
        """The one name under which this file is known, or None if there is no such file."""
        if path not in self._found and self._on_disk and os.path.exists(path) and not os.path.isdir(path):
            self._found[path] = self._identities.setdefault(os.path.realpath(path), tidy(path))
        return self._found.get(path) or (None if self._on_disk else self._found.get(Path(os.path.normpath(path))))

    def find_as(self, path: Path, actual: Path) -> Path | None:
        """Let a file of another name stand for one that is missing."""
        if found := self.find(actual):
            self._found[path] = found
        return found

    def aliases(self, found: Path) -> list[str]:
        """The other names under which a file was looked for, which only the disk could tell were the same file."""
        return sorted({os.path.normpath(asked) for asked, path in self._found.items() if path == found} - {str(found)})

    def read(self, path: Path, named_at: Where, most_bytes: int) -> bytes:
        if path not in self.contents:
            try:
                status = path.stat()
                if not stat.S_ISREG(status.st_mode):
                    raise failure(named_at, f"'{path}' is not an ordinary file")
                if status.st_size > most_bytes:
                    raise failure(named_at, f"'{path}' is too large: the limit is {most_bytes // 2**20} MB")
                self.contents[path] = path.read_bytes()
            except OSError as error:
                raise failure(named_at, f"cannot read '{path}': {error.strerror}") from None
        return self.contents[path]

    def beside(self, folder: Path, suffix: str) -> list[Path]:
        """The files of a folder with that ending. With no disk, those that were read."""
        if not self._on_disk:
            known = (each for each in self._found if os.path.normpath(each.parent) == os.path.normpath(folder))
            return sorted({folder / each.name for each in known if each.name.endswith(suffix)})
        try:
            return sorted(folder.glob(f"*{suffix}"))
        except OSError:
            return []
