"""A tree as it is drawn: plain text and counts, with nothing left of the model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from dtsim.experiment.results.run import Use
from dtsim.model import typed
from dtsim.model.questions import NamedTree, Place, asked_text, place_of, restates
from dtsim.model.symbols import Decision
from dtsim.support.nodes import walk
from dtsim.support.text import printable

_THINNEST, _THICKEST = 1.2, 12.0
_LONGEST_TEXT = 400


class Counts(NamedTuple):
    taken: Mapping[Place, Sequence[int]]
    uses: Mapping[Place, Use]


@dataclass
class Actions:
    """If it `leaves`, by return or break, what follows is not reached from here."""

    lines: list[str]
    leaves: bool = False


@dataclass
class Answer:
    text: str
    steps: Steps
    taken: int | None = None
    asked: int | None = None

    @property
    def traffic(self) -> str:
        if self.taken is None or not self.asked:
            return "" if self.taken is None else "never reached"
        return f"{self.taken:,} ({share(self.taken, self.asked)})" if self.taken else "never taken"


@dataclass
class Question:
    """`detail` is what is asked, unless the label already is that. `waited` is as for a Wait, if it is one."""

    label: str
    detail: str
    by_chance: bool
    answers: list[Answer]
    asked: int | None = None
    waited: str | None = None

    @property
    def sort(self) -> Literal["chance", "question", "wait"]:
        return "chance" if self.by_chance else "question" if self.waited is None else "wait"

    @property
    def traffic(self) -> str:
        if self.asked is None:
            return ""
        if self.waited is not None and not self.asked:
            return "never answered"
        return "never asked" if not self.asked else "asked once" if self.asked == 1 else f"asked {self.asked:,} times"


@dataclass
class Loop:
    heading: str
    steps: Steps


@dataclass
class Wait:
    """A `use` holds its units for `length` or during `steps`, and `waited` is what a run found of its line."""

    heading: str
    length: str = ""
    waited: str = ""
    steps: Steps = field(default_factory=list)


Step = Actions | Question | Loop | Wait
Steps = list[Step]


@dataclass
class Outline:
    owner: str
    heading: str
    steps: Steps
    busiest: int = field(init=False)

    def __post_init__(self) -> None:
        self.busiest = max((question.asked or 0 for question in questions_in(self.steps)), default=0)

    @property
    def title(self) -> str:
        return f"{self.owner}: {self.heading}"

    def thickness(self, traffic: int | None) -> float:
        """In points, and in proportion to the busiest question of this tree."""
        return _THINNEST + (_THICKEST - _THINNEST) * min(1, (traffic or 0) / max(1, self.busiest))


def share(part: int, whole: int) -> str:
    """Only all is 100%, and only none is 0%."""
    text = f"{part / whole:.1%}"
    return "<0.1%" if text == "0.0%" else "100%" if part == whole else ">99.9%" if text == "100.0%" else text


def questions_in(steps: Steps) -> Iterator[Question]:
    for step in steps:
        if isinstance(step, Question):
            yield step
            for answer in step.answers:
                yield from questions_in(answer.steps)
        elif isinstance(step, Loop | Wait):
            yield from questions_in(step.steps)


def size_of(steps: Steps) -> int:
    """Its questions and waits."""
    inner = [answer.steps for step in steps if isinstance(step, Question) for answer in step.answers]
    inner += [step.steps for step in steps if isinstance(step, Loop | Wait)]
    return sum(isinstance(step, Question | Wait) for step in steps) + sum(map(size_of, inner))


def entering(steps: Steps, known: int | None) -> int | None:
    """How often the steps were begun. Only questions are counted, so it may not be known."""
    for position, step in enumerate(steps):
        if isinstance(step, Question):
            return step.asked
        if isinstance(step, Loop | Wait) and known is not None:
            break
        if isinstance(step, Wait):
            # Some may be waiting still, so that none came out does not mean that none went in.
            return entering([*step.steps, *steps[position + 1 :]], None) or None
    return known


def label(text: str) -> str:
    return printable(text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "...")


def asks_or_waits(tree: NamedTree) -> bool:
    return any(isinstance(node, (typed.Question, *typed.WAITING)) for node in walk(tree.tree))


def outline(tree: NamedTree, counts: Counts | None) -> Outline:
    return Outline(label(tree.owner), label(tree.heading), _steps(tree.owner, tree.tree, counts))


def _steps(owner: str, tree: Iterable[typed.Step], counts: Counts | None) -> Steps:
    steps: Steps = []
    for node in tree:
        if isinstance(node, typed.Question):
            steps.append(_question(owner, node, counts))
        elif isinstance(node, typed.Follow):
            steps += _on_offer(owner, node.decision, counts)
        elif isinstance(node, typed.ForEach | typed.ForRange | typed.While):
            steps.append(Loop(label(_loop_heading(node)), _steps(owner, node.tree, counts)))
        elif isinstance(node, typed.Use):
            length = label(f"for ({node.duration.span.text})") if node.duration else ""
            waited, inside = _waited(owner, node.claim, counts), _steps(owner, node.tree, counts)
            steps.append(Wait(label(node.claim.span.text), length, waited, inside))
        elif isinstance(node, typed.Wait | typed.WaitUntil):
            steps.append(Wait(label(node.span.text)))
        else:
            actions = steps[-1] if steps and isinstance(steps[-1], Actions) else Actions([])
            steps += [actions] * (not actions.lines)
            is_formula = isinstance(node, typed.Return) and node.value and node.value.span.start == node.span.start
            actions.lines.append(label("return " * bool(is_formula) + node.span.text))
            actions.leaves |= isinstance(node, typed.Return | typed.Break)
    return steps


def _waited(owner: str, claim: typed.Claim, counts: Counts | None) -> str:
    use = counts.uses.get(place_of(owner, claim)) if counts else None
    if use is None or not use.served:
        return "none served" if use else ""
    mean = f"{use.wait:,.0f}" if 100 <= use.wait < math.inf else f"{use.wait:.3g}"
    return f"mean wait {mean} ({use.served:,} served)"


def _on_offer(owner: str, decision: Decision, counts: Counts | None) -> Steps:
    """Its named trees are drawn apart."""
    answers = []
    for part in decision.parts[decision.questions.start : decision.leaves.stop]:
        text = ("question" if part.question else "leaf") + (f" {part.threshold.span.text}" if part.threshold else "")
        answers.append(Answer(label(text), _steps(owner, [part.question] if part.question else part.tree, counts)))
    return [Question("On offer", f"for trees up to {decision.depth} deep", True, answers)] * bool(answers)


def _loop_heading(node: typed.ForEach | typed.ForRange | typed.While) -> str:
    if isinstance(node, typed.While):
        return f"while {node.condition.span.text}"
    over = (
        node.over.span.text if isinstance(node, typed.ForEach) else f"{node.first.span.text} .. {node.last.span.text}"
    )
    return f"for {node.variable.name} in {over}"


def _question(owner: str, node: typed.Question, counts: Counts | None) -> Question:
    texts, detail = [str(answer) for answer, _ in node.answers()], asked_text(node)
    if isinstance(node, typed.Choose):
        texts, detail = [f"weight {weight.span.text}" for weight in node.subjects()], "by chance"
    elif isinstance(node, typed.ManyWay):
        texts[:-1] = (f'"{answer}"' if isinstance(answer, str) else str(answer) for answer, _ in node.branches)
    detail = "" if restates(node, detail) else detail
    if isinstance(node, typed.YesOrNo) and node.roughly:
        detail = f"roughly {detail}".strip()
    taken = None if counts is None else counts.taken.get(place_of(owner, node), [0] * len(texts))
    asked = None if taken is None else sum(taken)
    answers = [
        Answer(label(text), _steps(owner, tree, counts), taken[number] if taken else None, asked)
        for number, (text, (_, tree)) in enumerate(zip(texts, node.answers(), strict=True))
    ]
    waited = None
    if isinstance(node, typed.Within):
        waited = _waited(owner, node.wanted, counts) if isinstance(node.wanted, typed.Claim) else ""
    return Question(label(node.label), label(detail), isinstance(node, typed.Choose), answers, asked, waited)
