"""Spells out the rows of a program's tables as lines of CSV."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from dtsim.engines.interface import Words
from dtsim.experiment.analysis.intervals import Integers
from dtsim.experiment.store import csvfiles, tablefiles
from dtsim.lower.legend import Legend
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.symbols import Statistic, Type

_WORDS_AT_ONCE = 1 << 16


class RowWriter(ExitStack):
    """The words wait in files until it is known which replications finished. With no `part`, they are dropped."""

    def __init__(self, legend: Legend, scenario: str, part: Path | None) -> None:
        super().__init__()
        self._legend, self._scenario, self._part = legend, csvfiles.text(scenario), part
        self._waiting: dict[Statistic, IO[bytes]] = {}

    def receive(self, table: Statistic, words: Words) -> None:
        if self._part:
            if table not in self._waiting:
                self._waiting[table] = self.enter_context(tempfile.TemporaryFile(dir=self._part.parent))  # noqa: SIM115
            self._waiting[table].write(words.tobytes())

    def write(self, finished: Integers) -> None:
        if not self._part:
            return
        numbers = {name: number for number, name in enumerate(tablefiles.tables_of(self._legend.world))}
        groups = list(self._legend.world.groups)
        with self._part.open("wb") as part:
            for table, file in self._waiting.items():
                width = 4 + len(table.breakdown)
                file.seek(0)
                while content := file.read(8 * width * (1 + _WORDS_AT_ONCE // width)):
                    rows = np.frombuffer(content, np.int64).reshape(-1, width)
                    rows = rows[np.isin(rows[:, 0], finished)]
                    for group in np.unique(rows[:, 2]).tolist():
                        lines = self._lines(table, rows[rows[:, 2] == group])
                        tablefiles.write_block(part, numbers[f"{groups[group]}.{table.name}"], lines)

    def _lines(self, table: Statistic, rows: Words) -> list[str]:
        types = [INTEGER, REAL, TEXT, *(column.type for column in table.breakdown.values())]
        columns = map(self._cells, np.delete(rows, 2, axis=1).T, types)
        return [f"{self._scenario},{','.join(row)}\n" for row in zip(*columns, strict=True)]

    def _cells(self, words: Words, type_: Type) -> list[str]:
        if type_ is REAL:
            return csvfiles.numbers(words.view(np.float64))
        values = words.tolist()
        if type_ is INTEGER:
            return list(map(str, values))
        if type_ is BOOLEAN:
            return ["true" if each else "false" for each in values]
        texts = {each: csvfiles.text(self._legend.texts[each]) for each in set(values)}
        return [texts[each] for each in values]
