"""Matches names as people write them: `Lead Time`, `lead_time` and `Lead time (days)` are all `leadTime`."""

import re
from collections.abc import Iterable

_BETWEEN_WORDS = re.compile(r"[\s_\-.,/()'*:]+")
_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])[\s*:]*", re.S)
_LONGEST_HEADER = 200


def loose(name: str) -> str:
    """With no letter case, spaces or punctuation."""
    return _BETWEEN_WORDS.sub("", name).casefold()


def loose_code(name: str) -> str:
    """As `loose`, but `A-1.2` is not `A-12`, and `00123` is the `123` that a spreadsheet makes of it."""
    if name.isdigit():
        return name.lstrip("0") or "0"
    return re.sub(r"(?<![0-9\s_-])[\s_-]+|[\s_-]+(?![0-9\s_-])", "", name).casefold()


def singular(name: str) -> str:
    return re.sub(r"(?:ies|y|e?s|e)$", "", loose(name))


def with_unit(header: str) -> tuple[str, str]:
    """A header's name, and what stands in brackets after it."""
    found = _UNIT.fullmatch(header) if len(header) < _LONGEST_HEADER else None
    return (found[1], (found[2] or found[3] or "").strip()) if found else (header, "")


def spellings(header: str) -> tuple[str, ...]:
    """From the strictest to the loosest."""
    return header, header.casefold(), loose(header), loose(with_unit(header)[0])


def only_match(word: str, names: Iterable[str]) -> str | None:
    found = {name for name in names if loose(name) == loose(word)}
    return found.pop() if len(found) == 1 else None
