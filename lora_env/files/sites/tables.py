"""Delimited text, aligned text and workbooks, each as a header and rows of text."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from lora_env.errors import InputError
from lora_env.files.sites.columns import is_header
from lora_env.files.text import MAX_FILE_BYTES

_DELIMITERS = "\t;,|"
_HEADER_WITHIN = 200  # rows
_LONGEST_HEADER = 20_000
_RULE = re.compile(r"[-=_+|:*~─━═\s]*")
_NO_HEADER = (
    "found no header that names latitude and longitude (lat, lon) or metres (x, y; easting, "
    "northing)"
)

Rows = Iterator[tuple[str, list[str]]]  # where each row is, and its cells


@dataclass(frozen=True)
class Table:
    where: str  # of the header
    titles: list[str]
    rows: Rows
    delimiter: str = ""


def text_table(text: str, path: Path) -> Table:
    """The header is the first line that names two coordinates under some delimiter."""
    lines = io.StringIO(text, newline="")
    head = list(itertools.islice(lines, _HEADER_WITHIN))
    if not text.strip():
        raise InputError(f"{path} is empty: it has no rows")
    # A comment may mention "lat, lon"; it is the header only if no plain line is.
    for number, line in sorted(enumerate(head, 1), key=lambda pair: _is_comment(pair[1])):
        header = re.sub(r"^\s*(#+|//)(?=\s*\w)", lambda mark: " " * len(mark[0]), line)
        header = header[:_LONGEST_HEADER].rstrip("\r\n").replace("\xa0", " ")
        where, body = f"{path}, row {number}", itertools.chain(head[number:], lines)
        for delimiter in _DELIMITERS:
            titles = next(csv.reader([header], delimiter=delimiter, skipinitialspace=True), [])
            if is_header(titles) and not _is_title(titles, head[number:], delimiter):
                rows = _delimited(body, delimiter, path, number)
                return Table(where, titles, _data(rows, len(titles)), delimiter)
        for pattern in (r"\S+(?: \S+)*", r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?"):
            spans = list(re.finditer(pattern, header))
            titles = [span[0] for span in spans]
            if is_header(titles) and not _is_title(titles, head[number:], " "):
                rows = _aligned(body, spans, path, number)
                return Table(where, titles, _data(rows, len(titles)))
    first = next(line for line in head if line.strip()) if "".join(head).strip() else ""
    raise InputError(f"{path}: {_NO_HEADER}; the first row is {first.strip()!r:.120}")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//"))


def _is_title(titles: list[str], following: list[str], delimiter: str) -> bool:
    """Prose such as "Gateways, lat, lon" is known by the real header that follows it."""
    for line in following:
        if re.search(r"\w", line) and not _is_comment(line):
            cells = re.split(
                r"[\t;,|]" if delimiter != " " else r"[\t;,|\s]", line[:_LONGEST_HEADER]
            )
            cells = [cell.strip('" \r\n') for cell in cells]
            return cells != titles and is_header(cells) and not re.search(r"\d[.,]\d", line)
    return False


def _delimited(lines: Iterable[str], delimiter: str, path: Path, above: int) -> Rows:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        where = f"{path}, row {above + reader.line_num + 1}"
        try:
            cells = next(reader, None)
        except csv.Error as error:
            raise InputError(f"{where}: {error}; is a quote left open?") from None
        if cells is None:
            return
        if any(_swallowed_rows(cell, delimiter) for cell in cells):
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


def workbook_table(data: bytes, path: Path) -> Table:
    """The one sheet that has a header."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked >= MAX_FILE_BYTES:
                raise InputError(f"{path} unpacks to {unpacked / 1e6:.0f} MB; the limit is 100 MB")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (CalamineError, zipfile.BadZipFile, NotImplementedError, OSError) as error:
        raise InputError(f"{path} is not a readable workbook: {error}") from None
    tables = {}
    for name, sheet in sheets.items():
        rows = _sheet_rows(f"{path}, sheet {name!r}", sheet)
        for where, titles in itertools.islice(rows, _HEADER_WITHIN):
            if is_header(titles):
                tables[name] = Table(where, titles, _data(rows, len(titles)))
                break
    if len(tables) > 1:
        raise InputError(
            f"{path}: sheets {' and '.join(map(repr, tables))} all hold positions; "
            "save the one that is meant as a file of its own"
        )
    if not tables:
        raise InputError(f"{path}: {_NO_HEADER}")
    return next(iter(tables.values()))


def _sheet_rows(where: str, sheet: Iterable[Iterable[object]]) -> Rows:
    for number, cells in enumerate(sheet, 1):
        yield f"{where}, row {number}", list(map(as_text, cells))


def as_text(value: object) -> str:
    """A typed cell as it would be written: 7.0 is "7", and nothing is ""."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
