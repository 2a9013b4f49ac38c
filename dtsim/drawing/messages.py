"""Which kinds send which events to which, as far as the model's text tells."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dtsim.drawing.outline import label
from dtsim.model import typed
from dtsim.model.questions import NamedTree
from dtsim.model.symbols import Event, Kind
from dtsim.model.types import receiver_of
from dtsim.support.nodes import walk

TITLE = "Who sends what to whom"


class Message(NamedTuple):
    """`receivers` leaves out the sending instance itself. A `creation` is not an event, but a new instance."""

    sender: str
    event: str
    receivers: tuple[str, ...]
    to_itself: bool
    creation: bool = False

    @property
    def ends(self) -> list[str]:
        return [*["itself"] * self.to_itself, *self.receivers] or ["nobody"]


def messages(trees: Sequence[NamedTree], kinds: Sequence[Kind]) -> list[Message]:
    """What the trees send. `kinds` are those that may get it. What a pool sends to itself or to nobody is left out."""
    found: dict[tuple[str, str, bool], dict[Kind | None, None]] = {}
    for tree in trees:
        for node in walk(tree.tree):
            if isinstance(node, typed.Create):
                found.setdefault((tree.owner, "creates", True), {})[node.kind] = None
            elif isinstance(node, typed.Post):
                event = f"{node.event.type}{'' if node.target else ' to all'}"
                receivers = dict.fromkeys(_receivers(node, kinds))
                if any(receivers) or not tree.is_machinery:
                    found.setdefault((tree.owner, event, False), {}).update(receivers)
    senders = [tree.owner for tree in trees]
    return [
        Message(label(sender), label(event), tuple(label(str(kind)) for kind in to if kind), None in to, creation)
        for (sender, event, creation), to in sorted(found.items(), key=lambda item: senders.index(item[0][0]))
    ]


def _receivers(node: typed.Post, kinds: Sequence[Kind]) -> Iterator[Kind | None]:
    """None is the sender. A family goes by its first kind that has a handler."""
    event, target = node.event.type, receiver_of(node.target.type) if node.target else None
    assert isinstance(event, Event)
    if isinstance(node.target, typed.Self):
        yield None
        return
    for kind in kinds:
        lineage = [each for each in kind.lineage() if not isinstance(target, Kind) or each.extends(target)]
        yield from [each for each in lineage if event in each.handlers][-1:]
