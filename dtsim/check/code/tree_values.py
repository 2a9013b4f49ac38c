"""Types what is done with a decision's trees: naming, following and breeding them."""

from dataclasses import replace

from dtsim.check.code import calls, expressions
from dtsim.check.code.scope import Place, Scope, unknown
from dtsim.model import typed
from dtsim.model.basic import NOTHING, STREAM, UNKNOWN
from dtsim.model.signatures import BREEDERS
from dtsim.model.symbols import Decision, Kind, Variable
from dtsim.model.types import described
from dtsim.support.diagnostics import did_you_mean
from dtsim.support.text import listed
from dtsim.syntax import ast


def named(scope: Scope, name: ast.Name, wanted: Decision | None) -> typed.Expression | None:
    """A tree by its name: one of the decision that is wanted here, or else of the kind's own."""
    own = (each for each in scope.names.decisions.values() if scope.kind and scope.kind.extends(each.owner))
    having = [each for each in ([wanted] if wanted else own) if name.word in each.named]
    if len(having) > 1:
        message = f"the decisions {listed(map(str, having))} each have a tree '{name.word}'"
        return scope.error(name.span, message, f"say which first, as in: let chosen: {having[0]} = {name.word}")
    return typed.TreeLiteral(name.span, having[0], list(having[0].named).index(name.word)) if having else None


def follow(scope: Scope, node: ast.Call, tree: typed.Expression) -> typed.Expression:
    """A tree decides for the instance that holds it or, if that is of another kind, for the caller."""
    decision = tree.type
    assert isinstance(decision, Decision)
    routine, bound = decision.routine, None
    owner: typed.Expression = typed.Self(node.span, scope.kind or UNKNOWN)
    if isinstance(tree, typed.AttributeOf) and _can_follow(tree.owner, decision):
        owner = tree.owner
        if not isinstance(owner, typed.Self):
            bound = Variable("", owner.type)
            tree = replace(tree, owner=typed.Local(owner.span, owner.type, bound))
    if not _can_follow(owner, decision) or (scope.place is Place.DEFAULT and not bound):
        where = f"only an instance of '{decision.owner}' can follow a tree of '{decision}'"
        return scope.error(node.span, where + ", and not in a default" * (scope.place is Place.DEFAULT))
    if not routine.result and (bound or not scope.acts):
        where = "only its own instance may follow it" if bound else f"{scope.place.value} changes nothing"
        return scope.error(node.span, f"a tree of '{decision}' acts, but {where}")
    wanted = {argument.name: argument.type for argument in routine.arguments[1:]}
    if not calls.takes(scope, node, list(wanted)):
        return unknown(node.span)
    arguments = (tree, *calls.arguments_of(scope, node, wanted))
    return typed.Call(node.span, routine.result or NOTHING, owner, routine, arguments, True, bound)


def _can_follow(instance: typed.Expression, decision: Decision) -> bool:
    return isinstance(instance.type, Kind) and instance.type.extends(decision.owner)


def breed(scope: Scope, node: ast.Call, word: str, hint: object) -> typed.Expression:
    """RandomTree, Mutate and Crossover. Like a sampler, each may take a stream last."""
    count = len(BREEDERS[word])
    if not calls.takes(scope, node, (*BREEDERS[word], "stream"), 1) or not scope.during_run(node.span, "a random tree"):
        return unknown(node.span)
    stream = (
        expressions.expect(scope, node.arguments[-1], STREAM, "the stream") if len(node.arguments) > count else None
    )
    parents: list[typed.Expression] = []
    if word == "RandomTree":
        decision = _decision_named(scope, node.arguments[0])
    else:
        parents.append(a_tree(scope, node.arguments[0], word, hint))
        decision = parents[0].type if isinstance(parents[0].type, Decision) else None
        parents += [
            expressions.expect(scope, x, decision or UNKNOWN, "the other parent") for x in node.arguments[1:count]
        ]
    if decision is None:
        return unknown(node.span)
    if word != "Crossover" and not decision.offers_leaves:
        hint = 'offer some in it: question "label" (condition), and leaf { ... }'
        return scope.error(node.span, f"the decision '{decision}' offers no leaves for {word} to use", hint)
    return typed.Draw(node.span, decision, word, tuple(parents), stream)


def a_tree(scope: Scope, node: ast.Expression, function: str, hint: object = None) -> typed.Expression:
    value = expressions.infer(scope, node, hint if isinstance(hint, Decision) else None)
    if isinstance(value.type, Decision) or value.type is UNKNOWN:
        return value
    return scope.error(value.span, f"{function} needs a decision's tree, but this is {described(value.type)}")


def _decision_named(scope: Scope, node: ast.Expression) -> Decision | None:
    name = ast.Name(node.span, node.span.text)
    found = scope.names.find_decision(name.word, scope.unit, name.span)
    if found is None:
        known = [word for _, word in scope.names.decisions]
        scope.names.unknown(name, "decision", did_you_mean(name.word, known) or f"there are {listed(known) or 'none'}")
    return found
