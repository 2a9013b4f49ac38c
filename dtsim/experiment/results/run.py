"""The results of a run, and the questions that can be asked of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.analysis import comparison, precision
from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.analysis.histograms import Histogram
from dtsim.experiment.analysis.intervals import Estimate, Integers, Reals, estimates
from dtsim.experiment.codec.decision_trees import HeldTree
from dtsim.experiment.codec.decoding import jsonable
from dtsim.experiment.request import Value
from dtsim.experiment.results.batch import Failure
from dtsim.model.symbols import rule_of
from dtsim.support.diagnostics import Diagnostic, did_you_mean
from dtsim.support.text import listed

if TYPE_CHECKING:
    import pandas

FORMAT = 1
FAILED = "error"
_UNKNOWN = Estimate(0, *[math.nan] * 5)
ESTIMATE_KEYS = ("n", "mean", "stdev", "halfWidth", "min", "max")


class Summary(NamedTuple):
    """A row with the fields of an Estimate for each name, or in a series for each name and time."""

    names: list[str]
    times: Reals
    table: Reals


class Series(NamedTuple):
    """A statistic over replications, for each interval. `time` is the end of the interval."""

    time: Reals
    n: Integers
    mean: Reals
    half_width: Reals


class Branch(NamedTuple):
    """One answer of the question at that place: how often it was `taken`, of the times that it was `asked`."""

    kind: str
    tree: str
    file: str
    line: int
    column: int
    question: str
    answer: str
    taken: int
    asked: int


class Use(NamedTuple):
    """The `use` at that place: how many requests were `served` after the warm-up, and their mean `wait`."""

    kind: str
    tree: str
    file: str
    line: int
    column: int
    use: str
    served: int
    wait: float
    half_width: float


Columns = dict[str, NDArray[Any]]


class Table(NamedTuple):
    """What a group recorded in a `table`: the type of each column, the number of rows, and the way to them."""

    types: dict[str, str]
    rows: int
    read: Callable[[], Columns]


class Comparison(NamedTuple):
    scenario: str
    baseline: str
    statistic: str
    difference: Interval
    relative: Interval


def _nothing() -> Summary:
    return Summary([], np.zeros(0), np.zeros((0, len(ESTIMATE_KEYS))))


@dataclass(eq=False)
class ScenarioResults:
    """The arrays have a row for each replication that was run; those that failed are all NaN."""

    name: str
    parameters: dict[str, Value]
    settings: dict[str, int | float]
    statistics: list[str]
    replications: Integers
    end_times: Reals
    stop_reasons: list[str]
    values: Reals
    events: int
    failures: list[Failure]
    steady: dict[str, Any] | None
    log_cut_at: float | None
    details: Callable[[], Summary] = _nothing
    series: Callable[[], Summary] = _nothing
    branches: Callable[[], list[Branch]] = list
    trees: Callable[[], list[HeldTree]] = list
    uses: Callable[[], list[Use]] = list
    histograms: Callable[[], dict[str, Histogram]] = dict

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        found = dict(zip(self.statistics, estimates(self.values, self.settings["confidence"]), strict=True))
        # The mean of a long run is that of all its observations, which the batches only give the spread of.
        for name, batches in self.steady["batches"].items() if self.steady else ():
            if name in found:
                found[name] = Estimate(*batches)._replace(mean=found[name].mean)
        return found

    def summary(self) -> dict[str, dict[str, float]]:
        return {name: dict(zip(ESTIMATE_KEYS, each, strict=True)) for name, each in self.estimates.items()}

    def is_total_of_a_long_run(self, statistic: str) -> bool:
        return self.steady is not None and statistic in self.steady["totals"]

    def comparable(self, statistic: str) -> Estimate:
        """Long runs differ in length, so their totals say nothing of each other."""
        return _UNKNOWN if self.is_total_of_a_long_run(statistic) else self.estimates.get(statistic, _UNKNOWN)

    def column(self, statistic: str) -> Reals:
        if statistic not in self.estimates:
            return np.full(len(self.replications), math.nan)
        return self.values[:, self.statistics.index(statistic)]


@dataclass(eq=False)
class Run:
    """All that a run gave. Results is the part of it that is promised to users."""

    engine: str
    scenarios: list[ScenarioResults]
    outputs: list[str]
    state: Literal["running", "finished", "failed", "interrupted"] = "running"
    seconds: dict[str, float] = field(default_factory=lambda: {"compile": 0.0, "simulate": 0.0})
    objective: tuple[Literal["minimize", "maximize"], str] | None = None
    targets: dict[str, str] = field(default_factory=dict)  # each Target's key, and its statistic
    folder: Path | None = None
    is_random: bool | None = None  # whether the model draws; None if that was not asked
    warnings: list[Diagnostic] = field(default_factory=list)  # what the run showed of the model
    tables: dict[str, Table] = field(default_factory=dict)
    is_certain: bool = False  # whether it was seen to leave nothing to chance, so that any replication gives the same

    @property
    def statistics(self) -> list[str]:
        names = dict.fromkeys(name for scenario in self.scenarios for name in scenario.statistics)
        return [*(name for name in names if name not in self.outputs), *self.outputs]

    @property
    def parameter_columns(self) -> list[str]:
        """Their headers in replications.csv. A cell that was set may have the name of a statistic."""
        taken = set(self.statistics)
        return [f"set {name}" if name in taken else name for name in self.scenarios[0].parameters]

    @property
    def confidence(self) -> float:
        return self.scenarios[0].settings["confidence"]

    def scenario(self, name: str | None) -> ScenarioResults:
        found = next((each for each in self.scenarios if name in (None, each.name)), None)
        if found is None:
            raise _no_such("scenario", str(name), (each.name for each in self.scenarios))
        return found

    @cached_property
    def comparisons(self) -> list[Comparison]:
        return [each for scenario in self.scenarios[1:] for each in self._compare(scenario, self.scenarios[0])]

    def _compare(self, scenario: ScenarioResults, baseline: ScenarioResults) -> Iterator[Comparison]:
        theirs = {name: column for column, name in enumerate(baseline.statistics)}
        shared = {name: column for column, name in enumerate(scenario.statistics) if name in theirs}
        if "steadyState" in self.targets:
            pairs = [
                comparison.unpaired(scenario.comparable(n), baseline.comparable(n), self.confidence) for n in shared
            ]
        else:
            columns = (scenario.values[:, list(shared.values())], baseline.values[:, [theirs[name] for name in shared]])
            pairs = comparison.paired(*columns, self.confidence)
        for name, pair in zip(shared, pairs, strict=True):
            yield Comparison(scenario.name, baseline.name, name, *pair)

    def can_rank(self, statistic: str) -> bool:
        return sum(each.comparable(statistic).n > 0 for each in self.scenarios) > 1

    def candidates(self, sense: str, statistic: str) -> list[str]:
        sign = 1 if sense == "minimize" else -1
        if "steadyState" in self.targets:
            found = [each.comparable(statistic) for each in self.scenarios]
            kept = comparison.could_be_least_unpaired([x._replace(mean=sign * x.mean) for x in found], self.confidence)
        elif self.is_certain:
            means = [sign * each.comparable(statistic).mean for each in self.scenarios]
            least = min((mean for mean in means if not math.isnan(mean)), default=math.nan)
            kept = [precision.are_equal(mean, least) for mean in means]
        else:
            kept = comparison.could_be_least(
                [sign * each.column(statistic) for each in self.scenarios], self.confidence
            )
        pairs = zip(self.scenarios, kept, strict=True)
        return [each.name for each, keep in pairs if keep and each.estimates.get(statistic, _UNKNOWN).n]

    def judge(self, scenario: ScenarioResults, key: str) -> precision.Verdict:
        settings, column = scenario.settings, scenario.column(self.targets[key])
        random = self.is_random is not False
        return precision.judge(column, settings[key], settings["confidence"], scenario.events, random)

    def targets_of(self, scenario: ScenarioResults) -> dict[str, dict[str, Any]]:
        """How near each target came."""
        verdicts = {}
        for key, statistic in self.targets.items():
            found = scenario.estimates.get(statistic, _UNKNOWN)
            achieved = found.half_width / abs(found.mean) if found.mean else math.nan
            verdict: dict[str, Any] = {"statistic": statistic, "target": scenario.settings[key], "achieved": achieved}
            if key == "steadyState" and scenario.steady:
                verdict |= {part: scenario.steady[part] for part in ("reached", "settled", "warmUp")}
                verdict["endTime"] = float(scenario.end_times[0]) if len(scenario.end_times) else math.nan
                is_flat = verdict["reached"] and self.is_random and precision.are_equal(found.min, found.max)
                verdict |= {"reached": False, "doubt": "equal"} if is_flat else {"doubt": None}
            else:
                verdict["reached"], verdict["doubt"], _ = self.judge(scenario, key)
            verdicts[key] = verdict
        return verdicts

    def _targets_in_summary(self, scenario: ScenarioResults) -> dict[str, Any]:
        """Each rule's first target stands under its name, and `targets` lists them all."""
        verdicts = self.targets_of(scenario)
        firsts = {key: each for key, each in verdicts.items() if key == rule_of(key)}
        return firsts | {"targets": list(verdicts.values())} if verdicts else {}

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {"format": FORMAT, "engine": self.engine, "seconds": dict(self.seconds)}
        found["scenarios"] = [
            {
                "name": scenario.name,
                "parameters": scenario.parameters,
                "replications": len(scenario.replications),
                "failures": len(scenario.failures),
                "events": scenario.events,
                "statistics": scenario.summary(),
                **self._targets_in_summary(scenario),
            }
            for scenario in self.scenarios
        ]
        found["comparisons"] = [
            each._asdict()
            | {
                part: dict(zip(("mean", "halfWidth"), getattr(each, part), strict=True))
                for part in ("difference", "relative")
            }
            for each in self.comparisons
        ]
        if self.objective:
            found["best"] = {"statistic": self.objective[1], "candidates": self.candidates(*self.objective)}
        summary: dict[str, Any] = jsonable(found)
        return summary


def _no_such(what: str, name: str, known: Iterable[str]) -> KeyError:
    names = list(known)
    return KeyError(f"there is no {what} '{name}'; {did_you_mean(name, names[:5000]) or f'there are {listed(names)}'}")


class Results:
    """What `Model.run` and `open_run` give. Where a method takes a scenario, the default is the first."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def scenarios(self) -> list[str]:
        return [scenario.name for scenario in self._run.scenarios]

    @property
    def statistics(self) -> list[str]:
        """The names that can be looked up: statistics, then outputs."""
        return self._run.statistics

    @property
    def failures(self) -> list[Failure]:
        """The replications that failed under `keep_going`."""
        return [failure for scenario in self._run.scenarios for failure in scenario.failures]

    @property
    def finished(self) -> bool:
        """False for a run folder whose run was stopped, and so holds only some of its replications."""
        return self._run.state == "finished"

    def _known(self, statistic: str) -> str:
        if statistic not in self.statistics:
            raise _no_such("statistic", statistic, self.statistics)
        return statistic

    def __getitem__(self, key: str | tuple[str, str]) -> Reals:
        """`results["cost"]` or `results["cost", "lean"]`: a value for each replication, NaN if it has none."""
        statistic, scenario = key if isinstance(key, tuple) else (key, None)
        return self._run.scenario(scenario).column(self._known(statistic)).copy()

    def __contains__(self, statistic: object) -> bool:
        return statistic in self.statistics

    def __iter__(self) -> Iterator[str]:
        return iter(self.statistics)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._run.summary()

    def best(self, *, minimize: str | None = None, maximize: str | None = None) -> list[str]:
        """The scenarios that could be the best for a statistic, at the run's confidence."""
        if (minimize is None) == (maximize is None):
            raise TypeError("give either minimize or maximize")
        return self._run.candidates("minimize" if minimize else "maximize", self._known(minimize or maximize or ""))

    def details(self, scenario: str | None = None) -> dict[str, Estimate]:
        """The rows of details.csv: each named instance, and each key of a breakdown."""
        found = self._run.scenario(scenario).details()
        return {
            name: Estimate(int(n), *rest) for name, (n, *rest) in zip(found.names, found.table.tolist(), strict=True)
        }

    def series(self, statistic: str, scenario: str | None = None) -> Series:
        """A statistic or an output for each interval of `sampleEvery`, summed up over the replications."""
        found = self._run.scenario(scenario).series()
        rows = [row for row, name in enumerate(found.names) if name == statistic]
        if not found.names:
            raise KeyError("this run has no series; set 'sampleEvery' in the environment")
        if not rows:
            raise _no_such("series", statistic, dict.fromkeys(found.names))
        table = found.table[rows]
        return Series(found.times[rows], table[:, 0].astype(np.int64), table[:, 1], table[:, 3])

    def histogram(self, statistic: str, scenario: str | None = None) -> Histogram:
        """The rows of histograms.csv for a group's `distribution`."""
        found = self._run.scenario(scenario).histograms()
        if not found:
            raise KeyError("this run has no histogram; a 'distribution' has one once it has a value")
        if statistic not in found:
            raise _no_such("histogram", statistic, found)
        return found[statistic]

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return list(self._run.tables)

    def table(self, name: str) -> Columns:
        """The rows that a group recorded in a `table`, in all scenarios, as an array for each column."""
        if not self._run.tables:
            raise KeyError("this run has no tables; declare one in Statistics, as in: visits: table of arrived, stay")
        if name not in self._run.tables:
            raise _no_such("table", name, self._run.tables)
        return self._run.tables[name].read()

    def branches(self, scenario: str | None = None) -> list[Branch]:
        """The rows of branches.csv: how often each answer of each question was taken, over all replications."""
        return self._run.scenario(scenario).branches()

    def uses(self, scenario: str | None = None) -> list[Use]:
        """The rows of uses.csv: the mean wait at each `use` in the model."""
        return self._run.scenario(scenario).uses()

    def trees(self, scenario: str | None = None) -> list[HeldTree]:
        """The decisions' trees that instances held at the end, pruned, with the commonest first."""
        return self._run.scenario(scenario).trees()

    def to_pandas(self) -> pandas.DataFrame:
        """The rows and columns of replications.csv."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: pip install pandas") from error
        frames, headers = [], self._run.parameter_columns
        for each in self._run.scenarios:
            count = len(each.replications)
            columns = {"scenario": [each.name] * count, "replication": each.replications}
            columns |= {name: [value] * count for name, value in zip(headers, each.parameters.values(), strict=True)}
            columns |= {"end_time": each.end_times, "stop_reason": each.stop_reasons}
            frames.append(pandas.DataFrame(columns | {name: each.column(name) for name in self.statistics}))
        return pandas.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        return f"<dtsim.Results: {listed(self.statistics, most=6)}, for {listed(self.scenarios, most=4)}>"
