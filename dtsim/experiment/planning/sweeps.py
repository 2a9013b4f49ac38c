"""The points of a sweep: a whole grid, a Latin hypercube or a Sobol design."""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from dtsim.experiment.planning.given import Assigned
from dtsim.experiment.planning.values import Evaluator
from dtsim.experiment.request import Value, Values, written
from dtsim.model import typed
from dtsim.model.basic import INTEGER
from dtsim.model.cells import Cell
from dtsim.model.symbols import Axis, Design, Parameter
from dtsim.support.diagnostics import Diagnostic, Where, diagnostic, failure
from dtsim.support.nodes import walk

_LARGEST_DENOMINATOR, _ROUNDING = 10**5, Fraction(1, 10**9)
_DIGITS = 6  # of a continuous range's width, which keeps scenarios' names short
Point = dict[Parameter, Assigned]
Designs = dict[str, list[list[float]]]


class Steps(NamedTuple):
    """An axis's values, which are not spelt out, as a design may pick among very many."""

    size: int
    at: Callable[[int], Assigned]


def row_reads(value: Assigned) -> list[Cell]:
    """The columns that a formula reads as `row.COLUMN`."""
    nodes = (node for node in walk(value) if isinstance(node, typed.Parameter))
    return list(dict.fromkeys(node.parameter for node in nodes if isinstance(node.parameter, Cell)))


def too_many(where: Where, limit: int) -> Exception:
    message = f"there are too many scenarios: the limit on the size of a sweep is {limit:,}"
    return failure(where, message, "take larger steps, or raise 'maxScenarios'")


def _meant(value: Value) -> Fraction:
    """The number that was written: 0.025 in decimal, or a simple fraction such as 1 / 3."""
    decimal = Fraction(repr(value))
    simple = decimal.limit_denominator(_LARGEST_DENOMINATOR)
    is_rounded = decimal.denominator > _LARGEST_DENOMINATOR**2 and float(simple) == value
    return simple if is_rounded else decimal


class Sweep:
    """`axes` are those that the command line leaves to be swept. `remarks` has the first for each axis or design."""

    def __init__(
        self,
        evaluator: Evaluator,
        axes: list[Axis],
        limit: int,
        seed: Callable[[], int],
        literal: bool,
        designs: Designs,
    ) -> None:
        self._evaluator, self._axes, self._limit, self._seed, self._literal = evaluator, axes, limit, seed, literal
        self._designs = designs
        self.remarks: dict[Axis | Design, Diagnostic] = {}

    def points(self, parameters: Values, room: int) -> list[Point] | None:
        """Each design counts as one axis of the grid. None if there are more than `room`."""
        parts = dict.fromkeys(axis.design or axis for axis in self._axes)
        grid = [self._design(x, parameters) if isinstance(x, Design) else self._whole(x, parameters) for x in parts]
        if math.prod(map(len, grid)) > room:
            return None
        return [{each: x for part in point for each, x in part.items()} for point in itertools.product(*grid)]

    def _whole(self, axis: Axis, parameters: Values) -> list[Point]:
        steps = self.steps(axis, parameters)
        if axis.is_range and steps.size > self._limit:
            raise too_many(axis.span, self._limit)
        return [{axis.parameter: steps.at(place)} for place in range(steps.size)]

    def _design(self, design: Design, parameters: Values) -> list[Point]:
        size = self._evaluator.value(design.size, parameters)
        assert isinstance(size, int)
        if size < 1:
            raise failure(design.size.span, f"a design needs at least 1 point, not {size}")
        if size > self._limit:
            raise failure(
                design.size.span,
                f"this design is too large: the limit is {self._limit:,} scenarios",
                "raise 'maxScenarios'",
            )
        # An axis that --set takes out keeps its dimension, so that the others keep their values.
        every = [axis for axis in self._evaluator.world.environment.sweep if axis.design is design]
        if (key := f"{design.method} {len(every)} {size}") not in self._designs:
            self._designs[key] = _sample(design.method, len(every), size, self._seed())
        shares = zip(every, self._designs[key], strict=True)
        columns = {axis.parameter: self._spread(axis, parameters, own) for axis, own in shares if axis in self._axes}
        rows = {tuple(map(repr, row)): row for row in zip(*columns.values(), strict=True)}
        if design.method == "sobol" and size & (size - 1):
            hint = f"take {1 << size.bit_length() - 1} or {1 << size.bit_length()}, or use 'latin'"
            message = "a Sobol design is balanced only if its size is a power of 2"
            self.remarks.setdefault(design, diagnostic("warning", design.size.span, message, hint))
        elif len(rows) < size:
            message = f"some of these {size:,} points are the same, which leaves {len(rows):,}"
            self.remarks.setdefault(design, diagnostic("note", design.span, message))
        return [dict(zip(columns, row, strict=True)) for row in rows.values()]

    def _spread(self, axis: Axis, parameters: Values, shares: Sequence[float]) -> list[Assigned]:
        if not axis.is_range or len(axis.values) == 3:
            steps = self.steps(axis, parameters)
            return [steps.at(min(steps.size - 1, int(Fraction(share) * steps.size))) for share in shares]
        first, last = (self._evaluator.value(node, parameters) for node in axis.values)
        assert isinstance(first, float) and isinstance(last, float)
        if not math.isfinite(last - first):
            raise failure(axis.span, "a range needs finite ends")
        if last < first:
            raise failure(axis.span, "this range is empty", "write its lower end first")
        digits = _DIGITS - math.ceil(math.log10(last - first or 1))
        return [min(last, max(first, round(first + share * (last - first), digits))) + 0.0 for share in shares]

    def steps(self, axis: Axis, parameters: Values) -> Steps:
        if not axis.is_range:
            listed = [node if row_reads(node) else self._evaluator.value(node, parameters) for node in axis.values]
            return Steps(len(listed), listed.__getitem__)
        values = [self._evaluator.value(node, parameters) for node in axis.values]
        if math.inf in values or -math.inf in values or values[2] == 0:
            raise failure(axis.span, "a range needs finite ends, and a step that is not 0")
        # In fractions, 0.2 + 4 * 0.025 is 0.3 and no less.
        first, last, step = (Fraction(repr(each)) if self._literal else _meant(each) for each in values)
        number, slack = (int, 0) if axis.values[0].type is INTEGER else (float, _ROUNDING)
        steps = (last - first) / step
        count = math.floor(steps + slack) + 1
        if count < 1:
            raise failure(axis.span, "this range is empty", "a range that falls needs a negative step: 10 .. 1 by -1")
        final: Value = number(first + step * (count - 1))
        if steps - (count - 1) > slack:
            start, end, stride, reached = map(written, (*values, final))
            message = (
                f"in steps of {stride}, '{axis.parameter.name}' stops at {reached} and never takes the value {end}"
            )
            hint = f"give a step that fits, as in {start} .. {end} by STEP, or end the range at {reached}"
            self.remarks.setdefault(axis, diagnostic("warning", axis.span, message, hint))
        elif not self._literal:
            # The two differ by rounding at most, and the shorter is the one that has none.
            final = min(values[1], final, key=lambda value: len(repr(value)))
        return Steps(count, lambda place: final if place == count - 1 else number(first + step * place))


def _sample(method: str, dimensions: int, size: int, seed: int) -> list[list[float]]:
    """For each dimension, `size` numbers from 0 to 1."""
    import numpy as np
    from scipy.stats import qmc

    sampler = qmc.LatinHypercube if method == "latin" else qmc.Sobol
    # SciPy's warning of a Sobol design's size is given in dtsim's own words.
    with warnings.catch_warnings(action="ignore"):
        shares: list[list[float]] = (
            sampler(dimensions, seed=np.random.default_rng(seed % 2**64)).random(size).T.tolist()
        )
    return shares
