"""Trees as indented text."""

import textwrap
from collections.abc import Iterator

from dtsim.drawing.messages import TITLE, Message
from dtsim.drawing.outline import Actions, Answer, Loop, Outline, Steps, Wait
from dtsim.drawing.selection import Drawing

_BAR_CELLS = 10
_NARROWEST = 30
PLAIN = str.maketrans("│├└─█▏", "|+`-#.")


def text(drawing: Drawing, width: int | None = None) -> str:
    parts = [[drawing.caption]] if drawing.caption else []
    parts += [list(_messages(drawing.messages))] if drawing.messages else []
    parts += [[tree.title, *_Writer(tree, width).steps(tree.steps, "  ")] for tree in drawing.trees]
    return "\n\n".join(map("\n".join, parts)) + "\n"


def _messages(messages: list[Message]) -> Iterator[str]:
    senders, events = max(len(each.sender) for each in messages), max(len(each.event) for each in messages)
    yield TITLE
    for each in messages:
        yield f"  {each.sender:{senders}} ── {each.event + ' ':─<{events + 1}}─> {', '.join(each.ends)}"


class _Writer:
    def __init__(self, tree: Outline, width: int | None) -> None:
        self._tree, self._width = tree, width

    def _wrapped(self, line: str, margin: str, hanging: str = "    ") -> Iterator[str]:
        room = max(_NARROWEST, self._width - len(margin)) if self._width else len(line)
        pieces = textwrap.wrap(line, room, subsequent_indent=hanging) if len(line) > room else [line]
        return (margin + piece for piece in pieces)

    def steps(self, steps: Steps, margin: str) -> Iterator[str]:
        for step in steps:
            if isinstance(step, Actions):
                for line in step.lines:
                    yield from self._wrapped(line, margin)
            elif isinstance(step, Loop):
                yield from self._wrapped(f"{step.heading}:", margin)
                yield from self.steps(step.steps, margin + "    ")
            elif isinstance(step, Wait):
                heading = f"{step.heading} {step.length}".rstrip() + ":" * bool(step.steps)
                yield from self._wrapped(heading + f"  [{step.waited}]" * bool(step.waited), margin)
                yield from self.steps(step.steps, margin + "    ")
            else:
                found = "; ".join(filter(None, (step.traffic, step.waited)))
                parts = step.label, step.detail and f"({step.detail})", found and f"[{found}]"
                yield from self._wrapped("  ".join(filter(None, parts)), margin, "│   ")
                for answer in step.answers:
                    fork, stem = ("└─ ", "    ") if answer is step.answers[-1] else ("├─ ", "│   ")
                    yield f"{margin}{fork}{answer.text}  {self._bar(answer)}{answer.traffic}".rstrip()
                    yield from self.steps(answer.steps, margin + stem)

    def _bar(self, answer: Answer) -> str:
        if not answer.taken:
            return ""
        return ("█" * round(_BAR_CELLS * answer.taken / self._tree.busiest) or "▏") + " "
