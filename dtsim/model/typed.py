"""The typed tree: names are symbols, every expression has a type, and every conversion is written out."""

from __future__ import annotations

from collections.abc import Iterator

from dtsim.model import symbols
from dtsim.model.symbols import Attribute, Event, Group, Kind, Routine, Statistic, Type, Variable
from dtsim.support.graphs import closure
from dtsim.support.nodes import Node, node, walk

# Expressions


@node
class Expression(Node):
    type: Type


@node
class Literal(Expression):
    value: bool | int | float | str | None


class Self(Expression):
    pass


@node
class Local(Expression):
    variable: Variable


@node
class AttributeOf(Expression):
    owner: Expression
    attribute: Attribute


@node
class FieldOf(Expression):
    """A field of an event, or its `sender`."""

    event: Expression
    name: str


@node
class ItemOf(Expression):
    items: Expression
    index: Expression


@node
class NewList(Expression):
    items: tuple[Expression, ...]


@node
class TreeLiteral(Expression):
    """A decision's tree that is one of its parts alone."""

    part: int


@node
class NewEvent(Expression):
    fields: tuple[tuple[str, Expression], ...]


@node
class Create(Expression):
    kind: Kind
    values: tuple[tuple[Attribute, Expression], ...]


@node
class Convert(Expression):
    """Widens an integer, or narrows a reference with a check; in a list, each item."""

    value: Expression


@node
class Apply(Expression):
    """An operator or a built-in function."""

    name: str
    operands: tuple[Expression, ...]


@node
class Draw(Expression):
    sampler: str
    arguments: tuple[Expression, ...]
    stream: Expression | None


@node
class Call(Expression):
    """Of a function or a procedure. Unless it is `exact` (by `super`), the owner's kind picks the routine."""

    owner: Expression
    routine: Routine
    arguments: tuple[Expression, ...]
    exact: bool = False
    bound: Variable | None = None  # stands for the owner, in the arguments

    def targets(self) -> list[Routine]:
        if self.exact or not isinstance(self.owner.type, Kind):
            return [self.routine]
        return list(dict.fromkeys(kind.version_of(self.routine) for kind in self.owner.type.family()))


@node
class Population(Expression):
    """The living instances of a kind or of a group, as a list."""

    of: Kind | Group


@node
class Query(Expression):
    name: str
    over: Expression
    candidate: Variable
    condition: Expression
    value: Expression | None


@node
class Is(Expression):
    instance: Expression
    kind: Kind


@node
class Find(Expression):
    kind: Kind
    key: tuple[Expression, ...]


@node
class MemberOf(Expression):
    """The member of a group with that index or name."""

    group: Group
    which: Expression


@node
class Parameter(Expression):
    parameter: symbols.Parameter


@node
class Cell(Expression):
    group: Group
    column: symbols.Column


@node
class Output(Expression):
    output: symbols.Output


@node
class Result(Expression):
    """A statistic of a group, of one named `member`, or of one `key` of its breakdown."""

    group: Group
    statistic: Statistic
    member: Expression | None = None
    key: tuple[Expression, ...] = ()


# Steps


class Step(Node):
    pass


Tree = tuple[Step, ...]


@node
class Assign(Step):
    """With an `operator`, as in `+=`, the target is worked out once."""

    target: Expression
    operator: str | None
    value: Expression


@node
class Let(Step):
    variable: Variable
    value: Expression


@node
class Evaluate(Step):
    value: Call | Create


@node
class Post(Step):
    """`send`, `addEvent` or `addEventAt`, as `how` says. The target may be a list."""

    how: str
    event: Expression
    time: Expression | None
    target: Expression | None


@node
class Cancel(Step):
    event: Event


@node
class Edit(Step):
    """`append`, `insert`, `removeAt`, `clear` or `shuffle`, as `how` says."""

    how: str
    items: Expression
    operands: tuple[Expression, ...]


@node
class Sort(Step):
    items: Expression
    candidate: Variable
    key: Expression


@node
class Record(Step):
    statistic: Statistic
    values: tuple[Expression, ...]


@node
class Log(Step):
    label: str
    values: tuple[Expression, ...]


@node
class Check(Step):
    """`check` fails unless its condition holds. `warnIf` is a warning if its condition does."""

    condition: Expression
    message: str
    values: tuple[Expression, ...]
    warns: bool


@node
class Return(Step):
    value: Expression | None


class Break(Step):
    pass


class Remove(Step):
    pass


class Stop(Step):
    pass


@node
class Reseed(Step):
    stream: Expression
    number: Expression


@node
class Question(Step):
    """`label` is the one written, or else the source text of what is asked."""

    label: str

    def subjects(self) -> tuple[Expression, ...]:
        """What is worked out to find the answer."""
        raise NotImplementedError

    def answers(self) -> list[tuple[int | str, Tree]]:
        """Each answer, as the log gives it, and its branch."""
        raise NotImplementedError


@node
class YesOrNo(Question):
    condition: Expression
    roughly: bool
    yes: Tree
    no: Tree

    def subjects(self) -> tuple[Expression, ...]:
        return (self.condition,)

    def answers(self) -> list[tuple[int | str, Tree]]:
        return [("yes", self.yes), ("no", self.no)]


@node
class ManyWay(Question):
    subject: Expression
    branches: tuple[tuple[int | str, Tree], ...]
    otherwise: Tree

    def subjects(self) -> tuple[Expression, ...]:
        return (self.subject,)

    def answers(self) -> list[tuple[int | str, Tree]]:
        return [*self.branches, ("else", self.otherwise)]


@node
class Choose(Question):
    branches: tuple[tuple[Expression, Tree], ...]

    def subjects(self) -> tuple[Expression, ...]:
        return tuple(weight for weight, _ in self.branches)

    def answers(self) -> list[tuple[int | str, Tree]]:
        return [(number, tree) for number, (_, tree) in enumerate(self.branches, 1)]


@node
class ForEach(Step):
    variable: Variable
    over: Expression
    tree: Tree


@node
class ForRange(Step):
    variable: Variable
    first: Expression
    last: Expression
    tree: Tree


@node
class While(Step):
    condition: Expression
    tree: Tree


@node
class Follow(Step):
    """Runs a decision's tree. `code` is that of its parts, for `walk`."""

    decision: symbols.Decision
    followed: Expression
    code: tuple[object, ...]


# Waiting


@node
class Wait(Step):
    length: Expression


@node
class WaitUntil(Step):
    condition: Expression


@node
class Claim(Node):
    """The head of a `use`."""

    units: Expression | None
    pool: Expression
    priority: Expression | None


@node
class Use(Step):
    """With a duration, the tree is empty."""

    claim: Claim
    duration: Expression | None
    tree: Tree


@node
class Within(Question):
    """Waits for a condition or for units, but only so long. In `yes` the units are held."""

    wanted: Expression | Claim
    patience: Expression
    yes: Tree
    no: Tree

    def subjects(self) -> tuple[Expression, ...]:
        wanted = self.wanted
        parts = (wanted.pool, wanted.units, wanted.priority) if isinstance(wanted, Claim) else (wanted,)
        return *filter(None, parts), self.patience

    def answers(self) -> list[tuple[int | str, Tree]]:
        return [("yes", self.yes), ("no", self.no)]


@node
class Abort(Step):
    event: Event


@node
class Allot(Step):
    """A pool's `grant` or `preempt`, as `how` says."""

    how: str
    request: Expression


WAITING = (Wait, WaitUntil, Use, Within)


def awaited(node: Node) -> Expression | None:
    """The condition that a step waits for."""
    found = node.condition if isinstance(node, WaitUntil) else node.wanted if isinstance(node, Within) else None
    return found if isinstance(found, Expression) else None


def _behind(value: Expression) -> Iterator[Node]:
    """The nodes of an expression, and of the outputs that it uses."""
    return walk(tuple(closure([value], lambda x: (each.output.value for each in walk(x) if isinstance(each, Output)))))


def has_steady_state(value: Expression) -> bool:
    """Whether stretches of one long run each give an estimate of this output or statistic."""
    results = [part for part in _behind(value) if isinstance(part, Result)]
    return bool(results) and all(not each.key and each.statistic.form.has_steady_state for each in results)


def uses_totals(value: Expression) -> bool:
    """Whether this output may depend on how long the run was."""
    return any(isinstance(part, Result) and part.statistic.form.grows for part in _behind(value))


def holder(place: Expression) -> Expression:
    """The attribute or local that a place such as `orders[0].amount` is part of."""
    while isinstance(place, ItemOf | FieldOf):
        place = place.items if isinstance(place, ItemOf) else place.event
    return place
