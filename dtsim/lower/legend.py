"""What the words that go into and come out of a lowered program mean."""

import re
import threading
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

from dtsim.lower.problems import TROUBLES, Problem
from dtsim.model import sampling, typed
from dtsim.model.questions import Site, sites, use_sites
from dtsim.model.symbols import Attribute, Event, Group, Kind, Output, Routine, Statistic, Type, World
from dtsim.support.diagnostics import Span
from dtsim.support.nodes import walk

T = TypeVar("T", bound=Hashable)

# An instance's identity is its group's number above its index.
INDEX_BITS = 40
NOBODY, REMOVED = -1, -2
STOP_REASONS = ("maxTime", "empty", "stop", "stopWhen")
MOST_NAMED = 100
MOST_OTHERS = 8  # the most that a trace names of those whom its subject waits behind
# The inputs with these keys say where so many words of zeros start: for the program to keep names in, and for
# the host to put replies in.
KEPT_NAMES, REPLIES, SCRATCH_WORDS = frozenset({"kept names"}), frozenset({"replies"}), 1 << 14


class Numbering(Generic[T]):
    """Gives each thing a number, from 0, in order of first mention."""

    def __init__(self, *first: T) -> None:
        self._things = list(first)
        self._numbers = {thing: number for number, thing in enumerate(first)}

    def number(self, thing: T) -> int:
        if thing not in self._numbers:
            self._things.append(thing)
            self._numbers[thing] = len(self._things) - 1
        return self._numbers[thing]

    def __getitem__(self, number: int) -> T:
        return self._things[number]

    def __iter__(self) -> Iterator[T]:
        return iter(self._things)

    def __len__(self) -> int:
        return len(self._things)


class Texts:
    """A text is a number: 0 if it is empty, and below 0 if it is what an instance with no name is called.

    `Name` can thus give `client[17]` without making a text, and still compare equal to that literal.
    """

    def __init__(self, groups: list[Group]) -> None:
        self._groups = groups
        self._by_name = {group.name: group for group in groups}
        self._known = Numbering("")
        self._lock = threading.Lock()

    def number(self, text: str) -> int:
        found = re.fullmatch(r"(.+)\[([0-9]{1,12})\]", text) if text.endswith("]") else None
        if group := self._by_name.get(found[1] if found else text):
            identity = group.number << INDEX_BITS | (int(found[2]) if found else 0)
            if self.label(identity, 0) == text:
                return -1 - identity
        with self._lock:
            return self._known.number(text)

    def numbers(self, texts: Sequence[str]) -> list[int]:
        known = {text: self.number(text) for text in dict.fromkeys(texts)}
        return [known[text] for text in texts]

    def __getitem__(self, number: int) -> str:
        return self._known[number] if number >= 0 else self.label(-1 - number, 0)

    def locate(self, identity: int) -> tuple[Group, int]:
        return self._groups[identity >> INDEX_BITS], identity & ((1 << INDEX_BITS) - 1)

    def label(self, identity: int, name: int) -> str:
        """How logs and errors call an instance: `shop`, `client[17]`, `stores[Leeds]`."""
        if identity < 0:
            return "none" if identity == NOBODY else "(removed)"
        group, index = self.locate(identity)
        if group.single and index == 0:
            return group.name
        return f"{group.name}[{self[name] if name else index}]"


class Channel(NamedTuple):
    """What a channel carries. Rows are of fixed width, and a real is its 64 bits.

    results         replication, end time, stop reason, deliveries, each of `columns`, each output
    certain         replication, if it drew no random number and called no Python
    samples         replication, time, each of `columns`, and each of `sampled_outputs`
    named           replication, time, group, kind, name, each statistic of the family `about`
    named samples   the same, for an interval
    breakdown       replication, group, each key, the value of the statistic `about`
    buckets         replication, a distribution's place in `columns`, a bucket's key, share, least and greatest value
    rows            replication, time, group, the instance's name, each column of the table `about`
    trees           replication, group, the number of an attribute, how many hold this tree, the tree described
    uses            for each of `uses`, as reals: the requests granted, and the sum of their waits
    faults          replication, problem, place, time, deliveries, event + 1, identity, name
    fault values    the values of each fault's problem, described
    log             a LogMark or the number of a log entry, then what goes with it
    trace           the number of a trace entry, then what goes with it; or for a Watch: identity, time, `over_time`
    census          an instance of the watched kind `about`, and its attributes `at_first`, described
    warnings        problem, place, and the problem's values, described; each at most once in a replication
    naming          a kind + 1 and its key, described; the host replies with the name
    call            the number of an external function and its arguments, described
    reply           nothing; each flush puts the next page of the reply at REPLIES, and gives its size

    A value is described as one word, but a reference as its identity and name, an event as its fields,
    a list as its size and items, and a tree as its size and each node's part and notch.
    """

    sort: str
    about: Kind | Statistic | None = None


class LogMark(IntEnum):
    END = -1  # of a delivery
    REPLICATION = -2  # then its number
    CUT = -3  # then the time


class Delivery(NamedTuple):
    """Followed by the time, the sender, the receiver and the fields."""

    event: Event


class Answer(NamedTuple):
    question: str
    answer: str | int


class Note(NamedTuple):
    """Followed by the time, the instance and the values."""

    label: str
    types: tuple[Type, ...]


@dataclass(frozen=True)
class Block:
    """The start of an `at` or an `every` that can wait. Followed by the time."""

    heading: str


PauseForm = Literal["wait", "hold", "until", "queue"]


@dataclass(frozen=True)
class Pause:
    """A trace follows it with the length of a wait or a hold, and else with the time at which patience ends."""

    form: PauseForm
    text: str


@dataclass(frozen=True)
class Resumed:
    """A pause is over. Followed by the time, numbers in `activities` and `pauses`, when it began, and the instance."""

    cut_short_by: str | None = None


class Stage(Enum):
    """What becomes of a request for a pool's units."""

    QUEUES = "queues"
    GETS = "gets"
    LOSES = "loses"
    REGAINS = "regains"
    RETURNS = "returns"
    GIVES_UP = "gives up"
    LEAVES = "leaves"

    @property
    def measure(self) -> str:
        """What was done in the time since the stage before."""
        return "held" if self in (Stage.LOSES, Stage.RETURNS) else "waited"

    @property
    def is_last(self) -> bool:
        return self in (Stage.RETURNS, Stage.GIVES_UP, Stage.LEAVES)


@dataclass(frozen=True)
class Allotted:
    """Followed by the time, the request's number, its units, the time of its last stage, its owner and the pool.

    When a trace's subject queues, there follow its priority, whether the line goes by that, the holders, and those
    ahead. Each of those two is a count, and then the first MOST_OTHERS.
    """

    stage: Stage
    is_subject: bool = True


LogEntry = Delivery | Answer | Note | Block | Pause | Resumed | Allotted


class TraceMark(Enum):
    """Followed by the time."""

    MADE = "made"
    HANDLED = "handled"
    REMOVED = "removed"


@dataclass(frozen=True)
class State:
    """Followed by the value of each attribute."""

    attributes: tuple[Attribute, ...]


@dataclass(frozen=True)
class Asked:
    """Followed by the instance whose tree it is."""

    question: typed.Question


@dataclass(frozen=True)
class Seen:
    """Followed by the value, which went into the innermost open question."""

    expression: typed.Expression


@dataclass(frozen=True)
class Answered:
    branch: int


@dataclass(frozen=True)
class Posted:
    """Followed by the fields, the delay or time, and the target."""

    action: typed.Post


@dataclass(frozen=True)
class Created:
    """Followed by the time, the creator, the new instance and the value given to each attribute."""

    attributes: tuple[Attribute, ...]
    is_subject: bool  # or else the subject is the creator


# A trace is about one instance, so its deliveries have no receiver, and its notes only their values.
TraceEntry = (
    TraceMark | State | Delivery | Asked | Seen | Answered | Posted | Created | Note | Pause | Resumed | Allotted
)


@dataclass(frozen=True)
class Watch:
    """Attributes of a kind's instances: scalars, references and lists to tell `at_first`, and numbers `over_time`."""

    kind: Kind
    at_first: tuple[Attribute, ...]
    over_time: tuple[Attribute, ...] = ()


@dataclass(frozen=True)
class Features:
    """What a program is built to do beyond giving results. What is left out costs nothing."""

    logs: bool = False
    samples: bool = False
    sampled_outputs: bool = False  # all of them, and not only those that a series needs
    trace: bool = False
    literal: bool = False  # whether times are plain reals, as they were in the run that is replayed
    vacant: frozenset[str] = frozenset()  # the groups that will have no instance
    watches: tuple[Watch, ...] = ()  # not with `trace`

    @property
    def names_senders(self) -> bool:
        return self.logs or self.trace


@dataclass
class Legend:
    """The input starts with a word for each of `inputs`: the value, or where a list or a column starts.

    The first of them are numbers, and are twice the counts of the branches of `questions`; see `branches`.
    """

    world: World
    features: Features
    texts: Texts
    inputs: Numbering[Hashable] = field(default_factory=Numbering)
    channels: Numbering[Channel] = field(default_factory=Numbering)
    places: Numbering[Span | None] = field(default_factory=lambda: Numbering(None))
    problems: Numbering[Problem] = field(default_factory=lambda: Numbering(*TROUBLES))
    log_entries: Numbering[LogEntry] = field(default_factory=Numbering)
    trace_entries: Numbering[TraceEntry] = field(default_factory=Numbering)
    activities: Numbering[str] = field(default_factory=Numbering)
    pauses: Numbering[Pause] = field(default_factory=Numbering)
    tree_attributes: Numbering[Attribute] = field(default_factory=Numbering)
    externals: Numbering[Routine] = field(default_factory=Numbering)
    families: dict[Kind, list[Statistic]] = field(default_factory=dict)  # one statistic for each shape

    def __post_init__(self) -> None:
        self.questions: list[Site] = sites(self.world)
        self.untold = {site.question for site in self.questions if site.is_machinery}
        self.uses = use_sites(self.world)
        self.first_branch: dict[typed.Question, int] = {}
        self.branch_count = 0
        for site in self.questions:
            self.first_branch[site.question] = self.branch_count
            self.branch_count += len(site.question.answers())
        for slot in range(2 * self.branch_count):
            self.inputs.number(slot)

    @property
    def columns(self) -> list[tuple[Group, Statistic]]:
        groups = self.world.groups.values()
        return [(group, statistic) for group in groups for statistic in self.families[group.kind.root]]

    @cached_property
    def series_outputs(self) -> list[Output]:
        return sampling.with_series(self.world) if self.features.samples else []

    @cached_property
    def sampled_outputs(self) -> list[Output]:
        """Those that are worked out for each interval."""
        wanted = list(self.world.outputs.values()) if self.features.sampled_outputs else self.series_outputs
        return sampling.with_those_used(self.world, wanted)

    @cached_property
    def sampled_breakdowns(self) -> set[object]:
        """The shapes of the statistics that a series reads by key."""
        nodes = walk(tuple(output.value for output in self.series_outputs))
        return {(x.statistic.source or x.statistic).shape for x in nodes if isinstance(x, typed.Result) and x.key}
