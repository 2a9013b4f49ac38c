"""Finds installed fonts for the letters that Matplotlib's own lacks, such as those of Chinese."""

import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

USUAL = "DejaVu Sans"


class _Lacking(UserWarning):
    """Holds the letters that no font has."""


@contextmanager
def lacking_letters() -> Iterator[set[str]]:
    """Gathers the letters that could not be drawn, so that they can be told once for all charts."""
    letters: set[str] = set()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", _Lacking)
        yield letters
    for each in caught:
        if each.category is _Lacking:
            letters.update(str(each.message))
        else:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)


def fit_fonts(figure: Figure) -> None:
    texts = figure.findobj(Text)
    letters = {each for text in texts for each in text.get_text() if unicodedata.category(each)[0] not in "CZ"}
    letters -= _among(letters, FT2Font(font_manager.findfont(USUAL)))
    if letters:
        families, lacking = _covering(frozenset(letters))
        for text in texts:
            text.set_fontfamily([USUAL, *families])
        if lacking:
            warnings.warn("".join(sorted(lacking)), _Lacking, stacklevel=2)


def _among(letters: set[str], font: FT2Font) -> set[str]:
    return {letter for letter in letters if font.get_char_index(ord(letter))}


@cache
def _installed() -> list[str]:
    """Asked of the system, since Matplotlib's own list is not renewed when a font is installed."""
    return sorted(font_manager.findSystemFonts())


@cache
def _covering(letters: frozenset[str]) -> tuple[list[str], set[str]]:
    """Few families that between them have the letters, and the letters that are left."""
    left, families = set(letters), []
    found: dict[str, tuple[font_manager.FontEntry, set[str]]] = {}
    for path in _installed():
        # A font may be damaged, or hold only pictures of fixed sizes.
        with suppress(OSError, RuntimeError, ValueError):
            font = FT2Font(path)
            # A font of last resort has a box for every letter.
            if (own := _among(left, font)) and font.scalable and "lastresort" not in _folded(font.family_name):
                found[path] = font_manager.ttfFontProperty(font), own

    def merit(path: str) -> tuple[int, bool, bool]:
        entry, own = found[path]
        return len(own & left), entry.style == "normal" and entry.weight in (400, "normal"), "Serif" not in entry.name

    while (best := max(found, key=merit, default=None)) and found[best][1] & left:
        font_manager.fontManager.addfont(best)
        families.append(found[best][0].name)
        left -= found[best][1]
    return families, left


def _folded(name: str) -> str:
    return name.replace(" ", "").lower()
