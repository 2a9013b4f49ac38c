"""All that a run needs, read and checked."""

import math
from dataclasses import dataclass, replace

from dtsim.experiment.planning.models import CheckedModel
from dtsim.experiment.planning.scenarios import Scenario
from dtsim.experiment.population.rows import Population
from dtsim.experiment.request import Request
from dtsim.model.symbols import World
from dtsim.support.diagnostics import Diagnostic
from dtsim.support.files import Files
from dtsim.tables.dates import Calendar

_MOST_LOG_LINES = 1_000_000
_MOST_LOG_BYTES, _LOG_BYTES_A_SCENARIO, _LOG_BYTES_A_LINE = 50_000_000, 25_000_000, 500


@dataclass(eq=False)
class Plan:
    """`populations` has an entry for each scenario; those with the same tables share one.

    `as_read` has them before any cell was set.
    """

    request: Request
    checked: CheckedModel
    files: Files
    scenarios: list[Scenario]
    populations: list[Population]
    as_read: list[Population]
    calendar: Calendar
    warnings: list[Diagnostic]

    @property
    def world(self) -> World:
        return self.checked.world

    def replay(self, scenario: Scenario, replication: int) -> str:
        """The command that runs that replication alone."""
        chosen = ["--scenario", scenario.origin] if scenario.origin else []
        varied = {each.name: value for each, value in scenario.varied.items()}
        request = replace(self.request, parameters=self.request.parameters | varied)
        return request.command(*chosen, "--only", str(replication))

    def log_lines(self, scenario: int) -> int:
        """The most that `--log first` keeps. Unless the environment says, a large sweep shares a million lines."""
        lines = int(self.scenarios[scenario].settings["maxLogLines"])
        stated = "maxLogLines" in self.world.environment.settings
        return lines if stated else max(1, min(lines, _MOST_LOG_LINES // len(self.scenarios)))

    def log_bytes(self, scenario: int) -> float:
        """Likewise its size. An environment that asks for more lines gets room for them."""
        if self.request.log == "all":
            return math.inf
        stated = "maxLogLines" in self.world.environment.settings
        share = min(_LOG_BYTES_A_SCENARIO, _MOST_LOG_BYTES // len(self.scenarios))
        return max(share, self.log_lines(scenario) * _LOG_BYTES_A_LINE if stated else 0)
