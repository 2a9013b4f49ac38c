"""Writes whole columns as CSV, working out the text of each distinct value once."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.store import csvfiles
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Flags, Integers, distinct

Cells = NDArray[np.object_]


def names_of(names: Iterable[str]) -> Cells:
    return np.array([csvfiles.text(name) for name in names], object)


def cells_of(values: Reals, only: Flags | None = None, digits: int = 6, ending: str = "") -> Cells:
    """Empty where `only` is false."""
    shown = values if only is None else values[only]
    found, codes = distinct(whole if ((whole := shown.astype(np.int64)) == shown).all() else shown)
    texts = np.array([f"{value:.{digits}g}{ending}" for value in found.tolist()], object)
    if only is None:
        return texts[codes]
    cells = np.full(len(values), "", object)
    cells[only] = texts[codes]
    return cells


def lists_of(items: Cells, owners: Integers) -> list[str]:
    """A cell for each owner, whose items stand together."""
    marks = np.array(["|", "\n"], object)[(np.diff(owners, append=-1) != 0).astype(int)]
    return joined([items, marks]).split("\n")[:-1]


def joined(pieces: Sequence[Cells]) -> str:
    """Row by row."""
    return "".join(np.stack(pieces, axis=1).ravel().tolist())


def table_of(columns: Mapping[str, Cells]) -> bytes:
    """With no column that is wholly empty."""
    filled = {name: texts for name, cells in columns.items() if any(texts := cells.tolist())}
    return "\n".join([",".join(filled), *map(",".join, zip(*filled.values(), strict=True)), ""]).encode()
