"""The decorators through which every kernel is compiled."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np
from numba.extending import register_jitable

from .kernel_cache import cache_folder

_Function = TypeVar("_Function", bound=Callable)

#: Widens an array's entry inside a kernel, where ``int`` would keep its narrow type.
as_int = cast(Callable[[object], int], np.int64)


@overload
def kernel(function: _Function) -> _Function: ...
@overload
def kernel(
    function: None = None, *, allocates: bool = True, **options: object
) -> Callable[[_Function], _Function]: ...
def kernel(
    function: Callable | None = None, *, allocates: bool = True, **options: object
) -> Callable:
    """Compile ``function`` on first use, and cache it for later processes.

    :param function: Leave it out to give options, as in ``@kernel(allocates=False)``.
    :param allocates: A kernel that creates no array can say so. It is then inlined in
        its callers, without the reference counting that would cost more than its work.
    :param options: Passed to ``numba.njit``.
    :return: The compiled function, which is called like the original.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, **options)
    settings: dict[str, Any] = _settings(allocates) | options
    folder = cache_folder(function.__module__)
    if folder is None:
        return numba.njit(**settings)(function)
    # numba reads the setting as it decorates, so other packages never see ours.
    config: Any = numba.config  # its attributes are made at run time
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = folder
    try:
        return numba.njit(cache=True, **settings)(function)
    finally:
        config.CACHE_DIR = users_folder


def inner_kernel(function: _Function) -> _Function:
    """Compile ``function``, which creates no array, only as part of other kernels.

    This is much quicker to compile than :func:`kernel`: there is no entry from Python,
    and no separate version for each constant argument. Python calls the original.
    """
    return register_jitable(**_settings(allocates=False))(function)


def _settings(allocates: bool) -> dict[str, Any]:
    return {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,  # no kernel is passed as an argument
        "forceinline": not allocates,
        # _nrt is private, but no public option stops the reference counting. Without
        # it, branch_sums at n = 1,000 takes about 30% longer, with forceinline or with
        # inline="always" (numba 0.68). The exact solver takes the same time either way.
        "_nrt": allocates,
    }


def read_only(arrays: Iterable[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Views that cannot be written. A kernel is compiled again if this flag varies."""
    views = tuple(array.view() for array in arrays)
    for view in views:
        view.setflags(write=False)
    return views
