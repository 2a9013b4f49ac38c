"""A page that leads with its answer. All that it is given is plain text, and stays text."""

import itertools
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass

from dtsim.report.charts import Chart
from dtsim.report.templates import rendered
from dtsim.report.traffic import Drawn
from dtsim.support.diagnostics import Diagnostic


@dataclass(frozen=True)
class Note:
    """A paragraph in small print."""

    text: str


@dataclass(frozen=True)
class Source:
    """Some dtsim, to paste."""

    text: str


@dataclass(frozen=True)
class Table:
    """The first so many columns hold `names`, and the rest figures. The rows with a number in `best` stand out.

    One that `is_sortable` shows its first rows, and the reader may sort it and filter it by its names.
    """

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1
    best: Container[int] = ()
    is_sortable: bool = False


@dataclass(frozen=True)
class Choice:
    """The reader picks one of the `options`, each a name and its blocks."""

    label: str
    options: Sequence[tuple[str, Sequence["Block"]]]

    def panels(self) -> list[list[tuple[str, list["Block"]]]]:
        return [_runs(blocks) for _, blocks in self.options]


# A text is a paragraph. Charts that follow each other stand side by side.
Block = str | Note | Source | Table | Chart | Drawn | Choice


@dataclass(frozen=True)
class Section:
    """One with no blocks is left out, and one with no title runs on from what is above it."""

    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class AnswerPage:
    """`heading` is a line under the title. The warnings among the `diagnostics` come straight after the answer."""

    title: str
    heading: str
    answer: Sequence[Block]
    sections: Sequence[Section] = ()
    diagnostics: Sequence[Diagnostic] = ()

    def parts(self) -> dict[str, object]:
        return {
            "answer": _runs(self.answer),
            "notices": [_sentences(each) for each in self.diagnostics if each.severity == "warning"],
            "notes": [_sentences(each) for each in self.diagnostics if each.severity == "note"],
            "sections": [(each.title, _runs(each.blocks)) for each in self.sections if each.blocks],
        }

    def _blocks(self) -> Iterator[Block]:
        return _with_options(block for section in self.sections for block in section.blocks)

    def charts(self) -> list[Chart]:
        return [block for block in self._blocks() if isinstance(block, Chart)]

    @property
    def has_controls(self) -> bool:
        return any(isinstance(x, Choice) or (isinstance(x, Table) and x.is_sortable) for x in self._blocks())

    def html(self) -> bytes:
        return rendered("answers/page.html", page=self, has_controls=self.has_controls).encode(
            errors="backslashreplace"
        )


def _with_options(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Choice):
            yield from _with_options(each for _, option in block.options for each in option)


def _runs(blocks: Iterable[Block]) -> list[tuple[str, list[Block]]]:
    def sort(block: Block) -> str:
        return next(
            (x.__name__ for x in (Note, Source, Table, Chart, Drawn, Choice) if isinstance(block, x)), "paragraph"
        )

    return [(name, list(run)) for name, run in itertools.groupby(blocks, sort)]


def _sentences(told: Diagnostic) -> str:
    parts = (told.message + f" ({told.location})" * bool(told.location), told.hint)
    return " ".join(f"{each[0].upper()}{each[1:]}{'.' * (each[-1] != '?')}" for each in parts if each)
