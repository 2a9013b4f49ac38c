"""Guesses which bracket was never closed. The parser finds out only much later, but the indentation shows it."""

from collections.abc import Sequence

from dtsim.support.diagnostics import Span

CLOSERS = {"(": ")", "[": "]", "{": "}"}


def unclosed(tokens: Sequence[Span], stop: int) -> Span | None:
    """The likeliest, among the brackets before the token at `stop` of which the file has too few closers."""
    words = [each.source.text[each.start : each.end] for each in tokens]
    lacking = {left for left, right in CLOSERS.items() if words.count(left) > words.count(right)}
    opened: list[tuple[Span, int]] = []
    margin, end = 0, 0
    for token, word in zip(tokens[: stop + 1], words, strict=False):
        before = token.source.text[end : token.start]
        if "\n" in before and word:
            margin = len(before.rpartition("\n")[2].expandtabs(4))
            if opened and opened[-1][0].text in lacking and _has_left(word, margin, *opened[-1]):
                return opened[-1][0]
        end = token.end
        if word in CLOSERS:
            opened.append((token, margin))
        elif word in CLOSERS.values() and token is not tokens[stop] and opened:
            opened.pop()
    return next((each for each, _ in reversed(opened) if each.text in lacking), None)


def _has_left(word: str, margin: int, bracket: Span, own_margin: int) -> bool:
    """Whether a line that starts so can no longer be inside the bracket. A `;` may lead a line under its brace."""
    return margin < own_margin or (margin == own_margin > 0 and word not in (CLOSERS[bracket.text], ";", "{"))
