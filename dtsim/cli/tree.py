"""`dtsim tree`."""

from __future__ import annotations

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dtsim.support.diagnostics import diagnostic, did_you_mean, failure
from dtsim.support.recursion import deep_recursion
from dtsim.support.text import counted, listed, printable
from dtsim.terminal.console import ending_cleanly, kinds_option, tell, write_file

if TYPE_CHECKING:
    from dtsim.drawing.decision_trees import Ranked
    from dtsim.drawing.selection import Drawing
    from dtsim.experiment.store.stored_run import StoredRun
    from dtsim.model.questions import NamedTree
    from dtsim.model.symbols import Kind

_PATH = click.Path(path_type=Path)
_ENDINGS = {".svg": "svg", ".mmd": "mermaid", ".mermaid": "mermaid", ".dot": "dot", ".gv": "dot"}


@click.command()
@click.argument("file", type=_PATH, required=False)
@click.option("--run", "folder", type=_PATH, metavar="RUN", help="Show the traffic of this run.")
@click.option("--scenario", metavar="NAME", help="Whose traffic to show.  [default: the first]")
@click.option(
    "--format", "form", type=click.Choice(["text", "svg", "mermaid", "dot", "source"]), help="[default: text]"
)
@click.option("--tree", "names", multiple=True, metavar="NAME", help="Draw only this: KIND, EVENT or KIND.EVENT.")
@click.option("--events", is_flag=True, help="Draw only which kinds send which events to which.")
@click.option("--held", type=click.IntRange(1), metavar="N", help="Draw only the N commonest trees held at the end.")
@click.option("--out", type=_PATH, metavar="FILE", help="Write it here. The ending can stand for --format.")
@kinds_option
def tree(
    file: Path | None,
    folder: Path | None,
    scenario: str | None,
    form: str | None,
    names: tuple[str, ...],
    events: bool,
    held: int | None,
    out: Path | None,
    folders: tuple[Path, ...],
) -> None:
    """Draw the trees of the kind or the world in FILE. With --run, FILE can be left out."""
    if not file and not folder:
        raise click.UsageError("give a kind or a world, or --run")
    for flag, given in (("--scenario", scenario), ("--held", held), ("--format source", form == "source")):
        if given and not folder:
            raise click.UsageError(f"{flag} needs --run")
    with ending_cleanly(), deep_recursion():
        from dtsim.drawing.decision_trees import sources
        from dtsim.drawing.messages import messages
        from dtsim.drawing.outline import outline
        from dtsim.drawing.selection import Drawing, counts_of, is_worth_drawing
        from dtsim.experiment.store.stored_run import StoredRun

        stored = StoredRun(folder) if folder else None
        trees, kinds = _of_a_run(stored, file) if stored else _of_a_file(file or Path(), folders)
        drawing, counts = Drawing(), None
        if stored and not stored.has_branches:
            tell(diagnostic("warning", None, stored.why_no_branches))
        elif stored:
            results = stored.scenario(scenario)
            counts, finished = counts_of(results), len(results.replications) - len(results.failures)
            drawing.caption = printable(f"Traffic over {counted(finished, 'replication')} of '{results.name}'.")
            if counts.uses and (results.settings["warmUp"] or results.steady):
                drawing.caption += " The waits leave out the warm-up, but the traffic does not."
            if len(stored.run.scenarios) > 1 and not scenario:
                drawing.caption += " --scenario picks another."
        ranked = _commonest(stored, scenario, held, trees) if stored else []
        if held or form == "source":
            if not ranked:
                raise failure(None, "no instance held a decision's tree at the end of this run")
            drawing.caption, trees = "", []
        holdings = {word for each in ranked for word in _spellings(each)}
        # The library's own file shows its trees. Elsewhere they are drawn only by name.
        usual = [each for each in trees if not each.is_machinery] or trees * bool(file and file.suffix == ".kind")
        chosen = _named(trees, names, holdings) if names else [] if events else list(filter(is_worth_drawing, usual))
        ranked = [each for each in ranked if not set(names).isdisjoint(_spellings(each)) or not (names or events)]
        if form == "source":
            _emit("\n\n".join(sources(ranked)) + "\n", out)
            return
        drawing.messages = messages(trees, kinds) if events or not names else []
        drawing.trees = [each.outline for each in ranked] + [outline(each, counts) for each in chosen]
        if not drawing.trees and not drawing.messages:
            drawing.caption = "No events are sent." if events else "There are no trees to draw."
        _write(drawing, form or _ENDINGS.get(out.suffix.lower() if out else "", "text"), out)


def _of_a_file(file: Path, folders: tuple[Path, ...]) -> tuple[list[NamedTree], list[Kind]]:
    from dtsim.drawing.selection import kinds_in, trees_of_kinds, trees_of_world
    from dtsim.experiment.planning.models import Models, holds_a_world, kind_alone
    from dtsim.experiment.planning.planner import plan
    from dtsim.experiment.request import Request

    if file.is_dir() and (file / "run.json").exists():
        raise failure(None, f"'{file}' is a run folder", f"write: dtsim tree --run {file}")
    if holds_a_world(file):
        planned = plan(Request(file, None, folders), Models())
        return trees_of_world(planned), kinds_in(planned)
    kind, known = kind_alone(file, folders)
    return trees_of_kinds([kind]), known


def _of_a_run(stored: StoredRun, file: Path | None) -> tuple[list[NamedTree], list[Kind]]:
    """The counts belong to the model as it was run, so the file only says which part of that to draw."""
    from dtsim.check.names.loader import Loader
    from dtsim.drawing.selection import kinds_in, trees_of_kinds, trees_of_world
    from dtsim.support.files import Files
    from dtsim.syntax import ast

    plan = stored.plan
    if file is None:
        return trees_of_world(plan), kinds_in(plan)
    loader = Loader(Files(), file)
    unit = loader.given(file)
    loader.report.raise_errors()
    assert unit.syntax
    text = unit.syntax.span.source.text
    if isinstance(unit.syntax, ast.Kind):
        word = unit.syntax.name.word
        fitting = [kind for kind in plan.world.kinds if kind.name == word]
        fitting.sort(key=lambda kind: (kind.span.source.text != text, kind.library != unit.library))
        if not fitting:
            hint = f"it has {listed(map(str, kinds_in(plan)))}"
            raise failure(None, f"the run in '{stored.folder}' has no kind '{word}'", hint)
        trees, as_run = trees_of_kinds(fitting[:1]), fitting[0].span.source.text
    elif isinstance(unit.syntax, ast.World):
        trees, as_run = trees_of_world(plan), plan.world.span.source.text
    else:
        raise failure(unit.syntax.span, "expected a kind or a world, but this file holds an environment")
    if as_run != text:
        tell(diagnostic("warning", None, f"'{file}' is not the file that was run; the run's own copy is drawn"))
    return trees, kinds_in(plan)


def _commonest(stored: StoredRun, scenario: str | None, most: int | None, trees: list[NamedTree]) -> list[Ranked]:
    """Those of the groups whose kinds are being drawn."""
    from dtsim.drawing.decision_trees import USUAL_NUMBER, commonest

    owners, groups = {each.owner for each in trees}, stored.plan.world.groups.items()
    drawn = {name for name, group in groups if any(str(x) in owners for kind in group.kinds for x in kind.lineage())}
    return list(
        commonest([each for each in stored.scenario(scenario).trees() if each.group in drawn], most or USUAL_NUMBER)
    )


def _spellings(ranked: Ranked) -> tuple[str, ...]:
    return ranked.held.group, ranked.held.attribute, f"{ranked.held.group}.{ranked.held.attribute}"


def _named(trees: list[NamedTree], names: tuple[str, ...], others: set[str]) -> list[NamedTree]:
    from dtsim.drawing.selection import offers_nothing

    def spellings(tree: NamedTree) -> list[str]:
        owners = tree.owner, tree.owner.rpartition(".")[2]
        # A decision's name takes in its named trees.
        own = tree.name, tree.heading.split()[-1] if tree.heading.startswith("tree ") else tree.name
        return [*own, *owners, *(f"{owner}.{name}" for owner in owners for name in own)]

    known = dict.fromkeys([*(word for each in trees for word in spellings(each)), *sorted(others)])
    for name in names:
        if name not in known:
            hint = did_you_mean(name, known) or f"there are {listed(word for word in known if '.' in word) or 'none'}"
            raise failure(None, f"there is no tree '{name}'", hint)
    return [each for each in trees if not set(names).isdisjoint(spellings(each)) and not offers_nothing(each)]


def _write(drawing: Drawing, form: str, out: Path | None) -> None:
    from dtsim.drawing import graphs, svg, terminal

    if form == "text" and not out:
        text = terminal.text(drawing, shutil.get_terminal_size().columns if sys.stdout.isatty() else None)
        has_lines = "│█▏".encode(sys.stdout.encoding or "ascii", "ignore").decode(sys.stdout.encoding) == "│█▏"
        click.echo(text if has_lines else text.translate(terminal.PLAIN), nl=False)
        return
    writers = {"svg": svg.svg, "mermaid": graphs.mermaid, "dot": graphs.dot}
    _emit(writers[form](drawing) if form in writers else terminal.text(drawing), out)


def _emit(text: str, out: Path | None) -> None:
    """A file's content is UTF-8, whatever the terminal's encoding."""
    if out:
        write_file(out, text.encode())
    else:
        click.echo(text.encode(), nl=False)
