"""What is known of a model as a whole, which lets lowering leave out what the model never needs."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

from dtsim.lower.analysis.incremental import incremental, shape
from dtsim.lower.analysis.times import Times
from dtsim.lower.analysis.waits import Waits
from dtsim.model import symbols, typed
from dtsim.model.basic import INSTANCE, STREAM, TEXT
from dtsim.model.effects import Analysis, Effect
from dtsim.model.symbols import Attribute, Decision, Event, Form, Group, Kind, Statistic, Type, World
from dtsim.support.nodes import walk

# The groups and kinds whose living instances are kept in one list, in order of creation.
MemberList = frozenset[tuple[Group, Kind]]
_SUMS = (Form.COUNT, Form.SUM, Form.RATE, Form.AVERAGE, Form.RATIO, Form.TIME_AVERAGE, Form.TIME_SHARE)


@dataclass(eq=False)
class Index:
    """Those of a member list for whom the terms hold. It `ranks` them if TheOne must pick among them."""

    member_list: MemberList
    root: Kind
    candidate: symbols.Variable
    terms: tuple[typed.Expression, ...]
    attributes: set[Attribute]
    leaves_relatives_out: bool
    ranks: bool = False


class Facts:
    def __init__(self, world: World, samplers: Kind | None, literal: bool, vacant: frozenset[str]) -> None:
        self.world, self._literal = world, literal
        self.effects = Analysis([*world.kinds, *([samplers] if samplers else [])])
        self.numbers = {kind: number for number, kind in enumerate(world.kinds)}
        self.occupied = [group for group in world.groups.values() if group.name not in vacant]
        self._members = [(group, kind) for group in self.occupied for kind in group.kinds]
        present = {kind for _, kind in self._members}
        self.concrete = [kind for kind in world.kinds if kind in present]
        inherited = {each for kind in present for each in kind.lineage()}
        running = [kind for kind in world.kinds if kind in inherited]
        self._nodes = list(walk(world.code(running)))
        self.senders_read = {n.event.type for n in self._nodes if isinstance(n, typed.FieldOf) and n.name == "sender"}
        self.groups_read_by_name = {
            node.group for node in self._nodes if isinstance(node, typed.MemberOf) and node.which.type is TEXT
        }
        self.creates_in_expressions = sum(isinstance(node, typed.Create) for node in self._nodes) > sum(
            isinstance(node, typed.Evaluate | typed.Let) and isinstance(node.value, typed.Create)
            for node in self._nodes
        )
        self.ranks = {priority: rank for rank, priority in enumerate(sorted({e.priority for e in world.events}))}
        self.last_rank = len(self.ranks)
        # A request is an instance that belongs to no group.
        pools = world.pools if any(isinstance(node, typed.Claim) for node in self._nodes) else None
        self._requests = [pools.request] if pools and pools.request not in present else []
        self._removable: set[Kind] = {pools.request} if pools else set()
        self._cancelled: dict[Kind, dict[Event, None]] = {}
        for kind in running:
            for node in walk(tuple(routine.tree for routine in symbols.routines_of(kind))):
                if isinstance(node, typed.Remove):
                    self._removable.update(kind.family())
                elif isinstance(node, typed.Cancel):
                    self._cancelled.setdefault(kind.root, {})[node.event] = None
        self.waits = Waits(world, self._nodes, self.effects, self.concrete, self._removable)
        self.indexes: dict[typed.Query, Index] = {}
        self.leave_self_out: set[typed.Query] = set()
        self._find_indexes()

    def _find_indexes(self) -> None:
        """An output is worked out once, so a scan costs less than keeping count all along."""
        outputs = set(walk(tuple(output.value for output in self.world.outputs.values())))
        known: dict[Hashable, Index] = {}
        for node in self._nodes:
            if not isinstance(node, typed.Query) or node in outputs or not (found := incremental(node)):
                continue
            kind = node.candidate.type
            assert isinstance(node.over, typed.Population) and isinstance(kind, Kind)
            member_list = self.members_of(node.over.of)
            is_simple = not found.terms and not found.but_self
            if not member_list or (is_simple and (node.name != "TheOne" or not self.may_be_removed(kind))):
                continue
            partial = member_list != self.members_of(kind.root)
            fresh = Index(
                member_list, kind.root, node.candidate, found.terms, self.effects.attributes_read(found.terms), partial
            )
            self.indexes[node] = index = known.setdefault((member_list, shape(found.terms)), fresh)
            index.ranks |= node.name == "TheOne"
            self.leave_self_out.update([node] * found.but_self)

    def kinds_of(self, type_: Type) -> list[Kind]:
        """The kinds that a reference of that type can lead to."""
        kinds = self.concrete + self._requests
        if isinstance(type_, Kind):
            return [kind for kind in kinds if kind.extends(type_)]
        return kinds if type_ is INSTANCE else []

    def is_removable(self, kind: Kind) -> bool:
        return kind in self._removable

    def may_be_removed(self, type_: Type) -> bool:
        return bool(self._removable) and any(map(self.is_removable, self.kinds_of(type_)))

    def cancelled_by(self, kind: Kind | None) -> list[Event]:
        return list(self._cancelled.get(kind.root, ())) if kind else []

    @cached_property
    def times(self) -> Times:
        return Times(self.world, [] if self._literal else self._nodes)

    @cached_property
    def events_go_stale(self) -> bool:
        return bool(self._cancelled or self._removable or self.waits.can_block or self.waits.interrupted)

    @cached_property
    def sends_at_the_start(self) -> bool:
        """Whether an instance can get an event before its own START is over."""
        handlers = (kind.handlers.get(event) for kind in self.concrete for event in (self.world.init, self.world.start))
        return any(handler and Effect.RUNS_HANDLERS in self.effects.of_routine(handler) for handler in handlers)

    @cached_property
    def streams_may_go(self) -> bool:
        return any(a.type is STREAM for kind in self._removable for a in kind.attributes.values())

    @cached_property
    def sometimes_muted(self) -> set[typed.Question]:
        """The questions that a statistic or an output may ask."""
        statistics = (each for kind in self.concrete for each in (kind.statistics | kind.tables).values())
        code = [each.code for each in statistics]
        nodes = self.effects.reached((*code, *(output.value for output in self.world.outputs.values())))
        return {node for node in nodes if isinstance(node, typed.Question)}

    @cached_property
    def breakdown_attributes(self) -> set[Attribute]:
        keys = (key for kind in self.concrete for each in kind.statistics.values() for key in each.breakdown.values())
        return {key.attribute for key in keys if isinstance(key, typed.AttributeOf)}

    @cached_property
    def can_stop(self) -> bool:
        return any(isinstance(node, typed.Stop) for node in self._nodes)

    @cached_property
    def bred(self) -> set[Type]:
        """The decisions whose named trees may be taken apart."""
        return {node.type for node in self._nodes if isinstance(node, typed.Draw) and node.arguments}

    @cached_property
    def tree_attributes(self) -> list[Attribute]:
        attributes = (each for kind in self.concrete for each in kind.attributes.values())
        return list(dict.fromkeys(each for each in attributes if isinstance(each.type, Decision)))

    def members_of(self, population: Kind | Group) -> MemberList:
        if isinstance(population, Group):
            return frozenset(member for member in self._members if member[0] is population)
        return self._member_list(population.family())

    def _member_list(self, kinds: Iterable[Kind]) -> MemberList:
        wanted = set(kinds)
        return frozenset(member for member in self._members if member[1] in wanted)

    def listeners(self, event: Event) -> MemberList:
        return self._member_list(kind for kind in self.concrete if event in kind.handlers)

    @cached_property
    def observed(self) -> MemberList:
        """Those that hold part of their statistics themselves."""
        holding = (k for k in self.concrete if self.gathered(k) or any(s.subject for s in k.statistics.values()))
        return self._member_list(holding)

    def gathered(self, kind: Kind) -> list[Statistic]:
        """The statistics that are sums, broken down by keys that change only when they are assigned."""
        return [
            each
            for each in kind.statistics.values()
            if each.breakdown and each.form in _SUMS
            if all(
                isinstance(x, typed.AttributeOf) and not self.may_be_removed(x.type) for x in each.breakdown.values()
            )
        ]

    @cached_property
    def member_lists(self) -> list[MemberList]:
        found = [self.listeners(self.world.end), self.observed]
        found += (self.members_of(each.owner) for each in self.tree_attributes)
        for node in self._nodes:
            if isinstance(node, typed.Population):
                found.append(self.members_of(node.of))
            elif isinstance(node, typed.MemberOf) and node.group in self.world.homes.values():
                found.append(self.members_of(node.group))
            elif isinstance(node, typed.Post) and not node.target and isinstance(node.event.type, Event):
                found.append(self.listeners(node.event.type))
        return [member_list for member_list in dict.fromkeys(found) if member_list]

    def groups_of(self, kind: Kind) -> list[Group]:
        return [group for group, member in self._members if member is kind]

    def families(self) -> dict[Kind, list[Statistic]]:
        """A vacant group still has its statistics, which read as having no data."""
        housed = {kind for group in self.world.groups.values() for kind in group.kinds}
        kinds = [kind for kind in self.world.kinds if kind in housed]
        shapes: dict[Kind, dict[object, Statistic]] = {kind.root: {} for kind in kinds}
        for kind in kinds:
            for statistic in kind.statistics.values():
                shapes[kind.root].setdefault(statistic.shape, statistic)
        return {root: list(found.values()) for root, found in shapes.items()}
