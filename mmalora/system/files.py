"""Writing files so that a crash or a full disk harms nothing that was saved."""

import contextlib
import errno
import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lora_env import InputError
from lora_env.files import SURE, Header, csv_text, decode, read_bytes, text_table, unguard_id
from mmalora.system.rows import Row

_HEADER = Header(
    lambda titles: SURE * bool({"seed", "method"} & {title.strip().lower() for title in titles}),
    "no row names the columns of results, such as seed and method",
)


def write_atomically(path: Path, content: str | bytes) -> None:
    """The file is its old self or its new self, never a part of either."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        _sync(path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _sync(folder: Path) -> None:
    """So that a new name outlives a power cut. Windows and some shared disks cannot do this."""
    try:
        handle = os.open(folder, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise
    finally:
        os.close(handle)


def write_json(path: Path, value: object) -> None:
    write_atomically(path, json.dumps(value, indent=2) + "\n")


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """A CSV with every key that any row has, and floats to seven digits."""
    header = list({key: None for row in rows for key in row})
    cells = ([_short(row.get(key)) for key in header] for row in rows)
    write_atomically(path, csv_text(header, cells).replace("\r\n", "\n"))


def _short(value: object) -> object:
    return float(f"{value:.7g}") if isinstance(value, float) else value


def read_rows(path: Path) -> list[Row]:
    """What `write_rows` wrote, with numbers as numbers and empty cells left out.

    A spreadsheet may have saved it since, with another separator and decimal commas.
    """
    text = decode(read_bytes(path), path)[0]
    if not text.strip():
        return []
    table = text_table(iter(io.StringIO(text, newline="")), path, _HEADER)
    keys = [title.strip().lower() for title in table.titles]
    return [
        {key: _typed(cell) for key, cell in zip(keys, cells, strict=False) if key and cell}
        for _, cells in table.rows
    ]


def _typed(cell: str) -> object:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(cell.replace(",", "."))
    return unguard_id(cell)


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold a folder against other processes. The system frees it if this one dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} is in use by another process; wait for it to end") from None
    try:
        yield
    finally:
        lock.release()
