"""A network as the simulator sees it. The optimisers learn of it from there, so they work with users' own kinds."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtsim.engines import usable_engine
from dtsim.experiment.planning.calendar import calendar_settings
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.request import Request
from dtsim.experiment.running import runner
from dtsim.libraries.rm.optimisers import gradient
from dtsim.libraries.rm.optimisers.choice_based import Demand
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.support.diagnostics import Diagnostic, failure
from dtsim.support.resources import shipped
from dtsim.tables.reading import BOOK_ENDINGS

_OBSERVER = 'Parameters { describes: boolean }  "rm/observer.kind": 1 instance with { describes = describes }\n}'
_CUSTOMERS_AT_ONCE, _CUSTOMERS_TO_ESTIMATE, _MOST_PATHS_TO_ESTIMATE = 100_000, 100_000, 2000
# Far from the seeds that people choose, so that controls are never judged on the paths that they were made from.
_ESTIMATING_SEED = 7 << 40


def world_here(folder: str = ".") -> bytes:
    """The generic world, for tables that are beside it."""
    quoted = folder.replace('"', '""')
    return (shipped("worlds") / "network.world").read_bytes().replace(b'= "airline"', f'= "{quoted}"'.encode())


class Product(NamedTuple):
    name: str
    price: float
    resources: list[int]
    classes: list[int]


@dataclass
class _Segment:
    products: list[int]
    shares: list[float]
    utilities: list[float]
    mean_units: float
    mean_square_units: float
    variance: float
    remaining: list[float]  # the mean number of customers from each time of the grid on


class _Customer(NamedTuple):
    segment: int
    units: int
    time: float
    preferences: list[tuple[int, float]]


class Network:
    """The tables in a folder or a workbook, read and checked. The user's kinds are looked for there, and in `kinds`.

    Demand is counted at each customer's first choice, with the prices and capacities of time 0.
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
        self.capacities: list[int] = []
        self.class_counts: list[int] = []
        self.products: list[Product] = []
        self.warnings: list[Diagnostic] = []
        self._segments: list[_Segment] = []
        self._grid: list[float] = []
        self._paths: list[list[_Customer]] = []
        world = shipped("worlds") / "network.world"
        folders, settings = (self.home, *map(Path, kinds)), calendar_settings(time_unit, start, date_order)
        self.request = Request(
            world, None, folders, settings, {"folder": str(self.folder)}, plugins=tuple(map(Path, plugins))
        )
        self._observed = Models()
        self._observed.fixed.provide(world, world.read_bytes().rstrip().removesuffix(b"}") + _OBSERVER.encode())
        self._customers_a_path = max(1, len(self._observe(_ESTIMATING_SEED - 1, 1, describes=True)[0]))
        self._estimate_unknown_arrivals()

    def _observe(self, seed: int, count: int, describes: bool = False) -> list[list[_Customer]]:
        names = ("seeResource", "seeProduct", "seeSegment", "seeTimes", "seePath")
        functions = (self._see_resource, self._see_product, self._see_segment, self._see_times, self._see_path)
        request = replace(
            self.request,
            settings={**self.request.settings, "seed": seed, "replications": count},
            parameters=self.request.parameters
            | {"controls": "default" if self._needs_controls else "", "describes": describes},
            functions=dict(zip(names, functions, strict=True)),
        )
        planned, (engine, notices) = plan(request, self._observed), usable_engine("native")
        self.warnings, self._paths = [*planned.warnings, *notices], []
        # One job, so that the paths come in order.
        runner.run(planned, runner.Options(engine, jobs=1))
        return self._paths

    @cached_property
    def _needs_controls(self) -> bool:
        """Controls change no customer's wishes, but a table of changes may refer to them."""
        planned = plan(replace(self.request, parameters=self.request.parameters | {"controls": ""}), self._observed)
        return bool(planned.populations[0][planned.world.groups["changes"]].kinds)

    def _see_resource(self, name: str, capacity: int, classes: int) -> bool:
        self.resources.append(name)
        self.capacities.append(capacity)
        self.class_counts.append(classes)
        return True

    def _see_product(self, *fields: Any) -> bool:
        self.products.append(Product(*fields))
        return True

    def _see_segment(self, *fields: Any) -> bool:
        self._segments.append(_Segment(*fields))
        return True

    def _see_times(self, times: list[float]) -> list[float]:
        self._grid = sorted({0.0, *filter(math.isfinite, times)})
        return self._grid

    def _see_path(self, segments: Any, units: Any, times: Any, lengths: Any, choices: Any, fares: Any) -> bool:
        pairs = list(zip(choices, fares, strict=True))
        preferences = (pairs[start:end] for start, end in itertools.pairwise(itertools.accumulate(lengths, initial=0)))
        self._paths.append(list(map(_Customer, segments, units, times, preferences)))
        return True

    @cached_property
    def _sample(self) -> list[list[_Customer]]:
        count = min(_MOST_PATHS_TO_ESTIMATE, max(20, _CUSTOMERS_TO_ESTIMATE // self._customers_a_path))
        return self._observe(_ESTIMATING_SEED, count)

    def _estimate_unknown_arrivals(self) -> None:
        for number, segment in enumerate(self._segments):
            if segment.remaining[0] < 0:
                times = [np.array([each.time for each in path if each.segment == number]) for path in self._sample]
                segment.remaining = [float(np.mean([(each >= start).sum() for each in times])) for start in self._grid]
                segment.variance = float(np.var([len(each) for each in times], ddof=1))

    @property
    def legs(self) -> list[list[int]]:
        return [product.resources for product in self.products]

    @property
    def fares(self) -> Reals:
        return np.array([product.price for product in self.products])

    def demand(self) -> tuple[Reals, Reals]:
        """The mean and the variance of the units that are wanted of each product."""
        means, variances = np.zeros((2, len(self.products)))
        for each in self._segments:
            customers, per_customer = each.remaining[0], np.array(each.shares) * each.mean_units
            within = np.array(each.shares) * each.mean_square_units - per_customer**2
            np.add.at(means, each.products, customers * per_customer)
            np.add.at(variances, each.products, customers * within + each.variance * per_customer**2)
        return means, np.maximum(variances, 0)

    def choice_demands(self) -> list[Demand]:
        """Each segment with how it chooses: exactly for a logit, and else from a sample of its rankings."""
        found, rankings = [], [Counter[tuple[int, ...]]() for _ in self._segments]
        for path in self._sample if any(self._is_sampled(each) for each in self._segments) else ():
            for customer in path:
                rankings[customer.segment][tuple(product for product, _ in customer.preferences)] += 1
        for each, seen in zip(self._segments, rankings, strict=True):
            units = -np.diff([*each.remaining, 0]) * each.mean_units
            if self._is_sampled(each):
                shares = [
                    (count / seen.total(), list(map(each.products.index, order))) for order, count in seen.items()
                ]
                found.append(Demand(each.products, units, rankings=shares))
            elif each.utilities:
                found.append(Demand(each.products, units, np.array(each.utilities)))
            else:
                found.append(Demand(each.products, units, rankings=[(each.shares[0], [0])]))
        return found

    @staticmethod
    def _is_sampled(segment: _Segment) -> bool:
        return not segment.utilities and len(segment.products) > 1

    def sample_paths(self, count: int, seed: int) -> Iterator[gradient.Path]:
        """Customers as the simulator makes them, some paths at a time."""
        at_once = max(1, _CUSTOMERS_AT_ONCE // self._customers_a_path)
        for part, start in enumerate(range(0, count, at_once), 1):
            for path in self._observe((_ESTIMATING_SEED + (seed << 20) + part) % 2**63, min(at_once, count - start)):
                yield [(customer.units, customer.preferences) for customer in path]
