"""Cuts from a tree what can make no difference: a question that those above it settle, or whose answer does not matter.

This goes by logic alone, never by traffic, so the pruned tree decides alike in any world. A question that draws
random numbers is always kept, since dropping it would shift the draws after it.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from dtsim.experiment.codec.decision_trees import Shape
from dtsim.model import typed
from dtsim.model.basic import INTEGER
from dtsim.model.effects import Analysis, Effect
from dtsim.model.questions import source_of
from dtsim.model.signatures import ORDERINGS
from dtsim.model.symbols import Decision, Part
from dtsim.support.nodes import walk

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
Known = Mapping[str, tuple[float, float]]  # the least and the greatest value that an expression can have


class _Test(NamedTuple):
    """The subject is at most `below`, or else at least `above`. A condition of any other form is 0 or 1."""

    subject: str
    below: float
    above: float
    yes_is_below: bool

    def answer(self, known: Known) -> int | None:
        """The branch that is taken, if that is settled."""
        least, greatest = known.get(self.subject, (-math.inf, math.inf))
        return (
            int(not self.yes_is_below)
            if greatest <= self.below
            else int(self.yes_is_below)
            if least >= self.above
            else None
        )

    def given(self, known: Known, branch: int) -> Known:
        least, greatest = known.get(self.subject, (-math.inf, math.inf))
        is_below = (branch == 0) == self.yes_is_below
        return {**known, self.subject: (least, self.below) if is_below else (self.above, greatest)}


class Pruner:
    def __init__(self, decision: Decision, effects: Analysis) -> None:
        self._decision, self._effects = decision, effects
        self._test = cache(self._test_of)

    def pruned(self, shape: Shape, known: Known | None = None) -> Shape:
        known, test = known or {}, self._test(shape.part, shape.notch)
        if test is None:
            return shape._replace(below=tuple(self.pruned(each, known) for each in shape.below))
        if (branch := test.answer(known)) is not None:
            return self.pruned(shape.below[branch], known)
        below = tuple(self.pruned(each, test.given(known, branch)) for branch, each in enumerate(shape.below))
        for branch in (0, 1):
            # If one branch would do the other's job too, the question is not needed.
            if self._settled(below[1 - branch], test.given(known, branch)) == below[branch]:
                return below[1 - branch]
        return shape._replace(below=below)

    def _settled(self, shape: Shape, known: Known) -> Shape:
        test = self._test(shape.part, shape.notch)
        if test and (branch := test.answer(known)) is not None:
            return self._settled(shape.below[branch], known)
        below = (self._settled(x, test.given(known, branch) if test else known) for branch, x in enumerate(shape.below))
        return shape._replace(below=tuple(below))

    def _test_of(self, number: int, notch: int) -> _Test | None:
        part = self._decision.parts[number]
        if not part.question or part.question.roughly or Effect.DRAWS in self._effects.of(part.question.condition):
            return None
        condition = part.question.condition
        if isinstance(condition, typed.Apply) and condition.name in ORDERINGS:
            left, right = (each.value if isinstance(each, typed.Convert) else each for each in condition.operands)
            for subject, sign, bound in ((left, condition.name, right), (right, _MIRRORED[condition.name], left)):
                limit = _number(part, notch, bound)
                if limit is not None and abs(limit) < 2**53 and not any(_is_threshold(part, x) for x in walk(subject)):
                    return _comparison(subject, sign, limit)
        return _Test(source_of(part, notch)[0], 0, 1, yes_is_below=False)


def _is_threshold(part: Part, node: object) -> bool:
    return isinstance(node, typed.Local) and part.threshold is not None and node.variable is part.threshold.variable


def _number(part: Part, notch: int, node: typed.Expression) -> float | None:
    if part.threshold and _is_threshold(part, node):
        return float(part.threshold.text(notch))
    return float(node.value) if isinstance(node, typed.Literal) and isinstance(node.value, int | float) else None


def _comparison(subject: typed.Expression, sign: str, limit: float) -> _Test:
    below = math.nextafter(limit, -math.inf) if sign in ("<", ">=") else limit
    above = math.nextafter(below, math.inf)
    if subject.type is INTEGER:
        below, above = math.floor(below), math.floor(below) + 1
    span = subject.span
    return _Test(span.source.text[span.start : span.end], below, above, sign in ("<", "<="))
