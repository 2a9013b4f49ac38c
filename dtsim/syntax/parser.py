"""Parses one file.

Takes a Source and gives a syntax tree no deeper than MAX_NESTING, or None after reporting why not.
Tokens are fed to Lark one at a time, which lets most keywords serve as names and lets common slips
(`&&`, `=` for `==`) be reported without ending the parse.
"""

import hashlib
import io
import itertools
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import lark
from lark import Lark, Token, UnexpectedToken
from lark.lark import PostLex
from lark.parsers.lalr_analysis import Shift
from lark.parsers.lalr_interactive_parser import InteractiveParser

from dtsim.support.cache import kept
from dtsim.support.diagnostics import ModelError, Report, Source, Span, failure
from dtsim.support.nodes import MAX_NESTING
from dtsim.support.recursion import deep_recursion
from dtsim.support.resources import shipped
from dtsim.syntax import ast, brackets, mistakes
from dtsim.syntax.build import build, too_deep

# Where a name could stand too, these are keywords only in front of certain words.
_ONLY_BEFORE = {"list": ("of",), "any": ("of",), "instance": ("from",), "instances": ("from",)}
_ONLY_BEFORE |= {"optional": ("instances",)}
_AFTER_A_NAME = frozenset({":", "=", "+=", "-=", "*=", "/="})
_TOKENS_AT_ONCE = 20_000


def grammar() -> str:
    return (shipped("grammar") / "dtsim.lark").read_text(encoding="utf-8")


class _KeepStrays(PostLex):
    """Stops Lark from dropping the one terminal that no rule uses."""

    always_accept = ("STRAY",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        return stream


@cache
def _lark() -> Lark:
    """Lark's own cache would not notice damage to its tables, and a model would then be misread."""

    def tables() -> bytes:
        parser = Lark(
            grammar(),
            parser="lalr",
            lexer="basic",
            propagate_positions=True,
            postlex=_KeepStrays(),
            start=["start", "expression"],
        )
        parser.save(saved := io.BytesIO())
        return saved.getvalue()

    source = f"{lark.__version__} {sys.version} {__name__} {grammar()}".encode() + Path(__file__).read_bytes()
    return Lark.load(io.BytesIO(kept(".parser", source, tables)))


@cache
def syntax_fingerprint() -> str:
    """Of all that a syntax tree depends on, but for its text."""
    here = Path(__file__).parent
    code = [
        *sorted(here.glob("[!.]*.py")),
        *(here.parent / "support" / name for name in ("diagnostics.py", "nodes.py")),
    ]
    return hashlib.sha256(f"{sys.version} {grammar()}".encode() + b"".join(map(Path.read_bytes, code))).hexdigest()


def parse(source: Source, report: Report) -> ast.File | None:
    file: ast.File | None = _parse(source, report, "start")
    return file


def parse_expression(source: Source, report: Report) -> ast.Expression | None:
    expression: ast.Expression | None = _parse(source, report, "expression")
    return expression


@deep_recursion()
def _parse(source: Source, report: Report, rule: str) -> Any:
    try:
        return build(_Feeder(source, report, rule).parse(), source, report)
    except ModelError as error:
        report.extend(error.diagnostics)
        return None


class _Feeder:
    def __init__(self, source: Source, report: Report, rule: str) -> None:
        self.source = source
        self.report = report
        self.parser: InteractiveParser = _lark().parse_interactive(source.text, rule)
        end = len(source.text.rstrip())
        last = Token("$END", "", start_pos=end, end_pos=end)
        self.unread = itertools.chain(self.parser.lexer_thread.lex(self.parser.parser_state), [last])
        self.tokens = [next(self.unread)]
        self.open_brackets: list[int] = []  # their positions among the tokens

    def parse(self) -> lark.Tree[Token]:
        """The file is read as it is parsed, so that a vast one with an early fault is refused at once."""
        for position, token in enumerate(self.tokens):
            if position + 1 == len(self.tokens):
                if position and self._is_far_too_deep():
                    raise too_deep(self._span(token))
                self.tokens += itertools.islice(self.unread, _TOKENS_AT_ONCE)
            try:
                tree: lark.Tree[Token] = self.parser.feed_token(self._read(position, token))
            except UnexpectedToken:
                raise self._unexpected(position) from None
            self._track_brackets(position, token)
        return tree

    def _is_far_too_deep(self) -> bool:
        """Whether what is open is nested so deeply that there is no need to wait for the exact count."""
        stack = self.parser.parser_state.value_stack
        spines = stack[-8:]
        for _ in range(2 * MAX_NESTING):
            spines = [each.children[0] for each in spines if isinstance(each, lark.Tree) and each.children]
            if not spines:
                break
        return bool(spines) or len(stack) > 40 * MAX_NESTING

    def _span(self, token: Token) -> Span:
        return Span(self.source, token.start_pos or 0, token.end_pos or 0)

    def _read(self, position: int, token: Token) -> Token:
        """The token as the parser should take it here."""
        if token.type == "NAME":
            if not token.isidentifier():
                raise failure(self._span(token), *mistakes.odd_letter(token))
        elif token.isidentifier():
            if token not in mistakes.RESERVED and not self._is_keyword(token, self.tokens[position + 1]):
                return token.update("NAME")
        elif token in mistakes.RESPELLINGS and (token != "=" or self._in_condition()):
            right, terminal = mistakes.RESPELLINGS[token]
            if self._accepts(terminal):
                self.report.error(self._span(token), *mistakes.misspelt_operator(token, right))
                return token.update(terminal, right)
        return token

    def _is_keyword(self, word: Token, following: Token) -> bool:
        if not self._accepts(word.type):
            return False
        if not self._accepts("NAME"):
            return True
        if word in _ONLY_BEFORE:
            return following in _ONLY_BEFORE[word]
        return following not in _AFTER_A_NAME

    def _accepts(self, terminal: str) -> bool:
        """Whether the terminal can come next. LALR merges look-aheads, so this has to try the reductions."""
        table, stack = self.parser.parser_state.parse_conf.states, self.parser.parser_state.state_stack
        kept, pushed = len(stack), list[Any]()
        while terminal in (row := table[pushed[-1] if pushed else stack[kept - 1]]):
            action, rule = row[terminal]
            if action is Shift:
                return True
            kept -= max(0, len(rule.expansion) - len(pushed))
            del pushed[max(0, len(pushed) - len(rule.expansion)) :]
            pushed.append(table[pushed[-1] if pushed else stack[kept - 1]][rule.origin.name][1])
        return False

    def _in_condition(self) -> bool:
        return bool(self.open_brackets) and self.tokens[self.open_brackets[-1]] == "("

    def _track_brackets(self, position: int, token: Token) -> None:
        if token in ("(", "[", "{"):
            self.open_brackets.append(position)
            if len(self.open_brackets) > 2 * MAX_NESTING:
                raise too_deep(self._span(token))
        elif token in (")", "]", "}"):
            self.open_brackets.pop()

    def _unexpected(self, position: int) -> ModelError:
        spellings = {
            terminal.name: terminal.pattern.value for terminal in _lark().terminals if terminal.pattern.type == "str"
        }
        self.tokens += itertools.islice(self.unread, 10 * _TOKENS_AT_ONCE)
        words = [str(token) for token in self.tokens]
        # Brackets can be paired only if the whole file has been read.
        is_whole = self.tokens[-1].type == "$END"
        expected = {spellings.get(name, f"<{name}>") for name in self.parser.accepts()}
        situation = mistakes.Situation(
            before=words[max(0, position - 200) : position],
            found=words[position],
            after=words[position + 1 : position + 3],
            headings=[words[max(0, each - 2) : each] for each in self.open_brackets],
            # A parameter's name could go on as a cell's, but that is seldom what is missing.
            expected={"="} if expected == {"=", ".", "["} else expected,
            has_extra_closer=is_whole
            and any(words.count(left) < words.count(right) for left, right in brackets.CLOSERS.items()),
            unclosed=brackets.unclosed([self._span(token) for token in self.tokens], position) if is_whole else None,
        )
        return failure(self._span(self.tokens[position]), *mistakes.explain(situation))
