"""The report's drawn trees."""

from typing import NamedTuple

from dtsim.drawing.canvas import Picture
from dtsim.drawing.decision_trees import USUAL_NUMBER, commonest, sources
from dtsim.drawing.messages import TITLE, messages
from dtsim.drawing.outline import asks_or_waits, outline, questions_in, size_of
from dtsim.drawing.selection import counts_of, kinds_in, trees_of_world
from dtsim.drawing.svg import messages_picture, tree_picture
from dtsim.report.study import Study

_MOST_SCENARIOS, _MOST_QUESTIONS = 12, 600
_MOST_WITH_HELD_TREES, _MOST_HELD, _MOST_HELD_QUESTIONS = 4, 12, 64


class Drawn(NamedTuple):
    title: str
    svg: str
    width: float


class Traffic(NamedTuple):
    """The model's own trees, and those of the standard library that it came to."""

    scenario: str
    own: list[Drawn]
    library: list[Drawn]
    never_taken: int
    is_cut: bool


def as_drawn(title: str, picture: Picture) -> Drawn:
    return Drawn(title, picture.document(title), picture.width)


def events(study: Study) -> Drawn | None:
    found = messages(trees_of_world(study.stored.plan), kinds_in(study.stored.plan))
    return as_drawn(TITLE, messages_picture(found)) if found else None


class Held(NamedTuple):
    scenario: str
    trees: list[Drawn]
    source: str


def held(study: Study) -> list[Held]:
    found = []
    for scenario in study.featured(_MOST_WITH_HELD_TREES):
        if ranked := list(commonest(scenario.trees(), USUAL_NUMBER))[:_MOST_HELD]:
            outlines = (each.outline for each in ranked)
            small = (each for each in outlines if sum(1 for _ in questions_in(each.steps)) <= _MOST_HELD_QUESTIONS)
            trees = [as_drawn(each.title, tree_picture(each)) for each in small]
            found.append(Held(scenario.name, trees, "\n\n".join(sources(ranked))))
    return found


def traffic(study: Study) -> list[Traffic]:
    trees = [each for each in trees_of_world(study.stored.plan) if asks_or_waits(each) and not each.is_machinery]
    is_counted, found, room = study.stored.has_branches, list[Traffic](), _MOST_QUESTIONS
    for scenario in study.featured(_MOST_SCENARIOS if is_counted else 1) if trees else ():
        if is_counted and len(scenario.replications) == len(scenario.failures):
            continue
        counts = counts_of(scenario) if is_counted else None
        outlines = [(tree, outline(tree, counts)) for tree in trees]
        outlines = [(tree, drawn) for tree, drawn in outlines if drawn.busiest or not (is_counted and tree.in_library)]
        outlines.sort(key=lambda pair: (pair[0].in_library, -pair[1].busiest * pair[0].in_library))
        sizes = [size_of(drawn.steps) for _, drawn in outlines]
        if found and sum(sizes) > room:
            break
        parts: tuple[list[Drawn], list[Drawn]] = [], []
        for (tree, drawn), size in zip(outlines, sizes, strict=True):
            if size <= room:
                room -= size
                parts[tree.in_library].append(as_drawn(drawn.title, tree_picture(drawn)))
        own = (each for tree, drawn in outlines if not tree.in_library for each in questions_in(drawn.steps))
        never = sum(answer.taken == 0 for question in own for answer in question.answers)
        found.append(Traffic(scenario.name, *parts, never, sum(map(len, parts)) < len(outlines)))
    return found
