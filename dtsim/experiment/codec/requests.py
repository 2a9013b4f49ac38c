"""Puts in words what becomes of the requests that a trace's subject makes of pools, and whom they wait behind."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dtsim.experiment.codec.decoding import Reader, Who
from dtsim.lower.legend import MOST_OTHERS, NOBODY, Allotted, Stage
from dtsim.model.basic import INSTANCE, REAL

_SERVED = "served while it waited"


class Told(NamedTuple):
    """A line of a story, and the same as values for a script."""

    text: str
    facts: dict[str, Any]


@dataclass
class _Others:
    """The first few of so many."""

    count: int = 0
    first: list[Who] = field(default_factory=list)

    def add(self, who: Who) -> None:
        self.count += 1
        self.first += [who] * (len(self.first) < MOST_OTHERS)

    @staticmethod
    def read(reader: Reader) -> "_Others":
        count = reader.word()
        return _Others(count, [reader.value(INSTANCE) for _ in range(min(count, MOST_OTHERS))])


class Requests:
    def __init__(self, subject: str, number: Callable[[float], str]) -> None:
        self._subject, self._number = subject, number
        self._in_line: dict[int, tuple[Who, _Others]] = {}  # each one's pool, and whom that has served meanwhile

    def _name(self, who: Who) -> str:
        return "the world" if who.identity == NOBODY else "itself" if who.label == self._subject else who.label

    def _listed(self, what: str, others: _Others) -> Told:
        more = others.count - len(others.first)
        names = ", ".join(map(self._name, others.first)) + f" and {more:,} more" * bool(more)
        return Told(f"{what}: {names or 'nobody'}", {"what": what, "count": others.count, "instances": others.first})

    def read(self, entry: Allotted, reader: Reader) -> tuple[float, list[Told]]:
        """Gives the time, and what happened followed by its details. Another's request gives no lines."""
        time, number, units, since = reader.value(REAL), reader.word(), reader.word(), reader.value(REAL)
        owner, pool, stage, details = reader.value(INSTANCE), reader.value(INSTANCE), entry.stage, []
        facts: dict[str, Any] = {"what": stage.value, "pool": pool, "units": units}
        if stage is Stage.QUEUES:
            facts["priority"], line = reader.value(REAL), "ahead in line" if reader.word() else "already in line"
            details = [self._listed(what, _Others.read(reader)) for what in ("held by", line)]
        else:
            facts[stage.measure] = time - since
        waited = self._in_line.pop(number, None)
        if waited and waited[1].count:
            details.append(self._listed(_SERVED, waited[1]))
        if stage in (Stage.QUEUES, Stage.LOSES):
            self._in_line[number] = pool, _Others()
        elif stage in (Stage.GETS, Stage.REGAINS):
            for wanted, served in self._in_line.values():
                if wanted == pool:
                    served.add(owner)
        what, length = f"{units:,} of " * (units != 1) + pool.label, self._number(time - since)
        priority = facts.get("priority", 0)
        told = {
            Stage.QUEUES: f"queues for {what}" + f", with priority {self._number(priority)}" * bool(priority),
            Stage.GETS: f"gets {what}, after waiting {length}" if waited else f"gets {what} at once",
            Stage.LOSES: f"is pre-empted from {what}, after holding it for {length}",
            Stage.REGAINS: f"gets {what} again, after waiting {length}",
            Stage.RETURNS: f"gives back {what}, after holding it for {length}",
            Stage.GIVES_UP: f"gives up on {what}, after waiting {length}",
            Stage.LEAVES: f"leaves the line for {what}, after waiting {length}",
        }
        return time, [Told(told[stage], facts), *details] * entry.is_subject

    def unserved(self) -> Iterator[list[Told]]:
        """Those that are in line when the story ends."""
        for pool, served in self._in_line.values():
            still = Told(f"Still in line for {pool.label}", {"what": "still in line", "pool": pool})
            yield [still, *[self._listed(_SERVED, served)] * bool(served.count)]
