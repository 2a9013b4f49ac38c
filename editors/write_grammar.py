"""Writes the TextMate grammar from the lexer's lists of words. Run it when the language gains one."""

import json
from collections.abc import Iterable
from pathlib import Path

from dtsim.highlighting import BUILT_IN, CONTROL, LEADING, OPENING, SECTIONS, TYPES

PATH = Path(__file__).parent / "vscode" / "dtsim.tmLanguage.json"
_NAME = r"[^\W\d]\w*"


def _any(words: Iterable[str], then: str = r"\b") -> str:
    return rf"\b(?:{'|'.join(words)}){then}"


def _named(pattern: str, *scopes: str) -> dict[str, object]:
    return {"match": pattern, "captures": {str(n): {"name": f"{x}.dtsim"} for n, x in enumerate(scopes, 1)}}


def grammar() -> str:
    not_a_name = r"\b(?!\s*[:=])"
    plain = [
        ("comment.line.double-slash", "//.*"),
        ("string.quoted.double", r'"(?:[^"“”\n]|""|“[^"“”\n]*”)*"|["“”„](?:[^"“”\n]|"")*["“”]?'),
        ("constant.numeric", r"(?<!\w)(?:\d*\.\d+|\d+)(?:[eE][+-]?\d+)?"),
        ("keyword.operator", r"\.\."),
        ("variable.other.property", rf"\.{_NAME}"),
        ("keyword.control", _any(("yes", "no", "else"), r"(?=\s*:)")),
        ("keyword.operator.word", _any(("and", "or", "not", "div"))),
        ("constant.language", _any(("true", "false", "none", "Infinity"))),
        ("variable.language", _any(("self", "event", "super", "it", "row"))),
        ("storage.type", _any(SECTIONS, not_a_name)),
        ("keyword.control", _any(CONTROL, not_a_name)),
        ("keyword.other", _any(LEADING, r'(?=[ \t]+(?!(?:and|or|div)\b)[\w"“{\[]|[ \t]*\{)')),
        ("keyword.other", _any(OPENING, r"(?=\s*\()")),
        ("keyword.other", r"\b(?:list|any)(?=\s+of\b)"),
        ("support.type", _any(TYPES, r"\b(?!\s*:)")),
        ("support.function", _any(BUILT_IN, r"(?=\s*\()")),
        ("entity.name.type", r"\b[A-Z][A-Z_0-9]+\b"),
        ("keyword.operator", r"[-+*/%^<>=!]=?"),
    ]
    patterns = [
        {"name": "comment.block.dtsim", "begin": r"/\*", "end": r"\*/"},
        _named(rf"\b(function|procedure)[ \t]+({_NAME})", "storage.type", "entity.name.function"),
        _named(rf"\b(event)[ \t]+({_NAME})(?=\s*(?:\{{|priority|shuffled))", "storage.type", "entity.name.type"),
        *({"name": f"{scope}.dtsim", "match": pattern} for scope, pattern in plain),
    ]
    whole = {"name": "dtsim", "scopeName": "source.dtsim", "fileTypes": ["kind", "world", "environment"]}
    return json.dumps(whole | {"patterns": patterns}, indent=2) + "\n"


if __name__ == "__main__":
    PATH.write_text(grammar(), encoding="utf-8", newline="\n")
