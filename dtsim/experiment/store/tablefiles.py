"""The CSV file of each `table` of a model. Rows pass through in blocks, so memory does not grow with them.

A task leaves its rows in a part: blocks of finished lines, each after a header. Parts are added in order, and are kept
until the run is over, since the files are written anew on resuming.
"""

import itertools
import os
import shutil
import struct
import tempfile
import weakref
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.results.batch import Task
from dtsim.experiment.results.run import Columns, Table
from dtsim.experiment.store import csvfiles
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.symbols import ROW_COLUMNS, Statistic, World

_HEADER = struct.Struct("<QQQ")  # the number of the table, and the block's rows and bytes
_ROWS_AT_ONCE = 1 << 14


def tables_of(world: World) -> dict[str, Statistic]:
    return {f"{group.name}.{name}": each for group in world.groups.values() for name, each in group.tables.items()}


def file_names(tables: Iterable[str]) -> dict[str, str]:
    """Some systems ignore case, and Windows has no file whose name starts with `aux.`."""
    seen, names = Counter[str](), {}
    for name in tables:
        seen[name.casefold()] += 1
        count = seen[name.casefold()]
        names[name] = f"table-{name}{f'-{count}' * (count > 1)}.csv"
    return names


def _types(table: Statistic) -> dict[str, str]:
    """An instance goes by its name."""
    types = ROW_COLUMNS | {name: column.type for name, column in table.breakdown.items()}
    return {name: str(each if each in (BOOLEAN, INTEGER, REAL) else TEXT) for name, each in types.items()}


def write_block(part: IO[bytes], table: int, lines: list[str]) -> None:
    content = "".join(lines).encode("utf-8", "backslashreplace")
    part.write(_HEADER.pack(table, len(lines), len(content)) + content)


class TableFiles:
    """With no `folder`, they go in a temporary one, which lasts as long as any of `tables` does."""

    def __init__(self, world: World, folder: Path | None = None, work: Path | None = None) -> None:
        if folder is None:
            folder = Path(tempfile.mkdtemp(prefix="dtsim-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._work = work or folder
        self._can_resume = work is not None
        self._types = {name: _types(table) for name, table in tables_of(world).items()}
        self._paths = {name: (folder / file).absolute() for name, file in file_names(self._types).items()}
        self._counts = [0] * len(self._types)
        with ExitStack() as opened:
            self._files = [opened.enter_context(path.open("wb")) for path in self._paths.values()]
            for file, columns in zip(self._files, self._types.values(), strict=True):
                file.write(f"{','.join(map(csvfiles.text, columns))}\n".encode())
                file.flush()
            self._opened = opened.pop_all()

    def draft(self, task: Task) -> Path:
        """Where a task writes. Only a whole part is kept, so one that exists can be trusted."""
        return self._work / f"{'-'.join(map(str, task))}.draft"

    def _part(self, task: Task) -> Path:
        return self.draft(task).with_suffix(".rows")

    def keep(self, task: Task) -> None:
        if self._can_resume:
            with self.draft(task).open("r+b") as draft:
                os.fsync(draft.fileno())
        os.replace(self.draft(task), self._part(task))

    def has(self, task: Task) -> bool:
        return self._part(task).exists()

    def add(self, task: Task) -> None:
        counts = list(self._counts)
        with self._part(task).open("rb") as part:
            while header := part.read(_HEADER.size):
                table, rows, size = _HEADER.unpack(header)
                self._files[table].write(part.read(size))
                counts[table] += rows
        for file in self._files:
            file.flush()
        self._counts = counts
        if not self._can_resume:
            self._part(task).unlink()

    def tables(self) -> dict[str, Table]:
        return {
            name: Table(types, count, partial(self._read, name, count))
            for (name, types), count in zip(self._types.items(), self._counts, strict=True)
        }

    def _read(self, name: str, count: int) -> Columns:
        return read(self._paths[name], self._types[name], count)

    def close(self) -> None:
        self._opened.close()


def read(path: Path, types: dict[str, str], count: int) -> Columns:
    """The first so many rows. A run that was killed may have left more, and half of one."""
    with csvfiles.reading(path):
        rows = itertools.islice(csvfiles.read_rows(path), 1, count + 1)
        pieces = [[_column((), type_)] for type_ in types.values()]
        while some := list(itertools.islice(rows, _ROWS_AT_ONCE)):
            for column, cells, type_ in zip(pieces, zip(*some, strict=True), types.values(), strict=True):
                column.append(_column(cells, type_))
        columns = dict(zip(types, map(np.concatenate, pieces), strict=True))
        if len(columns["time"]) != count:
            raise ValueError(f"it has {len(columns['time'])} rows, not {count}")
        return columns


def _column(cells: tuple[str, ...], type_: str) -> NDArray[Any]:
    if type_ == str(REAL):
        return np.array(list(map(float, cells)), np.float64)
    if type_ == str(INTEGER):
        return np.array(list(map(int, cells)), np.int64)
    if type_ == str(BOOLEAN):
        return np.array([cell.lower() == "true" for cell in cells], bool)
    texts = {cell: csvfiles.read_text(cell) for cell in set(cells)}
    return np.array([texts[cell] for cell in cells], object)
