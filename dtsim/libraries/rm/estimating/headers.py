"""Which column is which, going by its header."""

from collections.abc import Iterable, Mapping, Sequence

from dtsim.support.diagnostics import did_you_mean, failure
from dtsim.support.text import listed
from dtsim.tables.layout import Expected
from dtsim.tables.spelling import spellings
from dtsim.tables.table import Table

# For each role, groups of equally likely headers, the likeliest first. A hotel's departure is its guests' arrival.
_HEADERS = {
    "departure": (
        "departure departuredate depdate dep departs flightdate traveldate sailingdate eventdate staydate stay night "
        "arrival arrivaldate checkin checkindate",
        "departuretime departureid date day",
        "flight flightno flightnumber flightid sailing train trip event week",
    ),
    "product": (
        "product productname productcode productid",
        "class fareclass bookingclass rbd bucket rateclass ratecode rateplan farecode farebasis",
        "fare rate tariff roomtype cabin segment",
    ),
    "sold": (
        "sold unitssold seatssold roomssold ticketssold",
        "units bookings seats rooms tickets pax passengers quantity qty partysize reservations",
        "sales booked",
    ),
    "closed": ("closed isclosed wasclosed soldout shut censored constrained stopsell",),
    "limit": ("limit bookinglimit authorisation authorization authorised authorized au allocation", "capacity cap"),
    "start": ("start from startdate fromdate closedfrom closedat closedon", "closed"),
    "end": ("end until to enddate todate untildate closeduntil closedto reopened reopenedat reopenedon",),
    "booked": (
        "bookedat bookedon bookingdate bookingtime bookdate datebooked bookeddate reservationdate created createdat "
        "createdon saledate purchasedate",
        "booked when date time timestamp",
    ),
    "lead": (
        "lead leadtime daysbefore daysbeforedeparture daysbeforearrival daystodeparture daysout daysprior dtd dba",
    ),
    "cancelled": (
        "cancelledat canceledat cancelledon canceledon cancelledwhen canceldate cancellationdate datecancelled",
        "cancelled canceled cancellation iscancelled iscanceled",
    ),
    "noShow": ("noshow isnoshow",),
    "status": ("status bookingstatus reservationstatus",),
}


def expected(named: Mapping[str, Sequence[str]]) -> Expected:
    known = (word for groups in _HEADERS.values() for group in groups for word in group.split())
    return Expected([*known, *(header for headers in named.values() for header in headers)])


def likeness(role: str, header: str) -> int | None:
    """0 is the likeliest, and None is not like it at all."""
    forms = {form.rstrip("?") for form in spellings(header)[2::2]}
    return next((rank for rank, group in enumerate(_HEADERS[role]) if forms.intersection(group.split())), None)


def columns_for(table: Table, roles: Iterable[str], named: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """A column has one role: that which it is named for, or else the first that it suits."""
    found = {role: [_named(table, header) for header in named[role]] for role in roles if is_named(role, named)}
    for role in (each for each in roles if not named.get(each)):
        taken = {column for columns in found.values() for column in columns}
        ranks = {n: likeness(role, header) for n, header in enumerate(table.headers) if n not in taken}
        if (best := min((rank for rank in ranks.values() if rank is not None), default=None)) is not None:
            found[role] = [column for column, rank in ranks.items() if rank == best]
            if len(found[role]) > 1:
                headers = listed((f"'{table.headers[column]}'" for column in found[role]), "or")
                raise failure(
                    table.at(None, found[role][1]), f"the column for {role} could be {headers}", how_to_name(role)
                )
    return found


def is_named(role: str, named: Mapping[str, Sequence[str]]) -> bool:
    """`none` says that no column has the role, whatever the headers suggest."""
    return list(named.get(role, ())) not in ([], ["none"])


def how_to_name(role: str) -> str:
    return f"name it with --column {role}=HEADER"


def _named(table: Table, header: str) -> int:
    if (column := table.find(header)) is None:
        hint = did_you_mean(header, table.headers) or f"there are {listed(map(repr, table.headers))}"
        raise failure(table.at(None, 0), f"there is no column '{header}'", hint)
    return column
