"""Reading text as people save it, and showing it without letting it act."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Sequence

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_BREAK_SPACES = "\u00a0\u2007\u202f"
# Pairs and triples of bytes that UTF-8 uses all the time, and Windows-1252 text next to never.
_TELLTALE_UTF8 = re.compile(rb"[\xc2\xc3\xd0][\x80-\xbf]|[\xe2-\xe7][\x80-\xbf]{2}")
LEGACY_NOTE = "this file is not UTF-8, so it was read as Windows-1252"


class MixedEncodings(UnicodeError):
    """UTF-8 with a stray byte. Read as Windows-1252, its other accents would turn to nonsense."""

    MESSAGE = "this line has a character that is not UTF-8, though the rest of the file is"
    HINT = "type that character again, and save the file as UTF-8"

    def __init__(self, line: int) -> None:
        self.line = line


def decode(data: bytes) -> tuple[str, bool]:
    """The text in NFC with plain spaces and line ends, and whether it had to be read as Windows-1252.

    Raises UnicodeError if the bytes are not text.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    legacy = False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise
        if _TELLTALE_UTF8.search(data):
            raise MixedEncodings(data.count(b"\n", 0, error.start) + 1) from None
        text, legacy = data.decode("cp1252"), True
    if "\0" in text:
        raise UnicodeError("not text")
    return normalised(text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")), legacy


def normalised(text: str) -> str:
    if text.isascii():
        return text
    # On a large file this is many times quicker than translate.
    for space in _NO_BREAK_SPACES:
        text = text.replace(space, " ")
    return unicodedata.normalize("NFC", text)


def _unmarked_utf16(data: bytes) -> str | None:
    # Mostly Latin text in UTF-16 has a zero in every other byte.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) * 4 <= len(data[:400]):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def printable(text: str) -> str:
    """The text with control characters spelt out, so that it cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(words: Iterable[str], conjunction: str = "and", most: int = 12) -> str:
    """`a, b and c`, cut short after `most`."""
    items = list(words)
    if len(items) > most:
        items[most:] = [f"{len(items) - most:,} more"]
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def key_name(parts: Sequence[str]) -> str:
    """The name that a key gives. A part with a comma is quoted, so that two keys never give the same."""
    quoted = ('"' + part.replace('"', '""') + '"' if "," in part or '"' in part else part for part in parts)
    return ",".join(quoted) if len(parts) > 1 else parts[0]
