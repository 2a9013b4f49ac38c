"""Turns a file of Topaloglu's hub-and-spoke test problems into a folder of tables."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from dtsim.libraries.rm.controls import as_table
from dtsim.libraries.rm.network import world_here
from dtsim.support.diagnostics import Source, Span, failure
from dtsim.support.files import Files
from dtsim.support.text import decode
from dtsim.support.writing import write_file
from dtsim.tables.reading import MAX_TABLE_BYTES

HUB = 0
SOLVES = 5
_ENVIRONMENT = b"Environment {\n  replications = 400\n}\n"


class _Lines:
    def __init__(self, source: Source) -> None:
        found = re.finditer(r"(?m)^[ \t]*[^#\s].*$", source.text)
        self._lines: Iterator[Span] = (Span(source, *match.span()) for match in found)
        self.last = Span(source, 0, 0)

    def numbers(self, what: str, count: int) -> list[float]:
        line = next(self._lines, None)
        if line is None:
            raise failure(self.last, f"the file ends after this line, but should go on with {what}")
        self.last = line
        try:
            numbers = [float(word) for word in re.findall(r"[^\s\[\]]+", line.text)]
        except ValueError:
            numbers = []
        if len(numbers) != count or not all(0 <= each < 2**53 for each in numbers):
            raise failure(line, f"expected {what}: {count} in all, and none negative")
        return numbers

    def whole(self, values: list[float]) -> tuple[int, ...]:
        if any(each % 1 for each in values):
            raise failure(self.last, "expected whole numbers")
        return tuple(map(int, values))

    def count(self, what: str) -> int:
        return self.whole(self.numbers(f"the number of {what}", 1))[0]

    def end(self) -> None:
        if line := next(self._lines, None):
            raise failure(line, "there are more periods than the first line says")


def _name(*parts: int) -> str:
    return "{}to{}".format(*parts) + "".join(f"c{each}" for each in parts[2:])


def _tables(lines: _Lines) -> dict[str, list[dict[str, object]]]:
    periods = lines.count("periods")
    capacities: dict[str, int] = {}
    for _ in range(lines.count("legs")):
        start, end, capacity = lines.whole(lines.numbers("the numbers from, to and capacity", 3))
        if _name(start, end) in capacities:
            raise failure(lines.last, "this leg is repeated")
        capacities[_name(start, end)] = capacity
    products: dict[str, dict[str, object]] = {}
    for _ in range(lines.count("products")):
        *key, fare = lines.numbers("the numbers from, to, class and fare", 4)
        start, end, class_ = lines.whole(key)
        legs = [_name(start, end)] if HUB in (start, end) else [_name(start, HUB), _name(HUB, end)]
        if not set(legs) <= set(capacities) or _name(start, end, class_) in products:
            raise failure(lines.last, "this product is repeated, or needs a leg that is not listed")
        products[_name(start, end, class_)] = {"resources": legs, "price": fare, "origin": start, "destination": end}
    chances: dict[str, list[float]] = {name: [] for name in products}
    for _ in range(periods):
        _, *numbers = lines.numbers("numbers for the period, and [ from to class ] probability", 1 + 4 * len(products))
        given = {_name(*lines.whole(numbers[at : at + 3])): numbers[at + 3] for at in range(0, len(numbers), 4)}
        if given.keys() != chances.keys():
            raise failure(lines.last, "this period does not list each product once")
        if sum(given.values()) > 1 + 1e-9:
            raise failure(lines.last, "the probabilities of this period add up to more than 1")
        for name, chance in given.items():
            chances[name].append(chance)
    lines.end()
    process = {"choice": "preferenceList", "arrivals": "onePerPeriod"}
    return {
        "resources.csv": [{"name": name, "capacity": capacity} for name, capacity in capacities.items()],
        "products.csv": [{"name": name, **cells} for name, cells in products.items()],
        "segments.csv": [{"name": name, "products": name, **process, "probability": x} for name, x in chances.items()],
        "controls.csv": [{"resource": name, "kind": "dlp", "solves": SOLVES} for name in capacities],
    }


def import_hub_and_spoke(file: str | os.PathLike[str], folder: str | os.PathLike[str]) -> None:
    """Writes the tables, network.world and network.environment. It replaces no file that differs."""
    try:
        text = decode(Files().read(Path(file), None, MAX_TABLE_BYTES))[0]
    except UnicodeError:
        raise failure(None, f"'{file}' is not a text file") from None
    contents = {name: as_table(rows) for name, rows in _tables(_Lines(Source(str(file), text))).items()}
    contents |= {"network.world": world_here(), "network.environment": _ENVIRONMENT}
    for name, content in contents.items():
        if (path := Path(folder, name)).is_file() and path.read_bytes() != content:
            raise failure(None, f"'{path}' is already there, and would be lost", "choose another folder")
    for name, content in contents.items():
        write_file(Path(folder, name), content)
