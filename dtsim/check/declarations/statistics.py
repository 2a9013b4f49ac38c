"""Checks the Statistics section of a kind."""

from collections.abc import Iterable

from dtsim.check.code import expressions
from dtsim.check.code.scope import Scope
from dtsim.check.names.hints import hint_for
from dtsim.model import typed
from dtsim.model.basic import INTEGER, REAL
from dtsim.model.symbols import Form, Kind, Statistic
from dtsim.model.types import described, is_scalar
from dtsim.support.text import listed
from dtsim.syntax import ast

_FORMS = {form.value: form for form in Form if form is not Form.MEAN_FINAL}
_MOST_KEYS_COMBINED = 6


def declare(scope: Scope, kind: Kind, syntax: ast.Kind, declared: Iterable[ast.Statistic]) -> None:
    inherits = kind.parent is not None and kind.parent.declares_statistics
    kind.declares_statistics = inherits or syntax.statistics is not None
    if kind.parent and (inherits or not kind.declares_statistics):
        kind.statistics = dict(kind.parent.statistics)
    if not kind.declares_statistics:
        _report_attributes(scope, kind)
    for node in declared:
        statistic = _statistic(scope, kind, node)
        inherited = kind.statistics.setdefault(statistic.name, statistic)
        if inherited is not statistic:
            scope.error(statistic.span, f"the statistic '{statistic.name}' is inherited from '{inherited.owner}'")


def _report_attributes(scope: Scope, kind: Kind) -> None:
    for name, attribute in kind.attributes.items():
        if attribute.type in (INTEGER, REAL) and name not in kind.statistics:
            value = typed.AttributeOf(attribute.span, attribute.type, typed.Self(attribute.span, kind), attribute)
            subject = expressions.quantity(scope, value, name)
            kind.statistics[name] = Statistic(name, Form.MEAN_FINAL, kind, attribute.span, subject=subject)


def _statistic(scope: Scope, kind: Kind, node: ast.Statistic) -> Statistic:
    word = node.form.word
    form = _FORMS.get(word)
    statistic = Statistic(node.name.word, form or Form.SUM, kind, node.name.span)
    if node.subject:
        statistic.subject = expressions.quantity(scope, expressions.infer(scope, node.subject), "a statistic")
    if form is None:
        hint = hint_for(word, "form", _FORMS)
        scope.error(node.form.span, f"unknown form of statistic '{word}'", hint or f"there are {listed(_FORMS)}")
    elif form.observes and not node.subject:
        scope.error(node.span, f"'{word}' needs something to follow", f"write {word} of EXPRESSION")
    elif node.subject and not form.observes:
        hint = f"use record({statistic.name}, ...) in a handler; only timeAverage, timeShare and final take 'of'"
        scope.error(node.subject.span, f"'{word}' takes no 'of'", hint)
    if form is Form.QUANTILE:
        share = node.argument.value if isinstance(node.argument, ast.Literal) else None
        if type(share) in (int, float) and isinstance(share, int | float) and 0 <= share <= 1:
            statistic.share = float(share)
        else:
            scope.error(node.span, "a quantile needs a number from 0 to 1", "write, for example, quantile(0.95)")
    elif form and node.argument:
        scope.error(node.argument.span, f"'{word}' takes nothing in brackets")
    statistic.any_of = node.any_of
    if node.any_of and (not statistic.form.adds_up or len(node.breakdown) > _MOST_KEYS_COMBINED):
        scope.error(node.span, f"'by any of' needs a form that adds up, and at most {_MOST_KEYS_COMBINED} keys")
    for name in node.breakdown:
        is_function = name.word in kind.routines and name.word not in kind.attributes
        key = expressions.infer(scope, ast.Call(name.span, name, ()) if is_function else name)
        if not is_scalar(key.type):
            scope.error(name.span, f"a statistic cannot be broken down by {described(key.type)}")
        if statistic.breakdown.setdefault(name.word, key) is not key:
            scope.error(name.span, f"'{name.word}' is given twice")
    return statistic
