"""A user's own `module:function`: what its results depend on, and whom to blame for an error."""

import ast
import contextlib
import errno
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from agents.errors import DivergedError
from lora_env import InputError
from lora_env.errors import describe_error


def code_digest(name: str, function: Callable[..., Any]) -> str:
    """Of the files that name and define the function, and of the user's files that they import."""
    homes = sys.modules.get(name.partition(":")[0].removesuffix(".py")), inspect.getmodule(function)
    waiting = [
        (Path(file), Path(file).parents[home.__name__.count(".") + file.endswith("__init__.py")])
        for home in homes
        if home and (file := getattr(home, "__file__", None))
    ]
    found: set[Path] = set()
    while waiting:
        path, root = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += [(imported, root) for imported in _imports(path, root)]
    return files_digest(sorted(found))


def _imports(path: Path, root: Path) -> Iterator[Path]:
    """The files under `root` that a file imports, inside its functions too.

    Of an installed package, only its own modules count.
    """
    installed = root.name in ("site-packages", "dist-packages")
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if not isinstance(node, ast.Import | ast.ImportFrom):
                continue
            level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                place = path.parents[level - 1] if level else root
                for part in filter(None, f"{module}.{alias.name}".split(".")):
                    place = place / part
                    if not installed or place.parts[len(root.parts)] == path.parts[len(root.parts)]:
                        yield from filter(
                            Path.is_file, (place / "__init__.py", place.with_suffix(".py"))
                        )


def files_digest(paths: Iterable[Path]) -> str:
    """Of the contents of those of the `paths` that are files."""
    digest = hashlib.sha256()
    for path in paths:
        with contextlib.suppress(OSError, ValueError):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Whatever goes wrong meanwhile is reported as that method's fault, unless it is the machine's.

    What it prints goes to standard error, since standard output is for results.
    """
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        raise InputError(f"method {name} is refused: {error}") from None
    except (DivergedError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS):
            raise
        raise InputError(f"method {name} failed: {describe_error(error)}") from error
