"""Spells out a program's log as lines of JSON, as the words arrive."""

import json
import shutil
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from dtsim.check.symbols import INSTANCE, REAL
from dtsim.engines.interface import Words
from dtsim.experiment.decoding import Reader, jsonable
from dtsim.lower.legend import NOBODY, Answer, Delivery, Legend, LogMark, Note

_MOST_LINES_HELD = 5_000


def _json(value: Any) -> str:
    text = json.dumps(jsonable(value), ensure_ascii=False)
    return text if text.isprintable() else json.dumps(jsonable(value))


class _OpenLine:
    """A delivery's line ends with its path, yet comes before the lines of what it sends, so those wait here."""

    __slots__ = ("head", "inside", "path", "spilled")

    def __init__(self, head: str) -> None:
        self.head = head
        self.path: list[str] = []
        self.inside: list[str] = []
        self.spilled: IO[str] | None = None


class LogWriter:
    def __init__(self, legend: Legend, scenario: str, path: Path) -> None:
        self.cut_at: float | None = None
        self._legend = legend
        self._scenario = _json(scenario)
        self._folder = path.parent
        self._start = ""
        self._unread = np.zeros(0, np.int64)
        self._entries = list(legend.log_entries)
        self._fixed = [self._fixed_text(entry) for entry in self._entries]
        self._who = lru_cache(maxsize=1 << 12)(self._label)
        # The file is the outermost line, which never ends.
        self._open = [_OpenLine("")]
        self._open[0].spilled = self._file = path.open("w", encoding="utf-8", newline="\n")

    @staticmethod
    def _fixed_text(entry: Delivery | Answer | Note) -> str:
        if isinstance(entry, Answer):
            return _json({"question": entry.question, "answer": entry.answer})
        return _json(entry.label if isinstance(entry, Note) else str(entry.event))

    def _label(self, identity: int, name: int) -> str:
        return "null" if identity == NOBODY else _json(self._legend.texts.label(identity, name))

    def receive(self, words: Words) -> None:
        words = np.concatenate((self._unread, words))
        reader, done = Reader(self._legend.texts, words), 0
        try:
            while True:
                self._record(reader)
                done = reader.position
        except IndexError:
            self._unread = words[done:]

    def _record(self, reader: Reader) -> None:
        """Changes nothing until the whole record has been read."""
        tag = reader.word()
        if tag == LogMark.END:
            self._end_line()
        elif tag == LogMark.REPLICATION:
            start = f'{{"scenario": {self._scenario}, "replication": {reader.word()}, "time": '
            self._end_all()
            self._start = start
        elif tag == LogMark.CUT:
            self.cut_at = reader.value(REAL)
        elif isinstance(entry := self._entries[tag], Answer):
            self._open[-1].path.append(self._fixed[tag])
        elif isinstance(entry, Delivery):
            time, word = reader.value(REAL), reader.word
            sender, receiver = self._who(word(), word()), self._who(word(), word())
            data = _json(reader.value(entry.event)) if entry.event.fields else "{}"
            head = f'{self._start}{time!r}, "event": {self._fixed[tag]}, "sender": {sender}, "receiver": {receiver}'
            self._open.append(_OpenLine(f'{head}, "data": {data}, "path": ['))
        else:
            time, who, *values = [reader.value(type_) for type_ in (REAL, INSTANCE, *entry.types)]
            rest = f'"log": {self._fixed[tag]}, "instance": {_json(who)}, "values": {_json(values)}'
            self._add([f"{self._start}{time!r}, {rest}}}\n"])

    def _add(self, lines: list[str]) -> None:
        self._open[-1].inside += lines
        if len(self._open[-1].inside) > _MOST_LINES_HELD:
            self._spill()

    def _spill(self) -> IO[str]:
        line = self._open[-1]
        if line.spilled is None:
            line.spilled = tempfile.TemporaryFile("w+", encoding="utf-8", newline="\n", dir=self._folder)  # noqa: SIM115
        line.spilled.write("".join(line.inside))
        line.inside.clear()
        return line.spilled

    def _end_line(self) -> None:
        line = self._open.pop()
        self._add([f"{line.head}{', '.join(line.path)}]}}\n"])
        if line.spilled:
            with line.spilled:
                line.spilled.seek(0)
                shutil.copyfileobj(line.spilled, self._spill())
        if line.inside:
            self._add(line.inside)

    def _end_all(self) -> None:
        """A fault leaves deliveries under way."""
        while len(self._open) > 1:
            self._end_line()

    def close(self) -> None:
        with self._file:
            self._end_all()
            self._spill()
