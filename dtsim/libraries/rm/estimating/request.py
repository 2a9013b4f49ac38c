"""What the user asks of an estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from dtsim.support.text import listed
from dtsim.tables.dates import DateOrder

# The columns of each sort of table. The earlier has first pick of the headers.
SUMMARY = ("departure", "product", "sold", "closed", "limit", "start", "end")
LOG = ("departure", "product", "booked", "lead", "sold", "cancelled", "noShow", "status")
CLOSURES = ("departure", "product", "start", "end")
ROLES = tuple(dict.fromkeys((*SUMMARY, *LOG)))
LONGEST = 3660  # days; a number beyond it is more likely a date that has lost its format


class Misuse(ValueError):
    """An option that makes no sense."""


@dataclass(frozen=True)
class Request:
    """`columns` has the headers that were named for each role."""

    file: Path
    closures: Path | None
    demand: str
    horizon: float | None
    checkpoints: Sequence[float]
    columns: Mapping[str, Sequence[str]]
    date_order: DateOrder | None
    out: Path | None
    departure: datetime | None = None

    def __post_init__(self) -> None:
        if self.demand not in ("poisson", "normal"):
            raise Misuse(f"the demand must be 'poisson' or 'normal', not {self.demand!r}")
        if self.date_order not in (None, "dmy", "mdy"):
            raise Misuse(f"the date order must be 'dmy' or 'mdy', not {self.date_order!r}")
        if self.horizon is not None and not 0.001 <= self.horizon <= LONGEST:
            raise Misuse(f"the horizon must be from 0.001 to {LONGEST} days, not {self.horizon:g}")
        if not all(0 <= each <= (self.horizon or LONGEST) for each in self.checkpoints):
            raise Misuse(f"a checkpoint must be from 0 to {self.horizon or LONGEST:g} days before departure")
        for role, headers in self.columns.items():
            if role not in ROLES:
                raise Misuse(f"a column can be for {listed(ROLES, 'or')}, but not for {role!r}")
            if len(headers) > 1 and role != "product":
                raise Misuse(f"only one column can be named for {role}")
