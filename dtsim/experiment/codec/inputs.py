"""Lays out settings, parameters and tables as the words that a lowered program reads."""

import struct
import sys
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from fractions import Fraction
from typing import Any

import numpy as np

from dtsim.engines.interface import Words
from dtsim.experiment.population.rows import Population, Rows
from dtsim.experiment.request import Settings, Values
from dtsim.lower.legend import KEPT_NAMES, REPLIES, SCRATCH_WORDS, Legend
from dtsim.lower.runtime.streams import text_hash
from dtsim.model.basic import REAL, TEXT
from dtsim.model.symbols import Attribute, Column, Group, ListOf, Parameter, Type


def _as_fraction(length: float) -> tuple[float, float]:
    """The simple fraction that was meant, such as 7/10 or 1/12, if there is one."""
    fraction = Fraction(length).limit_denominator(10**7) if length < 2**29 else Fraction(0)
    return (fraction.numerator, fraction.denominator) if float(fraction) == length else (length, 1)


def run_inputs(settings: Settings) -> Settings:
    """The settings, and what the program wants worked out from them."""
    numerator, denominator = _as_fraction(settings["sampleEvery"])
    return {
        **settings,
        "seed": (int(settings["seed"]) + 2**63) % 2**64 - 2**63,
        "horizon": min(settings["maxTime"], sys.float_info.max),
        "sample origin": 0.0,
        "sample numerator": float(numerator),
        "sample denominator": float(denominator),
        "intervals": 1.0,
    }


class Inputs:
    """The tables are laid out once, and serve every scenario that uses them."""

    def __init__(self, legend: Legend, population: Population | None = None) -> None:
        self._legend, self._population = legend, population or {}
        self._parts: list[Words] = [np.zeros(len(legend.inputs), np.int64)]
        self._size = len(legend.inputs)
        for slot, key in enumerate(legend.inputs):
            self._parts[0][slot] = self._of_a_table(key, population or {})
        self._fixed = np.concatenate(self._parts)
        self._parts.clear()

    def changed_to(self, population: Population) -> "Inputs":
        """For the same tables with some cells set. Only the columns that differ are laid out again."""
        if population is self._population:
            return self
        other = copy(self)
        other._population, other._parts = population, [self._fixed]
        fresh = {
            use if isinstance(use, Column) else (group, use)
            for group, rows in population.items()
            for use in (*rows.values, *self._population[group].values)
            if rows.values.get(use) is not self._population[group].values.get(use)
        }
        header = {
            slot: other._of_a_table(key, population) for slot, key in enumerate(self._legend.inputs) if key in fresh
        }
        other._fixed, other._parts = np.concatenate(other._parts), []
        other._fixed[list(header)] = list(header.values())
        return other

    def for_each(
        self, parameters: Values, varying: Mapping[Parameter, Sequence[Any]], count: int
    ) -> tuple[Words, Words]:
        """The words of a formula, and what they start with for each place in the columns of `varying`."""
        lists: list[int] = []
        headers = np.tile(self._fixed[: len(self._legend.inputs)], (count, 1))
        for slot, key in enumerate(self._legend.inputs):
            if isinstance(key, Parameter):
                values = varying[key] if key in varying else [parameters[key]]
                headers[:, slot] = self._encode(values, key.type, lists, len(self._fixed))
        return np.concatenate((self._fixed, np.array(lists, np.int64))), headers

    def words(self, settings: Settings, parameters: Values) -> Words:
        lists: list[int] = []
        header: dict[int, int] = {}
        for slot, key in enumerate(self._legend.inputs):
            if isinstance(key, str):
                value = settings[key]
                header[slot] = struct.unpack("q", struct.pack("d", value))[0] if isinstance(value, float) else value
            elif isinstance(key, Parameter):
                header[slot] = int(self._encode([parameters[key]], key.type, lists, len(self._fixed))[0])
        words = np.concatenate((self._fixed, np.array(lists, np.int64)))
        words[list(header)] = list(header.values())
        return words

    def _encode(self, values: Sequence[Any], type_: Type, lists: list[int], lists_start: int) -> Words:
        """A word for each value. A list's size and items go in `lists`, and its word says where."""
        if isinstance(type_, ListOf):
            items = iter(self._encode([item for each in values for item in each], type_.item, [], 0).tolist())
            starts = []
            for each in values:
                starts.append(lists_start + len(lists))
                lists += (len(each), *(next(items) for _ in each))
            return np.array(starts, np.int64)
        if type_ is TEXT:
            return np.array(self._legend.texts.numbers(values), np.int64)
        return np.array(values, np.float64).view(np.int64) if type_ is REAL else np.array(values, np.int64)

    def _place(self, words: Words | Sequence[int]) -> int:
        self._parts.append(np.asarray(words, np.int64))
        self._size += len(words)
        return self._size - len(words)

    def _column(self, values: Sequence[Any], type_: Type) -> Words:
        lists: list[int] = []
        words = self._encode(values, type_, lists, self._size)
        self._place(lists)
        return words

    def _of_a_table(self, key: Hashable, population: Mapping[Group, Rows]) -> int:
        if isinstance(key, Column):
            values = next(rows.values[key] for rows in population.values() if key in rows.values)
            return self._place(self._column(list(values), key.type))
        if key in (KEPT_NAMES, REPLIES):
            return self._place(np.zeros(SCRATCH_WORDS, np.int64))
        if not isinstance(key, tuple):
            return 0
        rows, what = population[key[0]], key[1]
        if isinstance(what, Attribute):
            return self._attribute(list(rows.values[what]), what.type) if what in rows.values else 0
        if what == "kinds":
            numbers = {kind: number for number, kind in enumerate(self._legend.world.kinds)}
            return self._place([numbers[kind] for kind in rows.kinds])
        if what == "names":
            return self._place(self._column(rows.names, TEXT))
        if what == "name hashes":
            return self._place([text_hash(name) if name else 0 for name in rows.names])
        return len(rows.kinds)

    def _attribute(self, values: list[Any], type_: Type) -> int:
        cells = np.zeros((len(values), 2), np.int64)
        cells[:, 0] = [value is not None for value in values]
        cells[cells[:, 0] == 1, 1] = self._column([value for value in values if value is not None], type_)
        return self._place(cells.ravel())
