"""The `mmalora` command: picks a subcommand, and turns what goes wrong into one message."""

import contextlib
import errno
import functools
import io
import os
import pkgutil
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path

from agents.common import DivergedError
from lora_env import InputError
from lora_env.errors import DISK_FULL, check_name
from lora_env.kernels.compiling import on_compiling
from mmalora.cli.commands import COMMANDS
from mmalora.cli.flags import Parser
from mmalora.console import collect_seldom, tell
from mmalora.results.results import CellsFailedError
from mmalora.version import __version__

USAGE = "usage: mmalora COMMAND [--help] [flags]\n\n" + "".join(
    f"  {name:<11}{command.summary}\n" for name, command in COMMANDS.items()
)
COMPILING = "compiling the inner loops, which takes up to a minute; later runs skip this"
FAILED = 1
WRONG_INPUT = 2


def main(arguments: Sequence[str] | None = None, command: str | None = None) -> int:
    """Run a command line, which is the process's own unless given.

    Args:
        arguments: The subcommand and its flags.
        command: The subcommand, if the arguments are its flags alone.

    Returns:
        The exit code: 0, 1 for a failure, 2 for wrong input, or 128 + a signal's number.
    """
    if arguments is None:
        collect_seldom()
    flags = list(sys.argv[1:] if arguments is None else arguments)
    if command is None and not flags:
        print(USAGE, file=sys.stderr)
        return WRONG_INPUT
    command = command or flags.pop(0)
    if command in ("-h", "--help", "--version"):
        print(__version__ if command == "--version" else USAGE)
        return 0
    try:
        with _in_a_terminal():
            check_name("command", command, COMMANDS)
            return _run(command, flags)
    except KeyboardInterrupt as stop:
        print("\n".join(["stopped", *getattr(stop, "__notes__", [])]), file=sys.stderr)
        return 128 + (stop.args[0] if stop.args else int(signal.SIGINT))
    except SystemExit as leaving:  # the parser has shown its help, or its own message
        return WRONG_INPUT if leaving.code else 0
    except InputError as error:
        return _fail(error, str(error), WRONG_INPUT)
    except DivergedError as error:
        return _fail(error, f"training stopped: {error}", FAILED)
    except (BrokenExecutor, MemoryError) as error:
        return _fail(error, "a process died or ran out of memory; try fewer --workers", FAILED)
    except BrokenPipeError:  # whoever read the output has had enough
        return FAILED
    except OSError as error:
        message = f"{error.filename}: " if error.filename else ""
        message += str(error.strerror or error)
        if error.errno in DISK_FULL:
            return _fail(error, f"{message}; the disk is full", FAILED)
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            message += "; the folder is read-only or not yours"
        return _fail(error, message, WRONG_INPUT)


def _run(name: str, arguments: Sequence[str]) -> int:
    command = COMMANDS[name]
    function = pkgutil.resolve_name(command.function)
    main_flags = None if "--help-all" in arguments or not command.main else command.main.split()
    flags = Parser(name, function, command.groups, main_flags, command.example).keywords(arguments)
    if name == "survey":  # in Python it writes nothing unless asked
        flags.setdefault(
            "out", Path("runs", f"survey__{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}")
        )
    try:
        with contextlib.redirect_stdout(sys.stderr):  # what a user's code prints is no result
            result = function(**{key: flags[key] for key in flags if key != "json"})
    except CellsFailedError as error:
        result = error.results
    return int(command.show(result, flags) or 0)


@contextlib.contextmanager
def _in_a_terminal() -> Iterator[None]:
    """Show each warning once, announce a compilation, and take SIGTERM as Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # some consoles lack signs such as ±
    show = functools.cache(tell)
    earlier = signal.signal(signal.SIGTERM, _interrupt)
    try:
        with warnings.catch_warnings(), on_compiling(lambda: show(COMPILING)):
            warnings.showwarning = lambda message, *where, **more: show(f"warning: {message}")
            yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _fail(error: BaseException, message: str, code: int) -> int:
    if isinstance(error, InputError) and error.__cause__:  # the fault lies in the user's code
        traceback.print_exception(error.__cause__)
    print("\n".join([f"error: {message}", *getattr(error, "__notes__", [])]), file=sys.stderr)
    return code


def _interrupt(number: int, frame: object) -> None:
    raise KeyboardInterrupt(number)
