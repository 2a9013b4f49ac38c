"""Tells some attributes of all instances of some kinds, after each of their handlers. See Watch."""

from dtsim.core.nodes import Expr
from dtsim.lower.context import NOW, Code, outlined
from dtsim.lower.legend import Watch
from dtsim.lower.runtime import instances
from dtsim.model import basic
from dtsim.model.symbols import Kind


def handled(b: Code, kind: Kind, instance: Expr) -> None:
    """The handler is that kind's, which may be one that the watched kind extends."""
    for watch in b.features.watches:
        if kind.extends(watch.kind) or watch.kind.extends(kind):
            with b.if_(instances.exists(b, instance, kind)):
                with b.if_(instances.is_of_kind(b, instance, watch.kind)):
                    _tell(b, watch, instance)


@outlined()
def _tell(b: Code, watch: Watch, instance: Expr) -> None:
    with b.if_(NOW.eq(0.0)):
        channel = b.channel("census", watch.kind)
        instances.describe(b, channel, instance, basic.INSTANCE)
        for each in watch.at_first:
            instances.describe(b, channel, instances.attribute(b, instance, each), each.type)
    if watch.over_time:
        numbers = (instances.attribute(b, instance, each) for each in watch.over_time)
        b.emit(b.channel("trace"), instances.IDENTITY.of(instance), NOW, *numbers)
