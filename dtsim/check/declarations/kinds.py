"""Checks kinds: first what they declare, so that any may use any other, and then their code."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal, TypeVar

from dtsim.check.code import expressions, trees
from dtsim.check.code.scope import Place, Scope
from dtsim.check.declarations import decisions, statistics
from dtsim.check.names.loader import Unit
from dtsim.check.names.namespace import BASIC_TYPES, Namespace
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, STREAM, TEXT, UNKNOWN
from dtsim.model.symbols import Attribute, Decision, Event, Kind, ListOf, Routine, Type, Variable, hidden_name
from dtsim.model.types import described, is_scalar, is_sequence
from dtsim.support.diagnostics import Report, did_you_mean
from dtsim.support.nodes import MAX_NESTING
from dtsim.syntax import ast

Declared = TypeVar("Declared", ast.Declaration, ast.Routine, ast.Statistic, ast.Binding, ast.Scenario, ast.Axis)

_HIDING_HINT = "give it the same types to mean the library's, or else another name"


def once_each(report: Report, nodes: Iterable[Declared], what: str) -> Iterator[Declared]:
    """The nodes, less those that repeat a name, which are reported."""
    first: dict[str, Declared] = {}
    for node in nodes:
        if first.setdefault(node.name.word, node) is node:
            yield node
        else:
            hint = f"the first is on line {first[node.name.word].span.location.line}"
            report.error(node.name.span, f"the {what} '{node.name.word}' is given twice", hint)


class KindChecker:
    def __init__(self, names: Namespace, function_place: Place = Place.FUNCTION) -> None:
        self.names = names
        self.report = names.report
        self.kinds: list[Kind] = []  # parents before their children
        self._function_place = function_place
        self._sources: dict[Kind, tuple[Unit, ast.Kind]] = {}
        self._decisions: dict[Decision, ast.Decision] = {}
        self._trees: list[tuple[Routine, ast.Tree]] = []
        self.repeated: dict[Event, tuple[Routine, ast.Expression]] = {}  # of each `every`: its planner, and the gap

    def declare(self) -> None:
        for unit in list(self.names.loader.kinds.values()):
            if isinstance(unit.syntax, ast.Kind):
                self._name(unit, unit.syntax)
        for kind, (unit, syntax) in self._sources.items():
            self._link(kind, unit, syntax)
            for node in syntax.decisions:
                self._name_decision(kind, node)
        self.kinds = [kind for root in self._sources if not root.parent for kind in root.family()]
        for unit, syntax in self._sources.values():
            for event in syntax.events:
                self._event_fields(unit, event)
        for kind in self.kinds:
            self._members(kind, *self._sources[kind])

    def check_code(self) -> None:
        for kind in self.kinds:
            unit, syntax = self._sources[kind]
            self._defaults(Scope(self.names, unit, Place.DEFAULT, kind), kind, syntax)
            declared = once_each(self.report, syntax.statistics or (), "statistic")
            statistics.declare(Scope(self.names, unit, Place.STATISTIC, kind), kind, syntax, declared)
        for routine, tree in self._trees:
            routine.tree = trees.tree(self._scope_of(routine).inner(*routine.arguments), tree)
            if routine.result and not trees.always_returns(routine.tree):
                what = routine.name if " " in routine.name else f"function '{routine.name}'"
                self.report.error(
                    routine.span, f"the {what} can end without a value", "end every path with: [ return ... ]"
                )
        for event, (repeat, node_of_gap) in self.repeated.items():
            scope, span = replace(self._scope_of(repeat), place=Place.GAP), node_of_gap.span
            gap = expressions.expect(scope, node_of_gap, REAL, "the gap")
            repeat.tree = (
                typed.Post(span, "addEvent", typed.NewEvent(span, event, ()), gap, typed.Self(span, repeat.owner)),
            )
        for decision, node in self._decisions.items():
            decisions.check(self._scope_of(decision.routine), decision, node)

    def _scope_of(self, routine: Routine) -> Scope:
        place = self._function_place if routine.role == "function" else Place.HANDLER
        return Scope(self.names, self._sources[routine.owner][0], place, routine.owner, routine=routine)

    def _name(self, unit: Unit, syntax: ast.Kind) -> None:
        kind = Kind(syntax.name.word, unit.library, syntax.name.span)
        first = self.names.kinds.setdefault((unit.library, kind.name), kind)
        if first is not kind:
            message = f"both '{first.span.source.name}' and '{unit.path}' declare a kind named '{kind.name}'"
            if first.span.source is kind.span.source:
                message = f"there is already a kind named '{kind.name}', on line {first.span.location.line}"
            self.report.error(kind.span, message, "rename one of them")
        if kind.name in BASIC_TYPES:
            self.report.error(kind.span, f"'{kind.name}' is a built-in type", "choose another name for the kind")
        self.names.by_unit[unit] = kind
        self._sources[kind] = unit, syntax
        for node in syntax.events:
            if node.name.word not in self.names.built_in:
                event = Event(node.name.word, unit.library, node.name.span, node.priority, node.shuffled)
                self.names.events.setdefault((unit.library, event.name), event)

    def _name_decision(self, kind: Kind, node: ast.Decision) -> None:
        depth = node.depth.value if node.depth else decisions.DEFAULT_DEPTH
        assert isinstance(depth, int)
        if node.depth and not 1 <= depth <= decisions.MAX_DEPTH:
            self.report.error(node.depth.span, f"the depth of a decision is from 1 to {decisions.MAX_DEPTH}")
        offers_leaves = any(not each.is_question for each in node.offers)
        decision = Decision(node.name.word, kind, node.name.span, depth, offers_leaves)
        key = kind.library, decision.name
        other = self.names.decisions.get(key) or self.names.kinds.get(key) or self.names.events.get(key)
        if other or decision.name in BASIC_TYPES:
            where = f"it is declared at {other.span.location}" if other and other.span else "it is built in"
            self.report.error(decision.span, f"there is already a type named '{decision.name}'", where)
        self.names.decisions.setdefault(key, decision)
        self._decisions[decision] = node

    def _decision(self, decision: Decision, unit: Unit, node: ast.Decision) -> None:
        kind, result = decision.owner, self._result(unit, node)
        arguments = (Variable("", decision), *self._arguments(unit, node))
        role: Literal["function", "procedure"] = "function" if result else "procedure"
        decision.routine = Routine(f"decision {decision.name}", role, kind, decision.span, arguments, result, None)
        kind.routines[decision.routine.name] = decision.routine
        for tree in once_each(self.report, node.trees, "tree"):
            decision.named[tree.name.word] = routine = decisions.routine_of_tree(decision, tree)
            kind.routines[routine.name] = routine
            self._trees.append((routine, tree.tree))

    def _link(self, kind: Kind, unit: Unit, syntax: ast.Kind) -> None:
        if isinstance(syntax.parent, ast.Name):
            parent = self.names.needed_kind(syntax.parent, unit)
        else:
            parent = self.names.by_unit.get(unit.parent) if unit.parent else None
        if parent is None or syntax.parent is None:
            return
        if parent.extends(kind):
            hint = "give it another name, or name a library's in full, as in flow.pool" if parent is kind else None
            self.report.error(syntax.parent.span, f"the kind '{kind}' extends itself, in a cycle", hint)
        elif sum(1 for _ in parent.lineage()) >= MAX_NESTING:
            self.report.error(syntax.parent.span, f"kinds extend each other more than {MAX_NESTING} deep")
        else:
            kind.parent = parent
            parent.children.append(kind)

    def _event_fields(self, unit: Unit, node: ast.Event) -> None:
        fields = {}
        for field in once_each(self.report, node.fields, "field"):
            type_ = self.names.type(field.type, unit)
            if not is_scalar(type_):
                hint = "a field is a number, a boolean, a text or a reference"
                self.report.error(field.type.span, f"an event cannot hold {described(type_)}", hint)
            if field.default:
                hint = "every field is given when the event is built"
                self.report.error(field.default.span, "a field cannot have a default", hint)
            if field.name.word == "sender":
                self.report.error(field.name.span, "every event already has a 'sender'", "choose another name")
            fields[field.name.word] = type_ if is_scalar(type_) else UNKNOWN
        event = self.names.built_in.get(node.name.word) or self.names.events[unit.library, node.name.word]
        if event.span == node.name.span:
            event.fields = fields
        elif (fields, node.priority, node.shuffled) != (event.fields, event.priority, event.shuffled):
            if UNKNOWN not in (*fields.values(), *event.fields.values()):
                other = f"the one at {event.span.location}" if event.span else "the built-in one"
                hint = "the fields, their types, the priority and 'shuffled' must all agree"
                self.report.error(node.name.span, f"this declaration of {event} differs from {other}", hint)

    def _members(self, kind: Kind, unit: Unit, syntax: ast.Kind) -> None:
        if parent := kind.parent:
            kind.attributes, kind.key = dict(parent.attributes), parent.key
            kind.routines, kind.handlers = dict(parent.routines), dict(parent.handlers)
        for node in once_each(self.report, syntax.attributes, "attribute"):
            attribute = Attribute(node.name.word, self.names.type(node.type, unit), kind, node.name.span)
            inherited = kind.attributes.setdefault(attribute.name, attribute)
            if inherited.type != attribute.type and UNKNOWN not in (inherited.type, attribute.type):
                message = f"'{attribute.name}' is {described(inherited.type)} in '{inherited.owner}'"
                if _may_hide(kind, inherited.owner):
                    kind.attributes |= {hidden_name(inherited): inherited, attribute.name: attribute}
                    self.report.warn(node.type.span, f"{message}, which does not use this one", _HIDING_HINT)
                else:
                    self.report.error(node.type.span, message, "a child may change the default, but not the type")
        self._key(kind, syntax)
        for routine in once_each(self.report, syntax.routines, "function or procedure"):
            self._routine(kind, unit, routine)
        for decision, declared in self._decisions.items():
            if decision.owner is kind:
                self._decision(decision, unit, declared)
        for handler in syntax.handlers:
            self._handler(kind, unit, handler)
        for number, every in enumerate(syntax.everys):
            self._every(kind, f"every {kind} {number}", every)

    def _key(self, kind: Kind, syntax: ast.Kind) -> None:
        if syntax.key and kind.key:
            self.report.error(syntax.key[0].span, f"the key is inherited from '{kind.key_owner}'")
            return
        for name in syntax.key:
            attribute = kind.attributes.get(name.word)
            if attribute is None:
                self.names.unknown(name, "attribute", did_you_mean(name.word, kind.attributes))
            elif not is_scalar(attribute.type):
                self.report.error(name.span, f"a key cannot hold {described(attribute.type)}")
            elif attribute in kind.key:
                self.report.error(name.span, f"'{name.word}' is given twice")
            else:
                kind.key += (attribute,)

    def _arguments(self, unit: Unit, node: ast.Routine | ast.Decision) -> tuple[Variable, ...]:
        arguments = []
        for argument in once_each(self.report, node.arguments, "argument"):
            type_ = self.names.type(argument.type, unit)
            sort = "tree" if isinstance(type_, Decision) else "list"
            lent = f"a {sort} that is an argument is only lent for reading" if is_sequence(type_) else None
            arguments.append(Variable(argument.name.word, type_, lent))
        return tuple(arguments)

    def _result(self, unit: Unit, node: ast.Routine | ast.Decision) -> Type | None:
        result = self.names.type(node.result, unit) if node.result else None
        if result is STREAM:
            self.report.error(node.name.span, "a function cannot return a stream")
        return result

    def _routine(self, kind: Kind, unit: Unit, node: ast.Routine) -> None:
        arguments, result = self._arguments(unit, node), self._result(unit, node)
        word, old = node.name.word, kind.routines.get(node.name.word)
        routine = Routine(word, "function" if result else "procedure", kind, node.name.span, arguments, result, old)
        if old and _signature(old) != _signature(routine) and _may_hide(kind, old.owner):
            kind.routines[hidden_name(old)], routine.overridden = old, None
            message = f"'{word}' takes or gives other types than the {old.role} of '{old.owner}', so it is no override"
            self.report.warn(routine.span, message, _HIDING_HINT)
        elif old and _signature(old) != _signature(routine):
            message = f"'{word}' must take and give the same types as the {old.role} of '{old.owner}' that it overrides"
            self.report.error(routine.span, message, f"that one is at {old.span.location}")
        kind.routines[word] = routine
        if node.external:
            self._external(routine)
        else:
            self._trees.append((routine, node.tree))

    def _external(self, routine: Routine) -> None:
        routine.external = True
        for type_ in (*(argument.type for argument in routine.arguments), routine.result or UNKNOWN):
            if (type_.item if isinstance(type_, ListOf) else type_) not in (INTEGER, REAL, BOOLEAN, TEXT, UNKNOWN):
                hint = "it takes and gives numbers, booleans, texts, and lists of those"
                self.report.error(routine.span, f"an external function cannot handle {described(type_)}", hint)

    def _handler(self, kind: Kind, unit: Unit, node: ast.Handler) -> None:
        event = self.names.event(node.event, unit)
        old = kind.handlers.get(event) if event else None
        argument = Variable("event", event or UNKNOWN, "the event being handled can only be read")
        routine = Routine(node.event.word, "handler", kind, node.event.span, (argument,), None, old)
        if old and old.owner is kind:
            hint = f"the first is on line {old.span.location.line}"
            self.report.error(routine.span, f"there is already a handler for {event}", hint)
            routine.overridden = old.overridden
        elif event:
            kind.handlers[event] = routine
        self._trees.append((routine, node.tree))

    def _every(self, kind: Kind, stream: str, node: ast.Every) -> None:
        """It is the handler of an event that nothing else can name."""
        name = f"every ({' '.join(node.gap.span.text.split())})"
        event = Event(name, None, node.span)
        repeat = Routine(name, "procedure", kind, node.gap.span, (), None, None, stream=stream)
        handler = Routine(
            name, "handler", kind, node.span, (Variable("", event),), None, None, repeat=repeat, stream=stream
        )
        kind.handlers[event], self.repeated[event] = handler, (repeat, node.gap)
        self._trees.append((handler, node.tree))

    def _defaults(self, scope: Scope, kind: Kind, syntax: ast.Kind) -> None:
        kind.defaults = dict(kind.parent.defaults) if kind.parent else {}
        for node in syntax.attributes:
            attribute = kind.attributes[node.name.word]
            if node.default is None and isinstance(attribute.type, Decision):
                # Its first named tree or, with none, its first leaf.
                offers = self._decisions[attribute.type].offers
                first = 0 if attribute.type.named else sum(each.is_question for each in offers)
                kind.defaults[attribute] = typed.TreeLiteral(node.span, attribute.type, first)
            elif node.default is None:
                kind.defaults.pop(attribute, None)
            elif attribute.type is STREAM:
                self.report.error(node.default.span, "a stream cannot have a default")
            else:
                value = expressions.expect(scope, node.default, attribute.type, f"'{attribute.name}'")
                kind.defaults[attribute] = value


def _may_hide(kind: Kind, owner: Kind) -> bool:
    """A library's kinds gain members, and a model that had used one of the names first must still run."""
    return bool(owner.library) and not kind.library


def _signature(routine: Routine) -> tuple[object, ...]:
    return *(argument.type for argument in routine.arguments), routine.result
