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

_USE = "write: use (POOL) for (DURATION), or use (POOL) { ... } to hold it for as long as a tree takes"
_ASK_USE = "write: ask use (POOL) within (PATIENCE) { yes: { ... } no: { ... } }"
_LINE = 'a line of a world is written: "shop.kind": 3 instances with { attribute = value }, or shop: 3 instances'
_STEPS = ("ask", "use", "choose", "for", "while")
_WAITS = {"wait": "DURATION", "waitUntil": "CONDITION", "abort": "EVENT"}
KINDS_WITH_NO_WORLD = (
    "several kinds can share a file only with a world",
    "add World { ... } after them, or give each kind a file of its own",
)

Wording = tuple[str, str | None]


@dataclass(frozen=True)
class Situation:
    """Where a parse stopped. `found` is empty at the end of the file; `<NAME>` stands for any name.

    `headings` has the two words in front of each bracket that is open, outermost first.
    """

    before: list[str]
    found: str
    after: list[str]
    headings: list[list[str]]
    expected: set[str]
    unclosed: Span | None
    has_extra_closer: bool
    is_file: bool = True

    @property
    def previous(self) -> str:
        return self.before[-1] if self.before else ""

    @property
    def following(self) -> str:
        return self.after[0] if self.after else ""

    @property
    def is_in_a_world(self) -> bool:
        return bool(self.headings) and self.headings[0][-1:] == ["World"]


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
    found = f"'{at.found[:40]}'" if at.found else _CLASSES["<$END>"]
    message = f"expected {_expectation(at.expected) or _CLASSES['<$END>']}, but found {found}"
    return message if at.is_file else message.replace(_CLASSES["<$END>"], "the end of the expression"), _hint(at)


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
    hints = _waiting, _foreign_habit, _misplaced, _misspelt_keyword, _unclosed, _short_tree, _world_line, _form
    return next(filter(None, (hint(at) for hint in hints)), None)


def _waiting(at: Situation) -> str | None:
    """Waits, pools and `every`."""
    value = at.found if at.found[:1].isalnum() and not at.following.startswith(("(", ".")) else "..."
    if at.expected == {"("}:
        if at.previous == "use":
            return _ASK_USE if "ask" in at.before[-3:] else _USE
        follows_use = at.previous == "for" and _callee(at.before[:-1]) in ("use", "priority")
        if follows_use or at.previous in ("priority", "within", "every", "at"):
            return f"this stands in parentheses: write {at.previous} ({value})"
    if "within" in at.expected and at.found == "for":
        return "write: ask use (POOL) within (PATIENCE) { yes: [ wait(DURATION) ] no: { ... } }"
    if "within" in at.expected and "{" not in at.expected:
        return f"{_ASK_USE}; to wait for as long as it takes, leave out 'ask'"
    if at.found == "within" and "for" in at.expected:
        return _ASK_USE
    if "for" in at.expected and "ask" not in at.expected:
        return _USE
    if "of" in at.expected and ")" in at.expected and at.found not in ("{", "[", "for"):
        return "write use (POOL) for one unit, or use (2 of POOL) for more"
    if "ask" in at.expected and _callee(at.before) == "for" and at.found in ("{", "priority"):
        return "'priority' comes before 'for'" if at.found == "priority" else f"{_USE}; not both"
    if at.previous in _WAITS and "+=" in at.expected:
        return f"write {at.previous}({value})"
    if at.found in _WAITS and "ask" in at.expected:
        return f"actions stand in square brackets: [ {at.found}({_WAITS[at.found]}) ]"
    if at.found == "every" and at.expected & {"ask", "Behavior"} and not at.unclosed:
        return "'every' stands beside the handlers in a Behavior, or in a World or an Environment"
    return None


def _short_tree(at: Situation) -> str | None:
    """Only a tree that is one [ ] may go without braces."""
    is_missing = at.expected - {"."} == {"{", "["} and at.found in _STEPS and at.before[-2:-1] != ["on"]
    goes_on = at.previous == "]" and "or" not in at.expected and "let" not in at.expected and at.found in (*_STEPS, "[")
    return "a tree that is more than one [ ... ] stands in braces: { ... }" if is_missing or goes_on else None


def _world_line(at: Situation) -> str | None:
    """Any word may begin a line, so a mistake shows only after it."""
    if not at.is_in_a_world:
        return None
    if len(at.headings) > 1:
        is_kind = at.headings[1][0] == "Kind" or (len(at.headings) == 2 and at.headings[1][0] == "on")
        return "a kind and its handlers stand before the World, and not inside it" if is_kind else None
    if at.expected == {"{"} and at.previous not in ("with", "Parameters", "Outputs"):
        return f"write {' '.join(at.before[-2:])} {{}}, with any attributes in the braces"
    if at.expected >= {":", "<NAME>"}:
        if at.previous == "Environment":
            return "an Environment stands after the World's closing '}'"
        close = did_you_mean(at.previous, ["Parameters", "Outputs"] if at.found == "{" else ["at", "every"])
        lone = f"give it a name: {at.previous} NAME {{ ... }}" if at.found == "{" else None
        return (close if at.found in ("{", "(") else None) or lone or _LINE
    return None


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
    if "let" in at.expected and (at.previous == "ask" or _callee(at.before) in ("ask", "while", "use")):
        return "a question, a loop or a 'use' stands outside the square brackets; is a ']' missing?"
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
        return _LINE
    if at.expected == {"("} and at.before[-2:-1] == ["Sweep"]:
        return "a sweep has no name; a design has a size, as in: Sweep latin (50) { ... }"
    if at.expected == {"="} and at.found in (".", "[") and [each[-1:] for each in at.headings] == [["Environment"]]:
        return "a cell or a column of a table is set in: Parameters { GROUP.COLUMN = VALUE }"
    if at.expected == {",", "]"}:
        return 'a name that is more than one word or number stands in quotes: GROUP["A-1"].COLUMN'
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
