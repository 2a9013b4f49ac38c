"""Runs several sets of controls on the same customers."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

from dtsim.engines import usable_engine
from dtsim.experiment.planning.models import Models
from dtsim.experiment.planning.planner import plan
from dtsim.experiment.results.run import Results, Run
from dtsim.experiment.running import runner
from dtsim.libraries.rm.controls import Controls
from dtsim.libraries.rm.network import Network, world_here

FCFS = "fcfs"


def compare(
    network: Network,
    controls: Mapping[str, Controls],
    *,
    replications: int = 1000,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> Results:
    """A scenario for first come, first served, and one for each of `controls`, on common random numbers."""
    made_by = f"dtsim.rm.compare(..., replications={replications}, seed={seed})"
    return Results(comparison(network, controls, replications, seed, Path(out) if out else None, made_by))


def comparison(
    network: Network,
    controls: Mapping[str, Controls],
    replications: int,
    seed: int,
    out: Path | Literal["fresh"] | None,
    made_by: str,
) -> Run:
    # These files exist only in memory, and in the run folder's copy of the model, where it can be run again.
    beside = network.home.absolute()
    world = beside / "comparison.world"
    tables = {beside / f"controls-{number}.csv": each.table() for number, each in enumerate(controls.values())}
    files = {FCFS: ""} | {name: path.name for name, path in zip(controls, tables, strict=True)}
    scenarios = "".join(
        f'  "{name.replace(chr(34), chr(34) * 2)}" {{ controls = "{file}" }}\n' for name, file in files.items()
    )
    models, environment = Models(), beside / "comparison.environment"
    models.fixed.provide(environment, f"Environment {{ Scenarios {{\n{scenarios}}} }}\n".encode())
    models.fixed.provide(world, world_here("." if network.home == network.folder else network.folder.name))
    settings = {**network.request.settings, "seed": seed, "replications": replications}
    request = replace(
        network.request, world=world, environment=environment, settings=settings, parameters={}, made_by=made_by
    )
    options = runner.Options(usable_engine("native")[0], out=out, objective=("maximize", "revenue"))
    return runner.run(plan(request, models, tables), options)
