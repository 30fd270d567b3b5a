"""From paths to uplinks. A file's content tells its format, not its name."""

import contextlib
import gzip
import io
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lora_env.errors import InputError, some_of
from lora_env.files import (
    GZIP,
    OLD_WORKBOOK,
    ZIP,
    check_encoding,
    decode,
    foreign_format,
    is_workbook,
    named_columns,
    open_archive,
    read_bytes,
    text_table,
    unicode_form,
    workbook_table,
)
from lora_env.radio import Region
from mmalora.field.logs.json_stream import read_json
from mmalora.field.logs.store import UNCOUNTED, Store
from mmalora.field.logs.table_rows import ROLES, log_header, read_table

_CHUNK, _HEAD = 2**21, 2**16


def read_logs(
    paths: Sequence[Path],
    region: Region,
    columns: Mapping[str, str] | Sequence[str] = (),
    encoding: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Store:
    """Of files, or folders of them. `columns` names a table's, where their titles do not."""
    store, named = Store(region), named_columns("columns", columns, ROLES)
    files = {file: path.is_dir() for path in paths for file in _files(path)}
    sizes = [file.stat().st_size for file in files]
    total, done, refused = max(sum(sizes), 1), 0, []
    for (file, in_folder), size in zip(files.items(), sizes, strict=True):
        try:
            with file.open("rb") as raw:
                _read(
                    raw,
                    file,
                    store,
                    named,
                    encoding,
                    lambda at, done=done: progress(min((done + at) / total, 1)),
                )
        except InputError as error:
            if not in_folder and size:
                raise
            refused.append(str(error))
        done += size
    if refused:
        store.notes.append(f"Files left out: {len(refused):,}. The first: {refused[0]}.")
    _check_found(store, paths, refused)
    return store


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [path]
    shown = (
        p for p in path.rglob("*") if not any(n.startswith(".") for n in p.relative_to(path).parts)
    )
    return sorted(file for file in shown if file.is_file())


def _check_found(store: Store, paths: Sequence[Path], refused: list[str]) -> None:
    where = some_of(list(map(str, paths)), 3)
    if not store.counted and (len(store.device) > len(store.devices) or store.skipped[UNCOUNTED]):
        raise InputError(
            f"the uplinks in {where} have no frame counters, so lost frames cannot be counted"
        )
    if not store.device:
        seen = [
            f"{count:,} {kind.replace('_', ' ')}" for kind, count in store.skipped.items() if count
        ]
        raise InputError(
            f"found no uplinks in {where}"
            + f", only {', '.join(seen)}" * bool(seen)
            + "; a log holds events of ChirpStack or The Things Stack with their gateways' "
            "metadata, or is a table" + "".join(f". {cause}" for cause in refused[:1])
        )


def _read(
    raw: io.BufferedReader,
    path: Path,
    store: Store,
    named: Mapping[str, str],
    encoding: str | None,
    progress: Callable[..., None],
) -> None:
    stream = _Unpacked(raw, path, store, progress)
    data, header = io.BufferedReader(stream, _HEAD), log_header(named)
    start = data.peek(_HEAD)
    if start.startswith((ZIP, OLD_WORKBOOK)):
        content = read_bytes(path)
        if start.startswith(ZIP) and not is_workbook(open_archive(content, path)):
            raise InputError(f"{path} is a ZIP archive; unpack it, and give the folder")
        return read_table(
            workbook_table(content, path, header, None, "a file of its own"), path, named, store
        )
    if what := foreign_format(start, path):
        raise InputError(f"{path} is {what}; a log must be JSON or a table, plain or gzipped")
    encoding = check_encoding(encoding) if encoding else _guess_encoding(start, path)
    head, text = start.decode(encoding, "replace"), io.TextIOWrapper(data, encoding, "replace")
    try:
        text_table(
            io.StringIO(head[: 0 if head.lstrip()[:1] == "{" else None], newline=None),
            path,
            header,
            strict=False,
        )
    except InputError:
        if "{" not in head and len(start) < _HEAD and head.strip() != "[]":
            raise
        return read_json(iter(lambda: text.read(_CHUNK), ""), store)
    lines = (line.replace("\0", "") for line in text)
    return read_table(text_table(lines, path, header, strict=False), path, named, store)


def _guess_encoding(start: bytes, path: Path) -> str:
    form = unicode_form(start)
    with contextlib.suppress(InputError):
        if form == "utf-8" and b'{"' not in start:
            return decode(start[: start.rfind(b"\n") + 1], path)[1] or form
    return form


class _Unpacked(io.RawIOBase):
    """A file's bytes, gzipped or not. One that is cut off gives what it has."""

    def __init__(
        self, raw: io.BufferedReader, path: Path, store: Store, progress: Callable[..., None]
    ) -> None:
        self._raw, self._path, self._store, self._progress = raw, path, store, progress
        self._source: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP) else raw

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        filled = 0
        try:
            while filled < len(buffer) and (part := self._source.read1(len(buffer) - filled)):
                buffer[filled : filled + len(part)] = part
                filled += len(part)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            self._store.notes.append(
                f"{self._path.name} is cut off or damaged; it is read up to there."
            )
            self._source = io.BytesIO()
        if self._raw.seekable():
            self._progress(self._raw.tell())
        return filled
