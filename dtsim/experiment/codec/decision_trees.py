"""The trees that instances hold: as they are saved, and as source."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from dtsim.model import typed
from dtsim.model.questions import source_of
from dtsim.model.symbols import Decision, Part

# The JSON form of a tree: {"name", "steps"}, {"question", "condition", "roughly", "yes", "no"} or {"steps"}.
Saved = Mapping[str, Any]
_NESTED = (typed.Question, typed.ForEach, typed.ForRange, typed.While, typed.Use)


class Shape(NamedTuple):
    part: int
    notch: int
    below: tuple[Shape, ...]


class Holding(NamedTuple):
    """A line of trees.jsonl, less its scenario. `tree` is JSON text, so that equal trees can be counted."""

    replication: int
    group: str
    attribute: str
    holders: int
    tree: str


class HeldTree(NamedTuple):
    """`holders` had it at the end, added over the `replications` in which any did. `source` is its body."""

    group: str
    attribute: str
    holders: int
    replications: int
    source: str
    tree: Saved


def shape_of(decision: Decision, words: Iterator[int]) -> Shape:
    part, notch = next(words), next(words)
    return Shape(part, notch, tuple(shape_of(decision, words) for _ in range(2 * bool(decision.parts[part].question))))


def saved(decision: Decision, shape: Shape) -> Saved:
    if shape.part < len(decision.named):
        name, routine = list(decision.named.items())[shape.part]
        return {"name": name, "steps": _steps(Part(None, routine.tree), 0)}
    part = decision.parts[shape.part]
    if not part.question:
        return {"steps": _steps(part, shape.notch)}
    condition = source_of(part, shape.notch)[0]
    label = None if part.question.label == part.question.condition.span.text else part.question.label
    if label and part.threshold:
        label = label.replace(f"{{{part.threshold.variable.name}}}", part.threshold.text(shape.notch))
    yes, no = (saved(decision, each) for each in shape.below)
    return {"question": label, "condition": condition, "roughly": part.question.roughly, "yes": yes, "no": no}


def _steps(leaf: Part, notch: int) -> list[str]:
    pairs = zip(leaf.tree, source_of(leaf, notch), strict=True)
    return [text if isinstance(step, _NESTED) else f"[ {text} ]" for step, text in pairs]


def source(tree: Saved) -> str:
    if "steps" in tree:
        return "\n".join(tree["steps"])
    label = "" if tree["question"] is None else '"' + tree["question"].replace('"', '""') + '" '
    answers = (f"{word}: {braced(source(tree[word]), word == 'no')}" for word in ("yes", "no"))
    return f"ask {label}{'roughly ' * tree['roughly']}({tree['condition']}) {{\n{_indented(chr(10).join(answers))}\n}}"


def braced(body: str, padded: bool = False) -> str:
    return f"{{\n{_indented(body)}\n}}" if "\n" in body else f"{' ' * padded}{{ {body} }}".replace("{  }", "{ }")


def _indented(text: str) -> str:
    return textwrap.indent(text, "  ")


class Tally:
    """Counts one scenario's trees, as its replications come in order."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, str, str], tuple[int, int]] = {}

    def add(self, holding: Holding) -> None:
        key = holding.group, holding.attribute, holding.tree
        holders, replications = self._counts.get(key, (0, 0))
        self._counts[key] = holders + holding.holders, replications + 1

    def commonest(self) -> list[HeldTree]:
        ranked = sorted(self._counts.items(), key=lambda item: -item[1][0])
        trees = (json.loads(text) for (_, _, text), _ in ranked)
        return [
            HeldTree(*key[:2], *counts, source(tree), tree) for (key, counts), tree in zip(ranked, trees, strict=True)
        ]


def line(scenario: str, holding: Holding) -> str:
    head = json.dumps({"scenario": scenario, **dict(zip(Holding._fields[:-1], holding, strict=False))})
    return f'{head[:-1]}, "tree": {holding.tree}}}\n'


def read_line(text: str) -> tuple[str, Holding]:
    found = json.loads(text)
    where = int(found["replication"]), str(found["group"]), str(found["attribute"])
    return found["scenario"], Holding(*where, int(found["holders"]), json.dumps(found["tree"]))
