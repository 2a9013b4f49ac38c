"""Random streams: their keys, their seeding, and the draws that everything else is built on."""

import hashlib
import math
from collections.abc import Callable
from functools import cache

from dtsim.core.builder import op, real
from dtsim.core.nodes import BOOL, INT, REAL, STREAM, TRUE, Expr, Global, Operand, const
from dtsim.lower.context import Code, outlined

# Every stream's key is mixed from this one, which depends on the seed and the replication alone.
ROOT_KEY = Global(INT, "root key")
# Until this is set, a replication has done just what any other would.
MET_CHANCE = Global(BOOL, "met chance")
_LAYERS = 256


def _signed(word: int) -> int:
    return (word + 2**63) % 2**64 - 2**63


# The constants of SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's variant 13 of its finaliser.
_GOLDEN = 0x9E3779B97F4A7C15
_MULTIPLIERS = (_signed(0xBF58476D1CE4E5B9), _signed(0x94D049BB133111EB))


def text_hash(text: str) -> int:
    digest = hashlib.blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@outlined(INT)
def _scramble(b: Code, word: Expr) -> Expr:
    for places, multiplier in zip((30, 27), _MULTIPLIERS, strict=True):
        word = b.let(op(INT, "wrap*", op(INT, "xor", word, op(INT, "shift", word, places)), multiplier))
    return op(INT, "xor", word, op(INT, "shift", word, 31))


def mix(b: Code, key: Expr, *parts: Operand | str) -> Expr:
    """A new key from a key and numbers or fixed words."""
    for part in parts:
        if isinstance(part, str):
            spread: Expr = const(text_hash(part))
        else:
            spread = _scramble(b, op(INT, "wrap+", part, _signed(_GOLDEN)))
        key = _scramble(b, op(INT, "wrap+", key, spread))
    return key


def seed(b: Code, stream: Expr, key: Expr) -> None:
    state = [_scramble(b, op(INT, "wrap+", key, _signed(step * _GOLDEN))) for step in (1, 2, 3)]
    b.do("seed", stream, *state)


def shared(*name: str) -> Expr:
    """A stream that belongs to no instance."""
    return Global(STREAM, ("stream", *name))


def _draw(b: Code, stream: Expr) -> Expr:
    b.set(MET_CHANCE, TRUE)
    return b.do("draw", stream, result=INT)


def bits(b: Code, stream: Expr) -> Expr:
    """63 random bits."""
    return op(INT, "shift", _draw(b, stream), 1)


def unit(b: Code, stream: Expr) -> Expr:
    """Uniform on [0, 1)."""
    return real(op(INT, "shift", _draw(b, stream), 11)) * 2.0**-53


@outlined(INT, "inline")
def below(b: Code, stream: Expr, bound: Expr) -> Expr:
    """Uniform on 0 .. bound - 1, with no bias (Lemire, 2019). The bound is unsigned and not 0."""
    word = b.variable(_draw(b, stream))
    with b.if_(op(BOOL, "unsigned<", op(INT, "wrap*", word, bound), bound)):
        b.set(word, _redraw(b, stream, bound, word))
    return op(INT, "high*", word, bound)


@outlined(INT, "cold")
def _redraw(b: Code, stream: Expr, bound: Expr, word: Expr) -> Expr:
    # The products to refuse are those below 2^64 mod bound, worked out here with signed numbers only.
    refused = b.variable(op(INT, "wrap-", 0, bound))
    with b.if_(bound > 0):
        half = op(INT, "mod", op(INT, "shift", refused, 1), bound)
        b.set(refused, op(INT, "wrap+", op(INT, "wrap*", half, 2), op(INT, "mod", refused, 2)))
    with b.if_(~op(BOOL, "unsigned<", refused, bound)):
        b.set(refused, op(INT, "wrap-", refused, bound))
    with b.while_(op(BOOL, "unsigned<", op(INT, "wrap*", word, bound), refused)):
        b.set(word, _draw(b, stream))
    return word


@outlined(INT, "inline")
def between(b: Code, stream: Expr, low: Expr, high: Expr) -> Expr:
    count = b.let(op(INT, "wrap+", op(INT, "wrap-", high, low), 1))
    with b.if_(count.eq(0)):
        b.return_(_draw(b, stream))
    return op(INT, "wrap+", low, below(b, stream, count))


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], start: float, tail: float
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The right edge of each layer, from the base up to 0 at the peak, and the density there."""
    area = start * density(start) + tail
    edges = [area / density(start), start]
    while len(edges) < _LAYERS:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return tuple(edges), tuple(map(density, edges))


@cache
def ziggurat_table(name: str) -> tuple[float, ...]:
    """The tables of Marsaglia and Tsang (2000), from their points at which the tails start."""
    if name.startswith("Exp"):
        start = 7.69711747013104972
        edges, heights = _ziggurat(lambda x: math.exp(-x), lambda y: -math.log(y), start, math.exp(-start))
    else:
        start = 3.6541528853610088
        tail = math.sqrt(math.pi / 2) * math.erfc(start / math.sqrt(2))
        edges, heights = _ziggurat(lambda x: math.exp(-x * x / 2), lambda y: math.sqrt(-2 * math.log(y)), start, tail)
    return edges if name.endswith("Edge") else heights


def chance_of_yes(b: Code, stream: Expr, gap: Expr, temperature: Expr) -> Expr:
    """The answer to a `roughly` question that the exact one fails by `gap`."""
    return unit(b, stream) < const(1.0) / (op(REAL, "exp", gap / temperature) + 1)
