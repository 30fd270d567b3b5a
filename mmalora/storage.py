"""Writes files and folders so that a crash, a full disk or a second process harms nothing."""

import contextlib
import errno
import hashlib
import itertools
import json
import os
import shutil
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lora_env import InputError
from lora_env.errors import warn
from mmalora.console import tell
from mmalora.migrations import earlier_figures, is_earlier_output

RECORD = "run.json"  # makes a folder a run
_WRITTEN = ".written.json"  # the digest of each file that a command wrote, by its name
_REPLACING = ".replacing"  # is there while the files in a folder are being exchanged
Files = Mapping[str, str | bytes]


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file, which is then either its old self or its new self, never a part of either."""
    draft = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(_bytes(content))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    # The new name should outlive a power cut too. Windows and some shared disks cannot do this.
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        stack.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
        os.fsync(folder)


def json_text(value: object) -> str:
    """Return the contents of a JSON file."""
    return json.dumps(value, indent=2) + "\n"


def saved_dict(path: Path) -> dict[str, Any]:
    """Return the contents of a JSON file that we can do without, or nothing if it is unreadable."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


@contextlib.contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold a folder against other processes. The system frees it if this one dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / ".lock", timeout=0))
        except Timeout:
            raise InputError(f"{folder} is in use by another process; wait for it to end") from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):
                raise
            warn(f"{folder} cannot be locked on this disk; let only one command write to it")
        yield


def new_folder(parent: Path, *words: object) -> Path:
    """Make a folder named after some words and the time. No other caller gets the same one."""
    stem = "__".join(map(str, (*words, time.strftime("%Y%m%d-%H%M%S"))))
    parent.mkdir(parents=True, exist_ok=True)
    folder = parent / stem
    for number in itertools.count(2):
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
        folder = parent / f"{stem}-{number}"
    return folder


def files_digest(paths: Iterable[Path]) -> list[str]:
    """Return a digest of each of the `paths` that is a file."""
    return [_digest(path.read_bytes()) for path in paths if os.path.isfile(path)]  # noqa: PTH113


def refuse_run(folder: Path) -> None:
    """Refuse a folder that holds a run."""
    if (folder / RECORD).exists():
        raise InputError(
            f"{folder} already holds a run; choose another --out, or go on with an unfinished "
            "training by --resume"
        )


@contextlib.contextmanager
def output_folder(path: Path, names: Collection[str]) -> Iterator["Output"]:
    """Hold a folder for one command, and refuse it if any of these `names` is a user's file."""
    refuse_run(path)
    output = Output(path, names)
    written = output.written()
    if written or not is_earlier_output(path):
        for name in names:
            if (path / name).exists() and name not in written:
                raise InputError(f"this would overwrite {path / name}; choose another folder")
    with sole_writer(path):
        yield output


@dataclass(frozen=True)
class Output:
    """A folder of results that this process holds, and the `names` of the files that it expects.

    Nothing in it is ever lost. Earlier results that differ are moved, whole, below `earlier`.
    """

    path: Path
    names: Collection[str]

    def written(self) -> dict[str, str]:
        """Return the digest of each of our files. A name outside the folder is none of them."""
        listed = saved_dict(self.path / _WRITTEN)
        home = self.path.resolve()
        return {name: listed[name] for name in listed if home in (home / name).resolve().parents}

    def replace(self, files: Files) -> None:
        """Put new results in place of the earlier ones."""
        written = self.written()
        names = {*written, *self.names, *earlier_figures(self.path)}
        earlier = {name: self.path / name for name in names if (self.path / name).is_file()}
        digests = _digests(files)
        found = dict(zip(earlier, files_digest(earlier.values()), strict=True))
        differs = not found.items() <= written.items() or not digests.items() <= found.items()
        if earlier and differs and not (self.path / _REPLACING).exists():
            self._keep(earlier)
        (self.path / _REPLACING).touch()
        for path in earlier.values():
            path.unlink()
        self._write(files, {})
        (self.path / _REPLACING).unlink()

    def add(self, files: Files) -> None:
        """Add further files, such as figures, to the results that `replace` has written."""
        if in_the_way := [name for name in files if (self.path / name).exists()]:
            self._keep(in_the_way)
        self._write(files, self.written())

    def _write(self, files: Files, written: Mapping[str, str]) -> None:
        digests = _digests(files)
        write_atomically(self.path / _WRITTEN, json_text({**written, **digests}))
        for name, content in files.items():
            write_atomically(self.path / name, content)

    def _keep(self, names: Collection[str]) -> None:
        """Copy files to a new folder below `earlier`, which appears only once it is whole."""
        draft = self.path / ".earlier.part"
        shutil.rmtree(draft, ignore_errors=True)
        for name in names:
            write_atomically(draft / name, (self.path / name).read_bytes())
        aside = new_folder(self.path / "earlier")
        aside.rmdir()
        draft.rename(aside)
        tell(f"The earlier results in {self.path} are kept in {aside}.")


def _bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content


def _digests(files: Files) -> dict[str, str]:
    return {name: _digest(_bytes(content)) for name, content in files.items()}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
