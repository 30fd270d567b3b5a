"""Reads a site file as a table. Its content tells its format, not its name."""

import dataclasses
import io
import re
from pathlib import Path

from lora_env.errors import InputError, some_of
from lora_env.files.sites.columns import header_rank
from lora_env.files.sites.json_lists import json_table
from lora_env.files.sites.reading import Reading, way_out
from lora_env.files.sites.titles import id_columns
from lora_env.files.sites.xml_lists import not_read, xml_table
from lora_env.files.tables.containers import (
    GZIP,
    OLD_WORKBOOK,
    ZIP,
    foreign_format,
    gunzip,
    is_workbook,
    open_archive,
)
from lora_env.files.tables.table import LIKELY, Header, Table, text_table, workbook_table
from lora_env.files.text import decode, read_bytes

_MOST_ROWS = 2**20  # a spreadsheet may save all its rows, though empty
_MOST_CELLS = 10_000_000


def open_table(path: Path, kind: str, reading: Reading) -> tuple[Table, str | None]:
    """The table, and the code page if one had to be guessed."""
    data = _unpacked(read_bytes(path), path)
    header = _header(kind, reading)
    if what := foreign_format(data, path):
        raise not_read(path, what)
    if data.startswith((ZIP, OLD_WORKBOOK)):
        advice = f"name one with --{kind}s-sheet"
        return workbook_table(data, path, header, reading.sheet, advice), None
    if reading.sheet is not None:
        raise InputError(f"{kind}s_sheet is {reading.sheet!r}, but {path} is no workbook")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf)([\w-]+)", data, re.IGNORECASE)
    text, code_page = decode(
        data, path, reading.encoding or (declared[1].decode() if declared else None)
    )
    if re.match(r"\s*<[?!\w]", text):
        table = xml_table(text, path)
    elif re.match(r"\s*(\{|\[\s*[{\]])", text) or path.suffix.lower() in (".json", ".geojson"):
        table = json_table(text, path, kind)
    else:
        _refuse_vast(text, path)
        table = text_table(io.StringIO(text, newline=""), path, header)
        beside = path.with_suffix(".prj")
        if beside.is_file():
            table = dataclasses.replace(table, crs=decode(read_bytes(beside), beside)[0].strip())
    if table.titles and not header.rank(table.titles):
        raise InputError(f"{path}: {header.missing}. Its fields are {some_of(table.titles, 30)}")
    return table, code_page


def _refuse_vast(text: str, path: Path) -> None:
    """Refuse, without parsing it, a table that is far larger than any list of sites."""
    rows = max(map(text.count, "\r\n"))
    cells = max(map(text.count, ",;\t|"))
    for count, most, what in ((rows, _MOST_ROWS, "rows"), (cells, _MOST_CELLS, "cells")):
        if count > most:
            raise InputError(
                f"{path} has {count:,} {what}, and the limit for a list of sites is {most:,}; "
                "delete its empty rows and columns"
            )


def _unpacked(data: bytes, path: Path) -> bytes:
    """The content of a gzip or KMZ file."""
    if data.startswith(GZIP):
        data = gunzip(data, path)
    if not data.startswith(ZIP):
        return data
    archive = open_archive(data, path)
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    if is_workbook(archive):
        return data
    if maps := [name for name in names if name.lower().endswith(".kml")]:
        return archive.read(min(maps, key=lambda name: name.count("/")))
    if any(name.lower().endswith(".shp") for name in names):
        raise not_read(path, "a zipped Shapefile")
    if "word/document.xml" in names:
        raise not_read(path, "a Word document")
    raise InputError(
        f"{path} is a ZIP archive, of {some_of(names, 3)}; unpack it, and give the file"
    )


def _header(kind: str, reading: Reading) -> Header:
    def rank(titles: list[str]) -> int:
        unplaced = not reading.positions_needed and bool(id_columns(titles, kind))
        return header_rank(titles, reading.columns) or unplaced * (LIKELY - (len(titles) == 1))

    wanted = "latitude and longitude (lat, lon), metres (x, y; easting, northing) or points (WKT)"
    if reading.columns:
        wanted = f"{some_of(list(reading.columns.values()))} and both coordinates"
    missing = (
        f"found no header that names {wanted}. If the file has no header, add a first row such as "
        f"id,lat,lon; otherwise {way_out(kind)}"
    )
    return Header(rank, missing)
