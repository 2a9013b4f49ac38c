"""A model's trees by name, and the questions in them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dtsim.model import typed
from dtsim.model.symbols import Intervention, Kind, Part, Routine, World, routines_of
from dtsim.support.nodes import walk

_POWER_OR_COMMENT = re.compile(r"[\s\u200b\ufeff]*[/^]")


Place = tuple[str, str, int, int]


class NamedTree(NamedTuple):
    """`owner` is a kind's name, or `world` or `environment`. `heading` is how the tree starts in its file."""

    owner: str
    name: str
    heading: str
    tree: typed.Tree
    in_library: bool = False
    is_machinery: bool = False


class Site(NamedTuple):
    tree: str
    question: typed.Question
    place: Place
    in_library: bool
    is_machinery: bool


class UseSite(NamedTuple):
    tree: str
    claim: typed.Claim
    place: Place


def place_of(owner: str, question: typed.Question | typed.Claim) -> Place:
    """What tells a question, or a `use`, from the others, in every version of dtsim and wherever the model is kept."""
    where = question.span.location
    return owner, where.file.replace("\\", "/").rpartition("/")[2], where.line, where.column


def tree_of(code: Routine | Intervention) -> NamedTree:
    if isinstance(code, Intervention):
        word = "every" if code.repeats else "at"
        return NamedTree(code.name.split()[0], word, f"{word} ({code.time.span.text})", code.tree)
    if code.stream:
        return NamedTree(str(code.owner), "every", code.name, code.tree, bool(code.owner.library))
    heading = f"{'on' if code.role == 'handler' else code.role} {code.name}"
    name = code.name
    if " " in name:
        # A decision, or one of its trees.
        heading, name = name, name.split()[1]
    return NamedTree(str(code.owner), name, heading, code.tree, bool(code.owner.library), code.owner.is_machinery)


def trees_of(kind: Kind) -> Iterator[Routine]:
    """What an instance of the kind can run, handlers first, with what that runs by `super`."""
    for routine in (*kind.handlers.values(), *kind.routines.values()):
        yield routine
        while routine.overridden and any(isinstance(node, typed.Call) and node.exact for node in walk(routine.tree)):
            yield (routine := routine.overridden)


def _all_trees(world: World) -> Iterator[NamedTree]:
    code: list[Routine | Intervention] = [routine for kind in world.kinds for routine in routines_of(kind)]
    return map(tree_of, code + list(world.interventions))


def asked_text(question: typed.Question) -> str:
    """The source of what is asked."""
    if not isinstance(question, typed.Within):
        return question.subjects()[0].span.text
    return f"{question.wanted.span.text} within ({question.patience.span.text})"


def restates(question: typed.Question, text: str) -> bool:
    """Whether the text says no more than the label does."""
    if isinstance(question, typed.Within):
        return question.label == f"{question.wanted.span.text} within {question.patience.span.text}"
    return text == question.label


def use_sites(world: World) -> list[UseSite]:
    """A decision shares its named trees' code, which is listed once."""
    found = {
        node: UseSite(named.heading, node, place_of(named.owner, node))
        for named in (_all_trees(world) if world.pools else ())
        for node in walk(named.tree)
        if isinstance(node, typed.Claim)
    }
    return list(found.values())


def sites(world: World) -> list[Site]:
    return [
        Site(named.heading, node, place_of(named.owner, node), named.in_library, named.is_machinery)
        for named in _all_trees(world)
        for node in walk(named.tree)
        if isinstance(node, typed.Question)
    ]


def source_of(part: Part, notch: int) -> tuple[str, ...]:
    """The condition, or each step, as written, with the threshold's value in place of its name."""
    found = []
    for node in part.code:
        text, (start, end) = node.span.source.text, node.span[1:]
        margin = start - text.rfind("\n", 0, start) - 1
        margin = min(margin, len(text[start - margin : start]) - len(text[start - margin : start].lstrip()))
        piece = text[start:end]
        if threshold := part.threshold:
            value = threshold.text(notch)
            uses = {x.span[1:] for x in walk(node) if isinstance(x, typed.Local) and x.variable is threshold.variable}
            for first, last in sorted(uses, reverse=True):
                # A minus sign binds more loosely than a power.
                is_base = value.startswith("-") and _POWER_OR_COMMENT.match(text, last, end)
                piece = piece[: first - start] + (f"({value})" if is_base else value) + piece[last - start :]
        found.append(piece.replace("\n" + " " * margin, "\n"))
    return tuple(found)
