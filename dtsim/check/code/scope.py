"""Where code stands, and so which names it sees and what it may do."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum

from dtsim.check.names.loader import Unit
from dtsim.check.names.namespace import Namespace
from dtsim.model.basic import UNKNOWN
from dtsim.model.symbols import Group, Kind, Parameter, Routine, Variable, World
from dtsim.model.typed import Expression
from dtsim.support.diagnostics import Span


class Place(Enum):
    HANDLER = "a handler"
    FUNCTION = "a function"
    QUESTION = "a question on offer"
    STATISTIC = "a statistic"
    DEFAULT = "a default"
    WITH = "a 'with' block"
    INTERVENTION = "an 'at' or an 'every' outside a kind"
    TIME = "the time of an 'at' block"
    GAP = "the gap of 'every'"
    OUTPUT = "an output"
    STOP_RULE = "'stopWhen'"
    CONSTANT = "a value that is fixed before the run"
    SAMPLER = "a sampler"


@dataclass(frozen=True)
class Scope:
    """`kind` is the type of `self`; `candidates` are those of the enclosing queries, innermost first.

    `world` is set only outside kinds.
    """

    names: Namespace
    unit: Unit
    place: Place
    kind: Kind | None = None
    world: World | None = None
    group: Group | None = None
    routine: Routine | None = None
    blocks: tuple[dict[str, Variable], ...] = field(default_factory=lambda: ({},))
    candidates: tuple[Variable, ...] = ()
    in_loop: bool = False

    def inner(self, *variables: Variable, loop: bool = False) -> "Scope":
        block = {variable.name: variable for variable in variables}
        return replace(self, blocks=(*self.blocks, block), in_loop=self.in_loop or loop)

    def asking(self, candidate: Variable) -> "Scope":
        return replace(self.inner(candidate), candidates=(candidate, *self.candidates))

    def variable(self, word: str) -> Variable | None:
        return next((block[word] for block in reversed(self.blocks) if word in block), None)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return self.world.parameters if self.world else self.names.parameters_seen.get(self.unit, {})

    @property
    def groups(self) -> Mapping[str, Group]:
        world = self.names.world if self.unit.in_world else self.world
        return world.groups if world else {}

    @property
    def acts(self) -> bool:
        return self.place in (Place.HANDLER, Place.INTERVENTION)

    def error(self, span: Span, message: str, hint: str | None = None) -> Expression:
        """Report an error, and give a stand-in for the faulty expression."""
        self.names.report.error(span, message, hint)
        return unknown(span)

    def during_run(self, span: Span, what: str) -> bool:
        """Whether a run is under way here; if not, that is reported."""
        if self.place is Place.CONSTANT:
            self.error(span, f"{what} cannot stand here", "this value is fixed before the run, from parameters")
        return self.place is not Place.CONSTANT


def unknown(span: Span) -> Expression:
    return Expression(span, UNKNOWN)
