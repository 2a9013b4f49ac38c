"""The CSV files of a run folder. Numbers are written so that they read back to the bit."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from dtsim.experiment.analysis.histograms import Histogram
from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.request import Value, written
from dtsim.experiment.results.batch import Batch
from dtsim.experiment.results.run import ESTIMATE_KEYS, Branch, Run, Summary, Use
from dtsim.support.diagnostics import failure

# A spreadsheet runs a cell that starts with one of these, unless an apostrophe comes first.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_NEEDS_QUOTES = re.compile('[,;"\t\r\n]')
_SPELLINGS = {"nan": "", "inf": "Infinity", "-inf": "-Infinity"}
_CELL = re.compile('(?:"([^"]*+(?:""[^"]*+)*+)"|([^,]*+)),')
_ROWS_AT_ONCE, _CHARACTERS_AT_ONCE = 1 << 12, 1 << 22
SERIES_HEADER = "scenario,replication,time,statistic,value\n"


def text(value: str) -> str:
    cell = f"'{value}" if value.startswith(_RISKY) else value
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def read_text(cell: str) -> str:
    return cell.removeprefix("'")


def numbers(values: Reals) -> list[str]:
    cells = list(map(repr, values.tolist()))
    return cells if np.isfinite(values).all() else [_SPELLINGS.get(cell, cell) for cell in cells]


def read_numbers(rows: Sequence[Sequence[str]], width: int) -> Reals:
    return np.array([[float(cell) if cell else math.nan for cell in row] for row in rows]).reshape(len(rows), width)


def read_rows(path: Path) -> Iterator[list[str]]:
    """The csv module limits the length of a cell, and only for the whole process can that be lifted."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        pieces, quotes = [], 0
        for line in file:
            pieces.append(line)
            quotes += line.count('"')
            if quotes % 2:
                continue
            row = "".join(pieces).rstrip("\r\n")
            if quotes:
                yield [quoted.replace('""', '"') or plain for quoted, plain in _CELL.findall(row + ",")]
            elif row:
                yield row.split(",")
            pieces, quotes = [], 0
        if pieces:
            raise ValueError("a quote is not closed")


def _line(cells: Iterable[str]) -> str:
    return ",".join(cells) + "\n"


def _lines(prefix: str, *columns: Iterable[str]) -> str:
    return "".join([f"{prefix},{','.join(row)}\n" for row in zip(*columns, strict=False)])


def parameter(value: Value) -> str:
    return text(written(value)) if isinstance(value, str | list) else written(value)


def replications(run: Run) -> Iterator[str]:
    statistics = run.statistics
    yield _line(map(text, ["scenario", "replication", *run.parameter_columns, "end_time", "stop_reason", *statistics]))
    for each in run.scenarios:
        places = {name: column for column, name in enumerate(each.statistics)}
        parameters = [[parameter(value)] * _ROWS_AT_ONCE for value in each.parameters.values()]
        repeated = len(each.name) + sum(len(column[0]) for column in parameters)
        at_once = min(_ROWS_AT_ONCE, 1 + _CHARACTERS_AT_ONCE // (1 + repeated))
        for start in range(0, len(each.replications), at_once):
            part = slice(start, start + at_once)
            values = [
                numbers(each.values[part, places[n]]) if n in places else [""] * _ROWS_AT_ONCE for n in statistics
            ]
            which = map(str, each.replications[part].tolist())
            yield _lines(
                text(each.name), which, *parameters, numbers(each.end_times[part]), each.stop_reasons[part], *values
            )


def _estimates(scenario: str, summary: Summary, *more: str) -> Iterator[str]:
    for start in range(0, len(summary.names), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        n, *rest = summary.table[part].T
        times = [numbers(summary.times[part])] if len(summary.times) else []
        counts, extra = map(str, n.astype(np.int64).tolist()), ([cell] * len(n) for cell in more)
        yield _lines(text(scenario), *times, map(text, summary.names[part]), counts, *map(numbers, rest), *extra)


def summary(run: Run) -> Iterator[str]:
    yield _line(["scenario", "statistic", *ESTIMATE_KEYS, "failures"])
    for each in run.scenarios:
        table = np.array(list(each.estimates.values())).reshape(-1, len(ESTIMATE_KEYS))
        yield from _estimates(each.name, Summary(each.statistics, np.zeros(0), table), str(len(each.failures)))


def details(run: Run) -> Iterator[str]:
    yield _line(["scenario", "statistic", *ESTIMATE_KEYS])
    for each in run.scenarios:
        yield from _estimates(each.name, each.details())


def series_summary(run: Run) -> Iterator[str]:
    yield _line(["scenario", "time", "statistic", *ESTIMATE_KEYS])
    for each in run.scenarios:
        yield from _estimates(each.name, each.series())


def histograms(run: Run) -> Iterator[str]:
    yield _line(["scenario", "statistic", *Histogram._fields])
    for each in run.scenarios:
        for name, histogram in each.histograms().items():
            yield _lines(f"{text(each.name)},{text(name)}", *map(numbers, histogram))


def branches(run: Run) -> Iterator[str]:
    yield _line(["scenario", *Branch._fields])
    for each in run.scenarios:
        for row in each.branches():
            yield _line(text(cell) if isinstance(cell, str) else str(cell) for cell in (each.name, *row))


def uses(run: Run) -> Iterator[str]:
    yield _line(["scenario", *Use._fields[:-1], "halfWidth"])
    for each in run.scenarios:
        for row in each.uses():
            cells = (text(cell) if isinstance(cell, str) else str(cell) for cell in (each.name, *row[:-2]))
            yield _line([*cells, *numbers(np.array(row[-2:]))])


class ByScenario:
    """A table that is read when it is first wanted, once for all scenarios. One that is not there has no rows."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @cached_property
    def _rows(self) -> dict[str, list[list[str]]]:
        rows: dict[str, list[list[str]]] = {}
        for row in itertools.islice(read_rows(self._path) if self._path.exists() else (), 1, None):
            rows.setdefault(read_text(row[0]), []).append(row[1:])
        return rows

    def summary(self, scenario: str, timed: bool) -> Summary:
        with reading(self._path):
            rows = self._rows.get(scenario, [])
            times = np.array([float(row[0]) for row in rows if timed])
            table = read_numbers([row[1 + timed :] for row in rows], len(ESTIMATE_KEYS))
            return Summary([read_text(row[timed]) for row in rows], times, table)

    def histograms(self, scenario: str) -> dict[str, Histogram]:
        with reading(self._path):
            runs = itertools.groupby(self._rows.get(scenario, []), key=lambda row: read_text(row[0]))
            return {name: Histogram(*read_numbers([row[1:] for row in rows], 3).T) for name, rows in runs}

    def branches(self, scenario: str) -> list[Branch]:
        with reading(self._path):
            rows = (map(read_text, row) for row in self._rows.get(scenario, []))
            return [
                Branch(kind, tree, file, int(line), int(column), question, answer, int(taken), int(asked))
                for kind, tree, file, line, column, question, answer, taken, asked in rows
            ]

    def uses(self, scenario: str) -> list[Use]:
        with reading(self._path):
            rows = (map(read_text, row) for row in self._rows.get(scenario, []))
            return [
                Use(kind, tree, file, int(line), int(column), use, int(served), float(wait or "nan"), float(x or "nan"))
                for kind, tree, file, line, column, use, served, wait, x in rows
            ]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise failure(None, f"'{path}' is damaged: {error}") from None


def comparisons(run: Run) -> Iterator[str]:
    yield _line(
        ["scenario", "baseline", "statistic", "difference", "differenceHalfWidth", "relative", "relativeHalfWidth"]
    )
    for each in run.comparisons:
        yield _line([*map(text, each[:3]), *numbers(np.array([*each.difference, *each.relative]))])


def series(scenario: str, batch: Batch) -> Iterator[str]:
    """By replication and time: the groups' statistics, then those of named instances."""
    if not batch.series:
        return
    names = [[[text(label + column) for column in frame.columns] for label in frame.labels] for frame in batch.series]
    frames = np.concatenate([np.full(len(frame.times), number) for number, frame in enumerate(batch.series)])
    rows = np.concatenate([np.arange(len(frame.times)) for frame in batch.series])
    order = np.lexsort([np.concatenate([getattr(x, key) for x in batch.series]) for key in ("times", "replications")])
    prefix = text(scenario)
    for number, row in zip(frames[order].tolist(), rows[order].tolist(), strict=True):
        frame = batch.series[number]
        start = f"{prefix},{frame.replications.item(row)},{frame.times.item(row)!r}"
        yield _lines(start, names[number][frame.label_of_row.item(row)], numbers(frame.values[row]))
