"""The syntax tree: what was written, with no meaning attached yet."""

from __future__ import annotations

from dtsim.support.nodes import Node, node

# Expressions


class Expression(Node):
    pass


@node
class Name(Expression):
    """A word. As a type or an event it may be qualified: `rm.product`."""

    word: str


@node
class Literal(Expression):
    value: bool | int | float | str | None


@node
class ListLiteral(Expression):
    items: tuple[Expression, ...]


@node
class Operation(Expression):
    operator: str
    operands: tuple[Expression, ...]


@node
class Member(Expression):
    owner: Expression
    name: Name


@node
class Index(Expression):
    owner: Expression
    keys: tuple[Expression, ...]


@node
class Call(Expression):
    callee: Expression
    arguments: tuple[Expression, ...]


@node
class Binding(Node):
    name: Name
    value: Expression


@node
class Construction(Expression):
    """`EVENT { field = e }` or `kind { attribute = e }`."""

    head: Expression
    bindings: tuple[Binding, ...]


@node
class ListType(Node):
    item: TypeName


TypeName = Name | ListType

# Trees


class Step(Node):
    pass


Tree = tuple[Step, ...]


@node
class Assignment(Step):
    target: Expression
    operator: str
    value: Expression


@node
class Perform(Step):
    call: Expression


@node
class Let(Step):
    name: Name
    type: TypeName | None
    value: Expression


@node
class Return(Step):
    value: Expression | None


class Break(Step):
    pass


@node
class Branch(Node):
    """In `ask` the key is a Literal, or the Name `yes`, `no` or `else`. In `choose` it is the weight."""

    key: Expression
    tree: Tree


@node
class Ask(Step):
    label: str | None
    roughly: bool
    subject: Expression
    branches: tuple[Branch, ...]


@node
class Claim(Node):
    """`use (UNITS of POOL) priority (PRIORITY)`."""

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
class AskWithin(Step):
    label: str | None
    subject: Expression | Claim
    patience: Expression
    branches: tuple[Branch, ...]


@node
class Choose(Step):
    label: str | None
    branches: tuple[Branch, ...]


@node
class For(Step):
    """With `last`, `over` is the first number of a range."""

    name: Name
    over: Expression
    last: Expression | None
    tree: Tree


@node
class While(Step):
    condition: Expression
    tree: Tree


# Kinds


@node
class Declaration(Node):
    name: Name
    type: TypeName
    default: Expression | None = None


@node
class Event(Node):
    name: Name
    priority: int
    shuffled: bool
    fields: tuple[Declaration, ...]


@node
class Statistic(Node):
    """`more_subjects` are those that follow the first, after commas."""

    name: Name
    form: Name
    argument: Expression | None
    subject: Expression | None
    breakdown: tuple[Name, ...]
    any_of: bool
    more_subjects: tuple[Expression, ...] = ()


@node
class Routine(Node):
    """A function or, with no result, a procedure."""

    name: Name
    arguments: tuple[Declaration, ...]
    result: TypeName | None
    tree: Tree
    external: bool = False


@node
class Handler(Node):
    event: Name
    tree: Tree


@node
class Every(Node):
    gap: Expression
    tree: Tree


@node
class Offer(Node):
    """A leaf or a question to grow trees from. A question's tree is one Ask, with no branches."""

    is_question: bool
    tree: Tree
    threshold: Axis | None


@node
class Decision(Node):
    name: Name
    arguments: tuple[Declaration, ...]
    result: TypeName | None
    depth: Literal | None
    trees: tuple[Routine, ...]
    offers: tuple[Offer, ...]


# A kind by its name, or by its file in quotes.
KindOrFile = Name | Literal


@node
class Kind(Node):
    """`statistics` is None if there is no such section, which is not the same as an empty one."""

    name: Name
    parent: KindOrFile | None
    attributes: tuple[Declaration, ...]
    key: tuple[Name, ...]
    events: tuple[Event, ...]
    statistics: tuple[Statistic, ...] | None
    routines: tuple[Routine, ...]
    decisions: tuple[Decision, ...]
    handlers: tuple[Handler, ...]
    everys: tuple[Every, ...]
    parameters: tuple[Declaration, ...]


# Worlds and environments


@node
class Group(Node):
    """`size` is the count or, with `from_table`, the table's path. `picker` is the column after `by`.

    `closed` is for `KIND NAME { ... }`, which nothing that is created joins.
    """

    kind: KindOrFile
    size: Expression
    from_table: bool
    name: Name | None
    bindings: tuple[Binding, ...]
    picker: Name | None = None
    optional: bool = False
    closed: bool = False


@node
class Intervention(Node):
    time: Expression
    tree: Tree


@node
class World(Node):
    """`kinds` and `environment` are those that share its file."""

    parameters: tuple[Declaration, ...]
    groups: tuple[Group, ...]
    interventions: tuple[Intervention | Every, ...]
    outputs: tuple[Binding, ...]
    kinds: tuple[Kind, ...] = ()
    environment: Environment | None = None


@node
class CellName(Name):
    """`GROUP[INSTANCE].COLUMN` or `GROUP.COLUMN`, in place of a parameter's name."""

    group: Name
    instance: str | None
    column: Name


@node
class Scenario(Node):
    name: Name
    bindings: tuple[Binding, ...]


@node
class Design(Node):
    """The `latin (50)` of a sweep."""

    method: Name
    size: Expression


@node
class Axis(Node):
    """One parameter of a sweep, or a threshold: a list of values, or with `last` a range that starts at `values`."""

    name: Name
    values: Expression
    last: Expression | None
    step: Expression | None
    design: Design | None = None


@node
class Environment(Node):
    """A Literal among the scenarios is the path of a table of them."""

    settings: tuple[Binding, ...]
    overrides: tuple[Binding, ...]
    scenarios: tuple[Scenario | Literal, ...]
    sweep: tuple[Axis, ...]
    interventions: tuple[Intervention | Every, ...]
    vary: tuple[Axis, ...]


File = Kind | World | Environment
