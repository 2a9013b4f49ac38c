"""What a stretch of one scenario's replications gave: plain data that can be sent or saved."""

import io
import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtsim.experiment.analysis.histograms import Buckets
from dtsim.experiment.analysis.intervals import Integers, Reals
from dtsim.experiment.codec.decision_trees import Holding
from dtsim.support.diagnostics import Diagnostic, Location


class Task(NamedTuple):
    scenario: int
    first: int
    last: int


class Parts(NamedTuple):
    """The files that a task is to write, for what may be too large for its batch: its log, and its tables' rows."""

    log: Path | None = None
    rows: Path | None = None


NO_PARTS = Parts()


@dataclass(eq=False)
class Frame:
    """Values that are not the same set in every replication: a row for each time that a label occurs.

    A value's name is its label followed by its column. `zero_if_absent` says which columns are totals,
    and so count as 0 in a replication that lacks the label.
    """

    title: str
    columns: list[str]
    labels: list[str]
    label_of_row: Integers
    replications: Integers
    times: Reals
    values: Reals
    zero_if_absent: list[bool]
    named: bool = False


@dataclass(frozen=True)
class Failure:
    """A replication that ended in a fault."""

    scenario: str
    replication: int
    time: float
    diagnostic: Diagnostic


@dataclass(eq=False)
class Batch:
    """The arrays have a row for each replication that finished. A missing value is NaN."""

    task: Task
    names: list[str]
    replications: Integers
    end_times: Reals
    reasons: Integers
    deliveries: Integers
    values: Reals
    details: list[Frame] = field(default_factory=list)
    series: list[Frame] = field(default_factory=list)
    branches: Integers = field(default_factory=lambda: np.zeros(0, np.int64))  # summed over those replications
    held: list[Holding] = field(default_factory=list)
    buckets: dict[str, Buckets] = field(default_factory=dict)  # of each distribution
    failures: list[Failure] = field(default_factory=list)
    steady: dict[str, Any] | None = None
    log_cut_at: float | None = None
    warnings: list[Diagnostic] = field(default_factory=list)
    logged: bool = False
    seconds: float = 0.0
    uses: Reals = field(default_factory=lambda: np.zeros(0))  # the channel of that name
    is_certain: bool = False  # whether all of them finished, with nothing left to chance

    def blank_series_ending_before(self, warm_up: float) -> None:
        """Such a replication has no results. Its intervals were sent out before the program could know that."""
        early = self.replications[self.end_times < warm_up]
        for frame in self.series if len(early) else ():
            frame.values = np.where(np.isin(frame.replications, early)[:, None], np.nan, frame.values)

    def to_bytes(self) -> bytes:
        """JSON, then the arrays that it refers to. Unlike a pickle, it is safe to read from a stranger."""
        arrays: list[Any] = []

        def plain(item: Any) -> Any:
            if isinstance(item, np.ndarray):
                arrays.append(item)
                return {"array": len(arrays) - 1}
            return asdict(item) if isinstance(item, Failure) else {f.name: getattr(item, f.name) for f in fields(item)}

        buffer = io.BytesIO()
        buffer.write(json.dumps(self, default=plain).encode() + b"\n")
        for array in arrays:
            np.save(buffer, array, allow_pickle=False)
        return buffer.getvalue()

    @staticmethod
    def from_bytes(data: bytes) -> "Batch":
        buffer = io.BytesIO(data)
        text, arrays = buffer.readline(), []
        while buffer.tell() < len(data):
            arrays.append(np.load(buffer, allow_pickle=False))
        found = json.loads(
            text,
            object_hook=lambda item: (
                arrays[item["array"]] if list(item) == ["array"] and isinstance(item["array"], int) else item
            ),
        )
        found["task"] = Task(*found["task"])
        found["held"] = [Holding(*each) for each in found["held"]]
        found["buckets"] = {name: Buckets(**each) for name, each in found["buckets"].items()}
        found["warnings"] = list(map(diagnostic_from, found["warnings"]))
        found["failures"] = list(map(failure_from, found["failures"]))
        return Batch(**found | {part: [Frame(**frame) for frame in found[part]] for part in ("details", "series")})


def diagnostic_from(told: dict[str, Any]) -> Diagnostic:
    location = Location(**told["location"]) if told["location"] else None
    return Diagnostic(told["severity"], location, told["message"], told["hint"], tuple(told["notes"]))


def failure_from(stored: dict[str, Any]) -> Failure:
    return Failure(stored["scenario"], stored["replication"], stored["time"], diagnostic_from(stored["diagnostic"]))
