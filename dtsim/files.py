"""The one door through which a model's files are read, so that a run knows all of its inputs."""

import os
import stat
from collections.abc import Mapping
from pathlib import Path

from dtsim.diagnostics import Where, failure


def tidy(path: str | os.PathLike[str]) -> Path:
    """The path with `.` and `..` folded away, unless a link would then lead elsewhere."""
    short = os.path.normpath(path)
    linked = ".." in Path(path).parts and os.path.realpath(short) != os.path.realpath(path)
    return Path(os.path.realpath(path) if linked else short)


def portable(written: str) -> str:
    """A path from a model, which may have been written on Windows."""
    return written.replace("\\", "/").replace("\0", "")


class Files:
    """Reads each file once and remembers it. Given `stored`, it serves those files and leaves the disk alone."""

    def __init__(self, stored: Mapping[Path, bytes] | None = None) -> None:
        self.contents: dict[Path, bytes] = dict(stored or {})
        self._on_disk = stored is None
        self._identities: dict[str, Path] = {}

    def find(self, path: Path) -> Path | None:
        """The name under which this file is known, or None if there is no such file."""
        if not self._on_disk:
            path = Path(os.path.normpath(path))
            return path if path in self.contents else None
        if not os.path.exists(path) or os.path.isdir(path):
            return None
        return self._identities.setdefault(os.path.realpath(path), tidy(path))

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
        """The files of a folder with that ending, for suggestions."""
        try:
            return sorted(folder.glob(f"*{suffix}")) if self._on_disk else []
        except OSError:
            return []
