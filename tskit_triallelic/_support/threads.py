"""A second core for kernels, which ``NUMBA_NUM_THREADS=1`` turns off."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

Result = TypeVar("Result")


def has_second_core() -> bool:
    # numba.get_num_threads would start numba's own pool, which is not safe to fork.
    config: Any = numba.config  # its attributes are made at run time
    return config.NUMBA_NUM_THREADS > 1


def side_by_side(here: Callable[[], Result], beside: Callable[[], object]) -> Result:
    """Run both on a thread each, and return the result of the first."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(beside)
        result = here()
        other.result()
    return result


def in_parts(work: Callable[[int, int], None], is_large: bool) -> None:
    """Call ``work(part, num_parts)`` for each part: two at once if that pays, or one."""
    # BLAS has one limit for the whole process. Calls that overlap would not restore it.
    if not is_large or threading.current_thread() is not threading.main_thread():
        work(0, 1)
        return
    from threadpoolctl import threadpool_limits

    # The threads of BLAS would compete with ours, and their number changes its rounding.
    with threadpool_limits(1, "blas"):
        if has_second_core():
            side_by_side(lambda: work(0, 2), lambda: work(1, 2))
        else:
            work(0, 1)
