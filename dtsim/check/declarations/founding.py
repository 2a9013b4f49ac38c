"""Decides when the defaults that read the world's groups are worked out for the world's own instances.

Such a default waits until every line has made its instances, and then goes just before its own line's `with`. The
lines are finished in file order, except that one which sets what such a default reads is moved ahead of it.
"""

from collections.abc import Iterator

from dtsim.model import typed
from dtsim.model.effects import Analysis
from dtsim.model.symbols import Attribute, Group, Kind, World
from dtsim.support.diagnostics import Report
from dtsim.support.graphs import closure, prerequisites_first
from dtsim.support.nodes import walk

_READERS = (typed.MemberOf, typed.Population, typed.Find)


def arrange(report: Report, analysis: Analysis, world: World) -> None:
    lines = [group for group in world.groups.values() if group.count or group.table]
    for kind in world.kinds:
        kind.late_defaults = tuple(
            attribute
            for attribute, default in kind.defaults.items()
            if default.span.source is world.span.source and any(isinstance(node, _READERS) for node in walk(default))
        )
    late = {line: [(x, kind.defaults[x]) for kind in line.kinds for x in kind.late_defaults] for line in lines}
    world.lines = lines
    if not any(late.values()):
        return
    settings = {line: [*late[line], *line.bindings] for line in lines}

    def named_by(code: object) -> Iterator[Group]:
        for node in analysis.reached(code):
            if isinstance(node, _READERS):
                yield from (line for line in lines if _covers(node, line))

    def read_by(pairs: list[tuple[Attribute, typed.Expression]]) -> list[Group]:
        """The lines that set an attribute which these values read, or a key by which they look for an instance."""
        code = _values(pairs)
        read = analysis.attributes_read(code)
        read |= {part for node in analysis.reached(code) if isinstance(node, typed.Find) for part in node.kind.key}
        within_reach = set(closure(named_by(code), lambda line: named_by(_values(settings[line]))))
        return [line for line in lines if line in within_reach and any(x in read for x, _ in settings[line])]

    needs = {
        line: [other for other in read_by(late[line]) if other is not line]
        + [other for other in read_by(line.bindings) if other.number < line.number]
        for line in lines
    }
    world.lines, circles = prerequisites_first(needs)
    for line, other in circles:
        message = f"'{line.name}' and '{other.name}' each need the other's attributes to set their own"
        report.error(line.span, message, "work one of them out in 'on INIT', and not in a default")


def _values(pairs: list[tuple[Attribute, typed.Expression]]) -> tuple[typed.Expression, ...]:
    return tuple(value for _, value in pairs)


def _covers(node: typed.MemberOf | typed.Population | typed.Find, line: Group) -> bool:
    among = node.of if isinstance(node, typed.Population) else node.kind if isinstance(node, typed.Find) else node.group
    return any(kind.extends(among) for kind in line.kinds) if isinstance(among, Kind) else among is line
