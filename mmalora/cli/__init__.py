"""The `mmalora` command: picks a subcommand, and turns what goes wrong into one message."""

import errno
import functools
import importlib
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

from mmalora import __version__
from mmalora.system.garbage import collect_seldom

COMMANDS = {
    "train": "train an algorithm on the paper's game or on the live one",
    "evaluate": "score a run, or a fresh network, beside other methods",
    "survey": "measure a network's links from its uplink logs",
    "plan": "find the best allocation for a network, by search",
    "export": "write a plan or a policy for a network server",
    "validate": "check the analytical models against the packet simulator",
    "benchmark": "compare algorithms and policies over tasks and seeds, with statistics",
    "reproduce": "run the paper's experiments and draw its figures",
}
USAGE = "usage: mmalora COMMAND [--help] [flags]\n\n" + "".join(
    f"  {name:<11}{text}\n" for name, text in COMMANDS.items()
)
COMPILING = "compiling the inner loops, which takes up to a minute; later runs skip this"
FAILED, WRONG_INPUT = 1, 2


def program(*command: str) -> int:
    """`main` as a process's only job, on a `command` followed by the command line."""
    collect_seldom()
    return main([*command, *sys.argv[1:]])


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0, 1 for a failure, 2 for wrong input, or 128 + a signal's number."""
    command, *flags = (sys.argv[1:] if arguments is None else arguments) or [""]
    if command in ("-h", "--help", "--version"):
        print(__version__ if command == "--version" else USAGE)
        return 0
    if not command:
        print(USAGE, file=sys.stderr)
        return WRONG_INPUT
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # some consoles lack signs such as ±
    earlier = signal.signal(signal.SIGTERM, _interrupt)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _OnceEach().show
            return _run(command, flags)
    except KeyboardInterrupt as stop:
        print("\n".join(["stopped", *getattr(stop, "__notes__", [])]), file=sys.stderr)
        return 128 + (stop.args[0] if stop.args else int(signal.SIGINT))
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _run(command: str, flags: list[str]) -> int:
    from agents.errors import DivergedError
    from lora_env import InputError
    from lora_env.compiled import on_compiling
    from lora_env.errors import check_name
    from mmalora.cli.flags import parse

    try:
        check_name("command", command, COMMANDS)
        module = importlib.import_module(f"{__name__}.{command}")
        with on_compiling(functools.cache(lambda: print(COMPILING, file=sys.stderr))):
            return int(module.run(parse(module.Flags, command, flags)))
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
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        denied = error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
        cause = "; the disk is full" * full + "; the folder is read-only or not yours" * denied
        place = f"{error.filename}: " if error.filename else ""
        return _fail(
            error, f"{place}{error.strerror or error}{cause}", FAILED if full else WRONG_INPUT
        )


def _fail(error: BaseException, message: str, code: int) -> int:
    print("\n".join([f"error: {message}", *getattr(error, "__notes__", [])]), file=sys.stderr)
    return code


def _interrupt(number: int, frame: object) -> None:
    raise KeyboardInterrupt(number)


class _OnceEach:
    def __init__(self) -> None:
        self._shown: set[str] = set()

    def show(self, message: Warning | str, *where: object, **more: object) -> None:
        if str(message) not in self._shown:
            self._shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)
