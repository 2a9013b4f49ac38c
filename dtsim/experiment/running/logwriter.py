"""Spells out a program's log as lines of JSON, as the words arrive."""

import json
import math
import tempfile
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from dtsim.engines.interface import Words
from dtsim.experiment.codec.decoding import Reader, Records, jsonable
from dtsim.lower.legend import (
    NOBODY,
    Allotted,
    Answer,
    Block,
    Delivery,
    Legend,
    LogEntry,
    LogMark,
    Note,
    Pause,
    Resumed,
    Stage,
)
from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, REAL, TEXT
from dtsim.model.symbols import ListOf, Type

_MOST_LINES_HELD = 5_000
_MARK = "open\n"
_PUNCTUATION = len("]}\n")  # the most that follows a line's start or an answer


class _Full(Exception):
    pass


def _json(value: Any) -> str:
    text = json.dumps(jsonable(value), ensure_ascii=False)
    return text if text.isprintable() else json.dumps(jsonable(value))


class _Lines:
    """Writes lines in the order in which they begin. A delivery's line ends only after those of what it sends.

    Lines wait until the outermost has ended. If too many do, they wait in a file, with a mark for each open one.
    """

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._file = path.open("w", encoding="utf-8", newline="\n")
        self._held: list[str] = []
        self._first_held = 0
        self._overflow: IO[str] | None = None
        self._late: dict[int, str] = {}
        self.open: list[tuple[int, str, list[str], list[str]]] = []  # the number, start, path and last keys of each

    def add(self, line: str) -> None:
        self._held.append(line)
        if len(self._held) > _MOST_LINES_HELD:
            self._write()

    def begin(self, start: str) -> None:
        self.open.append((self._first_held + len(self._held), start, [], []))
        self.add(_MARK)

    def end(self) -> None:
        number, start, path, rest = self.open.pop()
        line = f"{start}{', '.join(path)}]{''.join(rest)}}}\n"
        if number >= self._first_held:
            self._held[number - self._first_held] = line
        else:
            self._late[number] = line
            if not self.open:
                self._write()

    def _write(self) -> None:
        if self.open and not self._overflow:
            self._overflow = tempfile.TemporaryFile("w+", encoding="utf-8", newline="\n", dir=self._folder)  # noqa: SIM115
        if self._overflow and not self.open:
            late = (self._late.pop(number) for number in sorted(self._late))
            with self._overflow as waiting:
                waiting.seek(0)
                self._file.writelines(next(late) if line == _MARK else line for line in waiting)
            self._overflow = None
        (self._overflow or self._file).write("".join(self._held))
        self._first_held += len(self._held)
        self._held.clear()

    def end_all(self) -> None:
        """A fault leaves deliveries under way."""
        while self.open:
            self.end()

    def close(self) -> None:
        with self._file:
            self.end_all()
            self._write()


class LogWriter:
    """The log ends before the first line or answer that would take it beyond `most_bytes`."""

    def __init__(self, legend: Legend, scenario: str, path: Path, most_bytes: float) -> None:
        self.cut_at: float | None = None
        self._room, self._time = most_bytes, 0.0
        self._legend = legend
        self._scenario = _json(scenario)
        self._start = ""
        self._records = Records(legend.texts, self._record)
        self._entries = list(legend.log_entries)
        self._fixed = [self._fixed_text(entry) for entry in self._entries]
        self._fields = [
            [(f"{_json(name)}: ", type_) for name, type_ in entry.event.fields.items()]
            if isinstance(entry, Delivery)
            else []
            for entry in self._entries
        ]
        self._who = lru_cache(maxsize=1 << 12)(self._label)
        self._lines = _Lines(path)

    @staticmethod
    def _fixed_text(entry: LogEntry) -> str:
        if isinstance(entry, Pause):
            return f', "waits": {_json(entry.text)}'
        if isinstance(entry, Block):
            return _json(entry.heading)
        if isinstance(entry, Resumed | Allotted):
            return _json(entry.cut_short_by if isinstance(entry, Resumed) else entry.stage.value)
        if isinstance(entry, Answer):
            return _json({"question": entry.question, "answer": entry.answer})
        return _json(entry.label if isinstance(entry, Note) else str(entry.event))

    def _label(self, identity: int, name: int) -> str:
        return "null" if identity == NOBODY else _json(self._legend.texts.label(identity, name))

    def _field(self, reader: Reader, type_: Type) -> str:
        """The usual values, without the cost of the JSON encoder."""
        if type_ is INTEGER:
            return str(reader.word())
        if type_ is BOOLEAN:
            return "true" if reader.word() else "false"
        if type_ is not REAL and type_ is not TEXT:
            return self._who(reader.word(), reader.word())
        value = reader.value(type_)
        return repr(value) if type_ is REAL and math.isfinite(value) else _json(value)

    def receive(self, words: Words) -> None:
        if self._room >= 0:
            with suppress(_Full):
                self._records.receive(words)

    def _fitted(self, text: str) -> str:
        self._take((len(text) if text.isascii() else len(text.encode())) + _PUNCTUATION)
        return text

    def _take(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            self.cut_at = self._time if self.cut_at is None else self.cut_at
            raise _Full

    def _logged_value(self, reader: Reader, type_: Type) -> Any:
        """A list that cannot fit is not waited for."""
        if isinstance(type_, ListOf) and (size := reader.words[reader.position]) > self._room:
            self._take(size)
        return reader.value(type_)

    def _record(self, reader: Reader) -> None:
        tag = reader.word()
        if tag >= 0 and isinstance(self._entries[tag], Answer):
            self._lines.open[-1][2].append(self._fitted(self._fixed[tag]))
        elif tag == LogMark.END:
            self._lines.end()
        elif tag == LogMark.REPLICATION:
            start = f'{{"scenario": {self._scenario}, "replication": {reader.word()}, "time": '
            self._lines.end_all()
            self._start = start
        elif tag == LogMark.CUT:
            self.cut_at = reader.value(REAL)
        elif isinstance(entry := self._entries[tag], Delivery):
            self._time, word = reader.value(REAL), reader.word
            sender, receiver = self._who(word(), word()), self._who(word(), word())
            data = ", ".join([name + self._field(reader, type_) for name, type_ in self._fields[tag]])
            head = f'"event": {self._fixed[tag]}, "sender": {sender}, "receiver": {receiver}'
            self._lines.begin(self._fitted(f'{self._start}{self._time!r}, {head}, "data": {{{data}}}, "path": ['))
        elif isinstance(entry, Pause):
            self._lines.open[-1][3].append(self._fitted(self._fixed[tag]))
        elif isinstance(entry, Block):
            self._time = reader.value(REAL)
            head = f'"event": {self._fixed[tag]}, "sender": null, "receiver": null, "data": {{}}'
            self._lines.begin(self._fitted(f'{self._start}{self._time!r}, {head}, "path": ['))
        elif isinstance(entry, Resumed):
            self._resumed(reader, entry, self._fixed[tag])
        elif isinstance(entry, Allotted):
            self._allotted(reader, entry, self._fixed[tag])
        elif isinstance(entry, Note):
            self._time = reader.value(REAL)
            who, *values = [self._logged_value(reader, type_) for type_ in (INSTANCE, *entry.types)]
            rest = f'"log": {self._fixed[tag]}, "instance": {_json(who)}, "values": {_json(values)}'
            self._lines.add(self._fitted(f"{self._start}{self._time!r}, {rest}}}\n"))

    def _resumed(self, reader: Reader, entry: Resumed, cause: str) -> None:
        self._time, word = reader.value(REAL), reader.word
        name, pause = _json(self._legend.activities[word()]), _json(self._legend.pauses[word()].text)
        waited, who = self._time - reader.value(REAL), self._who(word(), word())
        start, rest = f"{self._start}{self._time!r}", f'"instance": {who}, "after": {pause}, "waited": {waited!r}'
        if entry.cut_short_by:
            self._lines.add(self._fitted(f'{start}, "ends": {name}, {rest}, "by": {cause}}}\n'))
        else:
            self._lines.begin(self._fitted(f'{start}, "resumes": {name}, {rest}, "path": ['))

    def _allotted(self, reader: Reader, entry: Allotted, stage: str) -> None:
        self._time, word = reader.value(REAL), reader.word
        _, units, length = word(), word(), self._time - reader.value(REAL)
        rest = f'"use": {stage}, "instance": {self._who(word(), word())}, "pool": {self._who(word(), word())}'
        lasted = f', "{entry.stage.measure}": {length!r}' * (entry.stage is not Stage.QUEUES)
        self._lines.add(self._fitted(f'{self._start}{self._time!r}, {rest}, "units": {units}{lasted}}}\n'))

    def close(self) -> None:
        self._lines.close()
