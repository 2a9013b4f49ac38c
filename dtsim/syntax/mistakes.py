"""The wording of syntax errors: what was expected, in plain words, and what to write instead."""

from dataclasses import dataclass

from dtsim.support.diagnostics import Span, did_you_mean
from dtsim.support.text import listed
from dtsim.syntax.brackets import CLOSERS

RESERVED = frozenset(
    {"and", "break", "div", "event", "false", "Infinity", "let", "none", "not", "or", "return", "self"}
    | {"super", "true"}
)
# What was written: what is meant, and its terminal in the grammar.
RESPELLINGS = {
    "&&": ("and", "AND"),
    "&": ("and", "AND"),
    "||": ("or", "OR"),
    "|": ("or", "OR"),
    "!": ("not", "NOT"),
    "=": ("==", "EQUAL"),
    "\N{LESS-THAN OR EQUAL TO}": ("<=", "AT_MOST"),
    "\N{GREATER-THAN OR EQUAL TO}": (">=", "AT_LEAST"),
    "\N{NOT EQUAL TO}": ("!=", "UNEQUAL"),
    "\N{MINUS SIGN}": ("-", "MINUS"),
    "\N{EN DASH}": ("-", "MINUS"),
}
_COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})
_OPERATORS = _COMPARISONS | {"+", "-", "*", "/", "%", "^", "div", "and", "or"}
_STARTS_OF_VALUES = frozenset(
    {"<NAME>", "<TEXT>", "<INTEGER>", "<REAL>", "(", "[", "-", "not", "true", "false", "none", "Infinity"}
)
_CLASSES = {
    "<NAME>": "a name",
    "<TEXT>": "a text in double quotes",
    "<INTEGER>": "a whole number",
    "<$END>": "the end of the file",
}
_ASK = "write a question as: ask (condition) { yes: { ... } no: { ... } }"

KINDS_WITH_NO_WORLD = (
    "several kinds can share a file only with a world",
    "add World { ... } after them, or give each kind a file of its own",
)

Wording = tuple[str, str | None]


@dataclass(frozen=True)
class Situation:
    """Where a parse stopped. `found` is empty at the end of the file; `<NAME>` stands for any name."""

    before: list[str]
    found: str
    after: list[str]
    expected: set[str]
    unclosed: Span | None
    has_extra_closer: bool

    @property
    def previous(self) -> str:
        return self.before[-1] if self.before else ""

    @property
    def following(self) -> str:
        return self.after[0] if self.after else ""


def misspelt_operator(written: str, right: str) -> Wording:
    return f"'{written}' cannot stand in an expression", f"write '{right}'"


def odd_letter(word: str) -> Wording:
    odd = next((c for c in word if not f"a{c}".isidentifier()), word[0])
    return f"the character '{odd}' cannot stand here", "a name has letters, digits and '_'"


def out_of_order(before: str, part: str) -> Wording | None:
    """What is wrong, if anything, when one part of a file follows another: 'Kind', 'World' or 'Environment'."""
    if (before, part) in (("Kind", "Kind"), ("Kind", "World"), ("World", "Environment")):
        return None
    if before == part:
        return f"a file holds only one {part}", "join the two, or give this one a file of its own"
    if part == "Environment":
        return "an Environment cannot follow a Kind", "write the kinds, then World { ... }, then the Environment"
    return f"this {part} stands after the {before}", "move it up: write the kinds, then the World, then the Environment"


def explain(at: Situation) -> Wording:
    if at.found in ('"', "“", "”", "„"):
        return "this text has no closing quote", "a text ends with a double quote, on the same line"
    if (at.found, at.following) == ("/", "*") or (at.previous, at.found) == ("/", "*"):
        return "this comment is never closed", "end it with */"
    if not at.found and not at.before:
        return "this file is empty", "a file starts with 'Kind', 'World' or 'Environment'"
    found = f"'{at.found[:40]}'" if at.found else "the end of the file"
    return f"expected {_expectation(at.expected)}, but found {found}", _hint(at)


def _expectation(expected: set[str]) -> str:
    words = []
    rest = expected - {";"}
    if "<REAL>" in rest:
        words.append("a value")
        rest -= _STARTS_OF_VALUES | {"self", "event", "super"}
    elif "*" in rest:
        rest -= {"(", "[", "{", "."}
    rest -= _OPERATORS if "or" in rest else set()
    if "let" in rest:
        words.append("an action")
        rest -= {"<NAME>", "let", "return", "break", "self", "event", "super"}
    words += [_CLASSES.get(word, f"'{word}'") for word in sorted(rest - {"Behaviour"})]
    return listed(words + ["an operator"] * ("*" in expected), "or")


def _hint(at: Situation) -> str | None:
    return _foreign_habit(at) or _misplaced(at) or _misspelt_keyword(at) or _unclosed(at) or _form(at)


def _foreign_habit(at: Situation) -> str | None:
    if at.found in ("if", "elif") or (at.found == "else" and "ask" in at.expected):
        return _ASK
    if at.found == "{" and _callee(at.before) == "if":
        return _ASK + ", outside the [ ]"
    if at.found.lower() in ("and", "or", "not") and not at.found.islower():
        return f"write '{at.found.lower()}'"
    if (at.found, at.following) == (":", "=") and "=" in at.expected:
        return "write '=' to assign"
    if at.previous == "%" and at.before[-2][:1].isdigit():
        return "there are no percentages in a model: write 0.3 for 30%"
    if at.found == "(" and at.before[-2:-1] == ["by"]:
        return "a key is the name of an attribute, or of a function with no arguments that works it out"
    if at.found == "#":
        return "a comment starts with //"
    if at.found in ("'", "\N{LEFT SINGLE QUOTATION MARK}"):
        return "a text stands in double quotes"
    if (at.previous, at.found) == ("*", "*"):
        return "write '^' for a power"
    if at.found == at.following == "+" or at.found == at.following == "-":
        return f"write '{at.found}= 1'"
    if at.found in _COMPARISONS and "and" in at.expected:
        return "write '!=' for 'not equal'" if at.previous == "<" else "join two comparisons with 'and'"
    if at.found == "=" and "==" in at.expected:
        return "write '==' to compare"
    if at.found == "==" and "=" in at.expected:
        return "write '=' to assign"
    if at.found in RESPELLINGS and at.found != "=":
        return f"write '{RESPELLINGS[at.found][0]}'"
    if at.found in ("true", "false") and "yes" in at.expected:
        return "the answers to a question are 'yes' and 'no'"
    if at.previous == "." and at.before[-2].isdigit():
        return "write a digit after the decimal point"
    return None


def _misplaced(at: Situation) -> str | None:
    if at.found in RESERVED and "<NAME>" in at.expected and at.following in (":", "=", "{"):
        return f"'{at.found}' is a reserved word; choose another name" + ", or put it in quotes" * (
            "<TEXT>" in at.expected
        )
    if _splits_a_number(at):
        return "a number has a decimal point, and no mark between thousands: 2.5, 1000"
    if at.found == "," and ";" in at.expected:
        return "write ';' between these, or nothing"
    if at.found == "by" and ")" in at.expected:
        return "a 'for' goes in steps of 1; multiply its variable, or use 'while'"
    if at.previous in RESERVED and at.found in (":", "="):
        return f"'{at.previous}' is a reserved word; choose another name"
    acts = at.following in ("=", "+=", "-=", "*=", "/=", "(") or at.found in ("let", "return", "break")
    if "ask" in at.expected and acts and not _misspelt_keyword(at):
        return "actions stand in square brackets: [ ... ]"
    if "let" in at.expected and (at.previous == "ask" or _callee(at.before) in ("ask", "while")):
        return "a question or a loop stands outside the square brackets; is a ']' missing?"
    if at.found == "=" and ":" in at.expected:
        return "give a type first, as in: price: real = 1.5"
    return None


def _misspelt_keyword(at: Situation) -> str | None:
    keywords = [word for word in at.expected if word.isidentifier()]
    return did_you_mean(at.found, keywords) if at.found.isidentifier() else None


def _splits_a_number(at: Situation) -> bool:
    words = [*at.before[-2:], at.found, *at.after]
    return any(
        a.isdigit() and comma == "," and b.isdigit() for a, comma, b in zip(words, words[1:], words[2:4], strict=False)
    )


def _unclosed(at: Situation) -> str | None:
    if at.unclosed:
        opener = at.unclosed.text
        return f"is a '{CLOSERS[opener]}' missing? The '{opener}' on line {at.unclosed.location.line} is open"
    if at.has_extra_closer and at.found in CLOSERS.values():
        return "there is one closing bracket too many"
    return None


def _form(at: Situation) -> str | None:
    """How the thing that was begun is written."""
    if at.found == "on" and "Behavior" in at.expected:
        return "a handler stands in a section: Behavior { on EVENT { ... } }"
    if at.found in ("function", "procedure", "event") and "Behavior" in at.expected:
        return f"this stands in a section: {'Events' if at.found == 'event' else 'Functions'} {{ {at.found} ... }}"
    if "roughly" in at.expected:
        return _ASK
    if at.expected - {";"} == {"event", "}"}:
        return f"write: event {at.found} {{ }}"
    if at.before[-2:-1] == ["on"]:
        return f"write: on {at.previous} {{ ... }}, and read its fields as event.NAME"
    if (
        "Outputs" in at.expected
        or "instances" in at.expected
        or (at.previous.endswith('.kind"') and ":" in at.expected)
    ):
        return 'a line of a world is written: "shop.kind": 3 instances with { attribute = value }'
    if at.previous in ("World", "Environment"):
        return f"it has no name: write {at.previous} {{"
    if at.expected == {":"} and at.previous in ("yes", "no", "else"):
        return f"write {at.previous}: {{ ... }}"
    if at.expected == {":"} and at.found.isidentifier():
        return "the name comes first, then a colon and the type, as in: price: real"
    if at.expected == {"="}:
        is_unit = at.before[-2][:1].isdigit() and at.found not in (":", "==") and not at.found[:1].isdigit()
        return f"a number has no unit: leave out '{at.previous}'" if is_unit else f"write {at.previous} = VALUE"
    return "is a '{' missing?" if at.has_extra_closer and "{" in at.expected else None


def _callee(before: list[str]) -> str | None:
    """The word in front of the parentheses that were just closed."""
    depth = 0
    for position in range(len(before) - 1, 0, -1):
        depth += (before[position] == ")") - (before[position] == "(")
        if depth == 0:
            return before[position - 1] if before[position] == "(" else None
    return None
