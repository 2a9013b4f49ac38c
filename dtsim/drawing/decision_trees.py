"""The commonest of the trees that instances held when a run ended."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dtsim.drawing.outline import Actions, Answer, Outline, Question, Steps, label, share
from dtsim.experiment.codec.decision_trees import HeldTree, Saved, braced
from dtsim.support.text import printable

USUAL_NUMBER = 3


class Ranked(NamedTuple):
    held: HeldTree
    rank: int
    everyone: int

    @property
    def who(self) -> str:
        held = self.held
        where = f", in {held.replications:,} replications" * (held.replications > 1)
        return f"held by {held.holders:,} of {self.everyone:,} ({share(held.holders, self.everyone)}){where}"

    @property
    def outline(self) -> Outline:
        return Outline(label(f"{self.held.group}.{self.held.attribute}"), self.who, _steps(self.held.tree))

    def source(self, name: str) -> str:
        comment = f"// {self.held.group}.{self.held.attribute}: {self.who}"
        if "name" in self.held.tree:
            comment += f", is the tree '{self.held.tree['name']}'"
        return "\n".join(map(printable, f"{comment}\ntree {name} {braced(self.held.source)}".expandtabs(2).split("\n")))


def commonest(held: Sequence[HeldTree], most: int) -> Iterator[Ranked]:
    """So many for each group and attribute."""
    everyone = Counter[tuple[str, str]]()
    for each in held:
        everyone[each.group, each.attribute] += each.holders
    for whose, total in everyone.items():
        own = [each for each in held if (each.group, each.attribute) == whose]
        yield from (Ranked(each, rank, total) for rank, each in enumerate(own[:most], 1))


def sources(ranked: Sequence[Ranked]) -> list[str]:
    return [each.source(f"evolved{number}") for number, each in enumerate(ranked, 1)]


def _steps(tree: Saved) -> Steps:
    if "name" in tree:
        return [Actions([label(f"follow the tree {tree['name']}")])]
    if "steps" in tree:
        lines = (" ".join((step[1:-1] if step.startswith("[") else step).split()) for step in tree["steps"])
        return [Actions(list(map(label, lines)))] * bool(tree["steps"])
    condition = "roughly " * tree["roughly"] + " ".join(tree["condition"].split())
    texts = (condition, "") if tree["question"] is None else (tree["question"], condition)
    return [Question(label(texts[0]), label(texts[1]), False, [Answer(x, _steps(tree[x])) for x in ("yes", "no")])]
