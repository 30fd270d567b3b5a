"""Delimited text, aligned text and workbooks, each as a header and rows of text."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lora_env.errors import InputError, some_of
from lora_env.files.tables.containers import OLD_WORKBOOK, ZIP, open_archive
from lora_env.files.text import decode, read_bytes

_DELIMITERS = "\t;,|"
_HEADER_WITHIN = 200  # rows
_LONGEST_HEADER = 20_000
_MOST_FIELDS = 500
_RULE = re.compile(r"[-=_+|:*~─━═\s]*")
POSSIBLE = 1
LIKELY = 2
SURE = 3

Rows = Iterator[tuple[str, list[str]]]  # where each row is, and its cells


class Header(NamedTuple):
    """How a table's header is known."""

    rank: Callable[[list[str]], int]  # how sure it is that a row is the header; 0 if it is not
    missing: str  # what to say if none is
    prose: bool = False  # whether a cell may hold any text of several lines


@dataclass(frozen=True)
class Table:
    where: str  # of the header
    titles: list[str]
    rows: Rows
    delimiter: str = ""
    crs: str | None = None  # where the format fixes it, or the file states it
    workbook: bool = False


def text_table(lines: Iterator[str], path: Path, header: Header, *, strict: bool = True) -> Table:
    """Find a table in lines of text. Unless `strict`, each row is one line, and of any width."""
    head = list(itertools.islice(lines, _HEADER_WITHIN))
    if not "".join(head).strip():
        raise InputError(f"{path} is empty: it has no rows")
    # A comment may mention "lat, lon"; it is the header only if no plain line is.
    numbered = sorted(enumerate(head, 1), key=lambda pair: _is_comment(pair[1]))
    for least, (number, line) in itertools.product((LIKELY, POSSIBLE), numbered):
        text = re.sub(r"^\s*(#+|//)(?=\s*\w)", lambda mark: " " * len(mark[0]), line)
        text = text[:_LONGEST_HEADER].rstrip("\r\n").replace("\xa0", " ")
        where = f"{path}, row {number}"
        below = head[number:]
        body = itertools.chain(below, lines)
        for delimiter in _DELIMITERS:
            titles = _cells(text, delimiter)
            if header.rank(titles) >= least and not _is_title(titles, below, delimiter, header):
                if not strict:
                    return Table(where, titles, _lines(body, delimiter), delimiter)
                rows = _delimited(body, delimiter, path, number, header.prose)
                return Table(where, titles, _data(rows, len(titles)), delimiter)
        for pattern in (r"\S+(?: \S+)*", r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?"):
            spans = list(re.finditer(pattern, text))
            titles = [span[0] for span in spans]
            if header.rank(titles) > least and not _is_title(titles, below, " ", header):
                rows = _aligned(body, spans, path, number)
                return Table(where, titles, _data(rows, len(titles)) if strict else rows)
    first = next(line for line in head if line.strip()).strip()
    shown = f"The first row is {first!r:.120}. " if strict else ""  # a log's may hold keys
    raise InputError(
        f"{path}: {header.missing}. {shown}If its letters come out wrong, give --encoding"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _lines(lines: Iterable[str], delimiter: str) -> Rows:
    for line in lines:
        try:
            if line.count('"') % 2:  # half of a row
                raise csv.Error
            yield "", _cells(line, delimiter)
        except csv.Error:
            yield "", [line]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def _is_title(titles: list[str], following: list[str], delimiter: str, header: Header) -> bool:
    """Prose such as "Gateways, lat, lon" is known by the real header that follows it."""
    for line in following:
        if re.search(r"\w", line) and not _is_comment(line):
            cells = re.split(
                r"[\t;,|]" if delimiter != " " else r"[\t;,|\s]", line[:_LONGEST_HEADER]
            )
            cells = [cell.strip('" \r\n') for cell in cells]
            return (
                cells != titles
                and header.rank(cells) > POSSIBLE
                and not re.search(r"\d[.,]\d", line)
            )
    return False


def _delimited(lines: Iterable[str], delimiter: str, path: Path, above: int, prose: bool) -> Rows:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        where = f"{path}, row {above + reader.line_num + 1}"
        try:
            cells = next(reader, None)
        except csv.Error as error:
            raise InputError(f"{where}: {error}; is a quote left open?") from None
        if cells is None:
            return
        if not prose and any(_swallowed_rows(cell, delimiter) for cell in cells):
            raise InputError(f"{where}: a quote is left open, and swallows the rows below")
        yield where, cells


def _swallowed_rows(cell: str, delimiter: str) -> bool:
    later_lines = cell.splitlines()[1:]
    number = r"\s*-?\d+([.,]\d+)?\s*"
    return any(
        re.search(number + re.escape(delimiter) + number, line[:500]) for line in later_lines
    )


def _aligned(lines: Iterable[str], spans: list[re.Match[str]], path: Path, above: int) -> Rows:
    """Cells are split at wide gaps or at any; failing both, they go by their place on the line."""
    for number, typed in enumerate(lines, above + 1):
        line = typed.replace("\xa0", " ")
        wide = list(re.finditer(r"\S+(?: \S+)*", line))
        narrow = re.findall(r'"[^"]*"|\S+(?: [NSEW]\b)?', line)
        if len(wide) == len(spans) or _is_comment(line):
            cells = [part[0] for part in wide]
        elif len(narrow) >= len(spans) and (len(narrow) == len(spans) or len(wide) == 1):
            cells = narrow
        else:
            cells = [""] * len(spans)
            for part in wide:
                shared = [min(s.end(), part.end()) - max(s.start(), part.start()) for s in spans]
                column = shared.index(max(shared))
                cells[column] = f"{cells[column]} {part[0]}".strip()
        yield f"{path}, row {number}", [cell.strip('"') for cell in cells]


def _data(rows: Rows, width: int) -> Rows:
    """Without blank rows, rules and comments, and with every row as wide as the header."""
    for where, cells in rows:
        if _RULE.fullmatch("".join(cells)):
            continue
        numbers = sum(bool(re.fullmatch(r"\W*\d[\d.,]*\W*[NSEW]?\s*", c[:50])) for c in cells[1:])
        if _is_comment(cells[0]) and numbers < 2:  # "#12, 47.3, 8.5" is a device called #12
            continue
        if "".join(cells[width:]).strip():
            raise InputError(
                f"{where}: {len(cells)} cells under a header of {width}; a decimal comma, or a "
                "separator within a name, needs quotes"
            )
        yield where, (cells + [""] * width)[:width]


def file_table(path: Path, header: Header) -> Table:
    """Return the one table in a file, which is a workbook or text."""
    data = read_bytes(path)
    if data.startswith((ZIP, OLD_WORKBOOK)):
        return workbook_table(data, path, header, None, "save one as a separate file")
    return text_table(io.StringIO(decode(data, path)[0], newline=""), path, header)


def workbook_table(
    data: bytes, path: Path, header: Header, sheet: str | None, advice: str
) -> Table:
    """Return the named sheet, or else the one that has a header.

    If several sheets have one, `advice` tells the user how to choose.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            open_archive(data, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [n for n in book.sheet_names if n.casefold() == (sheet or n).casefold()]
        sheets = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, OSError) as error:
        raise InputError(f"{path} is not a readable workbook: {error}") from None
    if sheet and not sheets:
        raise InputError(f"{path} has no sheet {sheet!r}; it has {some_of(book.sheet_names)}")
    for least in (SURE, LIKELY, POSSIBLE):
        tables = {}
        for name, cells in sheets.items():
            rows = _sheet_rows(f"{path}, sheet {name!r}", cells)
            for where, titles in itertools.islice(rows, _HEADER_WITHIN):
                if header.rank(titles) >= least:
                    tables[name] = Table(where, titles, _data(rows, len(titles)), workbook=True)
                    break
        if len(tables) > 1:
            raise InputError(
                f"{path}: sheets {' and '.join(map(repr, tables))} could each be meant; {advice}"
            )
        if tables:
            return next(iter(tables.values()))
    raise InputError(f"{path}: {header.missing}")


def _sheet_rows(where: str, sheet: Iterable[Iterable[object]]) -> Rows:
    for number, cells in enumerate(sheet, 1):
        yield f"{where}, row {number}", list(map(as_text, cells))


def as_text(value: object) -> str:
    """A typed cell as it would be written: 7.0 is "7", and nothing is ""."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def table_of(records: Iterable[tuple[str, dict[str, str]]], path: Path, crs: str | None) -> Table:
    """From records that each say where they are, and need not all have the same fields."""
    held = list(records)
    titles = list({title: None for _, record in held for title in record})[:_MOST_FIELDS]
    rows = ((where, [record.get(title, "") for title in titles]) for where, record in held)
    return Table(str(path), titles, rows, crs=crs)
