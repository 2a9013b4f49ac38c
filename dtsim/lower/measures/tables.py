"""Sends the rows of a table to the host as they are recorded. The program keeps none."""

from dtsim.core.nodes import REAL, Expr
from dtsim.lower.context import NOW, REPLICATION, Code, outlined
from dtsim.lower.measures import breakdowns, statistics
from dtsim.lower.runtime import instances
from dtsim.model.symbols import Statistic


@outlined()
def add_row(b: Code, table: Statistic, instance: Expr) -> None:
    b.return_if(b.input("warmUp", REAL) > NOW)
    instances.adopt(b, instance, table.owner)
    # A column may fail, so all are worked out before any is sent.
    cells = [b.let(breakdowns.key_word(b, statistics.observed(b, column))) for column in table.breakdown.values()]
    name = b.let(instances.name_text(b, instance))
    # Related kinds share a channel, which keeps a group's rows in order.
    alike = (each for kind in table.owner.root.family() for each in kind.tables.values() if each.shape == table.shape)
    b.emit(b.channel("rows", next(alike)), REPLICATION, NOW, instances.group_of(instance), name, *cells)
