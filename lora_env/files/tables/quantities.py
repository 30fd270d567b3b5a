"""Columns of physical quantities, which are known by their titles and read in their units."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from lora_env.errors import InputError
from lora_env.files.tables.numbers import column_mark, number_in
from lora_env.files.tables.titles import words_of

_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_UNIT_IN_CELL = re.compile(r"(.*\d)\s*([^\W\d]+)\.?\s*")
_FILLERS = frozenset(
    {"in", "of", "the", "at", "mean", "average", "avg", "median", "measured", "typ", "typical"}
)


class Quantity(NamedTuple):
    """What a column may hold."""

    name: str
    nouns: str  # words of which its title must have one, unless it is a bare unit
    qualifiers: str  # the further words that its title may have
    units: Mapping[str, float]  # the factor from each to the unit that is returned
    only_unit: bool = False  # whether it has no other unit in practice, so that none need be said

    def is_called(self, title: str) -> bool:
        """Return whether a title says that its column holds this, and says nothing else."""
        words = set(_words(_BRACKETS.sub(" ", title))) - _FILLERS - self.units.keys()
        nouns = set(self.nouns.split())
        if not words:
            return bool(self.unit_in(title))
        return bool(words & nouns) and words <= nouns | set(self.qualifiers.split())

    def unit_in(self, title: str) -> str | None:
        """Return the one of its units that a title states."""
        bracketed = " ".join(_BRACKETS.findall(title))
        stated = set(_words(bracketed or title)) - _FILLERS
        if bracketed and len(stated) > 1:  # such as dB/km
            return None
        units = stated & self.units.keys()
        return units.pop() if len(units) == 1 else None

    def read(
        self, title: str, cells: Sequence[tuple[str, str]], delimiter: str, beside: Iterable[str]
    ) -> list[float]:
        """Read a column in the unit that is returned.

        Args:
            title: The column's title. A cell may state a unit of its own.
            cells: Where each cell is, and its text.
            delimiter: The table's.
            beside: The cells of the table's other quantities.
        """
        usual = self.unit_in(title)
        known = ", ".join(sorted(unit for unit in self.units if len(unit) < 4))
        if not usual and (stated := _BRACKETS.search(title)):
            raise InputError(
                f"the unit of {title!r:.80} is {stated[1]!r:.40}; a {self.name} is read in {known}"
            )
        split = [(where, *_number_and_unit(cell)) for where, cell in cells]
        numbers = [(where, number) for where, number, _ in split]
        mark = column_mark(title, numbers, delimiter, beside, bare_cells_decide=True)
        values = []
        for where, number, own_unit in split:
            unit = own_unit or usual or (next(iter(self.units)) if self.only_unit else None)
            if math.isnan(value := number_in(number, mark)) or number.strip().endswith("%"):
                raise InputError(f"{where}: {title} is {number!r:.60}, which is no {self.name}")
            if unit is None:
                raise InputError(
                    f"{where}: {title!r:.80} has no unit; add one of {known} to that title, as in "
                    f"{f'{title} ({next(iter(self.units))})'!r:.80}"
                )
            if unit not in self.units:
                raise InputError(f"{where}: {title} is in {unit!r}; it is read in {known}")
            values.append(value * self.units[unit])
        return values


def _words(title: str) -> tuple[str, ...]:
    return words_of(title.lower()) if len(title) < 5 else words_of(title.replace("dB", "db"))


def _number_and_unit(cell: str) -> tuple[str, str]:
    found = _UNIT_IN_CELL.fullmatch(cell[:100])
    return (found[1], " ".join(words_of(found[2].lower()))) if found else (cell, "")
