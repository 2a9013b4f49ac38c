"""A network as the simulator sees it. The optimisers learn of it from there, so they work with users' own kinds."""

import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtsim.engines import usable_engine
from dtsim.experiment.planning.calendar import calendar_settings
from dtsim.experiment.planning.contents import Contents
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Request
from dtsim.experiment.running import runner
from dtsim.libraries.rm import tape
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.outlook import Outlook
from dtsim.model.symbols import ListOf
from dtsim.model.types import is_number
from dtsim.support.diagnostics import Diagnostic, ModelError, did_you_mean, failure
from dtsim.support.resources import shipped
from dtsim.tables.reading import BOOK_ENDINGS

_OBSERVER = """Parameters { describes: boolean  pricedFirm: integer }
  "rm/observer.kind": 1 instance with { describes = describes; pricedFirm = pricedFirm }
}"""
_CUSTOMERS_AT_ONCE, _CUSTOMERS_TO_ESTIMATE, _MOST_PATHS_TO_ESTIMATE = 100_000, 100_000, 2000
# Far from the seeds that people choose, so that controls are never judged on the paths that they were made from.
_ESTIMATING_SEED = 7 << 40
_UNREAD_CONTROLS = re.compile(r"(?i)^of its sheets.* and not 'controls?'$")


def world_here(folder: str = ".") -> bytes:
    """The generic world, for tables that are beside it."""
    quoted = folder.replace('"', '""')
    return (shipped("worlds") / "network.world").read_bytes().replace(b'= "airline"', f'= "{quoted}"'.encode())


class Product(NamedTuple):
    name: str
    price: float
    resources: list[int]
    classes: list[int]


class Customer(NamedTuple):
    segment: int
    units: int
    time: float
    preferences: list[tuple[int, float]]


class Network:
    """The tables in a folder or a workbook, read and checked. The user's kinds are looked for there, and in `kinds`.

    `outlook` is that of one owner of all its firms, at time 0.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        kinds: Any = (),
        plugins: Any = (),
        time_unit: str | None = None,
        start: Any = None,
        date_order: str | None = None,
    ) -> None:
        self.folder = Path(folder)
        is_workbook = self.folder.suffix.lower() in BOOK_ENDINGS and self.folder.is_file()
        if not is_workbook and not self.folder.is_dir():
            hint = "it holds resources.csv, products.csv and segments.csv; a workbook with those sheets will do too"
            raise failure(None, f"there is no folder '{folder}'", hint)
        self.home = self.folder.parent if is_workbook else self.folder
        self.resources: list[str] = []
        self.firms: list[str] = []
        self.warnings: list[Diagnostic] = []
        self._product_names: list[str] = []
        self._tape: Reals = np.zeros(0)
        self._paths: list[list[Customer]] = []
        world = shipped("worlds") / "network.world"
        folders, settings = (self.home, *map(Path, kinds)), calendar_settings(time_unit, start, date_order)
        self.request = Request(
            world, None, folders, settings, {"folder": str(self.folder)}, plugins=tuple(map(Path, plugins))
        )
        self.models, self._observed = Models(), Models()
        self._observed.fixed.provide(world, world.read_bytes().rstrip().removesuffix(b"}") + _OBSERVER.encode())
        self.customers_a_path = max(1, len(self._observe(_ESTIMATING_SEED - 1, 1, describes=True)[0]))
        self.outlook = seen = self._read()
        self.capacities = [each.capacity for each in seen.resources]
        self.legs, self.fares = seen.legs, seen.price_lists[0].prices
        self.products = [
            Product(name, price, each.legs, each.classes)
            for name, price, each in zip(self._product_names, self.fares.tolist(), seen.products, strict=True)
        ]

    def _observe(self, seed: int, count: int, describes: bool = False, priced_firm: int = -1) -> list[list[Customer]]:
        wanted = {
            "controls": "default" if self._needs_controls else "",
            "describes": describes,
            "pricedFirm": priced_firm,
        }
        request = replace(
            self.request,
            settings={**self.request.settings, "seed": seed, "replications": count},
            parameters=self.request.parameters | wanted,
            functions={"seeNetwork": self._see_network, "seePath": self._see_path},
        )
        planned, (engine, notices) = plan(request, self._observed), usable_engine("native")
        self._planned, self._paths = planned, []
        # The table of controls is left out here, which is not the user's doing.
        warnings = [each for each in planned.warnings if not _UNREAD_CONTROLS.search(each.message)]
        try:
            # One job, so that the paths come in order.
            run = runner.run(planned, runner.Options(engine, jobs=1))
        except ModelError as error:
            raise ModelError([*warnings, *error.diagnostics]) from None
        self.warnings = list({str(x): x for x in (*self.warnings, *warnings, *notices, *run.warnings)}.values())
        return self._paths

    def of_products(self, name: str) -> list[Any]:
        """A column of their table, with its default in each empty cell."""
        return Contents(self._planned).column("products", name)

    @cached_property
    def _needs_controls(self) -> bool:
        """Controls change no customer's wishes, but a table of changes may refer to them."""
        planned = plan(replace(self.request, parameters=self.request.parameters | {"controls": ""}), self._observed)
        changes = planned.populations[0][planned.world.groups["changes"]]
        given = {use.name for use, values in changes.values.items() if any(each is not None for each in values)}
        return not given.isdisjoint(("limit", "bidPrice"))

    def _see_network(self, resources: list[str], products: list[str], firms: list[str], numbers: list[float]) -> bool:
        self.resources, self._product_names, self.firms, self._tape = resources, products, firms, np.array(numbers)
        return True

    def _see_path(self, segments: Any, units: Any, times: Any, lengths: Any, choices: Any, fares: Any) -> bool:
        pairs = list(zip(choices, fares, strict=True))
        preferences = (pairs[start:end] for start, end in itertools.pairwise(itertools.accumulate(lengths, initial=0)))
        self._paths.append(list(map(Customer, segments, units, times, preferences)))
        return True

    @cached_property
    def _sample(self) -> list[list[Customer]]:
        count = min(_MOST_PATHS_TO_ESTIMATE, max(20, _CUSTOMERS_TO_ESTIMATE // self.customers_a_path))
        return self._observe(_ESTIMATING_SEED, count)

    @property
    def knows_its_arrivals(self) -> bool:
        """Whether a planner could solve it during a run."""
        return all(each.total >= 0 and each.end < np.inf for each in tape.read(self._tape).sources)

    def _read(self) -> Outlook:
        """The arrivals that do not say how many to expect are estimated from a sample."""
        outlook = tape.read(self._tape)
        sources, edges = list(outlook.sources), np.append(outlook.times, np.inf)
        for number, source in enumerate(sources):
            if source.total < 0:
                times = [[each.time for each in path if each.segment == number] for path in self._sample]
                counts = np.array([np.diff(np.searchsorted(each, edges)) for each in times])
                totals = counts.sum(axis=1)
                moments = {"total": float(totals.mean()), "variance": float(totals.var(ddof=1))}
                sources[number] = source._replace(customers=counts.mean(axis=0), **moments)  # type: ignore[arg-type]
        return replace(outlook, sources=sources).finely_cut()

    def views(self, firm: str | None = None, chooses_prices: bool = False) -> list[Outlook]:
        """That of each firm, or of the one named. Each takes its rivals' products to be always on offer."""
        if firm is not None and firm not in self.firms:
            hint = did_you_mean(firm, self.firms) or "firms are listed in firms.csv"
            raise failure(None, f"there is no firm '{firm}' in '{self.folder}'", hint)
        found = []
        for number in range(len(self.firms) or 1) if firm is None else [self.firms.index(firm)]:
            if chooses_prices:
                self._observe(_ESTIMATING_SEED - 1, 1, describes=True, priced_firm=number)
            found.append(replace(self._read() if chooses_prices else self.outlook, firm=number))
        return found

    @cached_property
    def tables(self) -> Contents:
        """With the folder's own table of controls."""
        return Contents(plan(self.request, self.models))

    def controls_today(self) -> dict[str, dict[str, object]]:
        """The rows of the folder's own table of controls, by resource."""
        found = {}
        for row, leg in enumerate(self.tables.given("control", "resource")):
            rows = self.tables.rows("control")
            cells: dict[str, object] = {"kind": rows.kinds[row].name}
            for use, values in rows.values.items():
                if use.name != "resource" and values[row] is not None:
                    is_plain = is_number(use.type) or (isinstance(use.type, ListOf) and is_number(use.type.item))
                    cells[use.name] = values[row] if is_plain else str(rows.table.columns[rows.places[use]][row])
            found[self.resources[leg]] = cells
        return found

    def controls_of_rivals(self, firm: str) -> dict[str, dict[str, object]]:
        owners = dict(zip(self.resources, (self.firms[each.firm] for each in self.outlook.resources), strict=True))
        return {name: cells for name, cells in self.controls_today().items() if owners[name] != firm}

    def demand(self) -> tuple[Reals, Reals]:
        """The mean and the variance of the units that are wanted of each product, as a first choice."""
        return self.outlook.wanted.sum(axis=0), self.outlook.variances

    def sample_paths(self, count: int, seed: int) -> Iterator[list[Customer]]:
        """Customers as the simulator makes them, some paths at a time."""
        at_once = max(1, _CUSTOMERS_AT_ONCE // self.customers_a_path)
        for part, start in enumerate(range(0, count, at_once), 1):
            yield from self._observe((_ESTIMATING_SEED + (seed << 20) + part) % 2**63, min(at_once, count - start))
