"""`dtsim report`."""

from pathlib import Path
from typing import Literal

import click

from dtsim.experiment.request import shell_line
from dtsim.support.diagnostics import diagnostic, did_you_mean, failure
from dtsim.support.text import counted, listed, printable
from dtsim.terminal.console import ending_cleanly, maximize_option, minimize_option, objective_of, tell, write_file

Objective = tuple[Literal["minimize", "maximize"], str]
_LETTERS_SHOWN = 10


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@minimize_option
@maximize_option
@click.option("--charts", type=click.Choice(["svg", "png"]), help="Also save each chart, in RUN/charts.")
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="[default: RUN/report.html]")
def report(run: Path, minimize: str | None, maximize: str | None, charts: str | None, out: Path | None) -> None:
    """Write one HTML page with the results of a RUN and its trees."""
    objective = objective_of(minimize, maximize)
    with ending_cleanly():
        for line in write_report(run, objective, charts, out):
            click.echo(line)


def write_report(
    folder: Path, objective: Objective | None, charts: str | None = None, out: Path | None = None
) -> list[str]:
    """Gives lines that say what was written."""
    from dtsim.deciding.folder import read_study
    from dtsim.experiment.store.stored_run import StoredRun

    if (study := read_study(folder)) and study["state"] != "finished":
        hint = f"finish it with: {study['command']} {shell_line(['--out', str(folder), '--resume'])}"
        raise failure(None, f"the study in '{folder}' has not finished, so it has no answer yet", hint)
    stored = StoredRun(folder)
    if objective and objective[1] not in (known := stored.run.statistics):
        hint = did_you_mean(objective[1], known) or f"there are {listed(known)}"
        raise failure(None, f"there is no statistic or output '{objective[1]}' to {objective[0]}", hint)
    stored.run.objective = objective or stored.run.objective

    from dtsim.report.plotting import load_matplotlib

    load_matplotlib()

    from dtsim.report.answers.studies import lead
    from dtsim.report.fonts import lacking_letters
    from dtsim.report.page import Page

    page = Page(stored, lead(folder, study.get("summary", {})) if study else None)
    path = out / "report.html" if out and out.is_dir() else out or folder / "report.html"
    write_file(path, page.html().encode(errors="backslashreplace"), None if out else folder)
    lines = [f"The report is {path}"]
    if charts:
        with lacking_letters() as lacking:
            home, files = path.parent / "charts", dict(page.chart_files(charts))
        if lacking:
            letters = "".join(sorted(lacking)[:_LETTERS_SHOWN]) + "..." * (len(lacking) > _LETTERS_SHOWN)
            message = f"no installed font has the letters '{letters}', so the PNG charts show boxes for them"
            tell(diagnostic("warning", None, message, "install a font that has them, or use --charts svg"))
        for name, content in files.items():
            write_file(home / name, content, None if out else folder)
        lines.append(f"{counted(len(files), 'chart')} in {home}")
    return list(map(printable, lines))
