"""Types calls: of a kind's own routines, built-in functions, samplers and queries."""

from collections.abc import Sequence

from dtsim.check.code import expressions, names, tree_values
from dtsim.check.code.scope import Place, Scope, unknown
from dtsim.check.names.hints import hint_for
from dtsim.check.names.namespace import dotted
from dtsim.model import signatures, typed
from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, NOTHING, REAL, STREAM, UNKNOWN
from dtsim.model.signatures import ACTIONS, BREEDERS, FUNCTIONS, QUERIES, SAMPLERS, SPECIAL, Signature
from dtsim.model.symbols import Attribute, Decision, Event, Kind, ListOf, Routine, Type, Variable
from dtsim.model.types import common, described, is_scalar, item_of
from dtsim.support.diagnostics import Span
from dtsim.support.text import counted
from dtsim.syntax import ast


def call(scope: Scope, node: ast.Call, hint: Type | None) -> typed.Expression:
    """A call that must give a value."""
    value = of_a_routine(scope, node) or built_in(scope, node, hint)
    if isinstance(value, typed.Call) and value.routine.result is None:
        what = value.routine.name if " " in value.routine.name else f"{value.routine.role} '{value.routine.name}'"
        message = f"the {what} gives no value"
        return scope.error(node.span, message, "call it as an action of its own")
    return value


def takes(scope: Scope, node: ast.Call, usage: Sequence[str], optional: int = 0) -> bool:
    """Whether the call has the right number of arguments; if not, that is reported."""
    fewest, given, name = len(usage) - optional, len(node.arguments), node.callee.span.text
    if fewest <= given <= len(usage):
        return True
    wanted = f"{fewest} or " * bool(optional) + counted(len(usage), "argument")
    scope.error(node.span, f"'{name}' takes {wanted}, not {given}", f"write {name}({', '.join(usage)})")
    return False


def arguments_of(
    scope: Scope, node: ast.Call, wanted: dict[str, Type], given: Sequence[ast.Expression] | None = None
) -> tuple[typed.Expression, ...]:
    pairs = zip(node.arguments if given is None else given, wanted.items(), strict=True)
    callee = node.callee.span.text
    return tuple(expressions.expect(scope, x, type_, f"'{name}' of {callee}") for x, (name, type_) in pairs)


def of_a_routine(scope: Scope, node: ast.Call) -> typed.Expression | None:
    """A call of a function or procedure of the model; None if the name is not one."""
    callee = node.callee
    if isinstance(callee, ast.Member):
        if foreign := names.of_a_module(scope, callee, "function"):
            return foreign
        owner, word = expressions.infer(scope, callee.owner), callee.name.word
        if not isinstance(owner.type, Kind):
            return expressions.without_members(scope, owner, word)
        if word not in owner.type.routines:
            if (held := names.member(owner, word, callee.span)) and isinstance(held.type, Decision):
                return tree_values.follow(scope, node, held)
            message = f"the kind '{owner.type}' has no function '{word}'"
            return names.no_such_member(scope, owner.type, callee.name, message, owner.type.routines)
        return _routine(scope, node, owner, owner.type.routines[word])
    if not isinstance(callee, ast.Name):
        return scope.error(callee.span, "only a function or a procedure can be called")
    if callee.word == "super":
        return _super(scope, node)

    def declaration(type_: Type) -> Routine | None:
        routine = type_.routines.get(callee.word) if isinstance(type_, Kind) else None
        while routine and routine.overridden:
            routine = routine.overridden
        return routine

    found = names.implied_owner(scope, callee, declaration)
    if not found and scope.kind and declaration(scope.kind):
        if scope.place is Place.DEFAULT:
            return scope.error(node.span, "a default cannot call the kind's functions", "do it in 'on INIT'")
        found = typed.Self(callee.span, scope.kind)
    if found and isinstance(found.type, Kind):
        return _routine(scope, node, found, found.type.routines[callee.word])
    held = names.lookup(scope, callee) if scope.names.decisions else None
    return tree_values.follow(scope, node, held) if held and isinstance(held.type, Decision) else None


def _super(scope: Scope, node: ast.Call) -> typed.Expression:
    overridden = scope.routine.overridden if scope.routine else None
    if not scope.kind or not overridden:
        if scope.names.loader.incomplete:
            return unknown(node.span)
        return scope.error(node.span, "there is nothing for 'super' to run: this overrides nothing")
    myself = typed.Self(node.span, scope.kind)
    if overridden.role != "handler":
        return _routine(scope, node, myself, overridden, exact=True)
    event = names.resolve(scope, ast.Name(node.span, "event"))
    return typed.Call(node.span, NOTHING, myself, overridden, (event,), True) if takes(scope, node, ()) else event


def _routine(
    scope: Scope, node: ast.Call, owner: typed.Expression, routine: Routine, exact: bool = False
) -> typed.Expression:
    if routine.role == "procedure" and not isinstance(owner, typed.Self):
        message = f"'{routine.name}' is a procedure, which only its own instance may call"
        return scope.error(node.span, message, "send that instance an event")
    if routine.role == "procedure" and not scope.acts:
        message = f"{scope.place.value} changes nothing, so it cannot call the procedure '{routine.name}'"
        return scope.error(node.span, message)
    wanted = {argument.name: argument.type for argument in routine.arguments}
    if not takes(scope, node, list(wanted)):
        return unknown(node.span)
    return typed.Call(node.span, routine.result or NOTHING, owner, routine, arguments_of(scope, node, wanted), exact)


def built_in(scope: Scope, node: ast.Call, hint: Type | None) -> typed.Expression:
    assert isinstance(node.callee, ast.Name)
    word = node.callee.word
    functions = FUNCTIONS | signatures.INTRINSICS if scope.place is Place.SAMPLER else FUNCTIONS
    if word in functions:
        return _function(scope, node, word, functions[word])
    if word in SAMPLERS:
        return _draw(scope, node, word) if scope.during_run(node.span, "a random number") else unknown(node.span)
    if word in BREEDERS:
        return tree_values.breed(scope, node, word, hint)
    if word in QUERIES:
        return _query(scope, node, word) if takes(scope, node, QUERIES[word]) else unknown(node.span)
    if word in SPECIAL:
        return _special(scope, node, word, hint)
    if word == "create":
        return _create(scope, node)
    if word in ACTIONS:
        hint_text = "the logarithm is Log" if word == "log" else None
        return scope.error(node.span, f"'{word}' is an action, which gives no value", hint_text)
    return _unknown_function(scope, node, node.callee)


def _unknown_function(scope: Scope, node: ast.Call, name: ast.Name) -> typed.Expression:
    if scope.names.loader.incomplete or any(candidate.type is UNKNOWN for candidate in scope.candidates):
        return unknown(node.span)
    kinds = [each for each in (scope.kind, *(c.type for c in scope.candidates)) if isinstance(each, Kind)]
    own = [word for kind in kinds for word in kind.routines if " " not in word]
    hint = hint_for(name.word, "function", signatures.BUILT_IN, own)
    if name.word in scope.names.event_names():
        hint = f"an event is written with braces: {name.word} {{ field = value }}"
    elif any(name.word == word for _, word in scope.names.decisions):
        hint = f"it is a decision: call an attribute that holds one of its trees, declared as rule: {name.word}"
    elif any(name.word in kind.attributes for kind in kinds):
        hint = f"it is an attribute: write {name.word} with no brackets"
    return scope.error(name.span, f"unknown function '{name.word}'", hint)


def _function(scope: Scope, node: ast.Call, word: str, signature: Signature) -> typed.Expression:
    if not takes(scope, node, list(signature.arguments)):
        return unknown(node.span)
    if word in ("Now", "MaxTime") and not scope.during_run(node.span, "the clock"):
        return unknown(node.span)
    if word == "Index" and not scope.kind:
        return scope.error(node.span, f"there is no instance in {scope.place.value} for Index() to be about")
    if word in ("Round", "Floor", "Ceil"):
        value = expressions.number(scope, node.arguments[0], f"the argument of {word}")
        return value if value.type is INTEGER else typed.Apply(node.span, INTEGER, word, (value,))
    return typed.Apply(node.span, signature.result, word, arguments_of(scope, node, signature.arguments))


def _draw(scope: Scope, node: ast.Call, word: str) -> typed.Expression:
    given, stream = list(node.arguments), None
    if word == "Random" and len(given) < 2:
        word = "RandomUnit"
    signature = Signature({}, REAL) if word == "RandomUnit" else SAMPLERS[word]
    if len(given) == len(signature.arguments) + 1:
        stream = expressions.infer(scope, given.pop())
    if (stream and stream.type not in (STREAM, UNKNOWN)) or len(given) != len(signature.arguments):
        name = node.callee.span.text
        usage = f"{name}({', '.join(SAMPLERS[name].arguments)})" + " or Random()" * (name == "Random")
        message = f"'{name}' cannot take {counted(len(node.arguments), 'argument')} like these"
        return scope.error(node.span, message, f"write {usage}, with a stream last if you want one")
    if word == "RandomFrom":
        items = names.collection(scope, given[0])
        if item_of(items.type) is NOTHING:
            return scope.error(items.span, "RandomFrom cannot pick from an empty list")
        return typed.Draw(node.span, item_of(items.type), word, (items,), stream)
    return typed.Draw(node.span, signature.result, word, arguments_of(scope, node, signature.arguments, given), stream)


def candidate_of(items: typed.Expression) -> Variable:
    item = item_of(items.type)
    return Variable("it", INTEGER if item is NOTHING else item, "'it' can only be read")


def _query(scope: Scope, node: ast.Call, word: str) -> typed.Expression:
    over = names.collection(scope, node.arguments[0])
    candidate = candidate_of(over)
    inside = scope.asking(candidate)
    condition = expressions.expect(inside, node.arguments[1], BOOLEAN, f"the condition of {word}")
    value = None
    if len(node.arguments) > 2:
        value = expressions.number(inside, node.arguments[2], f"the {QUERIES[word][2]} of {word}")
    if word == "TheOne" and not scope.during_run(node.span, "a random choice"):
        return unknown(node.span)
    results = {"HowMany": INTEGER, "Exists": BOOLEAN, "Average": REAL, "Sum": value.type if value else REAL}
    return typed.Query(node.span, results.get(word, candidate.type), word, over, candidate, condition, value)


def _special(scope: Scope, node: ast.Call, word: str, hint: Type | None) -> typed.Expression:
    """The built-in functions whose types depend on their arguments."""
    span, arguments = node.span, node.arguments
    if word == "Find" and arguments:
        return _find(scope, node)
    if not (word in ("Min", "Max") and len(arguments) > 2) and not takes(scope, node, SPECIAL[word]):
        return unknown(span)
    if word in ("Min", "Max", "Abs"):
        numbers = [expressions.number(scope, each, f"an argument of {word}") for each in arguments]
        return expressions.arithmetic(scope, span, word, *numbers)
    if word == "If":
        condition = expressions.expect(scope, arguments[0], BOOLEAN, "the condition of If")
        sides = [expressions.infer(scope, side, hint) for side in arguments[1:]]
        shared, converted = expressions.alike(scope, sides, "the two sides of If")
        return typed.Apply(span, shared, word, (condition, *converted))
    if word == "Is":
        instance = expressions.expect(scope, arguments[0], INSTANCE, "the first argument of Is")
        kind = _kind(scope, arguments[1])
        return typed.Is(span, BOOLEAN, instance, kind) if kind else unknown(span)
    if word == "Given":
        return _given(scope, node)
    if word == "Depth":
        return typed.Apply(span, INTEGER, word, (tree_values.a_tree(scope, arguments[0], word),))
    items = expressions.infer(scope, arguments[0], ListOf(REAL))
    if word == "Size" and isinstance(items.type, Decision):
        return typed.Apply(span, INTEGER, word, (items,))
    if not isinstance(items.type, ListOf) and items.type is not UNKNOWN:
        return scope.error(items.span, f"{word} needs a list, but this is {described(items.type)}")
    return typed.Apply(span, INTEGER, word, (items,)) if word == "Size" else _search(scope, node, word, items)


def _given(scope: Scope, node: ast.Call) -> typed.Expression:
    asked = expressions.infer(scope, node.arguments[0])
    if not isinstance(asked, typed.AttributeOf):
        return asked if asked.type is UNKNOWN else scope.error(asked.span, "Given needs an attribute")
    attribute = asked.attribute
    attribute.given = attribute.given or Attribute(f"Given({attribute.name})", BOOLEAN, attribute.owner, attribute.span)
    return typed.AttributeOf(node.span, BOOLEAN, asked.owner, attribute.given)


def _search(scope: Scope, node: ast.Call, word: str, items: typed.Expression) -> typed.Expression:
    value = expressions.infer(scope, node.arguments[1], item_of(items.type))
    shared = common(item_of(items.type), value.type)
    if shared is None or not is_scalar(shared):
        hint = "use Exists(list, condition)" if isinstance(shared, Event) else None
        return scope.error(value.span, f"cannot look for {described(value.type)} in {described(items.type)}", hint)
    items = expressions.convert(scope, items, ListOf(shared), "the list")
    result = BOOLEAN if word == "Contains" else INTEGER
    return typed.Apply(node.span, result, word, (items, expressions.convert(scope, value, shared, "it")))


def _kind(scope: Scope, node: ast.Expression) -> Kind | None:
    if name := dotted(node):
        return scope.names.kind(name, scope.unit)
    scope.error(node.span, "expected the name of a kind")
    return None


def _find(scope: Scope, node: ast.Call) -> typed.Expression:
    kind = _kind(scope, node.arguments[0])
    if not kind or not scope.during_run(node.span, "Find"):
        return unknown(node.span)
    if not kind.key:
        return scope.error(node.span, f"the kind '{kind}' has no key", "give it one: Key { attribute }")
    wanted = {attribute.name: attribute.type for attribute in kind.key}
    if not takes(scope, node, [str(kind), *wanted]):
        return unknown(node.span)
    return typed.Find(node.span, kind, kind, arguments_of(scope, node, wanted, node.arguments[1:]))


def _create(scope: Scope, node: ast.Call) -> typed.Expression:
    made = node.arguments[0] if len(node.arguments) == 1 else None
    if not isinstance(made, ast.Construction):
        return scope.error(node.span, "'create' needs a kind and braces", "write create(kind { attribute = value })")
    if not scope.acts or scope.candidates:
        where = "a query" if scope.candidates else scope.place.value
        return scope.error(node.span, f"{where} changes nothing, so it cannot create an instance")
    kind = _kind(scope, made.head)
    values = settings(scope, made, kind)
    return typed.Create(node.span, kind, kind, tuple(values)) if kind else unknown(node.span)


def settings(
    scope: Scope, node: ast.Construction | ast.Group, kind: Kind | None
) -> list[tuple[Attribute, typed.Expression]]:
    """The attributes that `create` or `with` sets."""
    if kind is None or (scope.names.loader.incomplete and _lacks(node, kind)):
        expressions.bindings(scope, node, None, "")
        return []
    types = {name: attribute.type for name, attribute in kind.attributes.items()}
    given = expressions.bindings(scope, node, types, f"the kind '{kind}' has no attribute")
    for name, value in given.items():
        if types[name] is STREAM:
            not_assignable(scope, value.span)
    return [(kind.attributes[name], value) for name, value in given.items()]


def _lacks(node: ast.Construction | ast.Group, kind: Kind) -> bool:
    return any(binding.name.word not in kind.attributes for binding in node.bindings)


def not_assignable(scope: Scope, span: Span) -> None:
    scope.error(span, "a stream cannot be assigned or copied", "it is an attribute, and may be an argument")
