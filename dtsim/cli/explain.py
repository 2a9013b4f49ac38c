"""`dtsim explain`."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dtsim.support.text import printable
from dtsim.terminal.console import ending_cleanly, engine_option, plugin_option, tell_all

if TYPE_CHECKING:
    from dtsim.experiment.store.stored_run import StoredRun


def _time(written: str, stored: "StoredRun") -> float:
    from dtsim.tables import dates
    from dtsim.tables.cells import Unreadable

    with suppress(ValueError):
        return float(written)
    with suppress(Unreadable):
        if moment := dates.date(written, stored.plan.calendar.order):
            return stored.plan.calendar.time_of(moment)
    raise click.UsageError(f"{written!r} is not a time, nor a date such as 2025-03-01 in a run that has dates")


def _print_text(depth: int, text: str, facts: dict[str, Any]) -> None:
    print(printable("  " * depth + text))


def _print_json(depth: int, text: str, facts: dict[str, Any]) -> None:
    from dtsim.experiment.codec.decoding import jsonable

    if text:
        print(json.dumps(jsonable(facts | {"depth": depth, "text": text})))


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--instance", required=True, metavar="NAME", help="As the log calls it: shop, client[17], stores[Leeds].")
@click.option("--scenario", metavar="NAME", help="[default: the first]")
@click.option("--replication", type=click.IntRange(1, 10**9), metavar="N", help="[default: the first]")
@click.option("--from", "start", default="0", metavar="T", help="Start at this time or date.")
@click.option("--to", "end", default="inf", metavar="T", help="End after this time or date.")
@click.option("--json", "as_json", is_flag=True, help="Print each line as a JSON object.")
@plugin_option
@engine_option
def explain(
    run: Path,
    instance: str,
    scenario: str | None,
    replication: int | None,
    start: str,
    end: str,
    as_json: bool,
    plugins: tuple[Path, ...],
    engine: str,
) -> None:
    """Replay the RUN, and tell what one instance did and why."""
    with ending_cleanly():
        from dtsim.engines import usable_engine
        from dtsim.experiment import explain
        from dtsim.experiment.store.stored_run import StoredRun

        stored = StoredRun(run)
        engine, notices = usable_engine(engine)
        tell_all(notices)
        first, last = (_time(each, stored) for each in (start, end))
        if not 0 <= first <= last:
            raise click.UsageError("--from must not be after --to, nor before time 0")
        wanted = explain.Wanted(instance, scenario, replication, first, last)
        tell_all(explain.explain(stored, wanted, engine, plugins, _print_json if as_json else _print_text))
