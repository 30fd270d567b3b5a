"""Numbers in a table's cells, as people and spreadsheets write them in any country.

Most cells say for themselves which mark is the decimal one. A cell such as 1,800 does not, and
then its whole column decides.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from lora_env.errors import InputError

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([,.'’ ])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")
_ACCOUNTING = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # two ways of writing a negative number
_BLANKS = {"", "-", "--", "?", "null", "none", "nil", "na", "n/a", "#n/a", "nan", "\\n", "unknown"}
_OTHER_MARK = {".": ",", ",": "."}


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or says in a usual way that it has no value."""
    return cell.strip().lower() in _BLANKS or cell.strip().upper() == "POINT EMPTY"


def plain_text(cell: str) -> str:
    """Return a cell with ordinary digits, spaces and signs."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:200]).replace("−", "-").split())
    text = text.lstrip("'")
    negative = _ACCOUNTING.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


@functools.lru_cache(2**14)
def number_in(cell: str, mark: str = ".,") -> float:
    """Read a cell's number.

    Args:
        cell: The text. A percentage is read as a share.
        mark: The marks that are decimal ones in a number such as 1,800. Any other separates
            thousands there, so a whole number is read with an empty text.

    Returns:
        The number, or NaN if the cell holds none.
    """
    text = plain_text(cell)
    if text.endswith("%"):
        return number_in(text[:-1], mark) / 100
    ambiguous = _AMBIGUOUS.fullmatch(text)
    if (grouped := _GROUPED.fullmatch(text)) and not (ambiguous and ambiguous[1] in mark):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[4] or ''}"
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else math.nan


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some cells show, or None if they show none or both."""
    marks = set()
    for text in map(plain_text, cells):
        if _AMBIGUOUS.fullmatch(text) or math.isnan(number_in(text)):
            continue
        if grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[3] or _OTHER_MARK.get(grouped[2]))
        else:
            marks.update(re.findall(r"[.,]", text))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def column_mark(
    name: str,
    cells: Sequence[tuple[str, str]],
    delimiter: str,
    beside: Iterable[str] = (),
    *,
    bare_cells_decide: bool = False,
) -> str:
    """Settle the decimal mark of a column, or refuse the column.

    Args:
        name: What the column holds, for the message.
        cells: Where each cell is, and its text.
        delimiter: The table's. A semicolon goes with decimal commas, and any other with points.
        beside: The table's other numbers, which are asked if the column's own show nothing.
        bare_cells_decide: Whether 500 beside 1,800 shows that the comma separates thousands, where
            the delimiter says so too.

    Returns:
        The mark to give `number_in`.
    """
    texts = [plain_text(cell) for _, cell in cells]
    ambiguous = [row for row, text in enumerate(texts) if _AMBIGUOUS.fullmatch(text)]
    if not ambiguous:
        return "."
    if shown := decimal_mark(texts) or decimal_mark(beside):
        return shown
    usual = "," if delimiter == ";" else "."
    marks = {texts[row][-4] for row in ambiguous}
    bare = any(text.lstrip("+-").isdigit() for text in texts)
    # A spreadsheet writes three decimals in every cell of a column, or else no zeros at their end.
    padded = bare and any(texts[row].endswith("0") for row in ambiguous)
    if marks == {usual} and not (padded and delimiter in ("\t", ";")):
        return usual
    if marks == {_OTHER_MARK[usual]} and bare and bare_cells_decide:
        return usual
    raise InputError(
        f"{cells[ambiguous[0]][0]}: {name} is {texts[ambiguous[0]]}, which could have a decimal "
        "mark or a thousands separator; save the numbers with a decimal point and no separator"
    )
