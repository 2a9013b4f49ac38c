"""Checks what stands in square brackets: assignments and the built-in actions."""

from dtsim.check.code import calls, expressions, names, waits
from dtsim.check.code.scope import Place, Scope
from dtsim.check.names.namespace import dotted
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, REAL, STREAM, UNKNOWN
from dtsim.model.signatures import ACTIONS
from dtsim.model.symbols import Event, Form, Kind, ListOf
from dtsim.model.types import described, is_number, is_reference, item_of, receiver_of
from dtsim.support.diagnostics import did_you_mean
from dtsim.syntax import ast

_NEED_AN_INSTANCE = ("cancelEvents", "remove", "record", "abort")
_RECORDED = {Form.COUNT: (), Form.TABLE: (), Form.RATIO: ("part", "whole")}


def assignment(scope: Scope, node: ast.Assignment) -> typed.Step | None:
    target = _writable(scope, node.target)
    what = f"'{node.target.span.text}'"
    if node.operator == "=":
        return typed.Assign(node.span, target, None, expressions.expect(scope, node.value, target.type, what))
    if not is_number(target.type):
        hint = "use append(list, item)" if isinstance(target.type, ListOf) else None
        scope.error(target.span, f"'{node.operator}' needs a number, but this is {described(target.type)}", hint)
        return None
    if node.operator == "/=" and target.type is INTEGER:
        hint = "use 'div', or Round, Floor or Ceil"
        scope.error(node.span, f"'/=' gives a real, but {what} is an integer", hint)
        return None
    value = expressions.expect(scope, node.value, target.type, what)
    return typed.Assign(node.span, target, node.operator[0], value)


def _writable(scope: Scope, node: ast.Expression) -> typed.Expression:
    place = expressions.infer(scope, node)
    holder = typed.holder(place)
    if holder.type is UNKNOWN:
        return holder
    if holder.type is STREAM:
        calls.not_assignable(scope, node.span)
    elif isinstance(holder, typed.Local):
        if holder.variable.fixed:
            scope.error(node.span, holder.variable.fixed, f"make a copy first: let copy = {holder.span.text}")
    elif not isinstance(holder, typed.AttributeOf):
        return scope.error(node.span, "this cannot be changed: only an instance's own attributes and locals can")
    elif not isinstance(holder.owner, typed.Self):
        message = "an instance can change only its own attributes, and this is another's"
        scope.error(node.span, message, "send that instance an event")
    elif not scope.acts:
        message = f"{scope.place.value} changes nothing, so it cannot change '{holder.attribute.name}'"
        scope.error(node.span, message, "make it a procedure, or use a local")
    elif scope.kind and any(holder.attribute in kind.key for kind in scope.kind.family()):
        scope.error(node.span, f"'{holder.attribute.name}' is part of the key, which is fixed once it is built")
    return place


def perform(scope: Scope, node: ast.Expression) -> typed.Step | None:
    if not isinstance(node, ast.Call):
        word = node.span.text
        hint = f"write {word}({', '.join(ACTIONS[word][0])})" if word in ACTIONS else None
        if word in ("var", "const", "int", "real", "integer", "float", "double"):
            hint = "a local is written: let NAME = VALUE"
        scope.error(node.span, f"'{word}' alone is not an action", hint or did_you_mean(word, ["break", "return"]))
        return None
    value = calls.of_a_routine(scope, node)
    word = node.callee.word if isinstance(node.callee, ast.Name) else ""
    if value is None and word in ACTIONS and word != "create":
        return _built_in(scope, node, word)
    value = value or calls.built_in(scope, node, None)
    if isinstance(value, typed.Create) or (isinstance(value, typed.Call) and not value.routine.result):
        return typed.Evaluate(node.span, value)
    if value.type is not UNKNOWN:
        message = f"'{node.callee.span.text}' is a function, and its value is not used"
        scope.error(node.span, message, "assign the value to something")
    return None


def _built_in(scope: Scope, node: ast.Call, word: str) -> typed.Step | None:
    if word in ("log", "check", "warnIf"):
        return _remark(scope, node, word)
    usage, optional = ACTIONS[word]
    edits = bool(usage) and usage[0] == "list"
    if word in ("wait", "waitUntil") and not waits.may_wait(scope, node.span):
        return None
    if not edits and not scope.acts:
        message = f"{scope.place.value} changes nothing, so it cannot use '{word}'"
        scope.error(node.span, message, "make it a procedure")
        return None
    if word in _NEED_AN_INSTANCE and scope.place is Place.INTERVENTION:
        scope.error(node.span, f"only an instance can use '{word}'", "send one an event")
        return None
    if word == "record" and node.arguments:
        return _record(scope, node)
    if word == "remove" and node.arguments:
        hint = "for an item, write removeAt(list, IndexOf(list, item)); for another instance, send it an event"
        scope.error(node.span, "'remove' takes no arguments: it removes this instance itself", hint)
        return None
    if not calls.takes(scope, node, usage, optional):
        return None
    if edits:
        return _edit(scope, node, word)
    if word in waits.ACTIONS:
        return waits.action(scope, node, word)
    if word == "cancelEvents":
        return _cancel(scope, node)
    if word == "reseed":
        return _reseed(scope, node)
    if word in ("remove", "stop"):
        return typed.Remove(node.span) if word == "remove" else typed.Stop(node.span)
    return _post(scope, node, word)


def _reseed(scope: Scope, node: ast.Call) -> typed.Step | None:
    stream = expressions.expect(scope, node.arguments[0], STREAM, "the stream")
    number = expressions.expect(scope, node.arguments[1], INTEGER, "the number")
    if stream.type is STREAM and not (isinstance(stream, typed.AttributeOf) and isinstance(stream.owner, typed.Self)):
        scope.error(stream.span, "an instance can reseed only a stream that is its own attribute")
        return None
    return typed.Reseed(node.span, stream, number)


def _post(scope: Scope, node: ast.Call, word: str) -> typed.Step | None:
    first, *rest = node.arguments
    event = expressions.infer(scope, first)
    time = None if word == "send" else expressions.expect(scope, rest.pop(0), REAL, f"the {ACTIONS[word][0][1]}")
    target = _targets(scope, rest[0]) if rest else None
    if not isinstance(event.type, Event):
        if event.type is not UNKNOWN:
            scope.error(event.span, f"'{word}' needs an event, but this is {described(event.type)}")
        return None
    if event.type.span is None:
        scope.error(event.span, f"{event.type} is built in: only the simulator sends it")
    elif target and isinstance(receiver := receiver_of(target.type), Kind) and not scope.names.loader.incomplete:
        if not any(event.type in kind.handlers for kind in receiver.family()):
            message = f"the kind '{receiver}' has no handler for {event.type}"
            scope.error(target.span, message, f"add one to its Behavior: on {event.type} {{ ... }}")
    return typed.Post(node.span, word, event, time, target)


def _targets(scope: Scope, node: ast.Expression) -> typed.Expression:
    """An instance, or a list, a group or a kind."""
    found = names.collection(scope, node) if names.is_population(scope, node) else expressions.infer(scope, node)
    if isinstance(found.type, ListOf):
        return (
            found
            if is_reference(found.type.item)
            else expressions.convert(scope, found, ListOf(INSTANCE), "the targets")
        )
    return expressions.convert(scope, found, INSTANCE, "the target")


def _cancel(scope: Scope, node: ast.Call) -> typed.Step | None:
    name = dotted(node.arguments[0])
    if name is None:
        scope.error(node.arguments[0].span, "expected the name of an event, with no braces")
    event = scope.names.event(name, scope.unit) if name else None
    return typed.Cancel(node.span, event) if event else None


def _edit(scope: Scope, node: ast.Call, word: str) -> typed.Step | None:
    items = _writable(scope, node.arguments[0])
    if not isinstance(items.type, ListOf) and items.type is not UNKNOWN:
        items = scope.error(items.span, f"'{word}' needs a list, but this is {described(items.type)}")
    if word == "sortBy":
        candidate = calls.candidate_of(items)
        key = expressions.number(scope.asking(candidate), node.arguments[1], "the key of sortBy")
        return typed.Sort(node.span, items, candidate, key)
    operands = tuple(
        expressions.expect(scope, argument, INTEGER if role == "index" else item_of(items.type), f"the {role}")
        for role, argument in zip(ACTIONS[word][0][1:], node.arguments[1:], strict=True)
    )
    return typed.Edit(node.span, word, items, operands)


def _record(scope: Scope, node: ast.Call) -> typed.Step | None:
    assert scope.kind
    name, *rest = node.arguments
    word = name.span.text
    declared = scope.kind.statistics | scope.kind.tables if scope.kind.declares_statistics else {}
    values = [expressions.infer(scope, value) for value in rest]
    if word not in declared:
        hint = did_you_mean(word, declared) or f"declare it, as in: Statistics {{ {word}: count }}"
        scope.names.unknown(ast.Name(name.span, word), "statistic", hint)
        return None
    statistic = declared[word]
    usage = (word, *_RECORDED.get(statistic.form, ("value",)))
    if statistic.source:
        message = f"'{word}' is worked out from the distribution '{statistic.source.name}'"
        scope.error(node.span, message, "it is never recorded by hand")
    elif statistic.subject:
        message = f"'{word}' is a {statistic.form.value}, which is never recorded by hand"
        scope.error(node.span, message, "it follows its 'of' expression by itself")
    elif len(usage) != len(node.arguments):
        message = f"wrong number of values for '{word}', whose form is '{statistic.form.value}'"
        scope.error(node.span, message, f"write record({', '.join(usage)})")
    recorded = tuple(expressions.quantity(scope, value, "a recorded value") for value in values)
    return typed.Record(node.span, statistic, recorded)


def _remark(scope: Scope, node: ast.Call, word: str) -> typed.Step | None:
    usage = ACTIONS[word][0]
    words = node.arguments[len(usage) - 1] if len(node.arguments) >= len(usage) else None
    if not isinstance(words, ast.Literal) or not isinstance(words.value, str):
        message = f"'{word}' needs a {usage[-1][1:-1]} in double quotes"
        scope.error((words or node).span, message, f"write {word}({', '.join(usage)}, value, ...)")
        return None
    values = tuple(expressions.infer(scope, value) for value in node.arguments[len(usage) :])
    for value in values:
        if value.type is STREAM:
            scope.error(value.span, "a stream cannot be shown")
    if word == "log":
        return typed.Log(node.span, words.value, values)
    condition = expressions.expect(scope, node.arguments[0], BOOLEAN, f"the condition of {word}")
    return typed.Check(node.span, condition, words.value, values, word == "warnIf")
