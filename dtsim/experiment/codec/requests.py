"""Puts in words what becomes of the requests that a trace's subject makes of pools, and whom they wait behind."""

from collections.abc import Callable
from dataclasses import dataclass, field

from dtsim.experiment.codec.decoding import Reader, Who
from dtsim.lower.legend import MOST_OTHERS, NOBODY, Allotted, Stage
from dtsim.model.basic import INSTANCE, REAL


@dataclass
class _Others:
    """The first few of so many."""

    count: int = 0
    names: list[str] = field(default_factory=list)

    def add(self, name: str) -> None:
        self.count += 1
        self.names += [name] * (len(self.names) < MOST_OTHERS)

    def __str__(self) -> str:
        more = self.count - len(self.names)
        return ", ".join(self.names) + f" and {more:,} more" * bool(more) or "nobody"


class Requests:
    def __init__(self, subject: str, length: Callable[[float], str]) -> None:
        self._subject, self._length = subject, length
        self._in_line: dict[int, tuple[Who, _Others]] = {}  # each one's pool, and whom that has served meanwhile

    def _name(self, who: Who) -> str:
        return "the world" if who.identity == NOBODY else "itself" if who.label == self._subject else who.label

    def _others(self, reader: Reader) -> _Others:
        count = reader.word()
        return _Others(count, [self._name(reader.value(INSTANCE)) for _ in range(min(count, MOST_OTHERS))])

    def read(self, entry: Allotted, reader: Reader) -> tuple[float, list[str]]:
        """Gives the time, and what happened followed by its details. Another's request gives no lines."""
        time, number, units, since = reader.value(REAL), reader.word(), reader.word(), reader.value(REAL)
        owner, pool, stage, details = reader.value(INSTANCE), reader.value(INSTANCE), entry.stage, []
        if stage is Stage.QUEUES:
            line = "ahead in line" if reader.word() else "already in line"
            details = [f"held by: {self._others(reader)}", f"{line}: {self._others(reader)}"]
        waited = self._in_line.pop(number, None)
        if waited and waited[1].count:
            details.append(f"served while it waited: {waited[1]}")
        if stage in (Stage.QUEUES, Stage.LOSES):
            self._in_line[number] = pool, _Others()
        elif stage in (Stage.GETS, Stage.REGAINS):
            for wanted, served in self._in_line.values():
                if wanted == pool:
                    served.add(self._name(owner))
        what, length = f"{units:,} of " * (units != 1) + pool.label, self._length(time - since)
        told = {
            Stage.QUEUES: f"queues for {what}",
            Stage.GETS: f"gets {what}, after waiting {length}" if waited else f"gets {what} at once",
            Stage.LOSES: f"is pre-empted from {what}, after holding it for {length}",
            Stage.REGAINS: f"gets {what} again, after waiting {length}",
            Stage.RETURNS: f"gives back {what}, after holding it for {length}",
            Stage.GIVES_UP: f"gives up on {what}, after waiting {length}",
            Stage.LEAVES: f"leaves the line for {what}, after waiting {length}",
        }
        return time, [told[stage], *details] * entry.is_subject
