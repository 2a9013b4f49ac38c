"""Pieces of SVG that know their size: wrapped text, boxes and lines."""

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

from dtsim.drawing import palette

_SANS, _MONO = "Helvetica, Arial, sans-serif", "Menlo, Consolas, 'DejaVu Sans Mono', monospace"
_PADDING = 7


class Font(NamedTuple):
    size: float
    colour: str = palette.INK
    bold: bool = False
    mono: bool = False

    @property
    def height(self) -> float:
        return self.size * 1.3

    def width(self, text: str) -> float:
        """The reader's fonts are not known, so this errs on the wide side."""
        return self.size * sum(map(self._ems, text)) * (1.09 if self.bold else 1)

    def _ems(self, letter: str) -> float:
        if letter > "\u024f":
            is_wide = unicodedata.east_asian_width(letter) in "WF"
            return 0 if unicodedata.combining(letter) else 1.25 if is_wide else 0.85
        if self.mono:
            return 0.61
        if letter in " ijltfrI.,:;!'|()[]":
            return 0.35
        return 1.0 if letter in "mwMW@%" else 0.74 if letter.isupper() or letter in "<>=+&#" else 0.59


class Line(NamedTuple):
    text: str
    font: Font


def wrapped(text: str, font: Font, room: float, hanging: str = "") -> Iterator[Line]:
    """Broken at spaces, and inside a word that is too long by itself."""
    line = ""
    for word in text.split():
        if line.strip() and font.width(f"{line} {word}") > room:
            yield Line(line, font)
            line = hanging
        line += " " * bool(line.strip())
        for letter in word:
            if font.width(line + letter) > room:
                yield Line(line, font)
                line = hanging
            line += letter
    if line.strip():
        yield Line(line, font)


@dataclass
class Picture:
    """What is `behind` is drawn first, so that no line crosses a label."""

    width: float = 0.0
    height: float = 0.0
    behind: list[str] = field(default_factory=list)
    front: list[str] = field(default_factory=list)

    def place(self, other: "Picture", x: float, y: float) -> None:
        for own, theirs in ((self.behind, other.behind), (self.front, other.front)):
            if theirs:
                own.append(f'<g transform="translate({x:.1f} {y:.1f})">{"".join(theirs)}</g>')
        self.width, self.height = max(self.width, x + other.width), max(self.height, y + other.height)

    def link(self, x1: float, y1: float, x2: float, y2: float, thickness: float, unused: bool = False) -> None:
        """A curve that leaves and arrives upright."""
        middle = (y1 + y2) / 2
        self.path(
            f"M{x1:.1f} {y1:.1f}C{x1:.1f} {middle:.1f} {x2:.1f} {middle:.1f} {x2:.1f} {y2:.1f}", thickness, unused
        )

    def path(self, course: str, thickness: float, unused: bool = False) -> None:
        style = f'stroke="{palette.UNUSED}" stroke-dasharray="4 3"' if unused else f'stroke="{palette.TRAFFIC}"'
        self.behind.append(f'<path d="{course}" fill="none" {style} stroke-width="{thickness:.1f}"/>')

    def document(self, title: str, margin: float = 10) -> str:
        width, height = self.width + 2 * margin, self.height + 2 * margin
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" role="img" '
            f'viewBox="{-margin} {-margin} {width:.0f} {height:.0f}" font-family="{_SANS}">\n'
            f"<title>{escape(title)}</title>\n"
            f'<rect x="{-margin}" y="{-margin}" width="{width:.0f}" height="{height:.0f}" fill="#ffffff"/>\n'
            + "\n".join((*self.behind, *self.front, "</svg>\n"))
        )


def rectangle(width: float, height: float, fill: str, stroke: str, radius: float = 6) -> str:
    return f'<rect width="{width:.1f}" height="{height:.1f}" rx="{radius}" fill="{fill}" stroke="{stroke}"/>'


def box(lines: Iterable[Line], colours: tuple[str, str], centred: bool = True, padding: float = _PADDING) -> Picture:
    lines = list(lines)
    width = 2 * padding + max((line.font.width(line.text) for line in lines), default=0)
    texts, y = [], padding * 0.7
    for text, font in lines:
        indent = font.width(" ") * (len(text) - len(text.lstrip()))
        x = f'x="{width / 2:.1f}" text-anchor="middle"' if centred else f'x="{padding + indent:.1f}"'
        style = ' font-weight="bold"' * font.bold + f' font-family="{_MONO}"' * font.mono
        texts.append(
            f'<text {x} y="{y + font.size:.1f}" font-size="{font.size}" fill="{font.colour}"{style}>'
            f"{escape(text.strip())}</text>"
        )
        y += font.height
    height = y + padding * 0.7
    return Picture(width, height, [], [rectangle(width, height, *colours), *texts])
