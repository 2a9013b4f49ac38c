"""What the user asks of an import, and the account that is given back."""

from dataclasses import dataclass, field
from pathlib import Path

from dtsim.support.diagnostics import Report
from dtsim.tables import dates
from dtsim.tables.units import DAY

ROLES = ("date", "item", "quantity", "place")
COSTS = ("holding_cost", "order_cost", "backlog_cost")


class Misuse(ValueError):
    """An option that makes no sense."""


@dataclass(frozen=True)
class Request:
    sales: Path
    folder: Path
    date: str | None = None
    item: str | None = None
    quantity: str | None = None
    place: str | None = None
    lead_time: float | str | None = None
    holding_cost: float | None = None
    order_cost: float | None = None
    backlog_cost: float | None = None
    date_order: dates.DateOrder | None = None
    force: bool = False

    def __post_init__(self) -> None:
        for name, value in (("lead_time", self.lead_days), *((each, getattr(self, each)) for each in COSTS)):
            if value is not None and not 0 <= value < 1e9:
                raise Misuse(f"the {name.replace('_', ' ')} must be a number from 0 to 1e9, not {value}")
        if self.date_order not in (None, "dmy", "mdy"):
            raise Misuse(f"the date order must be 'dmy' or 'mdy', not {self.date_order!r}")

    @property
    def lead_days(self) -> float | None:
        try:
            return None if self.lead_time is None else float(self.lead_time)
        except ValueError:
            if (seconds := dates.length_in_seconds(str(self.lead_time))) is None:
                message = f"the lead time must be a number of days, or a length such as 2weeks, not {self.lead_time!r}"
                raise Misuse(message) from None
            return float(seconds) / DAY


@dataclass
class Account:
    """`assumed` has sentences by topic, and `left_out` the number of rows for each reason."""

    report: Report = field(default_factory=Report)
    assumed: dict[str, list[str]] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)

    def say(self, topic: str, sentence: str) -> None:
        self.assumed.setdefault(topic, []).append(sentence)
