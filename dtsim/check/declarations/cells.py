"""Checks the name of a cell or a column that is set, and the formula that sets it."""

from dataclasses import replace

from dtsim.check.code import expressions
from dtsim.check.code.scope import Scope
from dtsim.model import typed
from dtsim.model.basic import UNKNOWN
from dtsim.model.cells import Cell, Use, cell_name, columns_of, readers, type_of
from dtsim.model.symbols import Attribute, Group, ListOf, World
from dtsim.support.diagnostics import Report, did_you_mean
from dtsim.support.nodes import walk
from dtsim.support.text import listed
from dtsim.syntax import ast


def cell(report: Report, world: World, node: ast.CellName) -> Cell | None:
    """Whether there is such an instance is for its table to tell."""
    group, word = world.groups.get(node.group.word), node.column.word
    tabled = [name for name, each in world.groups.items() if each.table]
    if group is None:
        known = f"those from tables are {listed(tabled)}" if tabled else "it has none from a table"
        hint = did_you_mean(node.group.word, world.groups) or known
        report.error(node.group.span, f"the world has no group '{node.group.word}'", hint)
        return None
    if not group.table:
        hint = f"add a parameter to the world, and use it on the group's line: with {{ {word} = thatParameter }}"
        report.error(node.group.span, f"the group '{group.name}' has no table, so it has no cells to set", hint)
        return None
    columns = columns_of(world, group)
    if refusal := _refusal(world, group, word, columns.get(word, [])):
        report.error(node.column.span, f"the column '{word}' cannot be set, as {refusal[0]}", refusal[1])
        return None
    if word not in columns:
        hint = did_you_mean(word, columns) or f"it can have {listed(columns) or 'none'}"
        report.error(node.column.span, f"the table of '{group.name}' has no column '{word}' that the model reads", hint)
        return None
    name, uses = cell_name(group.name, node.instance, word), columns[word]
    return Cell(name, type_of(uses), node.span, group=group, instance=node.instance, column=word, uses=tuple(uses))


def _refusal(world: World, group: Group, word: str, uses: list[Use]) -> tuple[str, str] | None:
    """Why the column cannot be set, and what to do instead."""
    other_table = "make the table's path a parameter, and set that to another table"
    if word == "name":
        return "it names the instances", other_table
    if any(word == each.picker for each in readers(world, group)):
        return "it picks each row's kind", other_table
    for reader, use in uses:
        if kind := next((kind for kind in reader.kinds if use in kind.key), None):
            return f"it is part of the key of '{kind}'", other_table
    if uses and all(isinstance(use, Attribute) and _is_replaced(reader, use) for reader, use in uses):
        return f"the 'with' block of '{uses[0][0].name}' replaces it", "set what that block works it out from"
    return None


def _is_replaced(group: Group, attribute: Attribute) -> bool:
    """A block that calls a function may read the attribute there."""
    nodes = walk(tuple(value for _, value in group.bindings))
    reads = (
        isinstance(x, typed.Call) or (isinstance(x, typed.AttributeOf) and x.attribute is attribute) for x in nodes
    )
    return any(each is attribute for each, _ in group.bindings) and not any(reads)


def formula(scope: Scope, target: Cell, node: ast.Expression) -> typed.Expression:
    """As in a table, one value will do for a list."""
    scope, wanted = replace(scope, group=target.group), target.type
    value = expressions.infer(scope, node, wanted)
    if isinstance(wanted, ListOf) and not isinstance(value.type, ListOf) and value.type is not UNKNOWN:
        wanted = wanted.item
    return expressions.convert(scope, value, wanted, f"'{target.name}'")
