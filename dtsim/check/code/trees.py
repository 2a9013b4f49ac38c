"""Checks trees: questions, chance, loops and locals."""

from dtsim.check.code import actions, calls, expressions, names, waits
from dtsim.check.code.scope import Scope
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, NONE, NOTHING, REAL, STREAM, TEXT, UNKNOWN
from dtsim.model.signatures import ORDERINGS
from dtsim.model.symbols import ListOf, Variable
from dtsim.model.types import described
from dtsim.syntax import ast

_LOOP_VARIABLE = "the variable of a loop can only be read"


def tree(scope: Scope, steps: ast.Tree) -> typed.Tree:
    inside = scope.inner()
    checked = [_step(inside, step) for step in steps]
    return tuple(step for step in checked if step)


def always_returns(steps: typed.Tree) -> bool:
    return any(map(_returns, steps))


def _returns(step: typed.Step) -> bool:
    match step:
        case typed.Return() | typed.Check(condition=typed.Literal(value=False), warns=False):
            return True
        case typed.While(condition=typed.Literal(value=True)):
            return not _breaks(step.tree)
    return isinstance(step, typed.Question) and all(map(always_returns, _branches(step)))


def _breaks(steps: typed.Tree) -> bool:
    return any(isinstance(step, typed.Break) or any(map(_breaks, _branches(step))) for step in steps)


def _branches(step: typed.Step) -> list[typed.Tree]:
    return [branch for _, branch in step.answers()] if isinstance(step, typed.Question) else []


def _step(scope: Scope, node: ast.Step) -> typed.Step | None:
    match node:
        case ast.Assignment():
            return actions.assignment(scope, node)
        case ast.Perform():
            return actions.perform(scope, node.call)
        case ast.Let():
            return _let(scope, node)
        case ast.Return():
            return _return(scope, node)
        case ast.Ask():
            return _ask(scope, node)
        case ast.AskWithin():
            return _ask_within(scope, node)
        case ast.Use():
            claim = waits.claim(scope, node.claim)
            duration = expressions.expect(scope, node.duration, REAL, "the time to hold") if node.duration else None
            return typed.Use(node.span, claim, duration, tree(scope, node.tree))
        case ast.Choose():
            return _choose(scope, node)
        case ast.For():
            return _for(scope, node)
        case ast.While():
            condition = expressions.expect(scope, node.condition, BOOLEAN, "the condition of 'while'")
            return typed.While(node.span, condition, tree(scope.inner(loop=True), node.tree))
    if not scope.in_loop:
        scope.error(node.span, "'break' can only stand in a 'for' or a 'while'")
    return typed.Break(node.span)


def _let(scope: Scope, node: ast.Let) -> typed.Step:
    word = node.name.word
    if node.type:
        type_ = scope.names.type(node.type, scope.unit)
        value = expressions.expect(scope, node.value, type_, f"'{word}'")
    else:
        value = expressions.infer(scope, node.value)
        type_ = value.type
    if type_ in (NONE, ListOf(NONE), ListOf(NOTHING)):
        example = "KIND" if type_ is NONE else "list of TYPE"
        hint = f"write let {word}: {example} = {node.value.span.text}"
        type_ = scope.error(node.span, f"the type of '{word}' cannot be told from its value", hint).type
    if type_ is STREAM:
        calls.not_assignable(scope, node.span)
    if word in scope.blocks[-1]:
        scope.error(node.name.span, f"there is already a local '{word}' here", f"assign it: {word} = ...")
    scope.blocks[-1][word] = Variable(word, type_)
    return typed.Let(node.span, scope.blocks[-1][word], value)


def _return(scope: Scope, node: ast.Return) -> typed.Step:
    result = scope.routine.result if scope.routine else None
    if result and node.value:
        return typed.Return(node.span, expressions.expect(scope, node.value, result, "the function's value"))
    if result:
        scope.error(node.span, f"this function must return {described(result)}")
    elif node.value:
        scope.error(node.span, "only a function returns a value", "write 'return' alone, last in its [ ]")
    return typed.Return(node.span, None)


def _ask(scope: Scope, node: ast.Ask) -> typed.Step:
    subject = expressions.infer(scope, node.subject)
    label = node.subject.span.text if node.label is None else node.label
    words: dict[str, typed.Tree] = {}
    values: dict[int | str, typed.Tree] = {}
    for branch in node.branches:
        checked, key = tree(scope, branch.tree), branch.key
        if isinstance(key, ast.Name):
            repeated, suits = key.word in words, (key.word == "else") != (subject.type is BOOLEAN)
            words[key.word] = checked
        else:
            assert isinstance(key, ast.Literal) and isinstance(key.value, int | str)
            repeated, suits = (key.value in values, subject.type is (TEXT if isinstance(key.value, str) else INTEGER))
            values[key.value] = checked
        if repeated:
            scope.error(key.span, f"the answer {key.span.text} is given twice")
        elif not suits and subject.type in (BOOLEAN, INTEGER, TEXT):
            _wrong_answer(scope, key, subject)
    if node.roughly and subject.type is not UNKNOWN:
        if not isinstance(subject, typed.Apply) or subject.name not in ORDERINGS:
            scope.error(subject.span, "'roughly' needs one comparison of numbers, with <, <=, > or >=")
    if subject.type in (INTEGER, TEXT):
        return typed.ManyWay(node.span, label, subject, tuple(values.items()), words.get("else", ()))
    if subject.type not in (BOOLEAN, UNKNOWN):
        message = f"a question needs a condition, an integer or a text, but this is {described(subject.type)}"
        scope.error(subject.span, message, "compare it with something")
    if subject.type is not BOOLEAN:
        # Keep every branch, so that a faulty question causes no second error about a missing return.
        return typed.Choose(node.span, label, tuple((subject, each) for each in (*words.values(), *values.values())))
    return typed.YesOrNo(node.span, label, subject, node.roughly, words.get("yes", ()), words.get("no", ()))


def _ask_within(scope: Scope, node: ast.AskWithin) -> typed.Step:
    wanted: typed.Claim | typed.Expression
    if isinstance(node.subject, ast.Claim):
        wanted = waits.claim(scope, node.subject)
    else:
        waits.may_wait(scope, node.span)
        wanted = expressions.expect(scope, node.subject, BOOLEAN, "what 'within' waits for")
    patience = expressions.expect(scope, node.patience, REAL, "the time after 'within'")
    branches: dict[str, typed.Tree] = {}
    for branch in node.branches:
        word = branch.key.span.text
        if word in branches:
            scope.error(branch.key.span, f"the answer {word} is given twice")
        elif word not in ("yes", "no"):
            scope.error(branch.key.span, f"{word} cannot be the answer here", "its answers are 'yes' and 'no'")
        branches[word] = tree(scope, branch.tree)
    label = f"{node.subject.span.text} within {node.patience.span.text}" if node.label is None else node.label
    return typed.Within(node.span, label, wanted, patience, branches.get("yes", ()), branches.get("no", ()))


def _wrong_answer(scope: Scope, key: ast.Expression, subject: typed.Expression) -> None:
    answers = {BOOLEAN: "'yes' and 'no'", INTEGER: "whole numbers and 'else'", TEXT: "texts and 'else'"}
    message = f"{key.span.text} cannot be the answer here: this asks for {described(subject.type)}"
    scope.error(key.span, message, f"its answers are {next(v for k, v in answers.items() if k is subject.type)}")


def _choose(scope: Scope, node: ast.Choose) -> typed.Step:
    if not node.branches:
        scope.error(node.span, "'choose' needs at least one branch", "write WEIGHT: { ... } for each")
    branches = tuple(
        (expressions.expect(scope, branch.key, REAL, "a weight"), tree(scope, branch.tree)) for branch in node.branches
    )
    return typed.Choose(node.span, "choose" if node.label is None else node.label, branches)


def _for(scope: Scope, node: ast.For) -> typed.Step:
    if node.last:
        first, last = (expressions.expect(scope, end, INTEGER, "an end of a range") for end in (node.over, node.last))
        counter = Variable(node.name.word, INTEGER, _LOOP_VARIABLE)
        return typed.ForRange(node.span, counter, first, last, tree(scope.inner(counter, loop=True), node.tree))
    over = names.collection(scope, node.over)
    item = Variable(node.name.word, calls.candidate_of(over).type, _LOOP_VARIABLE)
    return typed.ForEach(node.span, item, over, tree(scope.inner(item, loop=True), node.tree))
