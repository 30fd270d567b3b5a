"""Reads and decodes files, and writes CSV whose ids a spreadsheet cannot run as formulas."""

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from lora_env.errors import InputError, SiteFileWarning, warn

MAX_FILE_BYTES = 100_000_000
# Among more code pages, a few names are too little for charset-normalizer to choose rightly.
_OTHER_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1251", "cp932"]


def warn_of_file(text: str) -> None:
    warn(text, SiteFileWarning)


def read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file")
        size = path.stat().st_size
        if size >= MAX_FILE_BYTES:
            raise InputError(f"{path} is {size / 1e6:.0f} MB; files must be under 100 MB")
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def encoding_of(data: bytes) -> str:
    """Return the encoding of a file, given all of it or its start.

    Valid UTF-8 is not put to charset-normalizer, which takes some short files for a code page.
    """
    with contextlib.suppress(UnicodeDecodeError):
        if "\0" not in codecs.utf_8_decode(data)[0][:2]:
            return "utf-8-sig"
    from charset_normalizer import from_bytes

    match = from_bytes(data, cp_isolation=_OTHER_ENCODINGS).best()
    return match.encoding if match else "utf-8"


def check_encoding(name: str) -> str:
    try:
        b"0000".decode(name, "ignore")
    except (LookupError, ValueError):
        raise InputError(f"encoding is {name!r:.60}; use a name such as cp1251 or gbk") from None
    return name


def decode(data: bytes, path: Path, stated: str | None = None) -> tuple[str, str | None]:
    """Return a file's text, and its code page if that had to be detected."""
    encoding = check_encoding(stated) if stated else encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not valid {encoding}, at byte {error.start}; give --encoding, or save it "
            "as CSV in UTF-8"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if text.startswith("```") and text.rstrip().endswith("```"):  # pasted with its fence
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file; save it as CSV, xlsx or GeoJSON")
    return text, None if stated or encoding.startswith("utf") else encoding


def warn_of_code_page(path: Path, code_page: str | None, used: list[str]) -> None:
    """Say so if a guessed code page shaped any of the `used` texts."""
    affected = next((text for text in used if not text.isascii()), None)
    if code_page and affected:
        warn_of_file(
            f"{path} does not state its encoding and was read as {code_page}; "
            f"if {affected!r} looks wrong, give --encoding, or save the file as UTF-8",
        )


# What a spreadsheet would run, what a reader would trim or skip, and either behind apostrophes.
_NEEDS_GUARD = re.compile(r"'*[=+\-@#\s]|.*\s\Z", re.DOTALL)


def guard_id(text: str) -> str:
    """An id for a CSV: an apostrophe keeps a spreadsheet from taking it for a formula."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard_id(text: str) -> str:
    """The id in a cell: exactly what follows a guard, or else the cell trimmed."""
    return text[1:] if text.startswith("'") and _NEEDS_GUARD.match(text[1:]) else text.strip()


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text cell can be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guard_id, header))
    writer.writerows([guard_id(c) if isinstance(c, str) else c for c in row] for row in rows)
    return text.getvalue()
