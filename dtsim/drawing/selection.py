"""Picks the trees of a kind or a world, and gives them a scenario's traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dtsim.drawing.messages import Message
from dtsim.drawing.outline import Counts, Outline, asks_or_waits
from dtsim.experiment.planning.plan import Plan
from dtsim.experiment.results.run import ScenarioResults
from dtsim.model import typed
from dtsim.model.questions import NamedTree, Place, tree_of, trees_of
from dtsim.model.symbols import Kind


@dataclass
class Drawing:
    caption: str = ""
    messages: list[Message] = field(default_factory=list)
    trees: list[Outline] = field(default_factory=list)


def kinds_in(plan: Plan) -> list[Kind]:
    """Those that can have instances. A library loads many more."""
    present = {group.kind for group in plan.world.groups.values() if not group.from_table} | set(plan.world.homes)
    populations = {id(population): population for population in plan.populations}.values()
    present |= {kind for population in populations for rows in population.values() for kind in set(rows.kinds)}
    return [kind for kind in plan.world.kinds if kind in present]


def trees_of_kinds(kinds: Sequence[Kind]) -> list[NamedTree]:
    routines = dict.fromkeys(routine for kind in kinds for routine in trees_of(kind))
    owners = list(dict.fromkeys(routine.owner for routine in routines))
    return [tree_of(routine) for routine in sorted(routines, key=lambda routine: owners.index(routine.owner))]


def trees_of_world(plan: Plan) -> list[NamedTree]:
    return trees_of_kinds(kinds_in(plan)) + [tree_of(block) for block in plan.world.interventions]


def offers_nothing(tree: NamedTree) -> bool:
    """Whether it is a decision that has only named trees, which are drawn by themselves."""
    first = tree.tree[0] if tree.tree else None
    return isinstance(first, typed.Follow) and not first.decision.questions and not first.decision.leaves


def is_worth_drawing(tree: NamedTree) -> bool:
    """A function that asks nothing is a formula."""
    if tree.tree and isinstance(tree.tree[0], typed.Follow):
        return not offers_nothing(tree)
    return asks_or_waits(tree) or (bool(tree.tree) and not tree.heading.startswith("function"))


def counts_of(results: ScenarioResults) -> Counts:
    counts: dict[Place, list[int]] = {}
    for kind, _, file, line, column, _, _, taken, _ in results.branches():
        counts.setdefault((kind, file, line, column), []).append(taken)
    return Counts(counts, {(each.kind, each.file, each.line, each.column): each for each in results.uses()})
