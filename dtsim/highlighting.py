"""A Pygments lexer for kinds, worlds and environments."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from dtsim.model.signatures import ACTIONS, BREEDERS, FUNCTIONS, QUERIES, SAMPLERS, SPECIAL

SECTIONS = (
    *("Kind", "Attributes", "Key", "Events", "Statistics", "Functions", "Decisions", "Behavior", "Behaviour"),
    *("World", "Parameters", "Outputs", "Environment", "Scenarios", "Sweep", "Vary"),
)
CONTROL = ("ask", "choose", "roughly", "for", "while", "let", "return", "break")
# These are also good names, so they are keywords only in front of a word, a text or a brace.
LEADING = (
    *("extends", "external", "on", "in", "of", "by", "as", "with", "from", "optional", "priority", "shuffled"),
    *("decision", "question", "leaf", "tree", "depth"),
)
# And these only in front of a parenthesis.
OPENING = ("at", "every", "use", "within", "priority", "latin", "sobol")
TYPES = ("integer", "real", "boolean", "text", "stream", "instance", "instances")
BUILT_IN = (*FUNCTIONS, *SPECIAL, *QUERIES, *SAMPLERS, *BREEDERS, *ACTIONS, "Within")
_NAME = r"[^\W\d]\w*"


class DtsimLexer(RegexLexer):
    name = "dtsim"
    aliases = ("dtsim",)
    filenames = ("*.kind", "*.world", "*.environment")
    mimetypes = ("text/x-dtsim",)

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"//.*", Comment.Single),
            (r"(?s)/\*.*?(\*/|\Z)", Comment.Multiline),
            (r'"(?:[^"“”\n]|""|“[^"“”\n]*”)*"|["“”„](?:[^"“”\n]|"")*["“”]?', String),
            (r"\d*\.\d+([eE][+-]?\d+)?|\d+[eE][+-]?\d+", Number.Float),
            (r"\d+", Number.Integer),
            (r"\.\.", Operator),
            (rf"(\.)({_NAME})", bygroups(Punctuation, Name.Attribute)),
            (words(("yes", "no", "else"), suffix=r"(?=\s*:)"), Keyword),
            (words(("and", "or", "not", "div"), suffix=r"\b"), Operator.Word),
            (words(("true", "false", "none", "Infinity"), suffix=r"\b"), Keyword.Constant),
            (rf"(function|procedure)([ \t]+)({_NAME})", bygroups(Keyword, Whitespace, Name.Function)),
            (rf"(event)([ \t]+)({_NAME})(?=\s*(?:\{{|priority|shuffled))", bygroups(Keyword, Whitespace, Name.Class)),
            (words(("self", "event", "super", "it", "row"), suffix=r"\b"), Name.Builtin.Pseudo),
            (words(SECTIONS, suffix=r"\b(?!\s*[:=])"), Keyword.Declaration),
            (words(CONTROL, suffix=r"\b(?!\s*[:=])"), Keyword),
            (words(LEADING, suffix=r'(?=[ \t]+(?!(?:and|or|div)\b)[\w"“{\[]|[ \t]*\{)'), Keyword),
            (words(OPENING, suffix=r"(?=\s*\()"), Keyword),
            (r"(list|any)(?=\s+of\b)", Keyword),
            (words(TYPES, suffix=r"\b(?!\s*:)"), Keyword.Type),
            (words(BUILT_IN, suffix=r"(?=\s*\()"), Name.Builtin),
            (r"[A-Z][A-Z_0-9]+\b", Name.Class),
            (_NAME, Name),
            (r"[-+*/%^<>=!]=?", Operator),
            (r"[()\[\]{}:;,.]", Punctuation),
            (r".", Text),
        ]
    }
