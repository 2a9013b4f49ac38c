"""The names that all files share: kinds and events, the user's own and each library's."""

from collections.abc import Mapping
from typing import TypeVar

from dtsim.check.names.hints import hint_for
from dtsim.check.names.loader import Loader, Unit
from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, REAL, STREAM, TEXT, UNKNOWN
from dtsim.model.symbols import Decision, Event, Kind, ListOf, Type
from dtsim.support.diagnostics import Report, Where, did_you_mean
from dtsim.support.resources import LIBRARIES
from dtsim.support.text import listed
from dtsim.syntax import ast

BASIC_TYPES = {str(basic): basic for basic in (INTEGER, REAL, BOOLEAN, TEXT, STREAM, INSTANCE)}
Named = TypeVar("Named", Kind, Event, Decision)


class Namespace:
    """Looking up a kind may load its file. The kind is then unknown until the check starts over."""

    def __init__(self, loader: Loader, report: Report) -> None:
        self.loader = loader
        self.report = report
        self.built_in = {name: Event(name, None, None) for name in ("INIT", "START", "END")}
        self.kinds: dict[tuple[str | None, str], Kind] = {}
        self.events: dict[tuple[str | None, str], Event] = {}
        self.decisions: dict[tuple[str | None, str], Decision] = {}
        self.by_unit: dict[Unit, Kind] = {}
        self.unknown_events: set[str] = set()
        self.stored_events: set[Event] = set()

    def find_kind(self, word: str, origin: Unit, where: Where) -> Kind | None:
        library, _, name = word.rpartition(".")
        if library and library not in LIBRARIES:
            return None
        home = library or origin.library
        if (home, name) in self.kinds:
            return self.kinds[home, name]
        unit = self.loader.named(f"{home}/{name}.kind" if library else f"{name}.kind", origin, where)
        if unit or home:
            kind = self.by_unit.get(unit) if unit else None
            return kind if kind and kind.name == name else None
        loaded = self._from_a_library(self.kinds, name, where)
        if loaded is None:
            for used in sorted({unit.library for unit in self.loader.kinds.values() if unit.library}):
                self.loader.named(f"{used}/{name}.kind", origin, where)
        return loaded

    def find_event(self, word: str, origin: Unit, where: Where) -> Event | None:
        library, _, name = word.rpartition(".")
        home = library or origin.library
        found = self.built_in.get(word) or self.events.get((home, name))
        found = found or (None if home else self._from_a_library(self.events, name, where))
        if found is None:
            self.unknown_events.add(name)
        return found

    def find_decision(self, word: str, origin: Unit, where: Where) -> Decision | None:
        library, _, name = word.rpartition(".")
        home = library or origin.library
        return self.decisions.get((home, name)) or (None if home else self._from_a_library(self.decisions, name, where))

    def _from_a_library(self, table: Mapping[tuple[str | None, str], Named], name: str, where: Where) -> Named | None:
        found = [table[library, name] for library in LIBRARIES if (library, name) in table]
        if len(found) > 1:
            choices = listed((f"'{each}'" for each in found), "or")
            self.report.error(where, f"more than one library has '{name}'", f"write {choices}")
        return found[0] if found else None

    def kind(self, name: ast.Name, origin: Unit) -> Kind | None:
        found = self.find_kind(name.word, origin, name.span)
        if found is None:
            hint = did_you_mean(name.word, self.kind_names(origin))
            self.unknown(name, "kind", hint or f"a kind is looked for in a file named {name.word}.kind")
        return found

    def event(self, name: ast.Name, origin: Unit) -> Event | None:
        found = self.find_event(name.word, origin, name.span)
        if found is None:
            hint = did_you_mean(name.word, self.event_names())
            self.unknown(name, "event", hint or f"declare it in a kind: Events {{ event {name.word} {{}} }}")
        return found

    def type(self, written: ast.TypeName, origin: Unit) -> Type:
        if isinstance(written, ast.ListType):
            item = self.type(written.item, origin)
            if isinstance(item, ListOf | Decision) or item is STREAM:
                what = "stream" if item is STREAM else "list" if isinstance(item, ListOf) else "tree"
                hint = "keep the instances that hold the trees" if what == "tree" else None
                self.report.error(written.span, f"a list cannot hold a {what}", hint)
                return UNKNOWN
            return ListOf(item)
        word = written.word
        found = BASIC_TYPES.get(word) or self.find_kind(word, origin, written.span)
        if not found and (decision := self.find_decision(word, origin, written.span)):
            return decision
        stored = None if found else self.find_event(word, origin, written.span)
        if stored:
            self.stored_events.add(stored)
        if not found and not stored:
            own = [*self.kind_names(origin), *self.event_names(), *(x for _, x in self.decisions)]
            hint = hint_for(word, "type", BASIC_TYPES, own)
            self.unknown(written, "type", hint or f"a kind is looked for in a file named {word}.kind")
        return found or stored or UNKNOWN

    def unknown(self, name: ast.Name, what: str, hint: str | None) -> None:
        # The name may well be declared in the file that could not be read.
        if not self.loader.incomplete:
            self.report.error(name.span, f"unknown {what} '{name.word}'", hint)

    def kind_names(self, origin: Unit) -> list[str]:
        files = (file.removesuffix(".kind") for file in self.loader.offered(origin))
        return [*(name for _, name in self.kinds), *files]

    def event_names(self) -> list[str]:
        return [*self.built_in, *(name for _, name in self.events)]


def dotted(node: ast.Expression) -> ast.Name | None:
    """An expression that could name a kind or an event (`shop`, `rm.product`) as one Name."""
    match node:
        case ast.Name():
            return node
        case ast.Member(owner=ast.Name(word=library), name=name) if library in LIBRARIES:
            return ast.Name(node.span, f"{library}.{name.word}")
    return None
