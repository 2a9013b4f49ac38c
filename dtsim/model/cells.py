"""The cells and columns of a world's tables, as things that can be set like parameters."""

from dataclasses import dataclass

from dtsim.model.basic import INTEGER, REAL, TEXT, Basic
from dtsim.model.symbols import Attribute, Column, Group, ListOf, Parameter, Type, World
from dtsim.model.types import is_reference

Use = tuple[Group, Attribute | Column]


@dataclass(eq=False, repr=False, kw_only=True)
class Cell(Parameter):
    """`stocks[Leeds,bolts].r` or, with no `instance`, the whole column. Two that are written alike are equal.

    `uses` is what the column gives, in each line that reads the table. In a formula, a whole column is `row.COLUMN`.
    """

    group: Group
    instance: str | None
    column: str
    uses: tuple[Use, ...]

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cell) and (self.name, self.group, self.type) == (other.name, other.group, other.type)

    def covers(self, other: "Cell") -> bool:
        """Whether setting this sets the other too."""
        is_here = self.instance is None or (self.group, self.instance) == (other.group, other.instance)
        return is_here and self.uses == other.uses


def cell_name(group: str, instance: str | None, column: str) -> str:
    return f"{group}.{column}" if instance is None else f"{group}[{instance}].{column}"


def readers(world: World, group: Group) -> list[Group]:
    """The lines that name the same table, so that one row makes an instance in each."""
    assert group.table
    return [each for each in world.groups.values() if each.table and each.table.span.text == group.table.span.text]


def columns_of(world: World, group: Group) -> dict[str, list[Use]]:
    found: dict[str, list[Use]] = {}
    for reader in readers(world, group):
        uses: list[Attribute | Column] = [*reader.settable, *reader.columns]
        for use in uses:
            found.setdefault(use.name, []).append((reader, use))
    return found


def as_written(type_: Type) -> Type:
    """An instance or a tree is written in a cell as its name."""
    if isinstance(type_, ListOf):
        return ListOf(as_written(type_.item))
    return type_ if isinstance(type_, Basic) and not is_reference(type_) else TEXT


def type_of(uses: list[Use]) -> Type:
    """The narrowest type in which every value that an attribute can take from the column can be written."""
    types = [as_written(use.type) for _, use in uses if isinstance(use, Attribute)]
    types = types or [as_written(use.type) for _, use in uses]
    items = {each.item if isinstance(each, ListOf) else each for each in types}
    item = items.pop() if len(items) == 1 else REAL if items == {INTEGER, REAL} else TEXT
    return ListOf(item) if any(isinstance(each, ListOf) for each in types) else item
