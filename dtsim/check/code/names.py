"""What a name in an expression means."""

from collections.abc import Callable, Iterable

from dtsim.check.code import expressions, tree_values
from dtsim.check.code.scope import Place, Scope, unknown
from dtsim.check.names.hints import MODULES, Sort, hint_for
from dtsim.check.names.namespace import dotted
from dtsim.model import typed
from dtsim.model.basic import INSTANCE, INTEGER, REAL, STREAM, TEXT, UNKNOWN
from dtsim.model.cells import Cell, as_written, cell_name, columns_of, type_of
from dtsim.model.signatures import BUILT_IN
from dtsim.model.symbols import Column, Decision, Event, Group, Kind, ListOf, Type
from dtsim.model.types import described, item_of
from dtsim.support.diagnostics import Span, did_you_mean
from dtsim.support.text import listed
from dtsim.syntax import ast

_OUT_OF_PLACE = {
    "self": "there is no 'self' in {place}",
    "event": "'event' can only be read in a handler",
    "super": "'super' must be called, as in: super()",
    "it": "'it' has a meaning only inside a query or sortBy",
}


def member(owner: typed.Expression, word: str, span: Span) -> typed.Expression | None:
    """An attribute of an instance or a field of an event."""
    if isinstance(owner.type, Kind) and (attribute := owner.type.attributes.get(word)):
        return typed.AttributeOf(span, attribute.type, owner, attribute)
    if isinstance(owner.type, Event) and (word in owner.type.fields or word == "sender"):
        return typed.FieldOf(span, owner.type.fields.get(word, INSTANCE), owner, word)
    return None


def no_such_member(scope: Scope, kind: Kind, name: ast.Name, message: str, known: Iterable[str]) -> typed.Expression:
    word = name.word
    child = next((each for each in kind.family() if word in each.attributes or word in each.routines), None)
    hint = did_you_mean(word, known)
    if child is kind:
        hint = f"it is an attribute: write {word}" if word in kind.attributes else f"call it: {word}()"
    elif child:
        hint = f"only '{child}' has it; say so first, as in: let other: {child} = ..."
    elif word in kind.statistics:
        hint = hint or _by_group(scope, kind, word) or "a statistic can only be read in Outputs"
    # With a parent that could not be read, the member may be inherited.
    return unknown(name.span) if scope.names.loader.incomplete else scope.error(name.span, message, hint)


def _by_group(scope: Scope, kind: Kind, statistic: str) -> str | None:
    groups = scope.world.groups.values() if scope.world and scope.place is Place.OUTPUT else ()
    results = listed(f"{each.name}.{statistic}" for each in groups if each.kind.extends(kind))
    return f"a statistic is read from a group, as in {results}" if results else None


def implied_owner(
    scope: Scope, name: ast.Name, declaration: Callable[[Type], object | None]
) -> typed.Expression | None:
    """The candidate that a bare name belongs to, if any. `declaration` looks the name up in a type."""
    for candidate in scope.candidates:
        if found := declaration(candidate.type):
            if scope.kind and declaration(scope.kind) not in (None, found):
                message = f"both '{candidate.type}' and '{scope.kind}' have '{name.word}'; here it is the former's"
                hint = f"write it.{name.word} for the candidate's, or self.{name.word} for the asker's"
                scope.names.report.warn(name.span, message, hint)
            elif name.word in scope.parameters and (scope.world or not (scope.kind and declaration(scope.kind))):
                message = f"'{name.word}' is also a parameter; here it is the candidate's"
                scope.names.report.warn(name.span, message, f"write it.{name.word}, or rename the parameter")
            return typed.Local(name.span, candidate.type, candidate)
    return None


def lookup(scope: Scope, name: ast.Name, wanted: Decision | None = None) -> typed.Expression | None:
    word, span = name.word, name.span

    def declaration(type_: Type) -> object | None:
        if isinstance(type_, Event):
            return type_ if word in type_.fields or word == "sender" else None
        return type_.attributes.get(word) if isinstance(type_, Kind) else None

    if variable := scope.variable(word):
        return typed.Local(span, variable.type, variable)
    if owner := implied_owner(scope, name, declaration):
        return member(owner, word, span)
    if scope.world:
        if scope.place is Place.OUTPUT and (output := scope.world.outputs.get(word)):
            return typed.Output(span, output.value.type, output)
        if found := _parameter_or_group(scope, name):
            return found
    if scope.kind and scope.place is not Place.DEFAULT:
        myself = typed.Self(span, scope.kind)
        if found := myself if word == "self" else member(myself, word, span):
            return found
    return tree_values.named(scope, name, wanted) or _parameter_or_group(scope, name)


def _parameter_or_group(scope: Scope, name: ast.Name) -> typed.Expression | None:
    """In a world these come before an instance's names, and in a kind after them."""
    word, span = name.word, name.span
    if parameter := scope.parameters.get(word):
        return typed.Parameter(span, parameter.type, parameter)
    if group := scope.groups.get(word):
        if not scope.during_run(span, "a group"):
            return unknown(span)
        if group.single:
            return typed.MemberOf(span, group.kind, group, typed.Literal(span, INTEGER, 0))
        return typed.Population(span, ListOf(group.kind), group)
    return None


def resolve(scope: Scope, name: ast.Name, hint: Type | None = None) -> typed.Expression:
    wanted, word = hint if isinstance(hint, Decision) else None, name.word
    if found := lookup(scope, name, wanted):
        return found
    if wanted and word not in _OUT_OF_PLACE and not (scope.kind and word in scope.kind.attributes):
        advice = did_you_mean(word, [*wanted.named, *_visible(scope)]) or f"it has {listed(wanted.named) or 'none'}"
        return scope.error(name.span, f"the decision '{wanted}' has no tree '{word}'", advice)
    if word in _OUT_OF_PLACE:
        return scope.error(name.span, _OUT_OF_PLACE[word].format(place=scope.place.value))
    if scope.kind and word in scope.kind.attributes:
        return scope.error(name.span, "a default cannot read an attribute", "work it out in 'on INIT'")
    if any(candidate.type is UNKNOWN for candidate in scope.candidates):
        return unknown(name.span)
    if scope.names.loader.incomplete and (scope.world or scope.unit.in_world or _extends(scope)):
        return unknown(name.span)
    return scope.error(name.span, f"unknown name '{word}'", _hint_for(scope, word))


def of_a_module(scope: Scope, node: ast.Member, sort: Sort) -> typed.Expression | None:
    """Reports another language's `np.random.normal` or `env.now`. None for anything else."""
    root = node.owner.owner if isinstance(node.owner, ast.Member) else node.owner
    if not isinstance(root, ast.Name) or root.word not in MODULES or scope.names.loader.incomplete:
        return None
    if any(each.type is UNKNOWN for each in scope.candidates) or root.word in _visible(scope):
        return None
    word, built_in = node.name.word, BUILT_IN if sort == "function" else ()
    hint = f"write {word}(...) alone" if word in built_in else hint_for(word, sort, built_in)
    return scope.error(root.span, f"unknown name '{root.word}'", hint) if hint else None


def _extends(scope: Scope) -> bool:
    return isinstance(scope.unit.syntax, ast.Kind) and scope.unit.syntax.parent is not None


def _hint_for(scope: Scope, word: str) -> str | None:
    event = scope.variable("event")
    if event and isinstance(event.type, Event) and word in (*event.type.fields, "sender"):
        return f"write event.{word}"
    if scope.kind and word in scope.kind.routines:
        return f"call it: {word}()"
    if word in scope.names.event_names():
        return f"an event is written with braces: {word} {{}}"
    if word == "row":
        return "'row' has a meaning only in the 'with' block of instances from a table, and where a cell is set"
    if scope.kind and not scope.world and (world := scope.names.world):
        if parameter := world.parameters.get(word):
            declared = f"Parameters {{ {word}: {parameter.type} }}"
            return f"a kind cannot see the world's parameters from another file: declare it here too, in {declared}"
        if word in world.groups and word != world.groups[word].kind.name:
            setting = f"with {{ {word} = {word} }}"
            return (
                f"a kind cannot see the world's groups from another file: declare an attribute, and set it: {setting}"
            )
    if close := hint_for(word, "value", ["Infinity"], _visible(scope)):
        return close
    if kind := next((kind for (_, name), kind in scope.names.kinds.items() if name == word), None):
        if hint := _by_group(scope, kind, "STATISTIC"):
            return f"'{word}' is a kind; {hint}"
        return f"'{word}' is a kind; keep a reference to one in an attribute, or use a query such as TheOne"
    if scope.kind and word in scope.kind.statistics:
        return f"'{word}' is a statistic, which takes record({word}) and can only be read in Outputs"
    return None


def _visible(scope: Scope) -> list[str]:
    words = [word for block in scope.blocks for word in block]
    for type_ in (scope.kind, *(candidate.type for candidate in scope.candidates)):
        words += type_.attributes if isinstance(type_, Kind) else type_.fields if isinstance(type_, Event) else ()
    return [*words, *scope.parameters, *scope.groups, *(scope.world.outputs if scope.world else ())]


def is_population(scope: Scope, node: ast.Expression) -> bool:
    """Whether it names a kind or a group of several, and not a value."""
    name = dotted(node)
    if name is None:
        return False
    value = lookup(scope, node if isinstance(node, ast.Name) else _library_part(node))
    if value:
        return isinstance(node, ast.Name) and isinstance(value, typed.Population)
    return bool(scope.names.find_kind(name.word, scope.unit, name.span))


def collection(scope: Scope, node: ast.Expression) -> typed.Expression:
    """What a query or a `for` goes over: a list, a group or a kind."""
    name = dotted(node)
    value = lookup(scope, node) if isinstance(node, ast.Name) else None
    if name and (value or isinstance(node, ast.Name) or not lookup(scope, _library_part(node))):
        group = _group_of(value)
        # A group that merely has its kind's name gives way, so that the name means the same in every file.
        if group and group.name != group.kind.name:
            return typed.Population(node.span, ListOf(group.kind), group)
        if group or not value or not (isinstance(value.type, ListOf) or value.type is UNKNOWN):
            kind = group.kind if group else scope.names.find_kind(name.word, scope.unit, name.span)
            if kind and scope.during_run(node.span, "a query over instances"):
                return typed.Population(node.span, ListOf(kind), kind)
            if not kind and not value:
                hint = did_you_mean(name.word, [*scope.names.kind_names(scope.unit), *_visible(scope)])
                scope.names.unknown(name, "kind or list", hint)
            if kind or not value:
                return unknown(node.span)
    value = value or expressions.infer(scope, node, ListOf(REAL))
    if item_of(value.type) is UNKNOWN and value.type not in (UNKNOWN, ListOf(UNKNOWN)):
        return scope.error(node.span, f"expected a kind or a list, but this is {described(value.type)}")
    return value


def _library_part(node: ast.Expression) -> ast.Name:
    assert isinstance(node, ast.Member) and isinstance(node.owner, ast.Name)
    return node.owner


def _group_of(value: typed.Expression | None) -> Group | None:
    if isinstance(value, typed.Population) and isinstance(value.of, Group):
        return value.of
    return value.group if isinstance(value, typed.MemberOf) else None


def _named_group(scope: Scope, node: ast.Expression) -> Group | None:
    if not isinstance(node, ast.Name) or node.word not in scope.groups:
        return None
    # Only a group has statistics and named members, so an output of the same name does not hide it.
    found = lookup(scope, node)
    return scope.groups[node.word] if isinstance(found, typed.Output) else _group_of(found)


def is_cell(scope: Scope, node: ast.Expression) -> bool:
    """Whether this is `row.COLUMN` or `row["COLUMN"]`."""
    if not isinstance(node, ast.Member | ast.Index) or not scope.group or not scope.group.from_table:
        return False
    return isinstance(node.owner, ast.Name) and node.owner.word == "row" and not scope.variable("row")


def of_the_world(scope: Scope, node: ast.Member | ast.Index, hint: Type | None) -> typed.Expression | None:
    """A table's cell, a group's member or a statistic; None for an ordinary member or index."""
    if is_cell(scope, node):
        return _cell(scope, node, hint)
    if isinstance(node, ast.Index):
        group = _named_group(scope, node.owner)
        return _group_member(scope, group, node) if group else None
    if scope.place is not Place.OUTPUT:
        return None
    if group := _named_group(scope, node.owner):
        return _result(scope, group, node, None)
    group = _named_group(scope, node.owner.owner) if isinstance(node.owner, ast.Index) else None
    if group and node.name.word in group.statistics:
        if group.can_have_names:
            return _result(scope, group, node, expressions.infer(scope, node.owner))
        if node.name.word not in group.kind.attributes:
            message = "only an instance with a name has statistics of its own"
            return scope.error(node.span, message, "give the kind a Key, or make the group from a table")
    return None


def _cell(scope: Scope, node: ast.Member | ast.Index, hint: Type | None) -> typed.Expression:
    assert scope.group
    wanted = hint or REAL
    match node:
        case ast.Member(name=ast.Name(word=header)) | ast.Index(keys=(ast.Literal(value=str(header)),)):
            if wanted is STREAM or isinstance(wanted, Event) or isinstance(item_of(wanted), Event):
                return scope.error(node.span, f"a table cannot hold {described(wanted)}")
            if scope.place is Place.CONSTANT:
                return _before_the_run(scope, node.span, header, hint)
            scope.group.columns.append(Column(header, wanted, node.span))
            return typed.Cell(node.span, wanted, scope.group, scope.group.columns[-1])
    return scope.error(node.span, 'a column is written row.NAME or row["NAME"]')


def _before_the_run(scope: Scope, span: Span, header: str, hint: Type | None) -> typed.Expression:
    """A column that the model reads has a type of its own, and a list stands for each item where one is needed."""
    assert scope.world and scope.group
    uses = columns_of(scope.world, scope.group).get(header, [])
    type_ = type_of(uses) if uses else TEXT if header == "name" else as_written(hint or REAL)
    if isinstance(type_, ListOf) and hint and not isinstance(hint, ListOf):
        type_ = type_.item
    name = cell_name(scope.group.name, None, header)
    column = Cell(name, type_, span, group=scope.group, instance=None, column=header, uses=tuple(uses))
    return typed.Parameter(span, type_, column)


def _group_member(scope: Scope, group: Group, node: ast.Index) -> typed.Expression:
    which = expressions.infer(scope, node.keys[0], TEXT if group.can_have_names else INTEGER)
    if len(node.keys) > 1:
        return scope.error(node.span, "a group takes one index or name", "Find looks an instance up by its key")
    if which.type is TEXT and not group.can_have_names:
        return scope.error(which.span, f"the instances of '{group.name}' have no names", "use an index, from 0")
    if which.type is not TEXT:
        which = expressions.convert(scope, which, INTEGER, "an index")
    return typed.MemberOf(node.span, group.kind, group, which)


def _result(scope: Scope, group: Group, node: ast.Member, one: typed.Expression | None) -> typed.Expression:
    word, statistics = node.name.word, group.statistics
    if word in statistics:
        return typed.Result(node.span, REAL, group, statistics[word], one)
    if scope.names.loader.incomplete:
        return unknown(node.span)
    hint = did_you_mean(word, statistics) or (f"it has {listed(statistics)}" if statistics else None)
    if word in group.tables:
        hint = "it is a table, whose rows go to a file; declare a statistic for what the output needs"
    elif word in group.kind.attributes:
        hint = f"in Outputs this reads a statistic; add one to the kind: {word}: final of {word}"
    return scope.error(node.name.span, f"the group '{group.name}' has no statistic '{word}'", hint)
