"""A column as its distinct texts, and a number for each row that says which it has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
WIDEST = 64  # bytes of a cell that are compared as whole words
PADDING = bytes(WIDEST + 8)
_MASKS = np.array([256**count - 1 for count in range(9)], np.uint64)
_MIXER, _QUOTE = np.uint64(0x9E3779B97F4A7C15), ord('"')


class Coded(NamedTuple):
    """A text may be listed twice."""

    texts: Sequence[str]
    codes: Integers

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Coded":
        # A workbook's number is equal to the text that looks like it, but is not read like it.
        seen: dict[tuple[type, str], int] = {}
        codes = [seen.setdefault((type(cell), cell), len(seen)) for cell in cells]
        return cls([cell for _, cell in seen], np.array(codes, np.int64))

    def each(self, function: Callable[[str], Any], dtype: Any = bool) -> NDArray[Any]:
        """What the function gives for each row."""
        found: NDArray[Any] = np.array([function(text) for text in self.texts], dtype)[self.codes]
        return found


def numbered(keys: NDArray[Any]) -> tuple[Integers, Integers]:
    """A row that has each distinct key, in the keys' order, and each row's place in that list."""
    codes = distinct(keys)[1]
    rows = np.zeros(codes.max(initial=-1) + 1, np.int64)
    rows[codes] = np.arange(len(codes))
    return rows, codes


def distinct(keys: NDArray[Any]) -> tuple[NDArray[Any], Integers]:
    """As `np.unique` with its inverse, for keys of 64 bits. Where they repeat, it is several times quicker."""
    if keys.dtype.kind == "i" and len(keys) and keys.min() >= 0 and (top := int(keys.max())) < 4 * len(keys):
        is_used = np.zeros(top + 1, bool)
        is_used[keys] = True
        return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]
    ordered = np.sort(keys)
    values = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
    if 8 * len(values) >= len(keys):
        return values, np.unique(keys, return_inverse=True)[1]
    # A hash table, and a search for the few that lost their slot in it.
    bits = len(values).bit_length() + 3
    shift, slots = np.uint64(64 - bits), np.zeros(1 << bits, np.int64)
    slots[(values.view(np.uint64) * _MIXER >> shift).view(np.int64)] = np.arange(len(values))
    codes = slots[(keys.view(np.uint64) * _MIXER >> shift).view(np.int64)]
    lost = np.flatnonzero(values[codes] != keys)
    codes[lost] = values.searchsorted(keys[lost])
    return values, codes


@dataclass(frozen=True)
class Spans:
    """Cells as stretches of UTF-8, which ends in PADDING. A cell in quotes has its inner quotes doubled."""

    data: bytes
    starts: Integers
    ends: Integers
    has_quotes: bool = False

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Spans":
        encoded = [cell.encode() for cell in cells]
        lengths = np.array(list(map(len, encoded)), np.int64)
        return cls(b"".join(encoded) + PADDING, np.cumsum(lengths) - lengths, np.cumsum(lengths))

    def unquoted(self) -> "Spans":
        if not self.has_quotes:
            return self
        is_quoted = (np.frombuffer(self.data, np.uint8)[self.starts] == _QUOTE) & (self.ends > self.starts)
        return replace(self, starts=self.starts + is_quoted, ends=self.ends - is_quoted)

    def texts(self, rows: Any = slice(None)) -> list[str]:
        data, bounds = self.data, zip(self.starts[rows].tolist(), self.ends[rows].tolist(), strict=True)
        found = [data[start:end].decode(errors="replace").strip() for start, end in bounds]
        return [text.replace('""', '"') for text in found] if self.has_quotes else found

    def words(self) -> list[NDArray[np.uint64]]:
        """The first bytes of each cell, eight at a time, filled out with zeros."""
        at_any_byte = np.ndarray((len(self.data) - 7,), "<u8", self.data, strides=(1,))
        lengths = self.ends - self.starts
        offsets = range(0, min(int(lengths.max(initial=0)), WIDEST) or 1, 8)
        words, shortest = [at_any_byte[at:][self.starts] for at in offsets], lengths.min(initial=WIDEST)
        for at, word in zip(offsets, words, strict=True):
            if shortest < at + 8:
                word &= _MASKS[np.clip(np.arange(WIDEST + 1) - at, 0, 8)].take(lengths, mode="clip")
        return words

    def coded(self) -> Coded:
        keys, *others = words = self.words()
        for word in others:
            keys = (keys ^ keys >> np.uint64(29)) * _MIXER + word
        rows, codes = numbered(keys.view(np.int64))
        # A cell that only shares its hash, or its beginning, with another is looked at by itself.
        is_apart = self.ends - self.starts > WIDEST
        if is_apart.any():
            is_apart |= is_apart[rows][codes]
        for word in words if others else ():
            is_apart |= word != word[rows][codes]
        apart = Coded.of(self.texts(is_apart))
        codes[is_apart] = len(rows) + apart.codes
        return Coded([*self.texts(rows), *apart.texts], codes)


class LazyColumn(Sequence[str]):
    """`find` gives the cells of some rows."""

    def __init__(self, find: Callable[[Any], Spans], length: int) -> None:
        self._find, self._length = find, length

    @cached_property
    def spans(self) -> Spans:
        return self._find(slice(None))

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: Any) -> Any:
        return self._find(rows).texts() if isinstance(rows, slice) else self._find([rows]).texts()[0]
