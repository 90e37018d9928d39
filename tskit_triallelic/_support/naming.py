"""Naming an option as the user typed it: an argument in Python, or else a flag."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator

_with_flags = contextvars.ContextVar[frozenset[str]]("flags", default=frozenset())


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_typed(name: str, value: object = None) -> str:
    """``min_count=2`` in Python, and ``--min-count 2`` on the command line."""
    if name not in _with_flags.get():
        return name if value is None else f"{name}={value!r}"
    if value is False:
        return flag(f"no_{name}")
    if value is None or value is True:
        return flag(name)
    return f"{flag(name)} {value}"


@contextlib.contextmanager
def naming_flags(names: Iterable[str]) -> Iterator[None]:
    """Within the block, errors call these options by their flags."""
    token = _with_flags.set(frozenset(names))
    try:
        yield
    finally:
        _with_flags.reset(token)


def in_terms(of_python: str, of_the_command_line: str) -> str:
    return of_the_command_line if _with_flags.get() else of_python
