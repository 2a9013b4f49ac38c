"""From a request to a plan: the checked model, every scenario, and every table, read and checked."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from dtsim.experiment.planning import lint
from dtsim.experiment.planning.calendar import calendar_for, starting_with
from dtsim.experiment.planning.cells import mark_columns_read, set_cells
from dtsim.experiment.planning.given import given_values
from dtsim.experiment.planning.items import with_whole_lists
from dtsim.experiment.planning.models import CheckedModel, Models
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.planning.scenarios import Scenario, plain_values, scenarios
from dtsim.experiment.planning.sources import Sources, WorldTables
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.planning.variants import variants
from dtsim.experiment.population import rows
from dtsim.experiment.population.lint import TableLint
from dtsim.experiment.population.rows import Population, PopulationReader
from dtsim.experiment.request import Request
from dtsim.model import symbols, typed
from dtsim.model.basic import UNKNOWN
from dtsim.model.cells import Cell
from dtsim.model.symbols import Group, ListOf, World
from dtsim.support.diagnostics import Location, ModelError, Report, failure
from dtsim.support.garbage import no_collecting
from dtsim.support.nodes import walk
from dtsim.support.text import listed
from dtsim.tables.dates import Calendar
from dtsim.tables.reading import MAX_TABLE_BYTES
from dtsim.tables.table import Table


@no_collecting()
def plan(request: Request, models: Models, provided: Mapping[Path, bytes] | None = None) -> Plan:
    """Raises ModelError with every error found. `provided` are tables that exist only in memory."""
    before_tables, files = models.fixed.copy(), models.fixed.copy()
    for path, content in (provided or {}).items():
        files.provide(path, content)
    named: list[str] = []
    sources, needs_all, designs = Sources(files), False, dict(request.designs)
    while True:
        checked = models.checked(request, before_tables, named)
        report = Report(checked.diagnostics)
        if checked.failed and not _can_find_its_tables(checked.world):
            report.raise_errors()
        try:
            request = with_whole_lists(checked, request, sources)
            evaluator, given = Evaluator(checked.world), given_values(checked, request.parameters, report)
            calendar = calendar_for(checked.world, request.settings)
            spelt_out = scenarios(checked, evaluator, request, given, sources, designs, report)
            if request.variation:
                spelt_out = variants(checked.world, request, spelt_out, report)
            # Time 0 may be the earliest date of any scenario, also of one that is not run.
            if request.scenario and not needs_all:
                spelt_out = [each for each in spelt_out if each.name == request.scenario] or spelt_out
            typed_in = [*plain_values(given).values(), *(x for each in spelt_out for x in each.varied.values())]
            reader = WorldTables(sources, request, evaluator, typed_in, report)
            tables = [reader.of(scenario.parameters) for scenario in spelt_out]
            # A table may name kinds that nothing else does, and the model is then checked again with them.
            wanted = [word for each in dict.fromkeys(tables) for word in rows.kinds_named(dict(each))]
            if not set(wanted) <= set(named):
                named = sorted({*named, *wanted})
                continue
            # A column that another scenario sets may belong to a kind that only its own tables name.
            if report.failed and request.scenario and not needs_all:
                needs_all = True
                continue
            if checked.failed:
                report = Report(checked.diagnostics)
                report.raise_errors()
            reader.note_unread_sheets()
            populations, dated = _read_populations(checked, spelt_out, tables, calendar, report)
            if dated.start != calendar.start and request.scenario and not needs_all:
                needs_all = True
                continue
            kept = [number for number, each in enumerate(spelt_out) if request.scenario in (None, each.name)]
            spelt_out, populations, calendar = [spelt_out[n] for n in kept], [populations[n] for n in kept], dated
            as_read = populations
            if not report.failed:
                spelt_out, populations = set_cells(evaluator, spelt_out, populations, report)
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
    planned = Plan(
        replace(request, designs=designs), checked, used, spelt_out, populations, as_read, calendar, report.diagnostics
    )
    planned.warnings = lint.before_the_run(planned)
    return planned


def _read_populations(
    checked: CheckedModel,
    spelt_out: list[Scenario],
    tables: list[tuple[tuple[Group, Table], ...]],
    calendar: Calendar,
    report: Report,
) -> tuple[list[Population], Calendar]:
    """One for each scenario's tables, and the calendar with its start."""
    readers = {
        x: PopulationReader(checked.world, dict(x), checked.picked, calendar, report) for x in dict.fromkeys(tables)
    }
    columns = [each for reader in readers.values() for each in reader.columns.values()]
    is_set = calendar.start is not None
    if not is_set:
        calendar = starting_with(calendar, (moment for each in columns for moment in each.dates()))
    taken = {key: reader.take(calendar) for key, reader in readers.items()}
    mark_columns_read(spelt_out, taken.values())
    review = TableLint(checked.world, calendar, report)
    for each in taken.values():
        review.of(each)
    timed = next((each.table for each in columns if each.table.dates or each.table.lengths), None)
    if timed and not is_set and (calendar.start or not calendar.is_unit_given):
        settings = ["timeUnit"] * (not calendar.is_unit_given) + ["start"] * bool(calendar.start)
        report.note(Location(timed.name), f"{calendar}; set {listed(settings, 'or')} to change that")
    return [taken[each] for each in tables], calendar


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
    values += [node for layer in layers for each, node in layer.items() if not isinstance(each, Cell)]
    values += [node for x in environment.sweep for node in x.values]
    values += [x.design.size for x in environment.sweep if x.design]
    types = [each.type for each in world.parameters.values()]
    types += [node.type for node in walk(tuple(values)) if isinstance(node, typed.Expression)]
    return bool(paths) and UNKNOWN not in types and ListOf(UNKNOWN) not in types
