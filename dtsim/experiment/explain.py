"""Replays a replication of a stored run, and puts what one instance did in words."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dtsim.experiment import replaying
from dtsim.experiment.codec.decoding import Reader, Records, Who, shown
from dtsim.experiment.codec.inputs import run_inputs
from dtsim.experiment.codec.requests import Requests, Told
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.request import Settings, written
from dtsim.experiment.results.batch import Task
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.running.simulator import Simulator
from dtsim.experiment.store.stored_run import StoredRun
from dtsim.lower.legend import (
    NOBODY,
    Allotted,
    Answered,
    Asked,
    Created,
    Delivery,
    Legend,
    Note,
    Pause,
    Posted,
    Resumed,
    Seen,
    State,
    TraceMark,
)
from dtsim.model import typed
from dtsim.model.basic import INSTANCE, REAL
from dtsim.model.questions import asked_text, restates
from dtsim.model.symbols import Group
from dtsim.support.diagnostics import Diagnostic, diagnostic, did_you_mean, failure
from dtsim.support.text import counted, listed, normalised
from dtsim.tables.dates import Calendar

_MOST_LINES_AN_EVENT = 200
_NOBODY_HAS_IT = -1
# Takes a line's depth, its text, and the same as values for a script. A line with no text parts two paragraphs.
Write = Callable[[int, str, dict[str, Any]], None]


@dataclass(frozen=True)
class Wanted:
    instance: str
    scenario: str | None = None
    replication: int | None = None
    start: float = 0.0
    end: float = math.inf


def _short(value: float) -> str:
    return written(float(f"{value:.6g}")) if abs(value) < 1e6 else written(round(value, 2))


def _time(value: float) -> str:
    return written(round(value, 4)) if value >= 1 else _short(value)


def _told_apart(values: Sequence[Any]) -> list[str]:
    """To six digits, unless that makes different values look the same."""
    short, exact = [shown(each, _short) for each in values], [shown(each) for each in values]
    return short if len(set(short)) == len(set(exact)) else exact


@dataclass
class _OpenQuestion:
    question: typed.Question
    owner: Who
    values: list[tuple[str, Any]] = field(default_factory=list)


class _Narrator:
    def __init__(self, legend: Legend, subject: str, start: float, calendar: Calendar, write: Write) -> None:
        self.was_made, self.events = False, 0
        self._entries, self._subject, self._write = list(legend.trace_entries), subject, write
        self._state: dict[str, Any] | None = None
        self._questions: list[_OpenQuestion] = []
        self._depth = self._lines = 0
        self._time, self._start, self._calendar = 0.0, start, calendar
        self._origin: Told | None = None
        self._legend, self._requests = legend, Requests(subject, _short)
        self._headed: float | None = None  # the time of the last paragraph
        self.receive = Records(legend.texts, self._record).receive

    def _record(self, reader: Reader) -> None:
        match entry := self._entries[reader.word()]:
            case TraceMark():
                self._mark(entry, reader.value(REAL))
            case State():
                self._changes({each.name: reader.value(each.type) for each in entry.attributes})
            case Delivery():
                self._event(str(entry.event), reader.value(REAL), reader.value(INSTANCE), reader.value(entry.event))
            case Asked():
                self._questions.append(_OpenQuestion(entry.question, reader.value(INSTANCE)))
            case Seen():
                self._questions[-1].values.append((entry.expression.span.text, reader.value(entry.expression.type)))
            case Answered():
                self._answer(self._questions.pop(), entry.branch)
            case Posted():
                self._post(entry.action, *[reader.value(each) for each in (entry.action.event.type, REAL, INSTANCE)])
            case Created():
                time, creator, made = [reader.value(each) for each in (REAL, INSTANCE, INSTANCE)]
                given = {each.name: reader.value(each.type) for each in entry.attributes}
                if entry.is_subject:
                    self._was_created(time, creator, given)
                else:
                    self._detail(
                        f"creates {_with_fields(made.label, given)}", what="creates", instance=made, data=given
                    )
            case Note():
                values = [reader.value(type_) for type_ in entry.types]
                text = ", ".join([shown(entry.label), *_told_apart(values)])
                self._detail(f"logs {text}", what="logs", log=entry.label, values=values)
            case Pause():
                self._pause(entry, reader.value(REAL))
            case Resumed():
                self._resume(entry, reader)
            case Allotted():
                self._happens(*self._requests.read(entry, reader))

    def _pause(self, pause: Pause, time: float) -> None:
        if pause.form == "wait":
            end = f"until {self._when(self._time + time)}" if math.isfinite(self._time + time) else "for ever"
            self._line(f"waits {end}  [{pause.text}]", what="waits", waits=pause.text, length=time)
        elif pause.form == "hold":
            self._line(f"needs it for {_short(time)}  [{pause.text}]", what="waits", waits=pause.text, length=time)
        else:
            limit = f", but not after {self._when(time)}" if math.isfinite(time) else ""
            wanted = pause.text if pause.form == "until" else "its turn"
            self._line(f"waits {wanted}{limit}", what="waits", waits=pause.text, latest=time)

    def _resume(self, entry: Resumed, reader: Reader) -> None:
        time, name = reader.value(REAL), self._legend.activities[reader.word()]
        pause, since, _ = self._legend.pauses[reader.word()], reader.value(REAL), reader.value(INSTANCE)
        after = f"after {_short(time - since)}  [{pause.text}]"
        facts = {"event": name, "after": pause.text, "waited": time - since}
        if cause := entry.cut_short_by:
            self._happens(time, [Told(f"{name} is ended by {cause}, {after}", {"what": "ends", **facts, "by": cause})])
        else:
            self._happens(time, [Told(f"{name} goes on, {after}", {"what": "resumes", **facts})])
            self._depth += 1

    def _happens(self, time: float, lines: list[Told]) -> None:
        """In one of the subject's handlers, or to the subject while it waits."""
        if not lines or time < self._start:
            return
        self._time = time
        if self._depth:
            self._detail(lines[0].text, **lines[0].facts)
        else:
            self.tell_origin()
            if time != self._headed:
                self._write(0, "", {})
            self._headed, self._lines = time, 0
            self._line(f"{self._when(time)}: {lines[0].text}", **lines[0].facts)
        for line in lines[1:]:
            self._detail(line.text, 1, **line.facts)

    def tell_unserved(self) -> None:
        for lines in self._requests.unserved():
            self._write(0, "", {})
            for depth, line in enumerate(lines):
                self._write(depth, *line)

    def _when(self, time: float) -> str:
        date = self._calendar.label(time)
        return f"time {_time(time)}" + f" ({date})" * bool(date)

    def _line(self, text: str, deeper: int = 0, /, **facts: Any) -> None:
        self._write(min(self._depth + len(self._questions), 30) + deeper, text, {"time": self._time, **facts})

    def _detail(self, text: str, deeper: int = 0, /, **facts: Any) -> None:
        """One handler may ask a million questions, in a loop."""
        self._lines += 1
        if self._lines <= _MOST_LINES_AN_EVENT:
            self._line(text, deeper, **facts)

    def _mark(self, mark: TraceMark, time: float) -> None:
        if mark is TraceMark.MADE:
            self.was_made, self._state = True, None
        elif mark is TraceMark.HANDLED:
            if self._lines > _MOST_LINES_AN_EVENT:
                more = self._lines - _MOST_LINES_AN_EVENT
                self._line(f"... and {more:,} more questions and actions", what="more", count=more)
            self._depth, self._lines = self._depth - 1, 0
        elif self._state is not None:
            self._line("leaves the simulation", 1, what="removed", time=time)

    def _was_created(self, time: float, creator: Who, given: dict[str, Any]) -> None:
        """Instances may have one name in turn. Of those made before the story starts, only the last is told."""
        who = "the world" if creator.identity == NOBODY else creator.label
        text = f"Created by {who} at {self._when(time)}" + f", with {shown(given, _short)}" * bool(given)
        self._origin = Told(text, {"time": time, "what": "created", "creator": creator, "data": given})
        if time >= self._start:
            self.tell_origin()

    def tell_origin(self) -> None:
        if self._origin:
            self._write(0, "", {})
            self._write(0, *self._origin)
        self._origin = None

    def _changes(self, state: dict[str, Any]) -> None:
        self.tell_origin()
        if self._state is None and state:
            self._write(0, "", {})
            self._write(0, "At first:", {"what": "at first"})
            for name, value in state.items():
                self._write(1, f"{name} = {shown(value, _short)}", {"what": "has", "attribute": name, "value": value})
        for name, old in self._state.items() if self._state and self._depth else ():
            if state[name] != old:
                new = state[name]
                self._line(f"{name}: {_change(old, new)}", what="changes", attribute=name, old=old, value=new)
        self._state = state

    def _who(self, who: Who) -> str:
        return "itself" if who.label == self._subject else who.label

    def _event(self, name: str, time: float, sender: Who, fields: dict[str, Any]) -> None:
        origin = "the world" if sender.identity == NOBODY else self._who(sender)
        if not self._depth:
            self._write(0, "", {})
        when = "meanwhile" if self._depth else self._when(time)
        text = f"{when}: {_with_fields(name, fields)} from {origin}"
        self._line(text, time=time, what="event", event=name, sender=sender, data=fields)
        self._depth, self._time, self.events = self._depth + 1, time, self.events + 1

    def _answer(self, asked: _OpenQuestion, branch: int) -> None:
        question = asked.question
        answer = question.answers()[branch][0]
        facts = {"instance": asked.owner, "question": question.label, "answer": answer, "values": dict(asked.values)}
        if isinstance(question, typed.Choose):
            answer = f"branch {answer}, of weight {question.branches[branch][0].span.text}"
        elif isinstance(question, typed.ManyWay) and branch < len(question.branches):
            answer = shown(answer)
        texts = _told_apart([value for _, value in asked.values])
        values = dict.fromkeys(f"{name} = {text}" for (name, _), text in zip(asked.values, texts, strict=True))
        source = "" if isinstance(question, typed.Choose) else asked_text(question)
        if isinstance(question, typed.YesOrNo) and question.roughly:
            source = f"roughly {source}"
        is_bare = [source] == [name for name, _ in asked.values]
        asks = f"({source}) " * (bool(source) and not restates(question, source) and not is_bare)
        because = f"  [{', '.join(values)}]" if values else ""
        label = question.label
        for (name, _), text in zip(asked.values, texts, strict=True):
            label = label.replace(f"{{{name}}}", text)
        whose = f"{asked.owner.label}: " * (asked.owner.label != self._subject)
        self._detail(f"{whose}{label} {asks}-> {answer}{because}", what="asks", **facts)

    def _post(self, action: typed.Post, fields: dict[str, Any], when: float, target: Who) -> None:
        whom = self._who(target) if action.target else "all who listen"
        event = _with_fields(str(action.event.type), fields)
        facts = {"event": str(action.event.type), "receiver": target, "data": fields}
        if action.how == "send":
            self._detail(f"sends {event} to {whom}", what="sends", **facts)
        else:
            time = when if action.how == "addEventAt" else self._time + when
            self._detail(f"schedules {event} for {whom}, at {self._when(time)}", what="schedules", **facts, due=time)


def _with_fields(event: str, fields: dict[str, Any]) -> str:
    return f"{event} {shown(fields, _short)}" if fields else event


def _change(old: Any, new: Any) -> str:
    """A long list is given from the first item that differs."""
    same = 0
    if isinstance(old, list) and max(len(old), len(new)) > 10:
        same = next((n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b), min(len(old), len(new)))
        old, new = old[same:], new[same:]
    return f"from item {same:,} on, " * bool(same) + " -> ".join(_told_apart([old, new]))


def _find(plan: Plan, legend: Legend, instance: str) -> tuple[str, Settings]:
    """The instance's label, and the inputs by which the program knows it. A name wins over an index."""
    found = re.fullmatch(r"\s*(.+?)\s*(?:\[(.*)\])?\s*", normalised(instance), flags=re.S)
    word, inside = found.groups() if found else ("", None)
    group: Group | None = plan.world.groups.get(word)
    if group is None:
        hint = did_you_mean(word, plan.world.groups) or f"there are {listed(plan.world.groups)}"
        raise failure(None, f"the world has no group '{word}'", hint)
    rows = plan.populations[0].get(group)
    names = rows.names if rows else []
    if inside is None and not group.single:
        example = next(filter(None, names), 0)
        raise failure(None, f"'{word}' is a group of instances", f"name one of them, as in: {word}[{example}]")
    name = inside or ""
    if name not in names and len(name) > 1 and name[0] == name[-1] == '"':
        name = name[1:-1]
    number = int(name) if re.fullmatch("[0-9]{1,12}", name) else _NOBODY_HAS_IT
    index = _NOBODY_HAS_IT
    if group.single and (inside is None or number == 0):
        index = 0
    elif name not in names and 0 <= number < len(names) and names[number]:
        name = names[number]
    name_word = legend.texts.number(name) if name else -(2**62)
    inputs = {
        "subject's group": group.number,
        "subject's name": name_word,
        "subject's label": number,
        "subject's index": index,
    }
    return (word if index == 0 else f"{word}[{name}]"), dict(inputs)


def _replication(scenario: ScenarioResults, wanted: int | None) -> int:
    """One that failed or was cut short is not among the results, and is the one most in need of explaining."""
    done = scenario.replications.tolist()
    most = max([*done, int(scenario.settings["replications"])])
    if wanted and wanted > most:
        raise failure(None, f"there is no replication {wanted}: the run has {most:,}")
    return wanted or (done[0] if done else 1)


def explain(stored: StoredRun, wanted: Wanted, engine: str, plugins: Sequence[Path], write: Write) -> list[Diagnostic]:
    """Writes the story a line at a time, and gives what else the user must be told."""
    scenario = stored.scenario(wanted.scenario)
    number = _replication(scenario, wanted.replication or stored.manifest["settings"]["only"])
    plan = stored.plan_for(scenario.name, plugins)
    simulator = Simulator(plan, engine, keep_going=False, trace=True)
    subject, inputs = _find(plan, simulator.legend, wanted.instance)
    settings = replaying.settings_of(plan.scenarios[0], scenario)
    inputs |= {"trace's start": float(wanted.start), "trace's end": float(wanted.end)}
    facts = {"what": "story", "instance": subject, "scenario": scenario.name, "replication": number}
    title = [Told(f"{subject}, in replication {number} of the scenario {scenario.name}", facts)]

    def write_under_title(depth: int, text: str, facts: dict[str, Any]) -> None:
        if title:
            write(0, *title.pop())
        write(depth, text, facts)

    narrator = _Narrator(simulator.legend, subject, wanted.start, plan.calendar, write_under_title)
    batch = simulator.simulate(Task(0, number, number), run_inputs(settings) | inputs, trace=narrator.receive).batch
    told = [
        diagnostic("note", each.diagnostic.location, _failed(each.time, each.diagnostic)) for each in batch.failures
    ]
    if not narrator.was_made and not told:
        until = f" up to time {written(wanted.end)}" * math.isfinite(wanted.end)
        rows = plan.populations[0].get(plan.world.groups[subject.partition("[")[0]])
        hint = did_you_mean(subject.partition("[")[2][:-1], rows.names[:5000] if rows else ()) or "indexes start at 0"
        raise failure(None, f"there is no instance '{subject}' in replication {number}{until}", hint)
    narrator.tell_origin()
    narrator.tell_unserved()
    write_under_title(0, "", {})
    write(0, f"{counted(narrator.events, 'event')}.", {"what": "total", "count": narrator.events})
    if not replaying.agrees(batch, scenario):
        version = stored.manifest["version"]
        message = "this replay's results differ from the run's, so the story may not be the one that happened"
        told.append(diagnostic("warning", None, message, f"it was run by dtsim {version}, perhaps on another platform"))
    return told


def _failed(time: float, error: Diagnostic) -> str:
    return f"the replication failed here, at time {written(time)}: {error.message}"
