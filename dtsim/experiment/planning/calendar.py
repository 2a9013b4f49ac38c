"""The settings that turn dates into time: `timeUnit`, `start` and `dateOrder`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime

from dtsim.check.declarations.environment import CALENDAR_SETTINGS
from dtsim.model.symbols import World
from dtsim.support.diagnostics import Span, did_you_mean, failure
from dtsim.support.text import listed
from dtsim.tables import dates
from dtsim.tables.cells import Unreadable, cell_text
from dtsim.tables.dates import Calendar, DateOrder
from dtsim.tables.units import TIME_UNITS

_ORDERS: dict[str, DateOrder] = {"dmy": "dmy", "mdy": "mdy"}


def calendar_settings(time_unit: object, start: object, date_order: object) -> dict[str, str]:
    """Those of them that the command line or Python gives."""
    pairs = zip(CALENDAR_SETTINGS, (time_unit, start, date_order), strict=True)
    return {name: str(cell_text(value)) for name, value in pairs if value is not None}


def calendar_for(world: World | None, given: Mapping[str, object]) -> Calendar:
    """`given` are the settings from the command line or from Python, which win."""
    own = world.environment.calendar if world else {}

    def setting(name: str, default: str) -> tuple[str, Span | None]:
        return (str(given[name]).strip(), None) if name in given else own.get(name, (default, None))

    unit, where = setting("timeUnit", "day")
    if Calendar(unit).seconds <= 0:
        hint = did_you_mean(unit, TIME_UNITS) or f"there are {listed(TIME_UNITS)}, and lengths such as 15 minutes"
        raise failure(where, f"'timeUnit' must be a unit of time, not '{unit}'", hint)
    order, where = setting("dateOrder", "")
    if order and order.lower() not in _ORDERS:
        raise failure(where, f"'dateOrder' must be \"dmy\", for the day first, or \"mdy\", not '{order}'")
    calendar = Calendar(unit, None, _ORDERS.get(order.lower()), bool(setting("timeUnit", "")[0]))
    start, where = setting("start", "")
    try:
        if start and (moment := dates.date(start, calendar.order)) is None:
            raise Unreadable("is not a date", 'write it as "2025-03-01", or as "2025-03-01 08:00"')
    except Unreadable as fault:
        raise failure(where, f"'start' is '{start}', which {fault.reason}", fault.hint) from None
    return replace(calendar, start=moment) if start else calendar


def starting_with(calendar: Calendar, moments: Iterable[datetime]) -> Calendar:
    """Time 0 is the midnight before the earliest, so that times of day keep their meaning."""
    first = min(moments, key=lambda each: each.replace(tzinfo=None), default=None)
    return replace(calendar, start=first and first.replace(hour=0, minute=0, second=0, microsecond=0))
