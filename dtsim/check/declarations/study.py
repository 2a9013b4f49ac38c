"""Checks the parts of a study, whether an environment or the command line gives them."""

from dataclasses import replace

from dtsim.check.code import expressions
from dtsim.check.code.scope import Place, Scope
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, UNKNOWN
from dtsim.model.study import Relation, Study
from dtsim.model.types import described, is_number
from dtsim.support.files import portable
from dtsim.syntax import ast

REPEATABLE = ("minimize", "maximize", "subjectTo", "sensitivityOf", "match")
SETTINGS = (*REPEATABLE, "budget")
_SIGNS = ("<=", ">=", "<", ">", "==")


def quantity(scope: Scope, node: ast.Expression) -> typed.Expression:
    value = expressions.infer(replace(scope, place=Place.OUTPUT), node)
    if is_number(value.type) or value.type in (BOOLEAN, UNKNOWN):
        return value
    return scope.error(node.span, f"this must be a number, but it is {described(value.type)}")


def relations(scope: Scope, node: ast.Expression) -> list[Relation]:
    match node:
        case ast.Operation(operator="and"):
            return [each for part in node.operands for each in relations(scope, part)]
        case ast.Operation(operator=sign, operands=(left, right)) if sign in _SIGNS:
            return [Relation(node.span, quantity(scope, left), sign, quantity(scope, right))]
    scope.error(node.span, "a constraint compares two numbers", "write A <= B, or use >=, <, > or ==")
    return []


def add(scope: Scope, study: Study, setting: ast.Binding) -> None:
    word, value = setting.name.word, setting.value
    if word == "budget":
        study.budget = expressions.expect(scope, value, INTEGER, "'budget'")
        return
    for node in value.items if isinstance(value, ast.ListLiteral) else (value,):
        if word in ("minimize", "maximize"):
            study.objectives.append(("minimize" if word == "minimize" else "maximize", quantity(scope, node)))
        elif word == "subjectTo":
            study.constraints += relations(scope, node)
        elif word == "sensitivityOf":
            study.subjects.append(quantity(scope, node))
        elif isinstance(node, ast.Literal) and isinstance(node.value, str):
            study.matches.append((scope.unit.path.parent / portable(node.value), node.span))
        elif isinstance(node, ast.Operation) and node.operator == "==":
            study.matches += relations(scope, node)
        else:
            scope.error(
                node.span, "'match' needs a figure or a table", 'write match = NAME == VALUE, or match = "FILE"'
            )
