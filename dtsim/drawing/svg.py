"""Trees as SVG. Answers stand side by side, each in a column of its own, so that nothing can overlap."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from dtsim.drawing import palette
from dtsim.drawing.canvas import Font, Line, Picture, box, rectangle, wrapped
from dtsim.drawing.messages import TITLE, Message
from dtsim.drawing.outline import Actions, Answer, Loop, Outline, Question, Step, Steps, Wait, entering
from dtsim.drawing.selection import Drawing

_HEADING, _LABEL, _ANSWER = Font(15, bold=True), Font(13, bold=True), Font(12, bold=True)
_CODE, _DETAIL = Font(11, mono=True), Font(11, palette.QUIET, mono=True)
_COUNT, _NEVER = Font(11.5, palette.QUIET), Font(11.5, palette.UNUSED, bold=True)
_WAITED = Font(11.5, bold=True)
_ROOM, _ANSWER_ROOM, _CAPTION_ROOM = 225, 150, 600
_ACROSS, _DOWN, _FORK = 14, 16, 34
_HOLDING = "none", palette.BOXES["wait"][1]
_BARE, _ON_A_LINE = ("none", "none"), ("#ffffff", palette.FAINT)


class _Exit(NamedTuple):
    """Where the flow leaves a block. The way straight down from there is clear."""

    x: float
    y: float
    traffic: int | None


@dataclass
class _Block:
    picture: Picture
    entry: float
    exits: list[_Exit] = field(default_factory=list)


def _boxed(picture: Picture, traffic: int | None, goes_on: bool = True) -> _Block:
    return _Block(picture, picture.width / 2, [_Exit(picture.width / 2, picture.height, traffic)] * goes_on)


def _framed(inside: _Block, colours: tuple[str, str]) -> _Block:
    picture, width, height = Picture(), inside.picture.width + 2 * _ACROSS, inside.picture.height + 2 * _ACROSS
    picture.behind.append(rectangle(width, height, *colours, radius=10))
    picture.place(inside.picture, _ACROSS, _ACROSS)
    picture.width, picture.height = width, height
    exits = [_Exit(each.x + _ACROSS, each.y + _ACROSS, each.traffic) for each in inside.exits]
    return _Block(picture, inside.entry + _ACROSS, exits)


def _waited(text: str | None) -> list[Line]:
    return [Line(text, _WAITED)] if text else []


class _Layout:
    def __init__(self, tree: Outline) -> None:
        self._tree = tree

    def _link(self, picture: Picture, start: _Exit, x: float, y: float) -> None:
        picture.link(start.x, start.y, x, y, self._tree.thickness(start.traffic), start.traffic == 0)

    def under(self, above: _Block, steps: Steps) -> _Block:
        """The steps, one under another, below a block."""
        blocks, gaps = [above], [0]
        for position, step in enumerate(steps):
            exits = blocks[-1].exits
            known = [each.traffic for each in exits if each.traffic is not None]
            traffic = entering(steps[position:], sum(known) if len(known) == len(exits) else None)
            if len(exits) == 1:
                exits[0] = exits[0]._replace(traffic=traffic)
            gaps.append(_DOWN if [each.x for each in exits] == [blocks[-1].entry] else _FORK)
            blocks.append(self._step(step, traffic))
        axis, picture, exits = max(block.entry for block in blocks), Picture(), []
        for block, gap in zip(blocks, gaps, strict=True):
            bottom, left = picture.height, axis - block.entry
            for each in exits:
                if each.y < bottom:
                    self._link(picture, each, each.x, bottom)
                self._link(picture, each._replace(y=bottom), axis, bottom + gap)
            picture.place(block.picture, left, bottom + gap)
            exits = [_Exit(each.x + left, each.y + bottom + gap, each.traffic) for each in block.exits]
        return _Block(picture, axis, exits)

    def _step(self, step: Step, traffic: int | None) -> _Block:
        if isinstance(step, Actions):
            font = _DETAIL if traffic == 0 else _CODE
            lines = (line for action in step.lines for line in wrapped(action, font, _ROOM, "  "))
            return _boxed(box(lines, palette.BOXES["actions"], centred=False), traffic, not step.leaves)
        if isinstance(step, Wait):
            return self._wait(step, traffic)
        return self._loop(step, traffic) if isinstance(step, Loop) else self._question(step)

    def _loop(self, loop: Loop, traffic: int | None) -> _Block:
        heading = box(wrapped(loop.heading, _CODE, _ROOM), palette.BOXES["loop"])
        framed = _framed(self.under(_boxed(heading, None), loop.steps), palette.BOXES["loop"])
        return _Block(framed.picture, framed.entry, [_Exit(framed.entry, framed.picture.height, traffic)])

    def _wait(self, wait: Wait, traffic: int | None) -> _Block:
        """A frame stands around all that is done while units are held."""
        font = _DETAIL if traffic == 0 else _CODE
        lines = [*wrapped(wait.heading, font, _ROOM), *wrapped(wait.length, _DETAIL, _ROOM), *_waited(wait.waited)]
        head = _boxed(box(lines, palette.BOXES["wait"]), traffic)
        if not wait.steps:
            return head
        framed = _framed(self.under(head, wait.steps), _HOLDING)
        self._link(framed.picture, _Exit(framed.entry, 0, traffic), framed.entry, _ACROSS)
        return framed

    def _answer(self, answer: Answer) -> _Block:
        lines = [*wrapped(answer.text, _ANSWER, _ANSWER_ROOM)]
        lines += [Line(answer.traffic, _COUNT if answer.taken else _NEVER)] if answer.traffic else []
        return self.under(_boxed(box(lines, _ON_A_LINE, padding=5), answer.taken), answer.steps)

    def _question(self, question: Question) -> _Block:
        lines = [*wrapped(question.label, _LABEL, _ROOM), *wrapped(question.detail, _DETAIL, _ROOM)]
        lines += [Line(question.traffic, _COUNT if question.asked else _NEVER)] if question.traffic else []
        head = box([*lines, *_waited(question.waited)], palette.BOXES[question.sort])
        columns = [self._answer(answer) for answer in question.answers]
        lefts = [0.0]
        for column in columns[:-1]:
            lefts.append(lefts[-1] + column.picture.width + _ACROSS)
        middle = (columns[0].entry + lefts[-1] + columns[-1].entry) / 2
        shift = max(0.0, head.width / 2 - middle)
        picture, exits, axis = Picture(), [], middle + shift
        top = head.height + _FORK + min(_FORK, lefts[-1] / 25)
        picture.place(head, axis - head.width / 2, 0)
        for answer, column, left in zip(question.answers, columns, lefts, strict=True):
            self._link(picture, _Exit(axis, head.height, answer.taken), shift + left + column.entry, top)
            picture.place(column.picture, shift + left, top)
            exits += [_Exit(each.x + shift + left, each.y + top, each.traffic) for each in column.exits]
        return _Block(picture, axis, exits)


def tree_picture(tree: Outline) -> Picture:
    start = box(wrapped(tree.title, _LABEL, 2 * _ROOM), palette.BOXES["start"])
    return _Layout(tree).under(_boxed(start, None), tree.steps).picture


def messages_picture(messages: list[Message]) -> Picture:
    """Senders on the left, what they send in the middle, and receivers on the right."""

    def kind_boxes(names: Iterator[str]) -> dict[str, Picture]:
        return {name: box(wrapped(name, _LABEL, _ROOM), palette.BOXES["kind"]) for name in names}

    senders = kind_boxes(each.sender for each in messages)
    receivers = kind_boxes(name for each in messages for name in each.receivers)
    events = []
    for each in messages:
        note = [Line("to itself" if each.to_itself else "to nobody", _COUNT)] * (each.to_itself or not each.receivers)
        colours = palette.BOXES["loop" if each.creation else "actions"]
        events.append(box([*wrapped(each.event, _CODE, _ROOM), *note], colours, padding=5))
    picture, left_end = Picture(), max(each.width for each in senders.values())
    middle = left_end + 60 + max(each.width for each in events) / 2
    right_start, heights = 2 * middle - left_end + 50, list[float]()

    def link(x1: float, y1: float, x2: float, y2: float) -> None:
        bend = (x1 + x2) / 2
        picture.path(f"M{x1:.1f} {y1:.1f}C{bend:.1f} {y1:.1f} {bend:.1f} {y2:.1f} {x2:.1f} {y2:.1f}", 1.8)

    for name, sender in senders.items():
        own = [event for each, event in zip(messages, events, strict=True) if each.sender == name]
        top = picture.height + _DOWN * bool(heights)
        span = sum(event.height + 6 for event in own) - 6
        centre = top + max(span, sender.height) / 2
        picture.place(sender, left_end - sender.width, centre - sender.height / 2)
        y = centre - span / 2
        for event in own:
            picture.place(event, middle - event.width / 2, y)
            link(left_end, centre, middle - event.width / 2, y + event.height / 2)
            heights.append(y + event.height / 2)
            y += event.height + 6
    arriving = {
        name: [y for each, y in zip(messages, heights, strict=True) if name in each.receivers] for name in receivers
    }
    free = 0.0
    for name in sorted(receivers, key=lambda name: sum(arriving[name]) / len(arriving[name])):
        top = max(free, sum(arriving[name]) / len(arriving[name]) - receivers[name].height / 2)
        centre, free = top + receivers[name].height / 2, top + receivers[name].height + _DOWN
        picture.place(receivers[name], right_start, top)
        picture.front.append(f'<path d="M{right_start:.1f} {centre:.1f}l-9 -5v10z" fill="{palette.TRAFFIC}"/>')
        for y in arriving[name]:
            picture.path(f"M{middle:.1f} {y:.1f}H{2 * middle - left_end - 60:.1f}", 1.8)
            link(2 * middle - left_end - 60, y, right_start - 8, centre)
    return picture


def svg(drawing: Drawing) -> str:
    parts = [box(wrapped(drawing.caption, _COUNT, _CAPTION_ROOM), _BARE, False, 0)] if drawing.caption else []
    if drawing.messages:
        titled = box([Line(TITLE, _HEADING)], _BARE, False, 0)
        titled.place(messages_picture(drawing.messages), 0, titled.height + _DOWN)
        parts.append(titled)
    whole = Picture()
    for part in (*parts, *map(tree_picture, drawing.trees)):
        whole.place(part, 0, whole.height + 2 * _DOWN * bool(whole.height))
    return whole.document(drawing.trees[0].title if len(drawing.trees) == 1 else "Decision trees")
