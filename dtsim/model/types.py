"""Which types fit where."""

from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, NONE, NOTHING, REAL, TEXT, UNKNOWN
from dtsim.model.symbols import Decision, Event, Kind, ListOf, Type


def is_number(type_: Type | None) -> bool:
    return type_ in (INTEGER, REAL, UNKNOWN)


def is_reference(type_: Type | None) -> bool:
    return isinstance(type_, Kind) or type_ in (INSTANCE, NONE)


def is_scalar(type_: Type) -> bool:
    return is_number(type_) or is_reference(type_) or type_ in (BOOLEAN, TEXT)


def is_sequence(type_: Type | None) -> bool:
    """Whether it is copied when assigned, and lent as an argument."""
    return isinstance(type_, ListOf | Decision)


def item_of(type_: Type) -> Type:
    return type_.item if isinstance(type_, ListOf) else UNKNOWN


def fits(given: Type, wanted: Type) -> bool:
    """Whether a value can stand there as it is."""
    if given == wanted or UNKNOWN in (given, wanted):
        return True
    if isinstance(given, ListOf) and isinstance(wanted, ListOf):
        return fits(given.item, wanted.item)
    if isinstance(given, Kind) and isinstance(wanted, Kind):
        return given.extends(wanted)
    return is_reference(given) and is_reference(wanted) and (given is NONE or wanted is INSTANCE)


def converts(given: Type, wanted: Type) -> bool:
    """Whether a value that does not fit can be widened, or narrowed with a check at run time."""
    if isinstance(given, ListOf) and isinstance(wanted, ListOf):
        return given.item is NOTHING or converts(given.item, wanted.item)
    return (given, wanted) == (INTEGER, REAL) or (isinstance(wanted, Kind) and fits(wanted, given))


def common(first: Type, second: Type) -> Type | None:
    """The narrowest type that holds values of both."""
    if UNKNOWN in (first, second):
        return UNKNOWN
    if first is NOTHING or fits(first, second):
        return second
    if second is NOTHING or fits(second, first):
        return first
    if isinstance(first, ListOf) and isinstance(second, ListOf):
        item = common(first.item, second.item)
        return ListOf(item) if item else None
    if isinstance(first, Kind) and isinstance(second, Kind):
        return next((kind for kind in first.lineage() if second.extends(kind)), INSTANCE)
    return REAL if is_number(first) and is_number(second) else None


def described(type_: Type) -> str:
    """`an integer`, `a list of shop`."""
    if type_ is NONE:
        return "none"
    if isinstance(type_, Event):
        return f"the event {type_}"
    if isinstance(type_, Decision):
        return f"a tree of '{type_}'"
    if isinstance(type_, Kind):
        return f"an instance of '{type_}'"
    return f"an {type_}" if str(type_)[0] in "aeiou" else f"a {type_}"


def receiver_of(target: Type) -> Type:
    """The type of each who gets an event that is sent to that."""
    return target.item if isinstance(target, ListOf) else target
