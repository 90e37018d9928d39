"""The entry point: one line on standard error for each warning or mistake."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence

from .._support.naming import naming_flags
from .parser import FLAGS, PROGRAM, make_parser
from .values import convert_lists

_SIGNALLED = 128  # a shell adds the number of the signal that ended a process


def main(arguments: Sequence[str] | None = None) -> int:
    options = make_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), naming_flags(FLAGS):
            warnings.showwarning = _show_warning
            convert_lists(options)
            from . import commands  # only now, so that --help is instant

            commands.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _SIGNALLED + signal.SIGPIPE
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return _SIGNALLED + signal.SIGINT
    except (ValueError, OSError, RuntimeError, MemoryError) as error:
        if options.traceback:
            raise
        _say("error", str(error) or "out of memory. Use fewer genomes.")
        return 1
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say("warning", str(message))


def _say(kind: str, message: str) -> None:
    print(f"{PROGRAM}: {kind}: {' '.join(message.split())}", file=sys.stderr)
