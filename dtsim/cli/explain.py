"""`dtsim explain`."""

import math
from pathlib import Path

import click

from dtsim.cli.console import ending_cleanly, engine_option, plugin_option, tell_all
from dtsim.text import printable


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--instance", required=True, metavar="NAME", help="As the log calls it: shop, client[17], stores[Leeds].")
@click.option("--scenario", metavar="NAME", help="[default: the first]")
@click.option("--replication", type=click.IntRange(1, 10**9), metavar="N", help="[default: the first]")
@click.option("--from", "start", type=click.FloatRange(0), default=0.0, metavar="T", help="Start at this time.")
@click.option("--to", "end", type=click.FloatRange(0), default=math.inf, metavar="T", help="End after this time.")
@plugin_option
@engine_option
def explain(
    run: Path,
    instance: str,
    scenario: str | None,
    replication: int | None,
    start: float,
    end: float,
    plugins: tuple[Path, ...],
    engine: str,
) -> None:
    """Replay the RUN, and tell what one instance did and why."""
    if not start <= end:
        raise click.UsageError("--from must not be after --to")
    with ending_cleanly():
        from dtsim.engines import usable_engine
        from dtsim.experiment import story
        from dtsim.experiment.stored import StoredRun

        stored = StoredRun(run)
        engine, notices = usable_engine(engine)
        tell_all(notices)
        wanted = story.Wanted(instance, scenario, replication, start, end)
        tell_all(story.explain(stored, wanted, engine, plugins, lambda line: print(printable(line))))
