"""From paths to uplinks. A file's content tells its format, not its name."""

import contextlib
import gzip
import io
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import IO, Any

from lora_env.errors import InputError, some_of
from lora_env.files.sites.reading import named_columns
from lora_env.files.tables.containers import GZIP, OLD_WORKBOOK, ZIP, foreign_format, is_workbook
from lora_env.files.tables.table import file_table, text_table
from lora_env.files.text import check_encoding, encoding_of
from lora_env.radio.regions import Region
from mmalora.field.logs.columns import ROLES, log_header
from mmalora.field.logs.json_stream import read_json, too_long
from mmalora.field.logs.store import LONGEST_LINE, UNCOUNTED, Store
from mmalora.field.logs.table_rows import read_flat_rows, read_table

_CHUNK = 2**21
_HEAD = 2**16
_FLAT_ROWS_AT_ONCE = 20_000
_TAR = "a tar archive"
_READ = "events of ChirpStack, The Things Stack or Helium with their gateways' metadata"


def read_logs(
    paths: Sequence[Path],
    region: Region,
    columns: Mapping[str, str] | Sequence[str] = (),
    encoding: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Store:
    """Of files, or folders or archives of them. `columns` names a table's, if its titles do not."""
    reader = _Reader(Store(region), named_columns("columns", columns, ROLES), encoding)
    files = {file: path.is_dir() for path in paths for file in _files(path)}
    sizes = [file.stat().st_size for file in files]
    total = max(sum(sizes), 1)
    done = 0
    for (file, in_folder), size in zip(files.items(), sizes, strict=True):
        with file.open("rb") as raw, reader.leaving_out(in_folder or not size):

            def on_read(done: int = done, raw: IO[bytes] = raw) -> None:
                progress(min((done + (raw.tell() if raw.seekable() else 0)) / total, 1))

            reader.read(raw, file, on_read)
        done += size
    reader.store.settle_sizes("the events' data")
    reader.finish(some_of(list(map(str, paths)), 3))
    return reader.store


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [path]
    return sorted(p for p in path.rglob("*") if p.is_file() and _is_shown(p.relative_to(path)))


def _is_shown(name: PurePath) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in name.parts)


class _Reader:
    def __init__(self, store: Store, named: Mapping[str, str], encoding: str | None) -> None:
        self.store = store
        self._named = named
        self._header = log_header(named)
        self._encoding = encoding and check_encoding(encoding)
        self._refused: list[str] = []

    @contextlib.contextmanager
    def leaving_out(self, one_of_many: bool) -> Iterator[None]:
        """Among many files, one that is no log is named and left out."""
        try:
            yield
        except InputError as error:
            if not one_of_many:
                raise
            self._refused.append(str(error))

    def read(self, raw: Any, path: Path, on_read: Callable[[], None], packed: bool = False) -> None:
        """`packed` says that the file lies in an archive."""
        data = io.BufferedReader(_Unpacked(raw, path, self.store, on_read), _HEAD)
        start = data.peek(_HEAD)
        what = foreign_format(start, path)
        if packed and (what == _TAR or start.startswith((ZIP, OLD_WORKBOOK))):
            raise InputError(f"{path} is a workbook or an archive within an archive; unpack it")
        if start.startswith((ZIP, OLD_WORKBOOK)) or what == _TAR:
            try:
                return self._read_container(start, data, path, on_read)
            except (zipfile.BadZipFile, tarfile.TarError, RuntimeError, EOFError) as error:
                raise InputError(f"{path} cannot be unpacked: {error}") from None
        if what:
            raise InputError(f"{path} is {what}; a log must be JSON or a table, plain or gzipped")
        return self._read_text(start, data, path)

    def _read_container(
        self, start: bytes, data: IO[bytes], path: Path, on_read: Callable[[], None]
    ) -> None:
        if start.startswith(ZIP):
            with zipfile.ZipFile(path) as archive:
                if not is_workbook(archive):
                    for name in sorted(archive.namelist()):
                        with archive.open(name) as member:
                            self._read_member(member, path, name, on_read)
                    return
        elif not start.startswith(OLD_WORKBOOK):
            with tarfile.open(fileobj=data, mode="r|") as tape:
                for entry in filter(tarfile.TarInfo.isfile, tape):
                    self._read_member(tape.extractfile(entry), path, entry.name, on_read)
            return
        read_table(file_table(path, self._header), path, self._named, self.store)

    def _read_member(self, member: Any, path: Path, name: str, on_read: Callable[[], None]) -> None:
        if _is_shown(PurePath(name)) and not name.endswith("/"):
            with self.leaving_out(True):
                self.read(member, path / name.lstrip("/"), on_read, packed=True)

    def _read_text(self, start: bytes, data: IO[bytes], path: Path) -> None:
        store = self.store
        encoding = self._encoding or ("utf-8-sig" if b'{"' in start else encoding_of(start))
        head = start.decode(encoding, "replace")
        text = io.TextIOWrapper(data, encoding, "replace")

        def chunks() -> Iterator[str]:
            while chunk := text.read(_CHUNK):
                yield chunk
                if len(store.flat_rows) > _FLAT_ROWS_AT_ONCE:
                    read_flat_rows(path, self._named, store)

        def lines() -> Iterator[str]:
            while line := text.readline(LONGEST_LINE + 1):
                if len(line) > LONGEST_LINE:
                    raise too_long(path)
                yield line.replace("\0", "")

        try:
            first_lines = io.StringIO("" if head.lstrip()[:1] == "{" else head, newline=None)
            text_table(first_lines, path, self._header, strict=False)
        except InputError:
            if "{" not in head and len(start) < _HEAD and head.strip() != "[]":
                raise
            read_json(chunks(), path, store)
            if store.flat_rows:
                read_flat_rows(path, self._named, store)
        else:
            table = text_table(lines(), path, self._header, strict=False)
            read_table(table, path, self._named, store)

    def finish(self, where: str) -> None:
        """Say what was left out, and refuse logs in which nothing can be counted."""
        store = self.store
        refused = self._refused
        if refused:
            store.note(f"Files left out: {len(refused):,}. The first: {refused[0]}.")
        unread = [f"{count:,} events of {name}" for name, count in store.other_formats.items()]
        if unread:
            store.note(f"Left out, since a survey does not read their format: {', '.join(unread)}.")
        if not store.counted and (
            len(store.device) > len(store.devices) or store.skipped[UNCOUNTED]
        ):
            raise InputError(
                f"the uplinks in {where} have no frame counters, so lost frames cannot be counted"
            )
        if not store.device:
            seen = unread + [
                f"{n:,} {kind.replace('_', ' ')}" for kind, n in store.skipped.items() if n
            ]
            raise InputError(
                f"found no uplinks that can be read in {where}"
                + (f", only {', '.join(seen)}" if seen else "")
                + f"; a log holds {_READ}, or is a table or flat JSON rows"
                + "".join(f". {cause}" for cause in refused[:1])
            )


class _Unpacked(io.RawIOBase):
    """A file's bytes, gzipped or not. One that is cut off gives what it has."""

    def __init__(self, raw: Any, path: Path, store: Store, on_read: Callable[[], None]) -> None:
        self._path = path
        self._store = store
        self._on_read = on_read
        self._source: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(GZIP) else raw

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        filled = 0
        try:
            while filled < len(buffer) and (part := self._source.read1(len(buffer) - filled)):
                buffer[filled : filled + len(part)] = part
                filled += len(part)
        except (EOFError, gzip.BadGzipFile, zlib.error, zipfile.BadZipFile, tarfile.TarError):
            self._store.note(f"{self._path.name} is cut off or damaged; it is read up to there.")
            self._source = io.BytesIO()
        self._on_read()
        return filled
