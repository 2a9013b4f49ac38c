"""From a request to a plan: the checked model, every scenario, and every table, read and checked."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from dtsim.check import symbols, typed
from dtsim.check.symbols import UNKNOWN, Group, ListOf, World
from dtsim.diagnostics import Diagnostic, ModelError, Report, Span, did_you_mean, failure
from dtsim.experiment import census, traps
from dtsim.experiment.census import Census
from dtsim.experiment.checked import Checked, Models
from dtsim.experiment.request import Request
from dtsim.experiment.scenarios import Scenario, scenarios
from dtsim.experiment.values import Evaluator, Values, given_parameters
from dtsim.files import Files, portable
from dtsim.garbage import no_collecting
from dtsim.nodes import walk
from dtsim.tables.reading import MAX_TABLE_BYTES, is_sure_of_its_header, read_table
from dtsim.tables.table import Table

if TYPE_CHECKING:
    from collections.abc import Mapping

    from dtsim.experiment.results import Run

_MOST_LOG_LINES = 1_000_000
_MOST_LOG_BYTES, _LOG_BYTES_A_SCENARIO, _LOG_BYTES_A_LINE = 50_000_000, 25_000_000, 500
# Tables that have been read, with what was said of them, for when the model is checked again with more kinds.
Parsed = dict[Path, tuple[Table, list[Diagnostic]]]


@dataclass(eq=False)
class Plan:
    """`censuses` has an entry for each scenario; those with the same tables share one."""

    request: Request
    checked: Checked
    files: Files
    scenarios: list[Scenario]
    censuses: list[Census]
    warnings: list[Diagnostic]

    @property
    def world(self) -> World:
        return self.checked.world

    def caveats(self, run: Run) -> list[Diagnostic]:
        """What a finished run shows to be wrong with the model."""
        return traps.after_the_run(self, run)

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


@no_collecting()
def plan(request: Request, models: Models, provided: Mapping[Path, bytes] | None = None) -> Plan:
    """Raises ModelError with every error found. `provided` are tables that exist only in memory."""
    before_tables, files = models.fixed.copy(), models.fixed.copy()
    for path, content in (provided or {}).items():
        files.provide(path, content)
    named: list[str] = []
    parsed: Parsed = {}
    while True:
        checked = models.checked(request, before_tables, named)
        report = Report(checked.diagnostics)
        if checked.failed and not _can_find_its_tables(checked.world):
            report.raise_errors()
        try:
            reader = _TableReader(request, checked.world, files, report, parsed)
            spelt_out = scenarios(reader.evaluator, request, reader.given, files, report)
            tables = [reader.tables(scenario) for scenario in spelt_out]
            # A table may name kinds that nothing else does, and the model is then checked again with them.
            wanted = [word for (group, _), table in reader.read.items() for word in census.kinds_named(group, table)]
            if not set(wanted) <= set(named):
                named = sorted({*named, *wanted})
                continue
            if checked.failed:
                report = Report(checked.diagnostics)
                report.raise_errors()
            taken = {
                each: census.take(checked.world, dict(each), checked.picked, report) for each in dict.fromkeys(tables)
            }
        except ModelError as error:
            report.extend(error.diagnostics)
        report.raise_errors()
        break
    if (target := checked.world.environment.targets.get("steadyState")) and any(
        scenario.settings["replications"] > 1 for scenario in spelt_out
    ):
        report.warn(target.span, "'steadyState' makes one long run, so 'replications' is not used")
    for plugin in request.plugins:
        if (found := files.find(plugin)) is None:
            raise failure(None, f"there is no plugin '{plugin}'")
        files.read(found, None, MAX_TABLE_BYTES)
    used = checked.files.copy()
    used.absorb(files)
    planned = Plan(request, checked, used, spelt_out, [taken[each] for each in tables], report.diagnostics)
    planned.warnings = traps.before_the_run(planned)
    return planned


def _can_find_its_tables(world: World) -> bool:
    """Whether a model with errors has tables, and no error in what their paths depend on."""
    environment = world.environment
    paths = [group.table for group in world.groups.values() if group.table]
    layers = [
        environment.overrides,
        *(each.values for each in environment.scenarios if isinstance(each, symbols.Scenario)),
    ]
    values = [*paths, *environment.settings.values(), *(target.share for target in environment.targets.values())]
    values += [each.default for each in world.parameters.values() if each.default]
    values += [node for layer in layers for node in layer.values()] + [
        node for x in environment.sweep for node in x.values
    ]
    types = [each.type for each in world.parameters.values()]
    types += [node.type for node in walk(tuple(values)) if isinstance(node, typed.Expression)]
    return bool(paths) and UNKNOWN not in types and ListOf(UNKNOWN) not in types


class _TableReader:
    def __init__(self, request: Request, world: World, files: Files, report: Report, parsed: Parsed) -> None:
        self.evaluator = Evaluator(world)
        self.given: Values = given_parameters(world, request.parameters)
        self.read: dict[tuple[Group, Path], Table] = {}
        self._parsed, self._tables = parsed, dict[Path, Table]()
        # Several lines may read one table, and must agree on where its header is.
        self._expected = {
            each for group in world.groups.values() if group.table for each in census.expected_headers(group)
        }
        self._nothing = Table(Path(), [], [], 1, [])
        self._request, self._files, self._report = request, files, report

    def tables(self, scenario: Scenario) -> tuple[tuple[Group, Table], ...]:
        groups = self.evaluator.world.groups.values()
        return tuple((group, self._table(group, scenario)) for group in groups if group.table)

    def _parts(self, node: typed.Expression, scenario: Scenario) -> list[typed.Expression]:
        if isinstance(node, typed.Apply) and node.name == "If":
            condition, yes, no = node.operands
            return self._parts(yes if self.evaluator.value(condition, scenario.parameters) else no, scenario)
        if isinstance(node, typed.Apply) and node.name == "path":
            return [part for operand in node.operands for part in self._parts(operand, scenario)]
        return [node]

    def _table(self, group: Group, scenario: Scenario) -> Table:
        assert group.table
        nodes = self._parts(group.table, scenario)
        parts = [str(self.evaluator.value(node, scenario.parameters)) for node in nodes]
        folder = Path() if parts[0] in self.given.values() else self._request.world.parent
        wanted = folder.joinpath(*map(portable, parts))
        path = self._files.find(wanted) if parts[-1] else None
        if (
            path is None
            and wanted.suffix == ".csv"
            and (isinstance(nodes[-1], typed.Literal) or parts[-1] not in self.given.values())
        ):
            path = self._files.find(wanted.with_suffix(".xlsx"))
        # A table that the user named is never optional: that would hide a slip of the keyboard.
        if path is None and (not parts[-1] or (group.optional and isinstance(nodes[-1], typed.Literal))):
            return self._nothing
        if path is None:
            beside = (each.name for each in self._files.beside(wanted.parent, wanted.suffix))
            raise failure(group.table.span, f"cannot find the table '{wanted}'", did_you_mean(wanted.name, beside))
        if path not in self._tables:
            self._tables[path] = self._read(path, group.table.span)
        self.read[group, path] = self._tables[path]
        return self._tables[path]

    def _read(self, path: Path, named_at: Span) -> Table:
        """With few known headers, the kinds that are loaded since may show that the header is another row."""
        if path not in self._parsed or not is_sure_of_its_header(self._parsed[path][0], self._expected):
            report = Report()
            table = None
            # The error is made outside the handler, whose traceback holds all that had been read.
            with suppress(MemoryError):
                table = read_table(path, self._files.read(path, named_at, MAX_TABLE_BYTES), self._expected, report)
            if table is None:
                raise failure(named_at, f"out of memory while reading '{path}'")
            self._parsed[path] = table, report.diagnostics
        table, told = self._parsed[path]
        self._report.extend(told)
        return replace(table, used=set())
