"""The one decorator through which every kernel is compiled."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np

from .kernel_cache import cache_folder


def kernel(
    function: Callable | None = None, *, allocates: bool = True, **options: Any
) -> Any:
    """Compile ``function`` on first use, and cache it for later processes.

    A kernel that creates no array can say so. It is then inlined in its callers,
    without the reference counting that would cost more than its work.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    options |= {"_nrt": allocates, "forceinline": not allocates}
    folder = cache_folder(function.__module__)
    if folder is None:
        return numba.njit(**options)(function)
    # numba reads the setting as it decorates, so other packages never see ours.
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def read_only(arrays: Iterable[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Views that cannot be written. A kernel is compiled again if this flag varies."""
    views = tuple(array.view() for array in arrays)
    for view in views:
        view.setflags(write=False)
    return views
