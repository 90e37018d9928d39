"""What the package tells a user: warnings, progress and printed results."""

import contextlib
import html
import inspect
import os
import sys
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


def warn(message: str) -> None:
    """Issue a warning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


class _NoBar(contextlib.AbstractContextManager):
    def __exit__(self, *_: object) -> None:
        pass

    def update(self, count: int = 1) -> None:
        pass


def progress_bar(progress: bool | None, label: str, total: int | None, unit: str) -> Any:
    """Return a bar on standard error. With ``None`` it shows on a terminal only."""
    if not (sys.stderr and sys.stderr.isatty() if progress is None else progress):
        return _NoBar()
    from tqdm import tqdm

    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        delay=0 if progress else 1,
        leave=False,
    )


def describe_counts(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{reason}: {count:,}" for reason, count in counts.items())


def skipped_rows(skipped: Mapping[str, int]) -> list[tuple[str, str]]:
    return [(f"Skipped: {reason}", f"{count:,}") for reason, count in skipped.items()]


def describe_interval(interval: Sequence[float]) -> str:
    return f"{interval[0]:.3f} to {interval[1]:.3f}"


class Report:
    """A result that prints as text, and shows as a table in a notebook."""

    def _title(self) -> str:
        raise NotImplementedError

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _sections(self) -> dict[str, Sequence[str]]:
        return {}

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        lines = [self._title(), *(f"  {k:<{width}}  {v}" for k, v in rows)]
        for heading, items in self._sections().items():
            if items:
                lines += ["", heading]
            for item in items:
                lines += textwrap.wrap(
                    item,
                    88,
                    initial_indent="  - ",
                    subsequent_indent="    ",
                    break_on_hyphens=False,
                )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        parts = [f"<table><caption>{html.escape(self._title())}</caption>"]
        for label, value in self._rows():
            parts.append(
                f'<tr><th style="text-align:left">{html.escape(label)}</th>'
                f"<td>{html.escape(value)}</td></tr>"
            )
        parts.append("</table>")
        for heading, items in self._sections().items():
            if items:
                points = "".join(f"<li>{html.escape(item)}</li>" for item in items)
                parts.append(f"<p><b>{html.escape(heading)}</b></p><ul>{points}</ul>")
        # The class stops notebooks from typesetting dollar signs in users' names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
