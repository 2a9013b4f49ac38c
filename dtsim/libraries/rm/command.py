"""`dtsim rm`: the revenue-management optimisers."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from dtsim.experiment.request import shell_line, written
from dtsim.libraries.rm.equilibrium_command import equilibrium_command
from dtsim.libraries.rm.estimating.command import estimate_command
from dtsim.libraries.rm.options import CALENDAR, COUNT, PATH, network_of, on_a_folder, seed_option
from dtsim.support.diagnostics import ModelError, diagnostic
from dtsim.support.stdout import printing_aside
from dtsim.support.text import printable
from dtsim.terminal import console

if TYPE_CHECKING:
    from dtsim.libraries.rm.controls import Controls
    from dtsim.libraries.rm.network import Network


def _share(text: str) -> float:
    if not 0 < (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) < 1:
        raise ValueError(f"{text} is not above 0 and below 1")
    return share


def _length(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise ValueError(f"{text!r} is not a plain number of units of time, such as 7")


_OPTIONS = {
    "classes": click.option("--classes", type=COUNT, metavar="N", help="The most virtual classes on a resource."),
    "nesting": click.option("--nesting", type=click.Choice(["theft", "standard"]), help="Of DAVN.  [default: theft]"),
    "paths": click.option("--paths", type=COUNT, metavar="N", default=2000, help="Sample paths to learn from."),
    "seed": seed_option,
    "risk": click.option("--risk", type=_share, metavar="SHARE", help="The most chance of denying anyone."),
    "denied_share": click.option("--denied-share", type=_share, metavar="SHARE", help="The most denied, of all shows."),
    "review": click.option("--review", type=_length, metavar="TIME", help="Keep each price for so long."),
    "only_down": click.option("--only-down", is_flag=True, help="Never raise a price."),
    "solves": click.option(
        "--solves", type=click.IntRange(1, 10**6), metavar="N", default=1, help="Solve so many times in a run."
    ),
    "forecasting": click.option(
        "--forecasting", type=click.Choice(["naive", "em", "fixed"]), help="Learn the demand from earlier departures."
    ),
    "memory": click.option("--memory", type=COUNT, metavar="N", help="Forecast from only the last N departures."),
    "firm": click.option("--firm", metavar="NAME", help="Only for this firm; its rivals keep their controls."),
}
_ANY, _FORECASTS = ("solves", "firm"), ("solves", "firm", "forecasting", "memory")


class _Method(NamedTuple):
    function: str  # of dtsim.rm
    options: tuple[str, ...]
    help: str
    arguments: tuple[str, ...] = ()


_METHODS = {
    "emsr-a": _Method("emsr", _FORECASTS, "Nested booking limits by EMSR-a, for each resource by itself.", ("a",)),
    "emsr-b": _Method("emsr", _FORECASTS, "Nested booking limits by EMSR-b, for each resource by itself.", ("b",)),
    "dlp": _Method("dlp", _FORECASTS, "Bid prices from the deterministic linear program."),
    "cdlp": _Method("cdlp", _FORECASTS, "The choice-based bound on revenue, with its bid prices."),
    "davn": _Method("davn", ("classes", "nesting", *_FORECASTS), "Displacement-adjusted virtual nesting."),
    "sg": _Method("stochastic_gradient", ("classes", "paths", "seed", *_ANY), "DAVN's limits, tuned by simulation."),
    "decomposition": _Method("decomposition", _FORECASTS, "A dynamic program for each resource of a network."),
    "dp": _Method("dp", _FORECASTS, "The best control of one resource, by dynamic programming."),
    "overbook": _Method("overbook", ("risk", "denied_share", *_FORECASTS), "How many bookings each resource may hold."),
    "price": _Method("price", ("review", "only_down", *_ANY), "The best prices, from each product's ladder or range."),
}


@click.group()
def rm() -> None:
    """Compute revenue-management controls for a folder of tables, or a workbook of them."""


def _controls(network: Network, name: str, given: dict[str, Any]) -> Controls:
    from dtsim.libraries.rm import methods

    if given.get("memory") and not given["forecasting"]:
        raise click.UsageError("--memory needs --forecasting")
    method = _METHODS[name]
    options = {each: given[each] for each in method.options if given[each] is not None}
    controls: Controls = getattr(methods, method.function)(network, *method.arguments, **options)
    return controls


def _tell(remarks: Iterable[str]) -> None:
    console.tell_all(diagnostic("note", None, each) for each in dict.fromkeys(remarks))


def _brief(value: object) -> str:
    return written(float(f"{value:.7g}") if isinstance(value, float) else value)


def _words(controls: Controls) -> Iterator[str]:
    for name, cells in controls.opening.items():
        prices: Any = cells.get("prices", {})
        parts = [f"{what} {_brief(cells[what])}" for what in ("limits", "bidPrice") if what in cells]
        yield f"{name}: " + ", ".join([*parts, *(f"{product} at {_brief(x)}" for product, x in prices.items())])
    if any(controls.rows[name].get("kind") in ("dynamic", "replannedNesting", "dlp") for name in controls.opening):
        yield "These are for the first customer, and change as the selling goes on."
    if controls.bound is not None:
        yield f"bound: {controls.bound:,.2f}" + f", roughly: {controls.approximation}" * bool(controls.approximation)


def _add_method(method: str) -> None:
    @rm.command(method, help=_METHODS[method].help)
    @on_a_folder(*(_OPTIONS[name] for name in _METHODS[method].options))
    @click.option("--out", type=PATH, metavar="FILE", help=f"[default: FOLDER/controls-{method}.csv]")
    def optimise(**given: Any) -> None:
        with console.ending_cleanly():
            with printing_aside(given["as_json"]):
                controls = _controls(network := network_of(given), method, given)
            controls.write(out := given["out"] or network.home / f"controls-{method}.csv")
            _tell(controls.remarks)
            if given["as_json"]:
                found = {"method": method, "bound": controls.bound, "controls": controls.rows, "file": str(out)}
                more = {name: getattr(controls, name) for name in ("opening", "remarks", "approximation")}
                click.echo(json.dumps(found | more, indent=1))
            else:
                click.echo("\n".join(map(printable, [*_words(controls), f"The controls are in {out}"])))


for _method in _METHODS:
    _add_method(_method)


def _all_that_fit(network: Network, given: dict[str, Any]) -> dict[str, Controls]:
    """A method that cannot solve the network is left out, with a note."""
    from dtsim.libraries.rm.remarks import THEFT

    outlook, found, is_known = network.outlook, {}, not given["forecasting"]
    has_prices = any(network.of_products("ladder")) or min(network.of_products("mostPrice")) < math.inf
    fits = {"dp": False, "overbook": outlook.is_fickle, "price": has_prices and is_known, "sg": is_known}
    for name in (each for each in _METHODS if fits.get(each, True)):
        try:
            found[name] = _controls(network, name, given)
            if THEFT in found[name].remarks:
                found["davn-standard"] = _controls(network, name, given | {"nesting": "standard"})
        except ModelError as error:
            if not found:
                raise
            _tell([f"{name} is left out: {error.diagnostics[0].message}"])
    return found


@rm.command("compare")
@on_a_folder(*_OPTIONS.values())
@click.option("--method", "methods", multiple=True, type=click.Choice(list(_METHODS)), help="[default: all that fit]")
@click.option("--today", is_flag=True, help="Also run the folder's own table of controls.")
@click.option("--replications", type=COUNT, metavar="N", default=1000, show_default=True)
@click.option("--departures", type=COUNT, metavar="N", default=1, help="Sell for so many, one after another.")
@console.jobs_option
@console.scheduler_option
@click.option("--out", type=PATH, metavar="DIR", help="The run folder.  [default: a new one under runs/]")
@click.option("--report", is_flag=True, help="Also write report.html in the run folder.")
def _compare(**given: Any) -> None:
    """Compare the methods on the same customers, and against the choice-based bound."""
    from dtsim.experiment.results.caveats import caveats
    from dtsim.experiment.running.runner import Options
    from dtsim.libraries.rm.comparing import Trial, bound_for, comparison
    from dtsim.libraries.rm.controls import Controls
    from dtsim.terminal.progress import ProgressBar
    from dtsim.terminal.summary import show_against_bound

    with console.ending_cleanly():
        with printing_aside(given["as_json"]):
            network = network_of(given)
            controls = {"today": Controls("today", network.controls_today())} if given["today"] else {}
            controls |= {x: _controls(network, x, given) for x in given["methods"]} or _all_that_fit(network, given)
            _tell(remark for each in controls.values() for remark in each.remarks)
            if given["forecasting"] in ("naive", "em") and given["departures"] == 1:
                _tell(["one departure gives nothing to learn from: give --departures"])
            bound = bound_for(network, controls, given["departures"])
            trial = Trial(given["replications"], given["seed"], given["departures"], _typed(given), given["firm"])
            options = Options(
                jobs=given["jobs"], scheduler=given["scheduler"], out=given["out"] or "fresh", tell=console.tell
            )
            with ProgressBar() as bar:
                run = comparison(network, controls, trial, replace(options, progress=bar.update), bound)
        said = set(map(str, network.warnings))
        console.tell_all(each for each in caveats(run) if str(each) not in said)
        if given["as_json"]:
            click.echo(json.dumps(run.summary() | {"bound": bound}, indent=1))
        else:
            show_against_bound(run, trial.objective, bound if trial.firm is None else None)
            if len(network.firms) > 1 and trial.firm is None:
                _tell(["this is all the firms' revenue together; --firm NAME compares one firm's profit"])
    if given["report"]:
        console.write_report(run.folder, given["as_json"])


def _typed(given: dict[str, Any]) -> str:
    words = ["dtsim", "rm", "compare", given["folder"]]
    for flag, name in (("--method", "methods"), ("--kinds", "folders"), ("--plugin", "plugins")):
        words += [word for value in given[name] for word in (flag, value)]
    for name in (each for each in ("today", "replications", "departures", *_OPTIONS, *CALENDAR) if given[each]):
        words += [f"--{name.replace('_', '-')}", given[name]][: 1 if given[name] is True else 2]
    return shell_line(list(map(str, words)))


@rm.command("import")
@click.argument("file", type=PATH)
@click.argument("folder", type=PATH)
def _import(file: Path, folder: Path) -> None:
    """Turn a hub-and-spoke benchmark FILE into tables, a world and an environment in FOLDER."""
    from dtsim.libraries.rm.hub_and_spoke import import_hub_and_spoke

    with console.ending_cleanly():
        import_hub_and_spoke(file, folder)
        words = ["dtsim", "run", str(folder / "network.world"), str(folder / "network.environment")]
        click.echo(printable(f"To run it: {shell_line(words)}"))


rm.add_command(estimate_command)
rm.add_command(equilibrium_command)
command = rm
