"""The `raysched` command."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

from raysched import __version__
from raysched.cli.help import COMMANDS, overview, usage
from raysched.errors import InputError, RunError, unknown


def main(arguments: Sequence[str] | None = None) -> int:
    """Status 0: done. 1: the run failed. 2: bad input. 128 + a signal: interrupted."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["--version"]:
        print(f"raysched {__version__}")
        return 0
    if not words or words[0] in ("-h", "--help", "help"):
        print(usage(words[1]) if words[1:2] and words[1] in COMMANDS else overview())
        return 0
    command, rest = words[0], words[1:]
    if command in COMMANDS and {"-h", "--help"} & {*rest}:
        print(usage(command))
        return 0
    if isinstance(sys.stdout, io.TextIOWrapper):  # `read` writes data; the rest is for the eye
        sys.stdout.reconfigure(encoding="utf-8" if command == "read" else None, errors="replace")
    before = signal.signal(signal.SIGTERM, _interrupt)
    try:
        if command.startswith("-"):
            raise InputError(f"the command comes first, as in `raysched run {command} ...`.")
        if command not in COMMANDS:
            raise InputError(unknown("command", command, COMMANDS))
        from raysched.cli import commands  # slow to import, and not needed for help

        return commands.dispatch(command, rest)
    except BrokenPipeError:  # whoever read our output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {describe(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as interruption:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return 128 + (interruption.args or [signal.SIGINT])[0]
    finally:
        signal.signal(signal.SIGTERM, before)


def describe(error: Exception) -> str:
    from raysched.report.terminal import printable

    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or error}{place}. Once that is mended, the same command goes on from here."
    if isinstance(error, MemoryError):
        return "out of memory. Try fewer draws, scenarios or days."
    return printable(str(error) if isinstance(error, InputError | RunError) else repr(error))


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt(number)
