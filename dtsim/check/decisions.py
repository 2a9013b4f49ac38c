"""Checks decisions: their named trees, the questions and leaves on offer, and what is done with their trees."""

import re
from dataclasses import replace
from decimal import Decimal

from dtsim.check import calls, expressions, trees, typed
from dtsim.check.scope import Place, Scope, unknown
from dtsim.check.signatures import BREEDERS
from dtsim.check.symbols import (
    INTEGER,
    NOTHING,
    REAL,
    STREAM,
    UNKNOWN,
    Decision,
    Kind,
    Part,
    Routine,
    Threshold,
    Twig,
    Variable,
)
from dtsim.check.types import described
from dtsim.diagnostics import Span, did_you_mean
from dtsim.nodes import walk
from dtsim.syntax import ast
from dtsim.text import listed

DEFAULT_DEPTH, MAX_DEPTH = 4, 12
_MOST_NOTCHES, _MOST_DECIMALS = 10**9, 15
_POWER_OR_COMMENT = re.compile(r"[\s\u200b\ufeff]*[/^]")


def check(scope: Scope, decision: Decision, node: ast.Decision) -> None:
    """The scope is that of the decision's routine. Its named trees have been checked."""
    routine, span = decision.routine, node.name.span
    followed, *arguments = routine.arguments
    scope = scope.inner(*arguments)
    for named in decision.named.values():
        passed = tuple(typed.Local(span, each.type, each) for each in arguments)
        call = typed.Call(span, routine.result or NOTHING, typed.Self(span, decision.owner), named, passed, exact=True)
        decision.parts.append(Part(None, (typed.Return(span, call) if routine.result else typed.Evaluate(span, call),)))
    decision.questions = _offer(scope, decision, [each for each in node.offers if each.is_question])
    decision.leaves = _offer(scope, decision, [each for each in node.offers if not each.is_question])
    if not decision.named and not decision.leaves:
        scope.error(span, f"the decision '{decision}' has no tree and no leaf", "add one: tree NAME { ... }")
    code = tuple((part.question, part.tree) for part in decision.parts)
    routine.tree = (typed.Follow(node.span, decision, typed.Local(span, decision, followed), code),)
    decision.unfolded = [_unfold(decision, named.tree, decision.depth) for named in decision.named.values()]
    decision.measures = [_size_and_depth(named.tree) for named in decision.named.values()]


def _offer(scope: Scope, decision: Decision, offers: list[ast.Offer]) -> range:
    first = len(decision.parts)
    for node in offers:
        threshold = _threshold(scope, node.threshold) if node.threshold else None
        inside = scope.inner(threshold.variable) if threshold else scope
        # A question changes nothing, which is what lets trees be pruned.
        tree = trees.tree(replace(inside, place=Place.QUESTION) if node.is_question else inside, node.tree)
        question = tree[0] if node.is_question and isinstance(tree[0], typed.YesOrNo) else None
        if node.is_question and isinstance(tree[0], typed.ManyWay):
            scope.error(tree[0].subject.span, "a question on offer needs a yes or a no", "compare this with something")
        elif not node.is_question and decision.routine.result and not trees.always_returns(tree):
            scope.error(node.span, "this leaf can end without a value", "end every path with: [ return ... ]")
        decision.parts.append(Part(question, () if question else tree, threshold))
    return range(first, len(decision.parts))


def _threshold(scope: Scope, node: ast.Axis) -> Threshold:
    ends = [expressions.number(scope, each, "an end or a step") for each in (node.values, node.last, node.step) if each]
    type_ = INTEGER if all(each.type is INTEGER for each in ends) else REAL
    variable = Variable(node.name.word, type_, "a threshold is changed only by Mutate")
    values = [Decimal(repr(x.value)) for x in ends if isinstance(x, typed.Literal) and x.type in (INTEGER, REAL)]
    problem, hint = None, None
    if len(values) < len(ends) or not all(each.is_finite() for each in values):
        problem, hint = "a threshold's range is written with plain numbers", "multiply it by an attribute to scale it"
    elif len(values) == 2 and type_ is REAL:
        problem, hint = "a range of reals needs a step", f"write {node.span.text} by 0.1, for example"
    else:
        decimals = max(0, *(-int(each.normalize().as_tuple().exponent) for each in values))
        first, last, step, *_ = (int(each.scaleb(decimals)) for each in (*values, Decimal(1)))
        if step <= 0 or last < first:
            problem = "a threshold's range must rise, in steps above 0"
        elif decimals > _MOST_DECIMALS or max(-first, last, step) >= 2**53 or (last - first) // step >= _MOST_NOTCHES:
            problem = f"this range is too fine: it may have {_MOST_NOTCHES:,} values, of {_MOST_DECIMALS} digits"
        else:
            return Threshold(variable, node.span, first, step, (last - first) // step + 1, decimals)
    if not any(each.type is UNKNOWN for each in ends):
        scope.error(node.span, problem, hint)
    return Threshold(variable, node.span, 0, 1, 1, 0)


def _lone_question(tree: typed.Tree) -> typed.YesOrNo | None:
    """Whatever is more than a lone yes-or-no question is one leaf."""
    question = tree[0] if len(tree) == 1 and isinstance(tree[0], typed.YesOrNo) else None
    return None if question and any(isinstance(node, typed.Create) for node in walk(question.condition)) else question


def _size_and_depth(tree: typed.Tree) -> tuple[int, int]:
    if not (question := _lone_question(tree)):
        return 1, 0
    sizes, depths = zip(*(_size_and_depth(branch) for _, branch in question.answers()), strict=True)
    return 1 + sum(sizes), 1 + max(depths)


def _unfold(decision: Decision, tree: typed.Tree, depth: int) -> list[Twig]:
    """A named tree as questions and leaves."""
    question = _lone_question(tree) if depth else None
    below = (
        [twig for _, branch in question.answers() for twig in _unfold(decision, branch, depth - 1)] if question else []
    )
    own = Part(question, () if question else tree)
    known = range(len(decision.named), len(decision.parts))
    matches = [(number, notch) for number in known for notch in _as(decision.parts[number], own)]
    if not matches:
        matches.append((len(decision.parts), 0))
        decision.parts.append(own)
    return [Twig(*matches[0], 1 + len(below)), *below]


def _as(offer: Part, written: Part) -> list[int]:
    """The notch at which a part on offer is the one written, if there is one. Mutate can then move it."""
    if len({(bool(part.question), bool(part.question and part.question.roughly)) for part in (offer, written)}) > 1:
        return []
    threshold, nodes = offer.threshold, walk(written.code)
    numbers = (node.value for node in nodes if isinstance(node, typed.Literal) and node.type in (INTEGER, REAL))
    notches = [threshold.notch_of(x) for x in numbers if isinstance(x, int | float)] if threshold else [0]
    wanted = source_of(written, 0)
    return [n for n in notches if n is not None and source_of(offer, n) == wanted]


def source_of(part: Part, notch: int) -> tuple[str, ...]:
    """The condition, or each step, as written, with the threshold's value in place of its name."""
    found = []
    for node in part.code:
        text, (start, end) = node.span.source.text, node.span[1:]
        margin = start - text.rfind("\n", 0, start) - 1
        margin = min(margin, len(text[start - margin : start]) - len(text[start - margin : start].lstrip()))
        piece = text[start:end]
        if threshold := part.threshold:
            value = threshold.text(notch)
            uses = {x.span[1:] for x in walk(node) if isinstance(x, typed.Local) and x.variable is threshold.variable}
            for first, last in sorted(uses, reverse=True):
                # A minus sign binds more loosely than a power.
                is_base = value.startswith("-") and _POWER_OR_COMMENT.match(text, last, end)
                piece = piece[: first - start] + (f"({value})" if is_base else value) + piece[last - start :]
        found.append(piece.replace("\n" + " " * margin, "\n"))
    return tuple(found)


def literal(span: Span, decision: Decision, part: int) -> typed.Expression:
    return typed.TreeLiteral(span, decision, part)


def named(scope: Scope, name: ast.Name, wanted: Decision | None) -> typed.Expression | None:
    """A tree by its name: one of the decision that is wanted here, or else of the kind's own."""
    own = (each for each in scope.names.decisions.values() if scope.kind and scope.kind.extends(each.owner))
    having = [each for each in ([wanted] if wanted else own) if name.word in each.named]
    if len(having) > 1:
        message = f"the decisions {listed(map(str, having))} each have a tree '{name.word}'"
        return scope.error(name.span, message, f"say which first, as in: let chosen: {having[0]} = {name.word}")
    return literal(name.span, having[0], list(having[0].named).index(name.word)) if having else None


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


def routine_of_tree(decision: Decision, node: ast.Routine) -> Routine:
    """Its name has spaces, so that no model can call it but through a tree."""
    name, own = f"tree {node.name.word} of {decision.name}", decision.routine
    return Routine(name, own.role, own.owner, node.name.span, own.arguments[1:], own.result, None)
