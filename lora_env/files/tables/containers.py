"""Binary files: archives, opened within the size limit, and formats that we can only name."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from lora_env.errors import InputError
from lora_env.files.text import MAX_FILE_BYTES

GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_FOREIGN = {
    b"\x00\x00\x27\x0a": "a Shapefile",
    b"fgb\x03": "a FlatGeobuf file",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"II*\x00": "a TIFF picture",
    b"MM\x00*": "a TIFF picture",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"BZh91": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"\x00\x01\x00\x00Standard ": "an Access database",
    b"\xd4\xc3\xb2\xa1": "a packet capture",
    b"\x0a\x0d\x0d\x0a\x1c": "a packet capture",
}
_BY_SUFFIX = {".dbf": "a Shapefile's dBase table", ".pbf": "a PBF file", ".dwg": "a DWG drawing"}


def foreign_format(start: bytes, path: Path) -> str | None:
    """What a file is, if it is of a well-known kind that we do not read."""
    if start.startswith(b"SQLite format 3"):
        package = start[68:70] == b"GP" or path.suffix.lower() == ".gpkg"
        return "a GeoPackage" if package else "an SQLite database"
    if start[257:262] == b"ustar":
        return "a tar archive"
    by_suffix = _BY_SUFFIX.get(path.suffix.lower()) if 0 in start[:100] else None
    return next((name for mark, name in _FOREIGN.items() if start.startswith(mark)), by_suffix)


def gunzip(data: bytes, path: Path) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file: {error}") from None
    _check_size(len(unpacked), path)
    return unpacked


def open_archive(data: bytes, path: Path) -> zipfile.ZipFile:
    """Open a ZIP archive, if its parts are as large as it says, and within the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        size = sum(part.file_size for part in archive.infolist())
        if size < MAX_FILE_BYTES and (damaged := archive.testzip()):
            raise ValueError(f"{damaged} is damaged")
    except (zipfile.BadZipFile, RuntimeError, OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is not a readable workbook or KMZ file: {error}") from None
    _check_size(size, path)
    return archive


def _check_size(unpacked_bytes: int, path: Path) -> None:
    if unpacked_bytes >= MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of 100 MB")


def is_workbook(archive: zipfile.ZipFile) -> bool:
    """Excel's, or OpenDocument's."""
    return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())
