"""`dtsim rm`: the revenue-management optimisers."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dtsim.experiment.request import shell_line, written
from dtsim.support.stdout import printing_aside
from dtsim.support.text import printable
from dtsim.terminal.console import calendar_options, ending_cleanly, kinds_option, tell_all

if TYPE_CHECKING:
    from dtsim.libraries.rm.controls import Controls
    from dtsim.libraries.rm.network import Network

_PATH = click.Path(path_type=Path)
_COUNT = click.IntRange(1, 10**9)
_CALENDAR = ("time_unit", "start", "date_order")
_OPTIONS = {
    "classes": click.option("--classes", type=_COUNT, metavar="N", help="The most virtual classes on a resource."),
    "solves": click.option("--solves", type=_COUNT, metavar="N", default=1, help="Solve so many times in a run."),
    "paths": click.option("--paths", type=_COUNT, metavar="N", default=2000, help="Sample paths to learn from."),
    "seed": click.option("--seed", type=click.IntRange(0, 2**40), metavar="N", default=0, help="The random seed."),
}
# The function of dtsim.rm, its fixed arguments, its options, and what it does.
_METHODS: dict[str, tuple[str, tuple[str, ...], tuple[str, ...], str]] = {
    "emsr-a": ("emsr", ("a",), (), "Nested booking limits by EMSR-a, for each resource by itself."),
    "emsr-b": ("emsr", ("b",), (), "Nested booking limits by EMSR-b, for each resource by itself."),
    "dlp": ("dlp", (), ("solves",), "Bid prices from the deterministic linear program."),
    "cdlp": ("cdlp", (), (), "The choice-based bound on revenue, with its bid prices."),
    "davn": ("davn", (), ("classes",), "Virtual classes by displacement-adjusted virtual nesting."),
    "sg": ("stochastic_gradient", (), ("classes", "paths", "seed"), "DAVN's limits, tuned by a stochastic gradient."),
}


@click.group()
def rm() -> None:
    """Compute revenue-management controls for a folder of tables, or a workbook of them."""


def _on_a_folder(command: Callable[..., None], *options: str) -> Callable[..., None]:
    shared: list[Callable[..., Any]] = [
        click.argument("folder", type=_PATH),
        *(_OPTIONS[name] for name in options),
        calendar_options,
        kinds_option,
        click.option("--plugin", "plugins", multiple=True, type=_PATH, metavar="FILE.py", help="As for dtsim run."),
        click.option("--json", "as_json", is_flag=True, help="Print the results as JSON."),
    ]
    for decorate in reversed(shared):
        command = decorate(command)
    return command


def _network(given: dict[str, Any]) -> Network:
    from dtsim.libraries.rm.network import Network

    calendar = {name: given[name] for name in _CALENDAR}
    network = Network(given["folder"], kinds=given["folders"], plugins=given["plugins"], **calendar)
    tell_all(network.warnings)
    return network


def _controls(network: Network, method: str, given: dict[str, Any]) -> Controls:
    from dtsim.libraries.rm import methods

    function, fixed, options, _ = _METHODS[method]
    controls: Controls = getattr(methods, function)(network, *fixed, **{name: given[name] for name in options})
    return controls


def _add_method(method: str) -> None:
    @click.option("--out", type=_PATH, metavar="FILE", help=f"[default: FOLDER/controls-{method}.csv]")
    def optimise(**given: Any) -> None:
        with ending_cleanly():
            with printing_aside(given["as_json"]):
                controls = _controls(network := _network(given), method, given)
            controls.write(out := given["out"] or network.home / f"controls-{method}.csv")
            if given["as_json"]:
                found = {"method": method, "bound": controls.bound, "controls": controls.rows, "file": str(out)}
                click.echo(json.dumps(found, indent=1))
                return
            for name, cells in controls.rows.items():
                what = "limits" if "limits" in cells else "bidPrice"
                click.echo(printable(f"{name}: {what} {written(cells[what])}"))
            if controls.bound is not None:
                click.echo(f"bound: {controls.bound:,.2f}")
            click.echo(printable(f"The controls are in {out}"))

    rm.command(method, help=_METHODS[method][3])(_on_a_folder(optimise, *_METHODS[method][2]))


for _method in _METHODS:
    _add_method(_method)


@click.option("--method", "methods", multiple=True, type=click.Choice(list(_METHODS)), help="[default: all]")
@click.option("--replications", type=_COUNT, metavar="N", default=1000, show_default=True)
@click.option("--out", type=_PATH, metavar="DIR", help="The run folder.  [default: a new one under runs/]")
def _compare(**given: Any) -> None:
    """Compare the methods on the same customers, and against the choice-based bound."""
    from dtsim.libraries.rm.comparing import comparison
    from dtsim.terminal.summary import show_against_bound

    with ending_cleanly():
        with printing_aside(given["as_json"]):
            network = _network(given)
            controls = {method: _controls(network, method, given) for method in given["methods"] or _METHODS}
            bound = (controls.get("cdlp") or _controls(network, "cdlp", given)).bound or 0.0
            out: Any = given["out"] or "fresh"
            run = comparison(network, controls, given["replications"], given["seed"], out, _typed(given))
        if given["as_json"]:
            click.echo(json.dumps(run.summary() | {"bound": bound}, indent=1))
        else:
            show_against_bound(run, "revenue", bound)


def _typed(given: dict[str, Any]) -> str:
    words = ["dtsim", "rm", "compare", given["folder"]]
    for flag, name in (("--method", "methods"), ("--kinds", "folders"), ("--plugin", "plugins")):
        words += [word for value in given[name] for word in (flag, value)]
    names = [name for name in ("replications", *_OPTIONS, *_CALENDAR) if given[name]]
    words += [word for name in names for word in (f"--{name.replace('_', '-')}", given[name])]
    return shell_line(list(map(str, words)))


rm.command("compare")(_on_a_folder(_compare, *_OPTIONS))


@rm.command("import")
@click.argument("file", type=_PATH)
@click.argument("folder", type=_PATH)
def _import(file: Path, folder: Path) -> None:
    """Turn a hub-and-spoke benchmark FILE into tables, a world and an environment in FOLDER."""
    from dtsim.libraries.rm.hub_and_spoke import import_hub_and_spoke

    with ending_cleanly():
        import_hub_and_spoke(file, folder)
        words = ["dtsim", "run", str(folder / "network.world"), str(folder / "network.environment")]
        click.echo(printable(f"To run it: {shell_line(words)}"))


command = rm
