"""The entry point: one line on standard error for each warning or mistake."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .parser import PROGRAM, make_parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = make_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from . import commands  # only now, so that --help is instant

            commands.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        _say("stopped", "interrupted")
        return 130
    except (ValueError, OSError, RuntimeError, MemoryError) as error:
        if options.traceback:
            raise
        _say("error", str(error) or "out of memory. Use fewer genomes.")
        return 1
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say("warning", str(message))


def _say(kind: str, message: str) -> None:
    print(f"{PROGRAM}: {kind}: {' '.join(message.split())}", file=sys.stderr)
