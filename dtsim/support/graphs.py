"""Searches of directed graphs, in linear time and with no recursion."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def reversed_edges(edges: Mapping[Vertex, Sequence[Vertex]]) -> dict[Vertex, list[Vertex]]:
    backwards = defaultdict(list)
    for source, targets in edges.items():
        for target in targets:
            backwards[target].append(source)
    return backwards


def spread(edges: Mapping[Vertex, Sequence[Vertex]], starts: Iterable[Vertex], found: dict[Vertex, Vertex]) -> None:
    """Adds to `found` each new vertex that can be reached, with the start that leads to it."""
    for start in starts:
        pending = [start]
        while pending:
            if (vertex := pending.pop()) not in found:
                found[vertex] = start
                pending += edges.get(vertex, ())


def components(edges: Mapping[Vertex, Sequence[Vertex]]) -> dict[Vertex, Vertex]:
    """For each vertex, one that stands for its strongly connected component. This is Kosaraju's algorithm."""
    finished, seen = [], set()
    pending = [(vertex, False) for vertex in edges]
    while pending:
        vertex, is_done = pending.pop()
        if is_done:
            finished.append(vertex)
        elif vertex not in seen:
            seen.add(vertex)
            pending += [(vertex, True), *((each, False) for each in edges.get(vertex, ()))]
    found: dict[Vertex, Vertex] = {}
    spread(reversed_edges(edges), reversed(finished), found)
    return found


def closure(starts: Iterable[Vertex], following: Callable[[Vertex], Iterable[Vertex]]) -> set[Vertex]:
    """The starts, and all that they lead to."""
    found, pending = set(), list(starts)
    while pending:
        if (vertex := pending.pop()) not in found:
            found.add(vertex)
            pending += following(vertex)
    return found


def prerequisites_first(needs: Mapping[Vertex, Sequence[Vertex]]) -> tuple[list[Vertex], list[tuple[Vertex, Vertex]]]:
    """The vertices in their own order, but each after those that it needs; and the edges that close a circle."""
    placed: dict[Vertex, None] = {}
    circles = []
    for start in needs:
        path = {start: iter(needs[start])}
        while path:
            vertex, rest = next(reversed(path.items()))
            needed = next((each for each in rest if each not in placed), None)
            if needed is None:
                placed[path.popitem()[0]] = None
            elif needed in path:
                circles.append((vertex, needed))
            else:
                path[needed] = iter(needs[needed])
    return list(placed), circles
