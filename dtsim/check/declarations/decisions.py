"""Checks decisions: their named trees, the questions and leaves on offer, and what is done with their trees."""

from dataclasses import replace
from decimal import Decimal

from dtsim.check.code import expressions, trees
from dtsim.check.code.scope import Place, Scope
from dtsim.model import typed
from dtsim.model.basic import INTEGER, NOTHING, REAL, UNKNOWN
from dtsim.model.questions import source_of
from dtsim.model.symbols import Decision, Part, Routine, Threshold, TreeNode, Variable
from dtsim.support.nodes import walk
from dtsim.syntax import ast

DEFAULT_DEPTH, MAX_DEPTH = 4, 12
_MOST_NOTCHES, _MOST_DECIMALS = 10**9, 15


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


def _unfold(decision: Decision, tree: typed.Tree, depth: int) -> list[TreeNode]:
    """A named tree as questions and leaves."""
    question = _lone_question(tree) if depth else None
    below = (
        [tree_node for _, branch in question.answers() for tree_node in _unfold(decision, branch, depth - 1)]
        if question
        else []
    )
    own = Part(question, () if question else tree)
    known = range(len(decision.named), len(decision.parts))
    matches = [(number, notch) for number in known for notch in _as(decision.parts[number], own)]
    if not matches:
        matches.append((len(decision.parts), 0))
        decision.parts.append(own)
    return [TreeNode(*matches[0], 1 + len(below)), *below]


def _as(offer: Part, written: Part) -> list[int]:
    """The notch at which a part on offer is the one written, if there is one. Mutate can then move it."""
    if len({(bool(part.question), bool(part.question and part.question.roughly)) for part in (offer, written)}) > 1:
        return []
    threshold, nodes = offer.threshold, walk(written.code)
    numbers = (node.value for node in nodes if isinstance(node, typed.Literal) and node.type in (INTEGER, REAL))
    notches = [threshold.notch_of(x) for x in numbers if isinstance(x, int | float)] if threshold else [0]
    wanted = source_of(written, 0)
    return [n for n in notches if n is not None and source_of(offer, n) == wanted]


def routine_of_tree(decision: Decision, node: ast.Routine) -> Routine:
    """Its name has spaces, so that no model can call it but through a tree."""
    name, own = f"tree {node.name.word} of {decision.name}", decision.routine
    return Routine(name, own.role, own.owner, node.name.span, own.arguments[1:], own.result, None)
