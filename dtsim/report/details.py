"""A scenario's rows of details.csv, by name."""

import math
from collections.abc import Iterator

from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.results.run import ScenarioResults

_UNKNOWN = (math.nan, math.nan)


class Details:
    def __init__(self, scenario: ScenarioResults) -> None:
        found = scenario.details()
        self.intervals: dict[str, Interval] = dict(
            zip(found.names, map(tuple, found.table[:, [1, 3]].tolist()), strict=True)
        )

    def __getitem__(self, name: str) -> Interval:
        return self.intervals.get(name, _UNKNOWN)

    def members(self, groups: list[str], statistic: str) -> Iterator[tuple[str, str]]:
        """What the statistics of each named instance start with, and its name."""
        starts, end = tuple(f"{group}[" for group in groups), f"].{statistic}"
        for name in self.intervals:
            if name.endswith(end) and name.startswith(starts):
                yield name[: 1 - len(end)], name[name.index("[") + 1 : -len(end)]
