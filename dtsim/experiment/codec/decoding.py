"""Reads the values and the faults that a program describes in words."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dtsim.engines.interface import Words
from dtsim.experiment.codec import decision_trees
from dtsim.experiment.request import written
from dtsim.lower.legend import NOBODY, Legend, Texts
from dtsim.lower.problems import PYTHON_FAILED, Problem
from dtsim.model.basic import BOOLEAN, INTEGER, NOTHING, REAL, TEXT
from dtsim.model.symbols import Decision, Event, Kind, ListOf, Type
from dtsim.model.types import is_reference
from dtsim.support.diagnostics import Diagnostic, Severity, diagnostic
from dtsim.support.text import key_name

_FAULT_WIDTH = 8
_MOST_ITEMS_SHOWN = 20


@dataclass(frozen=True)
class Who:
    """An instance as it was described. It prints as its label."""

    identity: int
    name: int
    label: str

    def __str__(self) -> str:
        return self.label


@dataclass(frozen=True)
class Followed:
    """A decision's tree as it was described. It prints as its name, or its source on one line."""

    text: str

    def __str__(self) -> str:
        return self.text


class Reader:
    """Raises IndexError if the words run out."""

    def __init__(self, texts: Texts, words: Words) -> None:
        self.texts = texts
        self.words: list[int] = words.tolist()
        self.reals: list[float] = words.view(np.float64).tolist()
        self.position = 0
        self.needed = 0  # how many words there must be, at least, for the last list that was begun

    def word(self) -> int:
        self.position += 1
        return self.words[self.position - 1]

    def value(self, type_: Type) -> Any:
        if type_ is REAL:
            self.position += 1
            return self.reals[self.position - 1]
        if isinstance(type_, Event):
            return {name: self.value(field) for name, field in type_.fields.items()}
        word = self.word()
        if type_ is INTEGER or type_ is NOTHING:
            return word
        if type_ is BOOLEAN:
            return bool(word)
        if type_ is TEXT:
            return self.texts[word]
        if isinstance(type_, ListOf):
            self.needed = self.position + word * _width(type_.item)
            if self.needed > len(self.words):
                raise IndexError
            if type_.item is REAL:
                self.position += word
                return self.reals[self.position - word : self.position]
            return [self.value(type_.item) for _ in range(word)]
        if isinstance(type_, Decision):
            shape = decision_trees.shape_of(type_, iter([self.word() for _ in range(2 * word)]))
            tree = decision_trees.saved(type_, shape)
            return Followed(tree.get("name") or " ".join(decision_trees.source(tree).split()))
        name = self.word()
        return Who(word, name, self.texts.label(word, name))


def _width(item: Type) -> int:
    return sum(map(_width, item.fields.values())) if isinstance(item, Event) else 1 + is_reference(item)


class Records:
    """Reads a channel's records as its words arrive, cut anywhere.

    `read` takes one record, and must change nothing until it has the whole of it.
    """

    def __init__(self, texts: Texts, read: Callable[[Reader], None]) -> None:
        self._texts, self._read = texts, read
        self._unread: list[Words] = []
        self._lacking = 0

    def receive(self, words: Words) -> None:
        self._unread.append(words)
        self._lacking -= len(words)
        if self._lacking > 0:
            return
        words = np.concatenate(self._unread)
        reader, done = Reader(self._texts, words), 0
        try:
            while True:
                self._read(reader)
                done = reader.position
        except IndexError:
            self._unread, self._lacking = [words[done:]], reader.needed - len(words)


def name_by_key(legend: Legend, words: Words) -> int:
    """The reply to a request on the channel `naming`."""
    reader = Reader(legend.texts, words)
    kind: Kind = legend.world.kinds[reader.word() - 1]
    values = [reader.value(part.type) for part in kind.key]
    parts = (legend.texts[each.name] if isinstance(each, Who) and each.name else written(each) for each in values)
    return legend.texts.number(key_name(list(parts)))


def jsonable(value: Any) -> Any:
    """With NaN as null, and an infinity as a text, which is all that JSON has room for."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else written(value)
    if isinstance(value, Followed):
        return value.text
    if isinstance(value, Who):
        return None if value.identity == NOBODY else value.label
    if isinstance(value, dict):
        return {name: jsonable(item) for name, item in value.items()}
    return [jsonable(item) for item in value] if isinstance(value, list) else value


def shown(value: Any, real: Callable[[float], str] = written) -> str:
    if isinstance(value, list):
        more = [f"... ({len(value):,} in all)"] * (len(value) > _MOST_ITEMS_SHOWN)
        return f"[{', '.join([*(shown(item, real) for item in value[:_MOST_ITEMS_SHOWN]), *more])}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {shown(item, real)}" for name, item in value.items()) + " }"
    if isinstance(value, float):
        return real(value)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else written(value)


@dataclass(frozen=True)
class Fault:
    """`suspects` are the instances whose rows in a table may be to blame."""

    replication: int
    time: float
    deliveries: int
    problem: Problem
    diagnostic: Diagnostic
    event: Event | None
    running: Who
    suspects: tuple[Who, ...]


def _worded(severity: Severity, legend: Legend, problem: Problem, place: int, told: list[Any]) -> Diagnostic:
    if problem == PYTHON_FAILED:
        message = told[0]
    elif problem.labels is None:
        message = problem.message.format(*map(shown, told))
    else:
        pairs = ", ".join(f"{label} = {shown(value)}" for label, value in zip(problem.labels, told[1:], strict=True))
        message = f"{problem.message} ({pairs})" if pairs else problem.message
    return diagnostic(severity, legend.places[place] or legend.world.span, message, problem.hint)


def warnings(legend: Legend, words: Words) -> list[tuple[Diagnostic, Problem, Who]]:
    """The first of each, with the instance that it is about."""
    reader, found = Reader(legend.texts, words), {}
    while reader.position < len(words):
        problem, place = legend.problems[reader.word()], reader.word()
        told = [reader.value(type_) for type_ in problem.types]
        if (problem, place) not in found:
            found[problem, place] = _worded("warning", legend, problem, place, told), problem, told[0]
    return list(found.values())


def faults(legend: Legend, rows: Words, values: Words) -> list[Fault]:
    reader, found = Reader(legend.texts, values), []
    for row in rows.reshape(-1, _FAULT_WIDTH):
        replication, number, place, _, deliveries, event, identity, name = row.tolist()
        problem = legend.problems[number]
        told = [reader.value(type_) for type_ in problem.types]
        running = Who(identity, name, legend.texts.label(identity, name))
        error = _worded("error", legend, problem, place, told)
        suspects = [*(each for each in told[:1] if isinstance(each, Who)), running]
        suspects = [each for each in dict.fromkeys(suspects) if each.identity >= 0]
        handling = legend.world.events[event - 1] if event else None
        time = float(row.view(np.float64)[3])
        found.append(Fault(replication, time, deliveries, problem, error, handling, running, tuple(suspects)))
    return found
