"""The types that a model makes, and the things that a model gives names to. Symbols compare by identity."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from dtsim.model.basic import INTEGER, NOTHING, REAL, STREAM, TEXT, Basic
from dtsim.model.study import Study
from dtsim.support.diagnostics import Span
from dtsim.support.nodes import Node

if TYPE_CHECKING:
    from dtsim.model.typed import Expression, Tree, YesOrNo


FLOW = "flow"  # the library that is there without being asked for


@dataclass(frozen=True)
class ListOf:
    item: Type

    def __str__(self) -> str:
        return "empty list" if self.item is NOTHING else f"list of {self.item}"


@dataclass(eq=False, repr=False)
class Event:
    """An event's declaration, and the type of a stored copy of it. `span` is None if it is built in."""

    name: str
    library: str | None
    span: Span | None
    priority: int = 0
    shuffled: bool = False
    fields: dict[str, Type] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.library}.{self.name}" if self.library else self.name


@dataclass(eq=False, repr=False)
class Kind:
    """A kind, and the type of a reference to it. Its dictionaries include what it inherits."""

    name: str
    library: str | None
    span: Span
    parent: Kind | None = None
    children: list[Kind] = field(default_factory=list)
    attributes: dict[str, Attribute] = field(default_factory=dict)
    defaults: dict[Attribute, Expression] = field(default_factory=dict)
    late_defaults: tuple[Attribute, ...] = ()  # those whose defaults need the world's groups to be there
    key: tuple[Attribute, ...] = ()
    statistics: dict[str, Statistic] = field(default_factory=dict)
    tables: dict[str, Statistic] = field(default_factory=dict)  # declared with those, but they give rows, not results
    declares_statistics: bool = False
    routines: dict[str, Routine] = field(default_factory=dict)
    handlers: dict[Event, Routine] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.library}.{self.name}" if self.library else self.name

    def lineage(self) -> Iterator[Kind]:
        """This kind, its parent, and so on."""
        kind: Kind | None = self
        while kind:
            yield kind
            kind = kind.parent

    def family(self) -> Iterator[Kind]:
        """This kind and all that extend it, each before its own children."""
        yield self
        for child in self.children:
            yield from child.family()

    def version_of(self, routine: Routine) -> Routine:
        """What a call of that routine runs in an instance of this kind."""
        hidden = self.routines.get(hidden_name(routine)) if routine.owner.library else None
        return hidden or self.routines[routine.name]

    def extends(self, other: Kind) -> bool:
        return other in self.lineage()

    @property
    def is_machinery(self) -> bool:
        """Whether it stands behind the language's own words, so that its trees are nobody's decisions."""
        return self.library == FLOW

    @property
    def root(self) -> Kind:
        return list(self.lineage())[-1]

    @property
    def key_owner(self) -> Kind:
        """The kind that declared the key, within whose family keys are unique."""
        return [kind for kind in self.lineage() if kind.key][-1]


@dataclass(eq=False, repr=False)
class Decision:
    """A decision, and the type of its trees.

    `parts` has its named trees, then the `questions` and `leaves` on offer, then any others that its named trees
    are made of. `unfolded` has each named tree as those, down to `depth`; `measures` has its whole size and depth.
    """

    name: str
    owner: Kind
    span: Span
    depth: int
    offers_leaves: bool
    routine: Routine = field(init=False)  # follows the tree that is its first argument
    named: dict[str, Routine] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)
    questions: range = range(0)
    leaves: range = range(0)
    unfolded: list[list[TreeNode]] = field(default_factory=list)
    measures: list[tuple[int, int]] = field(default_factory=list)

    def __str__(self) -> str:
        return f"{self.owner.library}.{self.name}" if self.owner.library else self.name


class TreeNode(NamedTuple):
    """One node of a tree: which part, which value of that part's threshold, and the nodes from here down."""

    part: int
    notch: int
    size: int


@dataclass(eq=False, repr=False)
class Threshold:
    """Its values are (first + notch * step) / 10^decimals, for `count` notches from 0."""

    variable: Variable
    span: Span
    first: int
    step: int
    count: int
    decimals: int

    def text(self, notch: int) -> str:
        exact = Decimal(self.first + notch * self.step).scaleb(-self.decimals)
        return str(exact) if self.variable.type is INTEGER else repr(float(exact))

    def notch_of(self, value: float) -> int | None:
        notch = round((value * 10**self.decimals - self.first) / self.step) if abs(value) < 2**53 else -1
        return notch if 0 <= notch < self.count else None


@dataclass(eq=False, repr=False)
class Part:
    """A question, whose own branches do not count here, or else a leaf."""

    question: YesOrNo | None
    tree: Tree
    threshold: Threshold | None = None

    @property
    def code(self) -> tuple[Node, ...]:
        return (self.question.condition,) if self.question else self.tree


Type = Basic | ListOf | Kind | Event | Decision


@dataclass(eq=False, repr=False)
class Attribute:
    name: str
    type: Type
    owner: Kind
    span: Span
    given: Attribute | None = None  # a hidden boolean, if the model asks whether this one was given a value


@dataclass(eq=False, repr=False)
class Variable:
    """A local. `fixed` is the reason why it cannot be assigned, if it cannot."""

    name: str
    type: Type
    fixed: str | None = None


@dataclass(eq=False, repr=False)
class Routine:
    name: str
    role: Literal["function", "procedure", "handler"]
    owner: Kind
    span: Span
    arguments: tuple[Variable, ...]
    result: Type | None
    overridden: Routine | None
    external: bool = False  # it has no tree: Python gives its value
    tree: Tree = ()
    # An `every` is a handler with a procedure that schedules it. They share a stream, which has this name.
    repeat: Routine | None = None
    stream: str | None = None


# What every row of a table starts with.
ROW_COLUMNS = {"scenario": TEXT, "replication": INTEGER, "time": REAL, "instance": TEXT}


class Form(Enum):
    COUNT = "count"
    SUM = "sum"
    RATE = "rate"
    AVERAGE = "average"
    MINIMUM = "minimum"
    MAXIMUM = "maximum"
    QUANTILE = "quantile"
    STDEV = "stdev"
    DISTRIBUTION = "distribution"
    TABLE = "table"
    RATIO = "ratio"
    TIME_AVERAGE = "timeAverage"
    TIME_SHARE = "timeShare"
    FINAL = "final"
    MEAN_FINAL = "mean final value"  # what a kind with no Statistics section reports

    @property
    def adds_up(self) -> bool:
        """Whether a group's value is the sum of its members', and so 0 when there is nothing."""
        return self in (Form.COUNT, Form.SUM, Form.RATE, Form.TIME_AVERAGE, Form.FINAL)

    @property
    def grows(self) -> bool:
        """Whether it is in proportion to the length of a run in steady state."""
        return self in (Form.COUNT, Form.SUM)

    @property
    def has_steady_state(self) -> bool:
        """Whether stretches of one long run each give an estimate of it."""
        return self not in (Form.MINIMUM, Form.MAXIMUM, Form.FINAL, Form.MEAN_FINAL)

    @property
    def is_final(self) -> bool:
        return self in (Form.FINAL, Form.MEAN_FINAL)


@dataclass(eq=False, repr=False)
class Statistic:
    name: str
    form: Form
    owner: Kind
    span: Span
    share: float = 0.0  # of a quantile
    subject: Expression | None = None
    breakdown: dict[str, Expression] = field(default_factory=dict)  # the keys, or a table's columns
    any_of: bool = False  # whether every combination of the keys is reported
    whole: Expression | None = None  # of a ratio whose subject is the part
    source: Statistic | None = None  # the distribution that it is read from, if it collects nothing itself

    @property
    def subjects(self) -> tuple[Expression, ...]:
        """What follows `of`, in place of `record`."""
        return tuple(each for each in (self.subject, self.whole) if each)

    @property
    def code(self) -> tuple[Expression, ...]:
        return *self.subjects, *self.breakdown.values()

    @property
    def integrates(self) -> bool:
        """Whether it follows a level, and weighs it by time."""
        return self.subject is not None and not self.form.is_final

    @property
    def shape(self) -> tuple[object, ...]:
        """Related kinds pool their statistics if these are equal."""
        keys = tuple((name, key.type) for name, key in self.breakdown.items())
        return self.name, self.form, self.share, keys, self.any_of, self.integrates, self.source and self.source.shape


@dataclass(eq=False, repr=False)
class Parameter:
    name: str
    type: Type
    span: Span
    default: Expression | None = None


@dataclass(eq=False, repr=False)
class Column:
    """A use of `row.NAME`, with the type that its place needs."""

    name: str
    type: Type
    span: Span


@dataclass(eq=False, repr=False)
class Group:
    """A line of the world, or the home of created instances, which has neither `count` nor `table`."""

    name: str
    kind: Kind
    span: Span
    number: int
    single: bool = False
    from_table: bool = False
    picker: str | None = None  # the column that picks each row's kind
    optional: bool = False  # whether its table may be missing
    closed: bool = False  # whether created instances stay out of it
    count: Expression | None = None
    table: Expression | None = None
    bindings: list[tuple[Attribute, Expression]] = field(default_factory=list)
    columns: list[Column] = field(default_factory=list)

    @property
    def kinds(self) -> list[Kind]:
        """The kinds that its members can have."""
        return list(self.kind.family()) if self.from_table else [self.kind]

    @property
    def can_have_names(self) -> bool:
        return self.from_table or bool(self.kind.key)

    @property
    def settable(self) -> list[Attribute]:
        """The attributes that a column of its table can set."""
        found = dict.fromkeys(attribute for kind in self.kinds for attribute in kind.attributes.values())
        held = ((each, each.type.item if isinstance(each.type, ListOf) else each.type) for each in found)
        return [each for each, type_ in held if type_ is not STREAM and not isinstance(type_, Event)]

    @property
    def statistics(self) -> Mapping[str, Statistic]:
        if len(kinds := self.kinds) == 1:
            return kinds[0].statistics
        return {name: found for kind in kinds for name, found in kind.statistics.items()}

    @property
    def tables(self) -> dict[str, Statistic]:
        return {name: found for kind in self.kinds for name, found in kind.tables.items()}


@dataclass(eq=False, repr=False)
class Output:
    name: str
    span: Span
    value: Expression


@dataclass(eq=False, repr=False)
class Intervention:
    """An `at` block, or an `every` whose `time` is the gap. `name` tells it from the others, and keys its stream."""

    name: str
    span: Span
    time: Expression
    tree: Tree
    repeats: bool = False


@dataclass(eq=False, repr=False)
class Design:
    """A sweep that takes `size` points, in place of the whole grid."""

    method: str
    span: Span
    size: Expression


@dataclass(eq=False, repr=False)
class Axis:
    """One parameter of a sweep: a list of values, or the first, the last and the step of a range.

    A range that has no step is continuous, which only a design's or a study's can be.
    """

    parameter: Parameter
    span: Span
    values: tuple[Expression, ...]
    is_range: bool
    design: Design | None = None


@dataclass(eq=False, repr=False)
class Scenario:
    name: str
    span: Span
    values: dict[Parameter, Expression]


@dataclass(eq=False, repr=False)
class ScenarioTable:
    path: Path
    span: Span


@dataclass(eq=False, repr=False)
class Target:
    """`Within(NAME, share)`. The name is as it stands in the results.

    Its key, among targets and settings, is its rule's name, with a number after the first: `precision2`.
    """

    name: str
    span: Span
    share: Expression


def rule_of(key: str) -> str:
    """The setting that a key stands for."""
    return key.rstrip("0123456789")


@dataclass(eq=False, repr=False)
class Environment:
    settings: dict[str, Expression] = field(default_factory=dict)
    targets: dict[str, Target] = field(default_factory=dict)
    calendar: dict[str, tuple[str, Span]] = field(default_factory=dict)  # the settings that are texts
    stop_when: Expression | None = None
    overrides: dict[Parameter, Expression] = field(default_factory=dict)
    scenarios: list[Scenario | ScenarioTable] = field(default_factory=list)
    sweep: list[Axis] = field(default_factory=list)
    study: Study = field(default_factory=Study)


class Pools(NamedTuple):
    """What `use` needs of the library that defines pools."""

    pool: Kind
    request: Kind
    claim: Event
    release: Event
    withdraw: Event
    set_capacity: Event


@dataclass(eq=False, repr=False)
class World:
    """A checked model: a world with its kinds and its environment."""

    span: Span
    kinds: list[Kind]
    events: list[Event]
    init: Event
    start: Event
    end: Event
    parameters: dict[str, Parameter] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    lines: list[Group] = field(default_factory=list)  # in the order in which their `with` blocks run
    homes: dict[Kind, Group] = field(default_factory=dict)  # the group that a created instance joins
    interventions: list[Intervention] = field(default_factory=list)
    outputs: dict[str, Output] = field(default_factory=dict)
    environment: Environment = field(default_factory=Environment)
    pools: Pools | None = None

    def code(self, kinds: Iterable[Kind] | None = None) -> tuple[object, ...]:
        """Everything that can run, for `walk`; of the kinds, perhaps only some."""
        bindings = tuple(value for group in self.groups.values() for _, value in group.bindings)
        blocks = tuple((block.time, block.tree) for block in self.interventions)
        outputs = tuple(output.value for output in self.outputs.values())
        own = tuple(map(code_of, self.kinds if kinds is None else kinds))
        return own, bindings, blocks, outputs, self.environment.stop_when


def hidden_name(member: Attribute | Routine) -> str:
    """What a kind files a library's member under, if it has one of its own with that name."""
    return f"{member.owner.library}.{member.name}"


def routines_of(kind: Kind) -> list[Routine]:
    """The functions, procedures and handlers written in the kind itself."""
    routines = (*kind.routines.values(), *kind.handlers.values(), *repeats_of(kind))
    return [found for found in routines if found.owner is kind]


def repeats_of(kind: Kind) -> list[Routine]:
    return [handler.repeat for handler in kind.handlers.values() if handler.repeat]


def code_of(kind: Kind) -> tuple[object, ...]:
    statistics = tuple(found.code for found in (kind.statistics | kind.tables).values())
    return tuple(found.tree for found in routines_of(kind)), tuple(kind.defaults.values()), statistics
