"""From a path to bytes and text, whatever saved the file."""

import codecs
import re
import warnings
from pathlib import Path

from lora_env.errors import InputError

MAX_FILE_BYTES = 100_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
# Runs of high bytes, or signs such as £ and ³ inside a word.
_NOT_WESTERN = re.compile(
    rb"[\x81-\xff]{3}|(?:[\x81-\x9f][\x40-\x7e]?){2}|[\xa3\xa5\xb3\xb9\xbe][a-z\xe0-\xff]"
)


class SiteFileWarning(UserWarning):
    """A file was read, but something in it had to be assumed."""


def warn_of_file(text: str) -> None:
    warnings.warn(text, SiteFileWarning, stacklevel=3)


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


def unicode_form(start: bytes) -> str:
    """The encoding of a file that begins so, if it is in Unicode at all."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start[:400].count(0) > len(start[:400]) / 8:
        return "utf-16-le" if start[1:400:2].count(0) > start[:400:2].count(0) else "utf-16-be"
    return encoding


def check_encoding(name: str) -> str:
    try:
        b"0000".decode(name, "ignore")
    except (LookupError, ValueError):
        raise InputError(f"encoding is {name!r:.60}; use a name such as cp1251 or gbk") from None
    return name


def decode(data: bytes, path: Path, stated: str | None = None) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed. A BOM overrules `stated`."""
    encoding, guessed = unicode_form(data), None
    if stated and check_encoding(stated) and not data.startswith(tuple(dict(_MARKS))):
        encoding = stated
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or stated:
            raise InputError(f"{path} is not valid {encoding}, at byte {error.start}") from None
        if _mostly_utf8(data):
            row = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, row {row}: a byte here is not UTF-8, though the rest is; retype it"
            ) from None
        guessed = _code_page(data, path)
        text = data.decode(guessed)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if text.startswith("```") and text.rstrip().endswith("```"):  # pasted with its fence
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file; save it as CSV, xlsx or GeoJSON")
    return text, guessed


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")


def _code_page(data: bytes, path: Path) -> str:
    """Western European, unless that makes nonsense of the words."""

    from charset_normalizer import from_bytes

    if not _NOT_WESTERN.search(data) and not set(data) & {0x81, 0x8D, 0x8F, 0x90, 0x9D}:
        return "cp1252"
    # Columns of numbers would drown the few words that tell the language.
    words = b" ".join(
        word for word in re.findall(rb"[^\s,;\"]+", data[:1_000_000]) if not word.isascii()
    )
    sample = b" ".join([words] * 4)
    for match in from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5):
        if re.search(r"[£¥³¹¾][^\W\d]", str(match)):
            continue
        try:
            data.decode(match.encoding)
        except UnicodeDecodeError:
            continue
        return str(match.encoding)
    raise InputError(f"{path} is in an unknown text encoding; give --encoding, or save it as UTF-8")


def warn_of_code_page(path: Path, code_page: str | None, used: list[str]) -> None:
    """Say so if a guessed code page shaped any of the `used` texts."""
    affected = next((text for text in used if not text.isascii()), None)
    if code_page and affected:
        warnings.warn(
            f"{path} does not state its encoding and was read as {code_page}; "
            f"if {affected!r} looks wrong, give --encoding, or save the file as UTF-8",
            SiteFileWarning,
            stacklevel=2,
        )
