"""Runs several sets of controls on the same customers."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dtsim.engines import usable_engine
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.results.run import Results, Run
from dtsim.experiment.running import runner
from dtsim.libraries.rm import methods
from dtsim.libraries.rm.controls import Controls
from dtsim.libraries.rm.network import Network, world_here
from dtsim.support.writing import write_file

FCFS, TODAY, WORLD, FINDINGS = "fcfs", "today", "comparison.world", "comparison.json"


class Trial(NamedTuple):
    replications: int
    seed: int
    departures: int
    made_by: str
    firm: str | None = None  # whose profit decides, while its rivals keep their controls

    @property
    def objective(self) -> str:
        return "revenue" if self.firm is None else f"firms[{self.firm}].profit"


def compare(
    network: Network,
    controls: Mapping[str, Controls],
    *,
    replications: int = 1000,
    seed: int = 0,
    departures: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Results:
    """A scenario for first come, first served, and one for each of `controls`, on common random numbers."""
    trial = Trial(replications, seed, departures, f"dtsim.rm.compare(..., replications={replications}, seed={seed})")
    options = runner.Options(jobs=jobs, scheduler=scheduler, out=Path(out) if out else None)
    bound = bound_for(network, controls, departures) if out else None
    return Results(comparison(network, controls, trial, options, bound))


def bound_for(network: Network, controls: Mapping[str, Controls], departures: int) -> float:
    """The choice-based bound holds at the products' own prices. The best prices may earn more."""
    priced = [each.bound or 0.0 for each in controls.values() if each.method == "price"]
    return departures * max([methods.bound(network), *priced])


def comparison(
    network: Network, controls: Mapping[str, Controls], trial: Trial, options: runner.Options, bound: float | None
) -> Run:
    # These files exist only in memory, and in the run folder's copy of the model, where it can be run again.
    beside = network.home.absolute()
    world = beside / WORLD
    tables = {beside / f"controls-{number}.csv": each.table() for number, each in enumerate(controls.values())}
    files = {FCFS: ""} | {name: path.name for name, path in zip(controls, tables, strict=True)}
    if trial.firm is not None and (rivals := network.controls_of_rivals(trial.firm)):
        files[FCFS] = "controls-rivals.csv"
        tables[beside / files[FCFS]] = Controls(FCFS, rivals).table()
    scenarios = "".join(
        f'  "{name.replace(chr(34), chr(34) * 2)}" {{ controls = "{file}" }}\n' for name, file in files.items()
    )
    models, environment = Models(), beside / "comparison.environment"
    text = f"Environment {{ Parameters {{ departures = {trial.departures} }} Scenarios {{\n{scenarios}}} }}\n"
    models.fixed.provide(environment, text.encode())
    models.fixed.provide(world, world_here("." if network.home == network.folder else network.folder.name))
    settings = {**network.request.settings, "seed": trial.seed, "replications": trial.replications}
    request = replace(
        network.request, world=world, environment=environment, settings=settings, parameters={}, made_by=trial.made_by
    )
    options = replace(options, engine=usable_engine("native")[0], objective=("maximize", trial.objective))
    run = runner.run(plan(request, models, tables), options)
    if run.folder:
        parts = ("bound", "opening", "classes", "remarks")
        found = {name: {part: getattr(each, part) for part in parts} for name, each in controls.items()}
        write_file(run.folder / FINDINGS, json.dumps({"bound": bound, "methods": found}, indent=1).encode())
    return run
