"""Finds where a query compares its candidate with itself, as in `it.x - x`: a bare name is the candidate's too."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

from dtsim.model import typed
from dtsim.model.effects import Analysis, Effect
from dtsim.model.signatures import ORDERINGS
from dtsim.model.symbols import Kind, Variable
from dtsim.support.diagnostics import Report
from dtsim.support.nodes import Node, walk

_COMPARISONS = ("==", "!=", *ORDERINGS)
_QUOTIENTS = ("/", "div", "%")
Side = Sequence[typed.Expression]


def review(report: Report, analysis: Analysis, askers: Iterable[tuple[Kind | None, object]]) -> None:
    """`askers` pairs code with the kind of its `self`."""
    finder = _Finder(report, analysis)
    for asker, code in askers:
        candidates = set()
        for node in walk(code):
            if isinstance(node, typed.Query | typed.Sort):
                candidates.add(node.candidate)
            elif candidates and isinstance(node, typed.Apply | typed.Call):
                finder.look_at(node, asker, candidates)


def _plain(node: typed.Expression) -> typed.Expression:
    return _plain(node.value) if isinstance(node, typed.Convert) else node


def _member(node: Node) -> tuple[typed.Expression, str] | None:
    """Whose attribute, field or function this is, and its name."""
    match node:
        case typed.AttributeOf():
            return node.owner, node.attribute.name
        case typed.FieldOf():
            return node.event, node.name
        case typed.Call():
            return node.owner, node.routine.name
    return None


def _mentions(code: object, candidates: set[Variable]) -> Iterator[tuple[typed.Local, str]]:
    """Each member of a candidate: the candidate, as `it` or as the bare name itself, and the member's name."""
    for owner, name in filter(None, map(_member, walk(code))):
        if isinstance(owner, typed.Local) and owner.variable in candidates:
            yield owner, name


def _is_bare(candidate: typed.Local) -> bool:
    return candidate.span.text != "it"


def _has(asker: Kind | None, name: str) -> bool:
    return asker is not None and (name in asker.attributes or name in asker.routines)


class _Finder:
    def __init__(self, report: Report, analysis: Analysis) -> None:
        self._report, self._analysis = report, analysis
        # A bare name that two kinds have, or that is also a parameter, has been warned of already.
        self._told = {each.location for each in report.diagnostics}
        self._seen: set[Node] = set()
        self._shapes: dict[Node, int] = {}
        self._numbers: dict[Hashable, int] = {}

    def look_at(self, node: typed.Apply | typed.Call, asker: Kind | None, candidates: set[Variable]) -> None:
        if node in self._seen:
            return
        self._seen.add(node)
        if isinstance(node, typed.Call):
            self._call(node, asker, candidates)
        elif node.name in ("+", "-", *_COMPARISONS):
            added, taken = sides = list[typed.Expression](), list[typed.Expression]()
            self._add_terms(node.operands[0], added, taken)
            self._add_terms(node.operands[1], *(sides if node.name == "+" else sides[::-1]))
            self._repeated(added, taken, asker, candidates)
            self._spelt_both_ways(sides, asker, candidates)
        elif node.name in (*_QUOTIENTS, "Min", "Max"):
            self._repeated(node.operands[:1], node.operands[1:], asker, candidates)

    def _add_terms(self, node: typed.Expression, added: list[typed.Expression], taken: list[typed.Expression]) -> None:
        node = _plain(node)
        if isinstance(node, typed.Apply) and node.name in ("+", "-"):
            self._seen.add(node)
            self._add_terms(node.operands[0], added, taken)
            self._add_terms(node.operands[1], *((added, taken) if node.name == "+" else (taken, added)))
        else:
            added.append(node)

    def _shape(self, part: object) -> Hashable:
        """The same for code that means the same, however it is spelt."""
        if isinstance(part, typed.Convert):
            return self._shape(part.value)
        if not isinstance(part, Node):
            return tuple(map(self._shape, part)) if isinstance(part, tuple) else part
        if part not in self._shapes:
            fields = type(part), *(self._shape(value) for name, value in vars(part).items() if name != "span")
            self._shapes[part] = self._numbers.setdefault(fields, len(self._numbers))
        return self._shapes[part]

    def _repeated(self, left: Side, right: Side, asker: Kind | None, candidates: set[Variable]) -> None:
        """One value of the candidate's stands on both sides."""
        on_the_left = {self._shape(each): each for each in left}
        for term in right:
            twin = on_the_left.get(self._shape(term))
            if twin is None or Effect.DRAWS in self._analysis.of(term):
                continue
            if mentions := list(_mentions((term, twin), candidates)):
                self._warn(*max(mentions, key=lambda each: _is_bare(each[0])), asker)
            elif isinstance(term, typed.Local) and term.variable in candidates:
                hint = "write 'self' for the asker; " * bool(asker) + "'it' is always the innermost query's candidate"
                self._report.warn(term.span, "this compares the candidate with itself", hint)

    def _spelt_both_ways(self, sides: Sequence[Side], asker: Kind | None, candidates: set[Variable]) -> None:
        """Whoever writes `it.x` on one side and `x` on another, and has an `x`, takes them for two things."""
        mentions = [(n, *each) for n, side in enumerate(sides) for each in _mentions(tuple(side), candidates)]
        written_out = {(owner.variable, name): n for n, owner, name in mentions if not _is_bare(owner)}
        if not written_out:
            return
        members = filter(None, map(_member, walk(tuple(map(tuple, sides)))))
        askers_own = {name for owner, name in members if isinstance(owner, typed.Self)}
        for side, owner, name in mentions:
            if _is_bare(owner) and written_out.get((owner.variable, name), side) != side:
                if _has(asker, name) and name not in askers_own:
                    self._warn(owner, name, asker)

    def _call(self, node: typed.Call, asker: Kind | None, candidates: set[Variable]) -> None:
        """As in `distance(it.x, x)`, `distanceTo(it)` and `it.distanceTo(x)`."""
        self._spelt_both_ways([[each] for each in node.arguments], asker, candidates)
        owner, arguments = node.owner, list(map(_plain, node.arguments))
        if not isinstance(owner, typed.Local) or owner.variable not in candidates:
            return
        if _is_bare(owner):
            passes_it = any(isinstance(each, typed.Local) and each.variable is owner.variable for each in arguments)
            suspects = [(owner, node.routine.name)] * passes_it
        else:
            attributes = tuple(each for each in arguments if isinstance(each, typed.AttributeOf))
            suspects = list(_mentions(attributes, {owner.variable}))
        for candidate, name in suspects:
            if _is_bare(candidate) and _has(asker, name):
                self._warn(candidate, name, asker)

    def _warn(self, candidate: typed.Local, name: str, asker: Kind | None) -> None:
        if (where := candidate.span.location) in self._told:
            return
        self._told.add(where)
        cause = f"in a query, a bare '{name}' is it.{name}" if _is_bare(candidate) else f"both sides are it.{name}"
        hint = f"put the other value in a local first, as in: let wanted = event.{name}"
        if _has(asker, name):
            hint = f"write self.{name} for the asker's"
        elif asker is None:
            hint = f"there is no self.{name} here: name the other instance, or ask in a function of the kind"
        self._report.warn(where, f"this compares the candidate with itself: {cause}", hint)
