"""What an environment asks of `dtsim optimize`, `sensitivity` and `calibrate`."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from dtsim.support.diagnostics import Span

if TYPE_CHECKING:
    from dtsim.model.symbols import Axis
    from dtsim.model.typed import Expression

Sense = Literal["minimize", "maximize"]


class Relation(NamedTuple):
    """A constraint, or with `==` also a figure to match, which may have a standard `error`."""

    span: Span
    left: Expression
    sign: str
    right: Expression
    error: Expression | None = None


@dataclass(eq=False)
class Study:
    vary: list[Axis] = field(default_factory=list)
    objectives: list[tuple[Sense, Expression]] = field(default_factory=list)
    constraints: list[Relation] = field(default_factory=list)
    subjects: list[Expression] = field(default_factory=list)  # of a sensitivity analysis
    matches: list[Relation | tuple[Path, Span | None]] = field(default_factory=list)
    budget: Expression | None = None
