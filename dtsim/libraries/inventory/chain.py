"""A supply chain's tables as the simulator reads them, with the same spellings, defaults and errors as in a run."""

import os
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path

from dtsim.experiment.planning.contents import Contents
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Request, Variation
from dtsim.support.diagnostics import failure
from dtsim.support.resources import shipped

LIBRARY, TODAY = "inventory", "today"


class Chain(Contents):
    """One scenario of a plan whose groups are named as in `supply-chain.world`."""

    def lineages(self, group: str) -> list[tuple[str, ...]]:
        """For each row, its kind's name and those of the kinds that it extends. One of the user's own is ''."""
        names = cache(lambda kind: tuple(each.name if each.library == LIBRARY else "" for each in kind.lineage()))
        return [names(kind) for kind in self._rows[group].kinds] if group in self._rows else []


def home_of(folder: Path) -> Path:
    """Where the user's kinds are looked for, and results are put: the folder, or the one that a workbook is in."""
    return folder.parent if folder.is_file() else folder


def read_chain(
    folder: str | os.PathLike[str],
    models: Models | None = None,
    kinds: Iterable[Path] = (),
    plugins: Iterable[Path] = (),
    settings: Mapping[str, int | float | str] | None = None,
) -> Chain:
    """Plans the shipped world on that folder or workbook. Later plans with the same `models` compile nothing more."""
    if not os.path.exists(folder) or (Path(folder).suffix.lower() == ".csv" and Path(folder).is_file()):
        hint = "it holds items.csv, places.csv and stocks.csv; a workbook with those sheets will do too"
        raise failure(None, f"there is no folder '{folder}'", hint)
    request = Request(
        shipped("worlds") / "supply-chain.world",
        folders=(home_of(Path(folder)), *kinds),
        settings={"maxTime": 1, **(settings or {})},
        parameters={"folder": str(folder)},
        plugins=tuple(plugins),
        variation=Variation(None, {TODAY: {}}),
    )
    return Chain(plan(request, models or Models()))
