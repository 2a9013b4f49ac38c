"""The names that all files share: kinds and events, the user's own and each library's."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from dtsim.check.names.hints import hint_for
from dtsim.check.names.loader import Loader, Unit
from dtsim.model.basic import BOOLEAN, INSTANCE, INTEGER, REAL, STREAM, TEXT, UNKNOWN
from dtsim.model.symbols import FLOW, Decision, Event, Kind, ListOf, Parameter, Type, World
from dtsim.support.diagnostics import Report, Where, did_you_mean
from dtsim.support.resources import LIBRARIES
from dtsim.support.text import listed
from dtsim.syntax import ast

BASIC_TYPES = {str(basic): basic for basic in (INTEGER, REAL, BOOLEAN, TEXT, STREAM, INSTANCE)}
_ALWAYS_THERE = ("pool", "schedule", "buffer")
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
        self.world: World | None = None
        self.parameters_seen: dict[Unit, dict[str, Parameter]] = {}  # by each kind
        self._files_known = len(loader.kinds)
        self._wanted_from_flow: dict[str, tuple[Unit, Where]] = {}
        loader.lacks_a_kind = False

    @property
    def is_stale(self) -> bool:
        """Whether a file has been loaded since these names were made."""
        return len(self.loader.kinds) > self._files_known

    def load_last_resorts(self) -> None:
        """Only when no other file is left to load, as any might declare one of those names."""
        if not self.is_stale:
            for name, (origin, where) in self._wanted_from_flow.items():
                self.loader.named(f"{FLOW}/{name}.kind", origin, where)

    def find_kind(self, word: str, origin: Unit, where: Where) -> Kind | None:
        return self.find_kind_at_hand(word, origin, where) or self._from_flow(word, origin, where)

    def _from_flow(self, word: str, origin: Unit, where: Where) -> Kind | None:
        if (FLOW, word) not in self.kinds and word in _ALWAYS_THERE:
            self._wanted_from_flow.setdefault(word, (origin, where))
        return self.kinds.get((FLOW, word))

    def find_kind_at_hand(self, word: str, origin: Unit, where: Where) -> Kind | None:
        """Any but one that `flow` offers for a bare name."""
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
        loaded = self._from_a_library(self.kinds, name, where, but=FLOW)
        if loaded is None:
            for used in sorted({unit.library for unit in self.loader.kinds.values() if unit.library} - {FLOW}):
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

    def _from_a_library(
        self, table: Mapping[tuple[str | None, str], Named], name: str, where: Where, but: str = ""
    ) -> Named | None:
        found = [table[library, name] for library in LIBRARIES if (library, name) in table and library != but]
        if len(found) > 1:
            choices = listed((f"'{each}'" for each in found), "or")
            self.report.error(where, f"more than one library has '{name}'", f"write {choices}")
        return found[0] if found else None

    def kind(self, name: ast.Name, origin: Unit) -> Kind | None:
        found = self.find_kind(name.word, origin, name.span)
        if found is None:
            # Once a file has been loaded, all this is done again, and a hint would be wasted.
            self.unknown(name, "kind", None if self.is_stale else self._instead_of_kind(name.word, origin))
        return found

    def needed_kind(self, name: ast.Name, origin: Unit) -> Kind | None:
        """That of a world's line or of `extends`, without which much else would seem unknown."""
        found = self.find_kind(name.word, origin, name.span)
        if found is None:
            self.loader.lacks_a_kind = True
            if not self.loader.lacks_a_file:
                self.report.error(name.span, f"unknown kind '{name.word}'", self._instead_of_kind(name.word, origin))
        return found

    def _instead_of_kind(self, word: str, origin: Unit) -> str:
        library, _, name = word.rpartition(".")
        if library and name == "kind":
            return f'write {library} alone, or the file in quotes: "{word}"'
        if library:
            known = (f"{library}.{Path(file).stem}" for file in self.loader.offered(origin, Path(library)))
            return did_you_mean(word, known) or f"the libraries are {listed(LIBRARIES)}; quote a file of your own"
        close = did_you_mean(word, [*self.kind_names(origin), *_ALWAYS_THERE])
        return close or f"a kind is looked for in a file named {word}.kind, and before 'World' in the world's file"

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
        found = BASIC_TYPES.get(word) or self.find_kind_at_hand(word, origin, written.span)
        if not found and (decision := self.find_decision(word, origin, written.span)):
            return decision
        stored = None if found else self.find_event(word, origin, written.span)
        if stored:
            self.stored_events.add(stored)
        elif not found:
            found = self._from_flow(word, origin, written.span)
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
