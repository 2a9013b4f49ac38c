"""Matches names as people write them: `Lead Time`, `lead_time` and `Lead time (days)` are all `leadTime`."""

import re
from collections.abc import Iterable
from functools import lru_cache

_BETWEEN_WORDS = re.compile(r"[\s_\-.,/()'*:]+")
_IN_WORDS = r"[\s_,]+(?:in[\s_])?((?:per[\s_])?(?:second|minute|hour|day|week|month|year)s?)"
_UNIT = re.compile(rf"(.*?\S)(?:\s*\(([^()]*)\)|\s*\[([^\[\]]*)\]|{_IN_WORDS})[\s*:]*", re.S | re.I)
_LONGEST_HEADER = 200


def loose(name: str) -> str:
    """With no letter case, spaces or punctuation."""
    return _BETWEEN_WORDS.sub("", name).casefold()


def loose_code(name: str) -> str:
    """As `loose`, but `A-1.2` is not `A-12`, and `00123` is the `123` that a spreadsheet makes of it."""
    # A spreadsheet may add these to a code, or to a date.
    name = name.removesuffix(" 00:00:00")
    if (digits := name.removesuffix(".0")).isdigit():
        return digits.lstrip("0") or "0"
    return re.sub(r"(?<![0-9\s_-])[\s_-]+|[\s_-]+(?![0-9\s_-])", "", name).casefold()


def singular(name: str) -> str:
    return re.sub(r"(?:ies|y|e?s|e)$", "", loose(name))


def with_unit(header: str) -> tuple[str, str]:
    """A header's name, and its unit."""
    found = _UNIT.fullmatch(header) if len(header) < _LONGEST_HEADER else None
    return (found[1], (found[2] or found[3] or found[4] or "").strip()) if found else (header, "")


@lru_cache(maxsize=4096)
def spellings(header: str, has_unit: bool = True) -> tuple[str, ...]:
    """From the strictest to the loosest."""
    bare = with_unit(header)[0] if has_unit else header
    return header, header.casefold(), loose(header), bare, loose(bare)


def only_match(word: str, names: Iterable[str]) -> str | None:
    found = {name for name in names if loose(name) == loose(word)}
    return found.pop() if len(found) == 1 else None
