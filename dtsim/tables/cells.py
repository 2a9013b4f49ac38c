"""Reads a cell as a number or a boolean, with the marks that people use in either convention."""

import math
import re
from collections.abc import Iterable
from datetime import timedelta
from decimal import Decimal
from typing import Any

from dtsim.support.text import normalised
from dtsim.tables.table import Exact, Percentage

_TRUTHS = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "verdadero", "vero"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "falsch", "faux", "falso"), False)
_NO_VALUE = frozenset(("n/a", "na", "n.a.", "#n/a", "null", "none", "-", "--", "\N{EN DASH}", "\N{EM DASH}"))
# A ledger writes a negative amount in brackets, or with the sign last.
_LEDGER = re.compile(r"([$€£¥]?) ?\(([^()+-]*)\)|([^+-]*[0-9])-")
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) ?[$€£¥]? ?(?P<later_sign>-?)(?P<digits>[0-9.,][0-9.,' ]*?)"
    r"(?P<power>[eE][+-]?[0-9]{1,3})? ?(?P<unit>[%$€£¥]?)"
)
_LOOKALIKES = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'", "\N{THIN SPACE}": " "})
_LOOKALIKES |= {ord(each) + 0xFEE0: each for each in "0123456789.,+-%"}  # full-width
# For each decimal mark: plain digits, or thousands set off by one other mark; lakhs and crores too.
_CONVENTIONS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other}' ])(?:[0-9]{{3}}(?P=gap))*[0-9]{{3}}{indian})(?:[{mark}][0-9]*)?"
    )
    for mark, other, indian in ((".", ",", r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"), (",", ".", ""))
}


class Unreadable(Exception):
    def __init__(self, reason: str, hint: str | None = None) -> None:
        self.reason, self.hint = reason, hint


class NotANumber(Unreadable):
    pass


def plain(value: Any) -> Any:
    """A NumPy number or array as Python's own. NumPy would give a date or a duration in nanoseconds as an integer."""
    if (sort := getattr(getattr(value, "dtype", None), "kind", "")) in ("m", "M") and type(value).__module__ == "numpy":
        value = value.astype(f"{sort}8[us]")
    return value.tolist() if hasattr(value, "tolist") else value


def cell_text(value: object) -> str:
    """A value from a workbook or from Python, as it would be written in a cell."""
    value = plain(value)
    if value is None or type(value).__name__ == "NAType" or value != value:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, list | tuple):
        return "|".join(map(cell_text, value))
    if isinstance(value, timedelta) and value < timedelta(0):
        return f"-{-value}"
    return normalised(str(value))


def is_time_only(shown: str) -> bool:
    """Whether a workbook's format for a date shows no day. Its cell is then a length, which may pass 24 hours."""
    letters = re.sub(r'"[^"]*"|\[[^hms]*\]', "", shown.lower())
    return ":" in letters and "d" not in letters and "y" not in letters


def formatted(number: str, shown: str) -> str:
    """A workbook's number, with what its format says of it: that it is a code such as 00123, or a percentage."""
    if len(shown) > 1 and not shown.strip("0") and number.isdigit():
        return Exact(number.zfill(len(shown)))
    return Percentage(number) if "%" in shown and "%" in re.sub(r'"[^"]*"|\\.', "", shown) else number


def _readings(cell: str) -> dict[str, Decimal]:
    """The cell's value under each decimal mark that it can be read with."""
    if len(cell) > 400:
        return {}
    text = cell.translate(_LOOKALIKES)
    if negative := _LEDGER.fullmatch(text):
        text = "-" + "".join(filter(None, negative.groups())).strip()
    found = _NUMBER.fullmatch(text)
    if not found or (found["sign"] and found["later_sign"]) or not re.search("[0-9]", found["digits"]):
        return {}
    readings = {}
    for mark, pattern in _CONVENTIONS.items():
        if pattern.fullmatch(found["digits"]):
            digits = re.sub(f"[^0-9{mark}]", "", found["digits"]).replace(",", ".")
            power = int((found["power"] or "e0")[1:]) - 2 * (found["unit"] == "%")
            readings[mark] = Decimal(f"{found['sign']}{found['later_sign']}{digits}e{power}")
    # Nobody sets off thousands in front of an exponent.
    return {
        mark: value for mark, value in readings.items() if not found["power"] or not _grouped(found["digits"], mark)
    }


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def is_no_value(cell: str) -> bool:
    """`N/A`, `-` and the like. An accountant's dash may follow a currency's sign."""
    return len(cell) < 9 and cell.casefold().strip("$€£¥ ") in _NO_VALUE


def _grouped(digits: str, mark: str) -> bool:
    return not digits.replace(mark, "").isdigit()


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that the table's numbers show they use; None if they show neither, or both."""
    shown: set[str] = set()
    tried: set[str] = set()
    for cell in cells:
        # Most cells have no mark, or only one that has been shown, and can add nothing.
        if "," in cell:
            may_tell = "," not in shown or "." in cell or cell.count(",") > 1
        else:
            may_tell = "." not in shown and "." in cell
        if may_tell and not isinstance(cell, Exact) and cell not in tried:
            tried.add(cell)
            for item in cell.split("|"):
                if len(readings := _readings(item.strip())) == 1:
                    shown.update(readings)
    if len(shown) == 1:
        return shown.pop()
    return "plain" if not shown and separator != ";" else None


def number(cell: str, mark: str | None) -> Decimal:
    """With the mark `plain`, nothing speaks against a decimal point, but `1,234` is still in doubt."""
    if cell.casefold().lstrip("+-") in ("inf", "infinity", "∞"):
        return Decimal("-Infinity" if cell.startswith("-") else "Infinity")
    if isinstance(cell, Exact):
        return Decimal(cell)
    readings = _readings(cell)
    if not readings:
        raise NotANumber("is not a number", "mend the formula that gave it" if cell.startswith("#") else None)
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if mark in readings or (mark == "plain" and ("," not in cell or "$" in cell or "£" in cell)):
        return readings["," if mark == "," else "."]
    small, large = sorted(readings.values(), key=abs)
    hint = f"write {large:f} with no mark, or {small:f}0 with one more digit"
    raise Unreadable(f"is ambiguous: it could be {small:f} or {large:f}", hint)


def is_ambiguous(cell: str) -> bool:
    """Whether it would be another number with the other decimal mark."""
    return not isinstance(cell, Exact) and len(set(_readings(cell).values())) > 1


def real(cell: str, mark: str | None) -> float:
    exact = number(cell, mark)
    if math.isinf(float(exact)) and exact.is_finite():
        raise Unreadable("is too large for a real")
    return float(exact)


def integer(cell: str, mark: str | None) -> int:
    exact = number(cell, mark)
    if not -(2**63) <= exact < 2**63:
        raise Unreadable("is too large for an integer")
    if exact != exact.to_integral_value():
        raise Unreadable("is not a whole number", "an integer is needed here")
    return int(exact)


def boolean(cell: str) -> bool:
    if cell.casefold() not in _TRUTHS:
        raise Unreadable("is not a boolean", "write true or false, or yes or no")
    return _TRUTHS[cell.casefold()]
