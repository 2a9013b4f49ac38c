"""A chart, and how it is saved. The only module that sets Matplotlib's style."""

import io
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from dtsim.drawing import palette
from dtsim.report import fonts
from dtsim.report.plotting import unlogged
from dtsim.support.text import printable

# Okabe and Ito's colours, which stay apart for readers who are colour-blind.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
MARKERS = "osD^vPX"
_WIDTH, _HEIGHT, _LINE_HEIGHT = 4.9, 3.0, 0.17
_STYLE: Any = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": [fonts.USUAL, "Helvetica", "Arial"],
    "text.parse_math": False,
    "text.color": palette.INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": palette.QUIET,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ecf0",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
}


def wrapped(text: str, width: int, most_lines: int = 3) -> str:
    """A sweep's names have no spaces, so they may break after a comma too."""
    spaced = re.sub(r",(?=\S)", ", ", printable(text))
    # A letter of Chinese, Japanese or Korean takes the room of two.
    if wide := sum(unicodedata.east_asian_width(letter) in "WF" for letter in spaced):
        width = width * len(spaced) // (len(spaced) + wide)
    return "\n".join(textwrap.wrap(spaced, width, max_lines=most_lines, placeholder="..."))


class _Ticks(Formatter):
    """Each tick can be read alone. Matplotlib's own would put a factor at the end of the axis, in its label's way."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        largest = max(map(abs, values), default=0.0)
        step = abs(values[1] - values[0]) if len(values) > 1 else largest
        unit, suffix = (1e9, " bn") if largest >= 1e9 else (1e6, " m") if largest >= 1e6 else (1.0, "")
        form = ",.{}f" if largest == 0 or 1e-4 <= largest < 1e13 else ".{}e"
        unit, suffix = (unit, suffix) if form.endswith("f") else (1.0, "")
        for digits in range(16):
            texts = [format(value / unit, form.format(digits)) for value in values]
            read = (float(text.replace(",", "")) * unit for text in texts)
            if all(abs(shown - value) <= step / 1000 for shown, value in zip(read, values, strict=True)):
                break
        return [text + suffix if abs(value) > step / 1000 else "0" for text, value in zip(texts, values, strict=True)]


@dataclass
class Chart:
    """`draw` gives the artists that the names in `legend` stand for. `rows` makes room for so many lines of text."""

    title: str
    x_label: str
    y_label: str
    draw: Callable[[Axes], Sequence[Any]]
    legend: Sequence[str] = ()
    rows: int = 0
    note: str = ""

    def _figure(self) -> Figure:
        columns = 1 if max(map(len, self.legend), default=0) > 20 else 2 if len(self.legend) != 3 else 3
        columns = 2 if columns == 3 and max(map(len, self.legend)) > 12 else columns
        names = [wrapped(name, 42, 2) for name in self.legend]
        legend_lines = sum(name.count("\n") + 1.2 for name in names) / columns
        height = (0.9 + _LINE_HEIGHT * self.rows if self.rows else _HEIGHT) + _LINE_HEIGHT * legend_lines
        figure = Figure((_WIDTH, height), layout="constrained")
        axes = figure.subplots()
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(_Ticks())
        axes.xaxis.set_major_locator(MaxNLocator(4 if self.rows else 5, steps=[1, 2, 5, 10]))
        artists = self.draw(axes)
        axes.set_xlabel(wrapped(self.x_label, 32 if self.rows else 46))
        axes.set_ylabel(wrapped(self.y_label, 28))
        if names:
            figure.legend(artists, names, loc="outside lower center", ncols=columns)
        return figure

    def saved(self, form: str, salt: str = "") -> bytes:
        """As `svg` or `png`. The salt keeps the ids of two charts on one page apart."""
        buffer = io.BytesIO()
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type") if form == "svg" else ("Software",))
        # The backend is the one setting that is not put back afterwards, and it may be a notebook's.
        defaults: Any = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
        with unlogged(), matplotlib.rc_context(defaults | _STYLE | {"svg.hashsalt": salt}):
            figure = self._figure()
            # An SVG holds text, for which a browser finds its own fonts.
            if form == "png":
                fonts.fit_fonts(figure)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
                figure.savefig(buffer, format=form, dpi=300 if form == "png" else 72, metadata=unsigned)
        return buffer.getvalue()

    def inline(self, salt: str) -> str:
        text = self.saved("svg", salt).decode()
        return re.sub(r'<g id="[^"]*"', "<g", text[text.index("<svg") :])
