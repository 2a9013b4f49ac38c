"""A page that leads with its answer. All that it is given is plain text, and stays text."""

import itertools
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass

from dtsim.report.charts import Chart
from dtsim.report.templates import rendered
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
    """The first so many columns hold `names`, and the rest figures. The rows with a number in `best` stand out."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1
    best: Container[int] = ()


# A text is a paragraph. Charts that follow each other stand side by side.
Block = str | Note | Source | Table | Chart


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

    def charts(self) -> list[Chart]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Chart)]

    def html(self) -> bytes:
        return rendered("answers/page.html", page=self).encode(errors="backslashreplace")


def _runs(blocks: Iterable[Block]) -> list[tuple[str, list[Block]]]:
    def sort(block: Block) -> str:
        return next((x.__name__ for x in (Note, Source, Table, Chart) if isinstance(block, x)), "paragraph")

    return [(name, list(run)) for name, run in itertools.groupby(blocks, sort)]


def _sentences(told: Diagnostic) -> str:
    parts = (told.message + f" ({told.location})" * bool(told.location), told.hint)
    return " ".join(f"{each[0].upper()}{each[1:]}{'.' * (each[-1] != '?')}" for each in parts if each)
