"""Units, as they stand in a header, in a row under it, or after a length of time."""

import re

DAY = 86400.0
YEAR = 365.25 * DAY
MONTH = YEAR / 12
_SPELLINGS = {
    "second": (1.0, "s sec secs"),
    "minute": (60.0, "min mins"),
    "hour": (3600.0, "h hr hrs hourly"),
    "day": (DAY, "d daily"),
    "week": (7 * DAY, "w wk wks weekly"),
    "month": (MONTH, "mo mos mth mths monthly"),
    "quarter": (3 * MONTH, "qtr quarterly"),
    "year": (YEAR, "y yr yrs annum annual yearly pa"),
}
TIME_UNITS = tuple(_SPELLINGS)
SECONDS = {word: length for name, (length, more) in _SPELLINGS.items() for word in (name, f"{name}s", *more.split())}
_SCALES = {"%": "percentages", "percent": "percentages", "pct": "percentages"}
_SCALES |= dict.fromkeys(("k", "000", "000s", "1000s", "thousand", "thousands"), "thousands")
_SCALES |= dict.fromkeys(("mn", "million", "millions"), "millions")
_SCALES |= dict.fromkeys(("cent", "cents", "pence"), "hundredths")
_OTHERS = (
    "$ € £ ¥ # usd eur gbp unit units each ea pc pcs piece pieces item items qty count number no order orders "
    "kg g t lb lbs l m km case cases pallet pallets seat seats room rooms night nights customers people "
    "per in a an of text name id code list yes date time"
)
_WORDS = frozenset((*SECONDS, *_SCALES, *_OTHERS.split()))


def _words(unit: str) -> list[str]:
    return re.findall(
        r"[^\W\d_]+|\d+s?|[%$€£¥#]", unit.casefold().replace("(s)", "").replace("p.a", "pa").replace("per cent", "%")
    )


def is_unit(cell: str) -> bool:
    words = _words(cell)
    is_bracketed = cell[:1] + cell[-1:] in ("()", "[]") and not any(map(str.isdigit, cell))
    return is_bracketed or (bool(words) and _WORDS.issuperset(words))


def time_unit_in(unit: str) -> str | None:
    """The word for a unit of time, as in `days` or `£ per unit per year`."""
    return next((word for word in _words(unit) if word in SECONDS), None)


def scale_in(unit: str) -> str | None:
    return next((_SCALES[word] for word in _words(unit) if word in _SCALES), None)
