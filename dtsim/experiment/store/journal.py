"""Saves each batch as it finishes, so that a run that is killed can be resumed.

The journal only grows. Each record carries its length and a checksum, and reading stops at the first that is
not whole, so a write that was cut short loses nothing but itself.
"""

import os
import struct
import sys
import time
import zlib
from pathlib import Path

from dtsim.experiment.results.batch import Batch, Task
from dtsim.support.diagnostics import failure

_HEADER = struct.Struct("<cqqqQI")  # the sort of record, its task, the length and the checksum of what follows
_BATCH, _LOGGED = b"B", b"L"
_SECONDS_BETWEEN_SYNCS = 2.0


class Journal:
    """`saved` says where each batch is. `log_sizes` has the size of the log after each batch was added to it."""

    def __init__(self, path: Path) -> None:
        self.saved: dict[Task, int] = {}
        self.log_sizes: dict[Task, int] = {}
        self._file = path.open("a+b", buffering=0)
        self._synced = time.monotonic()
        try:
            _lock(self._file.fileno())
        except (BlockingIOError, PermissionError):
            self._file.close()
            raise failure(None, f"another dtsim is still running in '{path.parent.parent}'") from None
        except OSError:
            pass  # Some network drives have no locks.
        self._end = 0
        while record := self._read(self._end):
            sort, task, content = record
            if sort == _BATCH:
                self.saved[task] = self._end
            else:
                self.log_sizes[task] = int(content)
            self._end += _HEADER.size + len(content)
        self._file.truncate(self._end)

    def _read(self, position: int) -> tuple[bytes, Task, bytes] | None:
        self._file.seek(position)
        header = self._file.read(_HEADER.size)
        if len(header) < _HEADER.size:
            return None
        sort, *task, length, checksum = _HEADER.unpack(header)
        if length > os.fstat(self._file.fileno()).st_size:
            return None
        content = b""
        while len(content) < length and (more := self._file.read(length - len(content))):
            content += more
        whole = len(content) == length and zlib.crc32(content, zlib.crc32(header[:-4])) == checksum
        return (sort, Task(*task), content) if whole else None

    def _write(self, sort: bytes, task: Task, content: bytes) -> None:
        checksum = zlib.crc32(content, zlib.crc32(_HEADER.pack(sort, *task, len(content), 0)[:-4]))
        record = memoryview(_HEADER.pack(sort, *task, len(content), checksum) + content)
        self._end += len(record)
        while record:
            record = record[self._file.write(record) :]
        if time.monotonic() > self._synced + _SECONDS_BETWEEN_SYNCS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def save(self, batch: Batch) -> None:
        position = self._end
        self._write(_BATCH, batch.task, batch.to_bytes())
        self.saved[batch.task] = position

    def note_logged(self, task: Task, log_size: int) -> None:
        self._write(_LOGGED, task, str(log_size).encode())
        self.log_sizes[task] = log_size

    def load(self, task: Task) -> Batch:
        record = self._read(self.saved[task])
        assert record
        return Batch.from_bytes(record[2])

    def close(self) -> None:
        self._file.close()


def _lock(descriptor: int) -> None:
    """The system lets go of this lock when the process ends, however it ends."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, 0, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
