"""`optimize`: reads a folder, finds its levels, and compares them with today's."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from dtsim.engines import usable_engine
from dtsim.experiment.planning.calendar import calendar_settings
from dtsim.experiment.planning.models import Models
from dtsim.experiment.results.caveats import caveats
from dtsim.experiment.running import runner
from dtsim.experiment.running.workers import all_cores
from dtsim.experiment.store.folder import refuse_if_taken
from dtsim.libraries.inventory.chain import home_of, read_chain
from dtsim.libraries.inventory.levels import comparing
from dtsim.libraries.inventory.levels.aims import Aim
from dtsim.libraries.inventory.levels.answer import FIGURES, Optimized, figures_table
from dtsim.libraries.inventory.levels.cells import table_with
from dtsim.libraries.inventory.levels.network import Network
from dtsim.libraries.inventory.levels.solving import Solver
from dtsim.support.diagnostics import Diagnostic, ModelWarning, failure
from dtsim.support.garbage import no_collecting
from dtsim.support.writing import write_file

PathLike = str | os.PathLike[str]
TABLE = "stocks-optimized.csv"
LEAST_EFFORT, MOST_EFFORT = 0.01, 1000


@dataclass(frozen=True)
class Order:
    """All that was asked. `save` is given the new table as soon as there is one."""

    folder: Path
    aim: Aim
    made_by: str
    seed: int = 0
    effort: float = 1.0
    kinds: tuple[Path, ...] = ()
    plugins: tuple[Path, ...] = ()
    calendar: Mapping[str, str] = field(default_factory=dict)
    jobs: int | None = None
    out: Path | Literal["fresh"] | None = None
    tell: Callable[[Iterable[Diagnostic]], None] = lambda messages: None
    stage: Callable[[str], None] = lambda doing: None
    save: Callable[[Path, bytes], None] = lambda path, table: None


@no_collecting()
def carry_out(order: Order) -> Optimized:
    models, (engine, notices) = Models(), usable_engine("native")
    chain = read_chain(order.folder, models, order.kinds, order.plugins, {**order.calendar, "seed": order.seed})
    order.tell([*chain.plan.warnings, *notices])
    path = home_of(order.folder) / TABLE
    if path.exists() and (
        same := next((x for x in chain.plan.files.contents if x.exists() and x.samefile(path)), None)
    ):
        raise failure(
            None, f"'{path}' is the same file as '{same}', which would be lost", "replace the link with a copy"
        )
    if isinstance(order.out, Path):
        refuse_if_taken(order.out, chain.plan.world, ("study.json", FIGURES))
    order.stage("compiling the model")
    network = Network(chain, engine, order.jobs or all_cores())
    outcomes = (solver := Solver(network, order.aim, order.seed, order.effort, order.stage)).solve()
    chosen = network.cells({stock: each.levels for stock, each in outcomes.items() if each.levels})
    cells = network.idle_cells() | {stock.row: each for stock, each in chosen.items()}
    table = table_with(chain, cells)
    order.save(path, table)
    order.stage("comparing with today's levels")
    settings, notes = comparing.settings_for(network, outcomes, order.effort)
    options = runner.Options(
        engine, order.jobs, out=order.out, objective=("minimize", "cost") if order.aim == Aim() else None
    )
    run = comparing.compare(network, models.keeping(chain.plan.files), path, table, settings, order.made_by, options)
    optimized = Optimized(network, order.aim, solver.goal, outcomes, cells, table, run)
    if run.folder:
        write_file(run.folder / FIGURES, figures_table(optimized))
    order.tell([*caveats(run), *notes])
    return optimized


def optimize(
    folder: PathLike,
    *,
    fill: float | None = None,
    overall_fill: float | None = None,
    budget: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    jobs: int | None = None,
    out: PathLike | None = None,
    kinds: Iterable[PathLike] | PathLike = (),
    plugins: Iterable[PathLike] | PathLike = (),
    time_unit: str | None = None,
    start: Any = None,
    date_order: str | None = None,
) -> Optimized:
    """The least-cost levels for the stocks of a folder or a workbook. Nothing is written, unless `out` is given."""
    aim = Aim(*(None if each is None else float(each) for each in (fill, overall_fill, budget)))
    if fault := aim.fault():
        raise ValueError(fault)
    if not LEAST_EFFORT <= effort <= MOST_EFFORT or not 1 <= (1 if jobs is None else jobs) < math.inf:
        raise ValueError(f"effort must be from {LEAST_EFFORT} to {MOST_EFFORT}, and jobs 1 or more")
    given = "".join(f", {name}={value!r}" for name, value in aim._asdict().items() if value is not None)
    made_by = f"dtsim.inventory.optimize({str(folder)!r}{given}, effort={effort!r}, seed={seed!r})"
    told, calendar = list[Diagnostic](), calendar_settings(time_unit, start, date_order)
    order = Order(
        Path(folder),
        aim,
        made_by,
        seed,
        effort,
        _paths(kinds),
        _paths(plugins),
        calendar,
        jobs,
        None if out is None else Path(out),
        told.extend,
    )
    optimized = carry_out(order)
    for each in (each for each in told if each.severity == "warning"):
        warnings.warn(str(each), ModelWarning, stacklevel=2)
    return optimized


def _paths(given: Iterable[PathLike] | PathLike) -> tuple[Path, ...]:
    return tuple(map(Path, [given] if isinstance(given, str | os.PathLike) else given))
