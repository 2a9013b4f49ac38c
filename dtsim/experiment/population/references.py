"""Reads the cells of a table that name an instance, or one of a decision's trees."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, cached_property, partial

from dtsim.lower.legend import INDEX_BITS, NOBODY
from dtsim.model.symbols import Decision, Group, Kind, Type, World
from dtsim.model.types import described
from dtsim.support.diagnostics import did_you_mean
from dtsim.support.text import listed
from dtsim.tables.cells import Unreadable
from dtsim.tables.columns import Parser
from dtsim.tables.spelling import loose_code, only_match

Members = Mapping[Group, tuple[Sequence[str], Sequence[Kind]]]  # the names and kinds of those from tables


class References:
    def __init__(self, world: World, members: Members) -> None:
        self.world = world
        self.directory = cache(partial(_Directory, world, members))

    def parser(self, wanted: Type) -> Parser:
        return partial(_tree_number, wanted) if isinstance(wanted, Decision) else self.directory(wanted).identity


def _tree_number(decision: Decision, cell: str) -> int:
    name = cell if cell in decision.named else only_match(cell, decision.named)
    if name is None:
        hint = did_you_mean(cell, decision.named) or f"it has {listed(decision.named) or 'none'}"
        raise Unreadable(f"is not the name of {described(decision)}", hint)
    return list(decision.named).index(name)


def _named(group: Group, members: Members, fits: set[Kind]) -> Iterator[tuple[str, int]]:
    """The names and identities of its members of those kinds."""
    names, kinds = members.get(group, ([group.name] * group.single, [group.kind]))
    pairs = zip(names, itertools.count(group.number << INDEX_BITS))
    return itertools.compress(pairs, map(fits.__contains__, kinds))


class _Directory:
    """The instances that a reference of one type can name, by group."""

    def __init__(self, world: World, members: Members, wanted: Type) -> None:
        fits = {kind for kind in world.kinds if not isinstance(wanted, Kind) or kind.extends(wanted)}
        groups = (each for each in world.groups.values() if fits & set(each.kinds))
        self._wanted, self._known = wanted, {each.name: dict(_named(each, members, fits)) for each in groups}
        for identities in self._known.values():
            identities.pop("", None)
        self._unnamed = next((x.name for x, (_, kinds) in members.items() if x.name in self._known and kinds), None)
        self._only = next(iter(self._known.values())) if len(self._known) == 1 else {}

    @cached_property
    def _by_spelling(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for name in itertools.chain.from_iterable(self._known.values()):
            found.setdefault(loose_code(name), set()).add(name)
        return found

    def _holders(self, name: str) -> list[str]:
        return [group for group, identities in self._known.items() if name in identities]

    def _exactly(self, cell: str) -> tuple[list[str], str]:
        # dtsim itself writes an apostrophe before a name that a spreadsheet would run.
        groups = self._holders(name := cell) or self._holders(name := cell.removeprefix("'"))
        if not groups and cell.endswith("]"):
            group, _, name = cell[:-1].partition("[")
            groups = [group] * (group in self._holders(name))
        return groups, name

    def spelling(self, cell: str) -> str:
        """The name that the cell means, where it differs only in letter case, spacing or leading zeros."""
        if cell in self._only or cell in ("", "none") or self._exactly(cell)[0]:
            return cell
        names = self._by_spelling.get(loose_code(cell), set())
        return next(iter(names)) if len(names) == 1 else cell

    def identity(self, cell: str) -> int:
        if (identity := self._only.get(cell)) is not None:
            return identity
        groups, name = self._exactly(self.spelling(cell))
        if len(groups) == 1:
            return self._known[groups[0]][name]
        if cell in ("", "none") and not groups:
            return NOBODY
        if options := [f"{group}[{name}]" for group in groups] or sorted(self._by_spelling.get(loose_code(cell), ())):
            raise Unreadable("is ambiguous: it fits more than one instance", f"write {listed(options, 'or')}")
        names = list({name: 0 for identities in self._known.values() for name in itertools.islice(identities, 5000)})
        hint = did_you_mean(cell, names) or (f"there are {listed(names)}" if names else None)
        if not names and self._unnamed:
            hint = f"the table of '{self._unnamed}' has no column 'name', so none has one"
        raise Unreadable(f"is unknown: it is not the name of {described(self._wanted)}", hint)
