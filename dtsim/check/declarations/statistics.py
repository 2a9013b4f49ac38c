"""Checks the Statistics section of a kind."""

from collections.abc import Iterable, Iterator

from dtsim.check.code import expressions
from dtsim.check.code.scope import Scope
from dtsim.check.names.hints import hint_for
from dtsim.model import typed
from dtsim.model.basic import INTEGER, REAL
from dtsim.model.symbols import ROW_COLUMNS, Form, Kind, Statistic
from dtsim.model.types import described, is_scalar
from dtsim.support.text import listed
from dtsim.syntax import ast

_FORMS = {form.value: form for form in Form if form is not Form.MEAN_FINAL}
_ALWAYS_FOLLOW = (Form.TIME_AVERAGE, Form.TIME_SHARE, Form.FINAL)
_NEVER_FOLLOW = (Form.COUNT, Form.SUM, Form.RATE, Form.AVERAGE)
_MOST_KEYS_COMBINED = 6
_PERCENTILES = (5, 25, 50, 75, 90, 95, 99)


def declare(scope: Scope, kind: Kind, syntax: ast.Kind, declared: Iterable[ast.Statistic]) -> None:
    inherits = kind.parent is not None and kind.parent.declares_statistics
    kind.declares_statistics = inherits or syntax.statistics is not None
    if kind.parent and (inherits or not kind.declares_statistics):
        kind.statistics, kind.tables = dict(kind.parent.statistics), dict(kind.parent.tables)
    if not kind.declares_statistics:
        _report_attributes(scope, kind)
    for node in declared:
        statistic = _statistic(scope, kind, node)
        if _admit(scope, kind, statistic) and statistic.form is Form.DISTRIBUTION:
            for reading in _readings(statistic):
                _admit(scope, kind, reading)


def _admit(scope: Scope, kind: Kind, statistic: Statistic) -> bool:
    name = statistic.name
    earlier = kind.statistics.get(name) or kind.tables.get(name)
    if not earlier:
        (kind.tables if statistic.form is Form.TABLE else kind.statistics)[name] = statistic
    elif source := statistic.source or earlier.source:
        message = f"the distribution '{source.name}' gives a result '{name}', and so does another statistic"
        scope.error(statistic.span, message, "rename one of the two")
    else:
        scope.error(statistic.span, f"the statistic '{name}' is inherited from '{earlier.owner}'")
    return not earlier


def _readings(source: Statistic) -> Iterator[Statistic]:
    """What a distribution gives besides its mean. Their names are plain words, which can stand wherever any can."""
    parts = [("stdev", Form.STDEV, 0.0), *((f"p{each}", Form.QUANTILE, each / 100) for each in _PERCENTILES)]
    for ending, form, share in parts:
        name = f"{source.name}_{ending}"
        yield Statistic(name, form, source.owner, source.span, share, breakdown=source.breakdown, source=source)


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
    subjects = (node.subject, *node.more_subjects) if node.subject else ()
    if form is None:
        hint = hint_for(word, "form", _FORMS)
        scope.error(node.form.span, f"unknown form of statistic '{word}'", hint or f"there are {listed(_FORMS)}")
    elif form is Form.TABLE:
        _columns(scope, statistic, node, subjects)
    else:
        _follow(scope, statistic, node, subjects)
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
    for name in node.breakdown if form is not Form.TABLE else ():
        _add_key(scope, statistic, name, "a statistic cannot be broken down by")
    return statistic


def _follow(scope: Scope, statistic: Statistic, node: ast.Statistic, subjects: tuple[ast.Expression, ...]) -> None:
    form, word = statistic.form, node.form.word
    levels = [expressions.quantity(scope, expressions.infer(scope, each), "a statistic") for each in subjects]
    if not subjects:
        if form in _ALWAYS_FOLLOW:
            scope.error(node.span, f"'{word}' needs something to follow", f"write {word} of EXPRESSION")
    elif form in _NEVER_FOLLOW:
        hint = f"use record({statistic.name}, ...) in a handler, or 'timeAverage of' for a level over time"
        scope.error(subjects[0].span, f"'{word}' takes no 'of'", hint)
    elif form is Form.RATIO and len(subjects) != 2:
        scope.error(node.span, "'ratio of' needs a part and a whole", "write ratio of PART, WHOLE")
    elif form is not Form.RATIO and len(subjects) > 1:
        scope.error(subjects[1].span, f"'{word}' follows only one expression", "declare a statistic for each")
    else:
        statistic.subject, statistic.whole = levels[0], levels[1] if form is Form.RATIO else None


def _columns(scope: Scope, table: Statistic, node: ast.Statistic, columns: tuple[ast.Expression, ...]) -> None:
    if node.breakdown:
        scope.error(node.breakdown[0].span, "a table takes no 'by'", "make that one of its columns")
    elif not columns:
        scope.error(node.span, "a table needs its columns", "write table of COLUMN, COLUMN")
    for column in columns:
        name = column.callee if isinstance(column, ast.Call) and not column.arguments else column
        if not isinstance(name, ast.Name):
            message = "a column must be the name of an attribute, or of a function with no arguments"
            scope.error(column.span, message, "declare a function for it, whose name will head the column")
        elif name.word in ROW_COLUMNS:
            hint = f"every row has its {listed(ROW_COLUMNS)}; leave it out, or give it another name"
            scope.error(name.span, f"a table has the column '{name.word}' already", hint)
        else:
            _add_key(scope, table, name, "a column cannot hold")


def _add_key(scope: Scope, statistic: Statistic, name: ast.Name, refusal: str) -> None:
    is_function = name.word in statistic.owner.routines and name.word not in statistic.owner.attributes
    key = expressions.infer(scope, ast.Call(name.span, name, ()) if is_function else name)
    if not is_scalar(key.type):
        scope.error(name.span, f"{refusal} {described(key.type)}")
    if statistic.breakdown.setdefault(name.word, key) is not key:
        scope.error(name.span, f"'{name.word}' is given twice")
