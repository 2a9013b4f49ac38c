"""Trees as graphs for other programs to lay out: Mermaid, and Graphviz's DOT."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from dtsim.drawing import palette
from dtsim.drawing.messages import TITLE, Message
from dtsim.drawing.outline import Actions, Loop, Outline, Steps, Wait, entering
from dtsim.drawing.selection import Drawing

Shape = Literal["start", "question", "chance", "actions", "loop", "wait", "kind", "end"]
_LINE = 40


class _Node(NamedTuple):
    name: str
    shape: Shape
    lines: list[str]


class _Edge(NamedTuple):
    start: str
    lines: list[str]
    thickness: float
    unused: bool = False
    end: str = ""


@dataclass
class _Graph:
    name: str
    title: str
    nodes: list[_Node] = field(default_factory=list)
    edges: list[_Edge] = field(default_factory=list)

    def add(self, shape: Shape, lines: list[str], arriving: list[_Edge]) -> str:
        self.nodes.append(_Node(name := f"{self.name}n{len(self.nodes)}", shape, _wrapped(lines)))
        self.edges += [edge._replace(end=name) for edge in arriving]
        return name


def _wrapped(lines: list[str]) -> list[str]:
    return [piece for line in lines for piece in textwrap.wrap(line, _LINE)]


def _flow(graph: _Graph, tree: Outline, steps: Steps, loose: list[_Edge], traffic: int | None) -> list[_Edge]:
    """Joins the steps to the loose ends before them, and gives those after them."""
    for position, step in enumerate(steps):
        traffic = entering(steps[position:], traffic)
        if isinstance(step, Actions):
            name = graph.add("actions", step.lines, loose)
            loose = [] if step.leaves else [_Edge(name, [], tree.thickness(traffic))]
        elif isinstance(step, Loop):
            name = graph.add("loop", [step.heading], loose)
            each_time = _Edge(name, ["each time"], tree.thickness(entering(step.steps, None)))
            _close(graph, _flow(graph, tree, step.steps, [each_time], None))
            loose = [_Edge(name, ["then"] * (step is not steps[-1]), tree.thickness(traffic))]
        elif isinstance(step, Wait):
            name = graph.add("wait", [step.heading, step.length, step.waited], loose)
            loose = [_Edge(name, ["holding it"] * bool(step.steps), tree.thickness(traffic))]
            if step.steps and (loose := _flow(graph, tree, step.steps, loose, traffic)):
                loose = [_Edge(graph.add("wait", [f"end of {step.heading}"], loose), [], tree.thickness(traffic))]
        else:
            name = graph.add(step.sort, [step.label, step.detail, step.traffic, step.waited or ""], loose)
            loose, traffic = [], None
            for answer in step.answers:
                lines = _wrapped([answer.text, answer.traffic])
                edge = _Edge(name, lines, tree.thickness(answer.taken), answer.taken == 0)
                loose += _flow(graph, tree, answer.steps, [edge], answer.taken)
    return loose


def _close(graph: _Graph, loose: list[_Edge]) -> None:
    """An answer with nothing after it still needs something to point at."""
    for edge in loose:
        if edge.lines:
            graph.add("end", [], [edge])


def _of_messages(messages: list[Message]) -> _Graph:
    graph = _Graph("m", TITLE)
    events: dict[tuple[str, str], list[str]] = {}
    for each in messages:
        for receiver in dict.fromkeys([*each.receivers, *[each.sender] * each.to_itself]):
            events.setdefault((each.sender, receiver), []).append(each.event)
    names = {}
    for kind in dict.fromkeys(kind for each in messages for kind in (each.sender, *each.receivers)):
        # Mermaid draws the label of a loop over its neighbours.
        own = events.pop((kind, kind), [])
        names[kind] = graph.add("kind", [kind, *[f"within this kind: {', '.join(own)}"] * bool(own)], [])
    graph.edges = [_Edge(names[start], lines, 1.2, end=names[end]) for (start, end), lines in events.items()]
    return graph


def _graphs(drawing: Drawing) -> Iterator[_Graph]:
    if drawing.messages:
        yield _of_messages(drawing.messages)
    for number, tree in enumerate(drawing.trees):
        graph = _Graph(f"t{number}", tree.owner)
        start = _Edge(graph.add("start", [tree.heading], []), [], tree.thickness(entering(tree.steps, None)))
        _close(graph, _flow(graph, tree, tree.steps, [start], None))
        yield graph


_BRACKETS = {"start": "([])", "question": "()", "chance": "{{}}", "loop": "[[]]", "end": "(())"}


def _mermaid_text(*lines: str) -> str:
    """Mermaid reads HTML, Markdown, icons and directives in a label, so all but plain words go as entities."""
    unsafe = r"[^\w ?,()'/!=.%]|_|(?<=\d)[.)](?= |$)|%(?=%)"
    return '"' + ("<br>".join(re.sub(unsafe, lambda found: f"#{ord(found[0])};", x) for x in lines) or " ") + '"'


def mermaid(drawing: Drawing) -> str:
    lines, styles = ["flowchart TD"], list[str]()
    lines += [f"  caption[{_mermaid_text(drawing.caption)}]:::note"] if drawing.caption else []
    for graph in _graphs(drawing):
        lines += [f"  subgraph {graph.name} [{_mermaid_text(graph.title)}]", "    direction TB"]
        for name, shape, text in graph.nodes:
            brackets = _BRACKETS.get(shape, "[]")
            half = len(brackets) // 2
            lines.append(f"    {name}{brackets[:half]}{_mermaid_text(*text)}{brackets[half:]}:::{shape}Node")
        for edge in graph.edges:
            arrow = ("-.->" if edge.unused else "-->") + f"|{_mermaid_text(*edge.lines)}|" * bool(edge.lines)
            lines.append(f"    {edge.start} {arrow} {edge.end}")
            colour = palette.UNUSED if edge.unused else palette.TRAFFIC
            styles.append(f"  linkStyle {len(styles)} stroke:{colour},stroke-width:{edge.thickness:.1f}px")
        lines += ["  end", f"  style {graph.name} fill:none,stroke:{palette.FAINT}"]
    for sort, (fill, stroke) in palette.BOXES.items():
        styles.append(f"  classDef {sort}Node fill:{fill},stroke:{stroke},color:{palette.INK}")
    return "\n".join([*lines, *styles, "  classDef note fill:none,stroke:none", ""])


def _dot_text(*lines: str, ending: str = r"\n") -> str:
    """Graphviz reads entities and backslashes in a label."""
    escaped = (line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines)
    return '"' + "".join(line + ending for line in escaped) + '"'


def dot(drawing: Drawing) -> str:
    lines = ["digraph trees {", f'  graph [fontname="Helvetica", labelloc=t, label={_dot_text(drawing.caption)}];']
    lines += ['  node [fontname="Helvetica", fontsize=11, shape=box, style="filled,rounded"];']
    lines += ['  edge [fontname="Helvetica", fontsize=10];']
    for graph in _graphs(drawing):
        lines += [
            f"  subgraph cluster_{graph.name} {{",
            f'    label={_dot_text(graph.title)}; color="{palette.FAINT}";',
        ]
        for name, shape, text in graph.nodes:
            fill, stroke = palette.BOXES[shape]
            more = {"actions": ', fontname="Courier"', "end": ", shape=point"}.get(shape, "")
            shown = _dot_text(*text, ending=r"\l" if shape == "actions" else r"\n")
            lines.append(f'    {name} [label={shown}, fillcolor="{fill}", color="{stroke}"{more}];')
        for edge in graph.edges:
            style = f'color="{palette.UNUSED}", style=dashed' if edge.unused else f'color="{palette.TRAFFIC}"'
            style += ", arrowhead=none" * (graph.name != "m")
            shown = _dot_text(*(f" {line}" for line in edge.lines))
            lines.append(f"    {edge.start} -> {edge.end} [label={shown}, penwidth={edge.thickness:.1f}, {style}];")
        lines.append("  }")
    return "\n".join([*lines, "}", ""])
