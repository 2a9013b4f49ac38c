"""What an optimiser gives: a table of controls, as the simulator reads it."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dtsim.experiment.request import written
from dtsim.experiment.store import csvfiles
from dtsim.support.writing import write_file


@dataclass(frozen=True)
class Controls:
    """`rows` has, for each resource, the cells of its row in a table of controls. `bound` is a program's value.

    `opening` has what each control amounts to at the start: `limits`, a `bidPrice`, or `prices` by product. `remarks`
    say where the method does not fit the network, and `approximation` why its bound is not exact.
    """

    method: str
    rows: dict[str, dict[str, object]]
    bound: float | None = None
    opening: dict[str, dict[str, object]] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    approximation: str | None = None
    classes: dict[str, dict[str, int]] = field(default_factory=dict)  # of each resource's products, for `opening`

    def table(self) -> bytes:
        return as_table([{"resource": name, **cells} for name, cells in self.rows.items()], ["resource"])

    def write(self, path: str | os.PathLike[str]) -> None:
        write_file(Path(path), self.table())


def as_table(rows: Sequence[Mapping[str, object]], first: Iterable[str] = ()) -> bytes:
    headers = list(dict.fromkeys([*first, *(name for row in rows for name in row)]))
    lines = [headers, *([csvfiles.text(written(row.get(name, ""))) for name in headers] for row in rows)]
    return "".join(",".join(line) + "\n" for line in lines).encode()
