"""Reads the tables and views of a SQLite file, as if they were a workbook's sheets.

Every query runs on a copy in memory, so neither a view nor SQLite itself can change the user's file or its folder.
"""

import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from dtsim.support.diagnostics import Location, failure
from dtsim.tables.cells import cell_text
from dtsim.tables.layout import Grid
from dtsim.tables.table import Blob, name_of

MOST_ROWS, MOST_SECONDS, SECONDS_FOR_A_LOCK = 10_000_000, 30, 2.0
_MOST_PAGES, _PAGE, _LONGEST_VALUE = 2**18, 4096, 10**7
_BARRED_FUNCTIONS = ("load_extension", "fts3_tokenizer")
# In the file's header, 2 means that there is a write-ahead log, which a database in memory cannot have.
_MODE, _LOGGED, _PLAIN = slice(18, 20), b"\2\2", b"\1\1"
# The type of each column of a table that an extract names, but has no rows of.
_LEFT_OUT = "left out by dtsim"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError, UnicodeError) as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            message, hint = "this database is locked by a program that is writing to it", "try again when it has done"
        elif code == "SQLITE_READONLY_ROLLBACK":
            message, hint = "a write to this database was cut off", "open it once in its own program, to recover it"
        elif code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
            message, hint = "this database is damaged", None
        else:
            message, hint = f"this cannot be read: {str(error)[:200]}", None
        raise failure(Location(name), message, hint) from None


def committed(path: Path, content: bytes) -> bytes:
    """The database as its last commit left it. The file's own `content` may be behind that, or half written."""
    real = Path(os.path.realpath(path))
    with _explained(str(path)):
        if content[_MODE] != _LOGGED:
            return _serialised(f"{real.as_uri()}?mode=ro")
        # Even to read such a database, SQLite writes beside it. So it is given a copy, with the log.
        for _ in range(10):
            with tempfile.TemporaryDirectory() as folder:
                before, copy = _stamp(real), Path(folder, "copy")
                shutil.copyfile(real, copy)
                with suppress(FileNotFoundError):
                    shutil.copyfile(f"{real}-wal", f"{copy}-wal")
                if _stamp(real) == before:
                    return _serialised(copy.as_uri())
    raise failure(Location(str(path)), "this database kept changing while it was read", "try again when it is quiet")


def _stamp(path: Path) -> object:
    """While the log keeps its header it only grows, and holds every page that may have changed in the database."""
    with suppress(FileNotFoundError), open(f"{path}-wal", "rb") as log:
        if header := log.read(32):
            return header
    return path.stat().st_mtime_ns, path.stat().st_size


def _serialised(address: str) -> bytes:
    with closing(sqlite3.connect(address, SECONDS_FOR_A_LOCK, uri=True, isolation_level=None)) as database:
        database.execute("BEGIN")
        database.execute("SELECT count(*) FROM sqlite_master").fetchall()
        return database.serialize()


def _allowed(action: int, _: str | None, function: str | None, *__: str | None) -> int:
    is_barred = action == sqlite3.SQLITE_FUNCTION and (function or "").lower() in _BARRED_FUNCTIONS
    return sqlite3.SQLITE_DENY if is_barred or action == sqlite3.SQLITE_ATTACH else sqlite3.SQLITE_OK


class Book:
    """What is read goes through an extract, which a run folder keeps in place of the database.

    So a view that asks for today's date replays as it ran, and the other tables' rows are not passed on.
    """

    def __init__(self, path: Path, content: bytes) -> None:
        self._path, self._taken = path, set[str]()
        self._database = database = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        with _explained(str(path)):
            database.deserialize(content[: _MODE.start] + _PLAIN + content[_MODE.stop :])
            database.executescript(
                f"PRAGMA cell_size_check = ON; PRAGMA temp_store = MEMORY; ATTACH ':memory:' AS kept;"
                f"PRAGMA kept.page_size = {_PAGE}; PRAGMA kept.max_page_count = {_MOST_PAGES}"
            )
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, _LONGEST_VALUE)
            database.set_authorizer(_allowed)
            listing = "SELECT name FROM main.sqlite_master WHERE type IN ('table', 'view')"
            names = [str(name) for (name,) in database.execute(listing) if not str(name).startswith("sqlite_")]
            self.sheets = dict.fromkeys(names, True)
            self._headers: dict[str, list[str]] = {name: [] for name in names}
            database.execute("BEGIN")
            for name in names:
                # A view that is broken matters only if it is wanted.
                with suppress(sqlite3.OperationalError):
                    self._headers[name] = [column[1] for column in self._columns(name)]
                self._create(name, f"'{_LEFT_OUT}'")
            database.execute("COMMIT")
        if not names:
            raise failure(Location(str(path)), "this database has no tables")

    def __del__(self) -> None:
        self._database.close()

    def _columns(self, name: str) -> list[tuple[int, str, str]]:
        found = self._database.execute(f"PRAGMA main.table_xinfo({_quoted(name)})")
        return [column[:3] for column in found if column[6] != 1]

    def _create(self, name: str, type_: str = "") -> None:
        columns = ", ".join(f"{_quoted(header)} {type_}" for header in self._headers[name] or [""])
        self._database.execute(f"CREATE TABLE kept.{_quoted(name)} ({columns})")

    def extract(self) -> bytes:
        """A database with the rows that have been read, and only the headers of the other tables."""
        return self._database.serialize(name="kept")

    def grid(self, name: str, most: int | None = None, literal: bool = False) -> Grid:
        """The header is row 0, so that a row has the number that a database's browser shows."""
        if most:
            return Grid([(0, self._headers[name])])
        with _explained(name_of(self._path, name)):
            if name not in self._taken:
                self._take(name)
            rows = self._database.execute(f"SELECT * FROM kept.{_quoted(name)}")
            body = [(line, list(map(_text, row))) for line, row in enumerate(rows, 1)]
        return Grid([(0, self._headers[name]), *body], starts_with_header=True)

    def _take(self, name: str) -> None:
        database, table, where = self._database, _quoted(name), Location(name_of(self._path, name))
        if self._columns(name)[0][2] == _LEFT_OUT:
            raise failure(where, "this is a run's copy of a database, and the run did not read this table")
        values = (f"CASE typeof({x}) WHEN 'blob' THEN x'' ELSE {x} END" for x in map(_quoted, self._headers[name]))
        database.execute(f"DROP TABLE IF EXISTS kept.{table}")
        self._create(name)
        deadline = time.monotonic() + MOST_SECONDS
        database.set_progress_handler(lambda: time.monotonic() > deadline, 1000)
        try:
            # An index would give the rows in its own order.
            rows = f"SELECT {', '.join(values)} FROM main.{table} NOT INDEXED LIMIT {MOST_ROWS + 1}"
            count = database.execute(f"INSERT INTO kept.{table} {rows}").rowcount
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname == "SQLITE_FULL":
                raise failure(where, f"this is too large: the limit is {_MOST_PAGES * _PAGE // 2**20} MB") from None
            if error.sqlite_errorname != "SQLITE_INTERRUPT":
                raise
            if time.monotonic() <= deadline:
                # SQLite has swallowed it, in the handler.
                raise KeyboardInterrupt from None
            hint = "if it is only slow, save its rows as a table"
            raise failure(where, f"this view has not ended after {MOST_SECONDS} seconds", hint) from None
        finally:
            database.set_progress_handler(None, 0)
        if count > MOST_ROWS:
            raise failure(where, f"this has more than {MOST_ROWS:,} rows, or never ends")
        self._taken.add(name)


def _text(value: object) -> str:
    return Blob("BLOB") if isinstance(value, bytes) else cell_text(value)
